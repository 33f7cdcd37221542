"""The commands that take a config. They share their options, and import little until they run."""

from typing import Any

import click

_HELP = {
    "simulate": (
        "Simulate finite systems by Monte Carlo.",
        "gfa simulate --detector soft-pic --beta 0.5 --ebn0-db 8 --set simulation.chips=1000",
    ),
    "theory": (
        "Predict the BER by stage: the GFA and density evolution.",
        "gfa theory --detector hard-pic --beta '[0.5, 0.7]' --ebn0-db 8",
    ),
    "compare": ("Simulate and predict, side by side.", "gfa compare fig1a --check"),
    "stationary": (
        "Find every fixed point, and test its stability.",
        "gfa stationary --detector bp --beta 1.7 --ebn0-db 6",
    ),
    "critical": (
        "Find threshold loads against Eb/N0.\n\nIt needs no beta. --stages is the horizon of the "
        "dynamics, 100 by default.",
        "gfa critical --detector bp --ebn0-db '{from: 6, to: 10, step: 2}'",
    ),
    "channel": ("Show the equivalent single-user channel by stage.", "gfa channel decoupling"),
    "baselines": (
        "Tabulate the single-user bound, the linear receivers and the optimal detector.",
        "gfa baselines --beta 0.5 --ebn0-db '{from: 0, to: 12, step: 1}'",
    ),
}


def complete_config(context: Any, parameter: Any, start: str) -> list[Any]:
    from click.shell_completion import CompletionItem

    from cdmagfa.config.bundled import bundled_configs

    names = [CompletionItem(name) for name in bundled_configs() if name.startswith(start)]
    return names or [CompletionItem(start, type="file")]


def _parameters(command: str) -> list[click.Parameter]:
    def option(*names: str, **settings: Any) -> click.Option:
        return click.Option(names, **settings)

    sweep = "A value, '[a, b]' or '{from: a, to: b, step: c}'."
    detectors = "hard-pic, soft-pic, hard-orc-pic, soft-orc-pic or bp. Repeatable."
    parameters = [
        click.Argument(["config"], required=False, shell_complete=complete_config),
        option("--detector", multiple=True, metavar="NAME", help=detectors),
        option("--beta", multiple=True, metavar="LOAD", help=f"Users per chip. {sweep}"),
        option("--ebn0-db", multiple=True, metavar="DB", help=f"Eb/N0 in dB. {sweep}"),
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
    if command == "compare":
        parameters.append(
            option("--check", is_flag=True, help="Exit with status 3 if |z| > 4 against the GFA.")
        )
    return parameters


def _command(name: str) -> click.Command:
    def run(**options: Any) -> None:
        from cdmagfa.cli.request import Request, run_request

        click.get_current_context().exit(run_request(name, Request(**options)))

    purpose, example = _HELP[name]
    argument = "CONFIG is a YAML file, or a name from `gfa configs`."
    text = f"{purpose}\n\n{argument}\n\n\b\nExample:\n  {example}"
    return click.Command(name, callback=run, params=_parameters(name), help=text)


COMMANDS = [_command(name) for name in _HELP]
