"""Real `gfa` processes, for the tests that signal or kill them."""

import shlex
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

LONG = (
    "simulate --detector soft-pic --beta 0.5 --ebn0-db 4 --no-plot "
    "--set simulation.chips=2000 --set simulation.trials=3000"
)


@contextmanager
def started(line, module="cdmagfa", **options):
    command = [sys.executable, "-m", module, *shlex.split(line)]
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(command, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def stored_units(folder):
    return sum(
        len(path.read_bytes().splitlines()) - 1 for path in Path(folder).glob("work/units-*.jsonl")
    )


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
