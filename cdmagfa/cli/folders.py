"""The commands that compute nothing: merge, plot and configs."""

from pathlib import Path

import click

from cdmagfa.cli import console
from cdmagfa.cli.experiments import complete_config
from cdmagfa.cli.options import output_flags
from cdmagfa.errors import InputError

_FOLDER = click.Path(path_type=Path, file_okay=False, exists=True)


@click.command(params=[*output_flags()])
@click.argument("folders", nargs=-1, required=True, type=_FOLDER, metavar="DIR...")
@click.option(
    "--out",
    type=click.Path(),
    metavar="DIR",
    help="The folder for the merged tables. [default: the first DIR]",
)
@click.option(
    "--check",
    is_flag=True,
    help="Exit with status 3 if a simulation is over 4 standard errors from its theory.",
)
def merge(
    folders: tuple[Path, ...],
    out: str | None,
    force: bool,
    no_plot: bool,
    details: bool,
    quiet: bool,
    check: bool,
) -> None:
    """Join the parts of a run into tables and plots.

    A run with --shard does one part of the work, and stores it in its output folder. Give the
    folder or folders that hold the parts. Nothing is computed, and the tables are the same as
    those of one undivided run. If parts are missing, merge says how to finish them.

    \b
    Example:
      gfa merge shard0 shard1 --out merged
    """
    from cdmagfa.cli.request import conclude
    from cdmagfa.runs.merge import how_to_continue, merge_folders

    if out == "":
        raise InputError("--out is empty; give a folder")
    statuses, target = set(), Path(out or folders[0])
    replace = force or out is None
    for outcome, files in merge_folders(
        list(folders), target, console.warn, replace=replace, plot=not no_plot, check=check
    ):
        statuses.add(conclude(outcome, target, files, quiet, check, details))
        if outcome.unfinished:
            console.say(f"error: {how_to_continue(outcome, target)}")
    click.get_current_context().exit(min(statuses - {0}, default=0))


@click.command()
@click.argument("folder", type=_FOLDER, metavar="DIR")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    help="The kind of file. [default: png, or pdf with --paper]",
)
@click.option(
    "--paper",
    is_flag=True,
    help="Draw for one column of a paper: 3.5 inches wide, in 8-point type, and readable in grey.",
)
@click.option(
    "--detector",
    multiple=True,
    metavar="NAME,...",
    help="Draw only these detectors, in this order. [default: all]",
)
@click.option(
    "--no-baselines",
    is_flag=True,
    help="Leave out the grey reference curves, such as the single-user bound.",
)
@click.option("--no-title", is_flag=True, help="Leave out the title, as a caption can replace it.")
@click.option(
    "--size",
    metavar="WxH",
    help="The whole figure's width and height in inches, such as 7.16x3. With --paper, the type "
    "stays at 8 points.",
)
def plot(
    folder: Path,
    kind: str | None,
    paper: bool,
    detector: tuple[str, ...],
    no_baselines: bool,
    no_title: bool,
    size: str | None,
) -> None:
    """Draw a run's plots again, for the screen or a paper.

    DIR is the output folder of a run. The plots are drawn from its CSV tables, so nothing is
    computed again. They are written into DIR, where they replace plots of the same name and
    format. The run's main plot is listed first.

    \b
    Examples:
      gfa plot results/fig1a --format svg
      gfa plot results/mimo-receivers --paper --no-title --detector lmmse,ep,ml
    """
    from cdmagfa.runs.drawing import View, redraw
    from cdmagfa.runs.views import figure_size

    view = View(detector, not no_baselines, not no_title, figure_size(size), paper)
    names = redraw(folder, kind or ("pdf" if paper else "png"), view, console.warn)
    console.say(f"wrote {', '.join(names)} in {folder}")


@click.command()
@click.argument("name", required=False, shell_complete=complete_config)
def configs(name: str | None) -> None:
    """List the ready-made experiments, or print one.

    A config is a YAML file that describes an experiment. Without NAME, this lists the configs
    that come with gfa, each with the command that runs it. With NAME, it prints that config, so
    that you can save it and change it.

    \b
    Examples:
      gfa configs
      gfa configs fig1a > mine.yaml
    """
    from cdmagfa.config.bundled import bundled_config, bundled_configs

    if name is not None:
        click.echo(bundled_config(name).read_text("utf-8"), nl=False)
        return
    width = max(map(len, bundled_configs())) + 2
    for stem, path in bundled_configs().items():
        click.echo(f"{stem:<{width}}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")


COMMANDS = [merge, plot, configs]
