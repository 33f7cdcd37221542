"""The commands that take a config. They share their options, and import little until they run."""

from typing import Any

import click

from cdmagfa import commands
from cdmagfa.commands.base import Command
from cdmagfa.errors import InputError


def complete_config(context: Any, parameter: Any, start: str) -> list[Any]:
    from click.shell_completion import CompletionItem

    from cdmagfa.config.bundled import bundled_configs

    names = [CompletionItem(name) for name in bundled_configs() if name.startswith(start)]
    return names or [CompletionItem(start, type="file")]


def _parameters(command: Command) -> list[click.Parameter]:
    def option(*names: str, **settings: Any) -> click.Option:
        return click.Option(names, **settings)

    sweep = "A value, '[a, b]', or FROM:STEP:TO."
    detectors = (
        "hard-pic, soft-pic, hard-orc-pic, soft-orc-pic, bp, zf, lmmse, oamp, ep, sic, k-best, "
        "any width such as 4-best, ml or single-user. Repeatable."
    )
    modulations = "Such as bpsk (the default), qpsk, 4-pam or 16-qam."
    gmi = "Also give the generalised mutual information: the code rate that the LLRs can bear."
    sizes = [
        option("--chips", multiple=True, metavar="N", help=f"The simulated size. {sweep}"),
        option("--trials", metavar="N", help="The simulated frames for each point."),
    ]
    parameters = [
        click.Argument(["config"], required=False, shell_complete=complete_config),
        option("--detector", multiple=True, metavar="NAME", help=detectors),
        option("--beta", multiple=True, metavar="LOAD", help=f"Users per chip. {sweep}"),
        option("--ebn0-db", multiple=True, metavar="DB", help=f"Eb/N0 in dB. {sweep}"),
        # Taken more than once only so that a second value is refused, and not lost.
        option("--modulation", multiple=True, metavar="NAME", help=modulations),
        option(
            "--correlation",
            multiple=True,
            metavar="RHO",
            help=f"Between neighbouring chips or antennas. {sweep}",
        ),
        option(
            "--channels",
            type=click.Path(),
            metavar="FILE",
            help="Your own matrices, which set beta and the size.",
        ),
        *(sizes if command.simulates else []),
        *([option("--gmi", is_flag=True, help=gmi)] if command.gives_gmi else []),
        option("--stages", metavar="T", help="The last stage; stage 0 is the matched filter."),
        option("--seed", metavar="N", help="The seed of all random streams."),
        option(
            "--set",
            "settings",
            multiple=True,
            metavar="KEY=VALUE",
            help="Set a dotted config key to a YAML value. Repeatable.",
        ),
        option(
            "--out",
            type=click.Path(),
            metavar="DIR",
            help="The output folder. [default: results/NAME, with the overrides]",
        ),
        option("--force", is_flag=True, help="Replace another experiment's tables in --out."),
        option("--jobs", metavar="N", help="Worker processes. [default: the allotted cores]"),
        option(
            "--shard",
            metavar="I/N",
            help="Compute share I (from 0) of N; `auto` reads Slurm's array variables.",
        ),
        option(
            "--scheduler",
            metavar="ADDRESS",
            help="Run on this Dask scheduler, or the one in this scheduler file.",
        ),
        option("--no-plot", is_flag=True, help="Write the tables only."),
        option("--quiet", is_flag=True, help="Print only warnings and errors."),
        option(
            "--dry-run", is_flag=True, help="Show the points, units of work and memory, and stop."
        ),
    ]
    if command.check_help:
        parameters.append(option("--check", is_flag=True, help=command.check_help))
    return parameters


class _Experiment(click.Command):
    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        try:
            return super().parse_args(context, arguments)
        except click.NoSuchOption as error:
            from cdmagfa.config.advice import advice_for_key
            from cdmagfa.config.values import canonical_key

            # The nearest spelling can be the wrong advice: SNR is not Eb/N0.
            if advice := advice_for_key(canonical_key(error.option_name.lstrip("-"))):
                raise InputError(f"{error.option_name}: no such option; {advice}") from error
            raise


def _command(command: Command) -> click.Command:
    def run(**options: Any) -> None:
        from cdmagfa.cli.request import Request, run_request

        click.get_current_context().exit(run_request(command, Request(**options)))

    argument = "CONFIG is a YAML file, or a name from `gfa configs`."
    example = f"\b\nExample:\n  {command.example}"
    text = "\n\n".join(filter(None, (command.purpose, command.remarks, argument, example)))
    return _Experiment(command.name, callback=run, params=_parameters(command), help=text)


COMMANDS = [_command(command) for command in commands.COMMANDS.values()]
