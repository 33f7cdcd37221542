"""The commands that compute nothing: merge, plot and configs."""

from pathlib import Path

import click

from cdmagfa.cli import console
from cdmagfa.cli.experiments import complete_config
from cdmagfa.errors import InputError

_FOLDER = click.Path(path_type=Path, file_okay=False, exists=True)


@click.command()
@click.argument("folders", nargs=-1, required=True, type=_FOLDER, metavar="DIR...")
@click.option("--out", type=click.Path(), metavar="DIR", help="[default: the first DIR]")
@click.option("--force", is_flag=True, help="Replace another experiment's tables in --out.")
@click.option("--no-plot", is_flag=True, help="Write the tables only.")
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@click.option("--check", is_flag=True, help="Exit with status 3 if a comparison has |z| > 4.")
def merge(
    folders: tuple[Path, ...],
    out: str | None,
    force: bool,
    no_plot: bool,
    quiet: bool,
    check: bool,
) -> None:
    """Make tables and plots from the finished work in the folders.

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
        statuses.add(conclude(outcome, target, files, quiet, check))
        if outcome.unfinished:
            console.say(f"error: {how_to_continue(outcome, target)}")
    click.get_current_context().exit(min(statuses - {0}, default=0))


@click.command()
@click.argument("folder", type=_FOLDER, metavar="DIR")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    default="png",
    show_default=True,
)
def plot(folder: Path, kind: str) -> None:
    """Redraw a folder's plots from its tables.

    \b
    Example:
      gfa plot results/fig1a --format pdf
    """
    from cdmagfa.runs.drawing import redraw

    console.say(f"wrote {', '.join(redraw(folder, kind, console.warn))} in {folder}")


@click.command()
@click.argument("name", required=False, shell_complete=complete_config)
def configs(name: str | None) -> None:
    """List the bundled configs, or print one.

    \b
    Example:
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
