"""The `gfa` group, and the one place where failures become messages and exit statuses."""

import gc
import io
import logging
import os
import sys
from typing import Any

import click

from cdmagfa.cli import console, experiments, folders, interrupts
from cdmagfa.errors import InputError, RunError
from cdmagfa.threads import ONE_THREAD
from cdmagfa.version import __version__

FAILED, BAD_INPUT = 1, 2


class _Group(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            with interrupts.handled():
                return super().invoke(context)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            console.say(
                "interrupted; finished work is kept. Run the same command again to continue."
            )
            context.exit(FAILED)
        except Exception as error:
            if context.params["traceback"]:
                raise
            if isinstance(error, InputError | RunError | OSError):
                console.say(f"error: {error}")
            else:
                hint = "`gfa --traceback COMMAND ...` shows where"
                console.say(f"error: unexpected {type(error).__name__}: {error} ({hint})")
            context.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)


@click.group(
    "gfa",
    cls=_Group,
    commands=[*experiments.COMMANDS, *folders.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="cdmagfa")
@click.option("--traceback", is_flag=True, help="Show the Python traceback of an error.")
def gfa(traceback: bool) -> None:
    """Simulate iterative CDMA multiuser detectors, and predict them by generating functional
    analysis (arXiv:1103.1439).

    \b
    Example:
      gfa compare quickstart

    Exit status: 0 done, 1 failed or incomplete, 2 bad input, 3 `compare --check` found |z| > 4.
    """
    if not traceback:
        logging.disable()  # Dask logs a traceback for each lost connection.


def main() -> None:
    # Set before NumPy loads, so that BLAS starts no threads at all.
    os.environ.update(ONE_THREAD)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Imports make many objects and no garbage. Collecting them, then and at exit, is a tenth of
    # a short run.
    gc.set_threshold(100_000)
    try:
        gfa(prog_name="gfa")
    finally:
        gc.freeze()
