"""The `discrim` command. Each command imports what it needs, so that `--help` is instant."""

import sys
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from discrim_assets.platform.errors import (
    DISK_FULL,
    InputError,
    Unusable,
    is_disk_full,
    raise_any_interruption,
)
from discrim_assets.platform.runtime.signals import exiting_in_order
from discrim_assets.platform.runtime.startup import without_collecting_garbage

app = typer.Typer(
    help="Six tests of unequal treatment and policy effects, run on your own data.\n\n"
    "Everything generated goes to $DISCRIM_HOME, by default ./discrim_home.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


StudyArgument = Annotated[str, Argument(metavar="STUDY", help="A study's name, or the path of its file.")]
FormatOption = Annotated[Format, Option("--format", help="How to print the rows.")]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"discrim {version('discrim-assets')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


@app.command()
def run(
    studies: Annotated[
        list[str] | None,
        Argument(metavar="[STUDY]...", help="Names or study files. By default, every study."),
    ] = None,
    headline: Annotated[bool, Option("--headline", help="Stop at the headline estimates.")] = False,
    jobs: Annotated[
        int | None, Option(min=1, help="Partitions to build at once. By default, as cores and memory allow.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Build on this Dask cluster.")] = None,
    verbose: Annotated[bool, Option("--verbose", "-v", help="Print every step, and every finding.")] = False,
    open_report: Annotated[bool, Option("--open", help="Open the report in a browser.")] = False,
) -> None:
    """Build what is missing or stale, then print the verdicts and the report's path."""
    with without_collecting_garbage():
        from discrim_assets.platform.commands.run import RunOptions, run_studies

    raise typer.Exit(run_studies(studies or [], RunOptions(headline, jobs, scheduler, verbose, open_report)))


@app.command()
def results(study: StudyArgument, output: FormatOption = Format.table) -> None:
    """Print a study's estimates."""
    with without_collecting_garbage():
        from discrim_assets.platform.commands.inspect import print_results

    print_results(study, output)


@app.command()
def init(
    method: Annotated[str, Argument(help="The method's name. A wrong one lists them all.")],
    file: Annotated[Path, Argument(help="The data: a file, a folder, or a pattern in quotes.")],
    output: Annotated[Path | None, Option("--output", "-o", help="Where to write. By default, here.")] = None,
    data: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="A key of [data], such as sheet=2 or layout=stops."),
    ] = None,
) -> None:
    """Write a commented study file, with the layout and columns guessed."""
    with without_collecting_garbage():
        from discrim_assets.platform.commands.init import init_study

    init_study(method, file, output, data or [])


@app.command()
def add(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Without one, list them.")] = None,
) -> None:
    """Add a ready-made study of public data. Running it downloads the data."""
    from discrim_assets.platform.commands.add import add_study, list_catalogue

    if name is None:
        list_catalogue()
    else:
        add_study(name)


@app.command()
def check(study: StudyArgument) -> None:
    """Read a study's data without fitting: rows kept and dropped, warnings, what it can support."""
    with without_collecting_garbage():
        from discrim_assets.platform.commands.check import check_study

    raise typer.Exit(check_study(study))


@app.command()
def status(
    study: Annotated[
        str | None, Argument(metavar="[STUDY]", help="List this study's assets one by one.")
    ] = None,
    output: FormatOption = Format.table,
) -> None:
    """Show what is fresh, and why the rest is not."""
    with without_collecting_garbage():
        from discrim_assets.platform.commands.inspect import print_status

    print_status(study, output)


@app.command()
def sql(
    query: Annotated[str, Argument(help="Such as 'from estimates'.")], output: FormatOption = Format.table
) -> None:
    """Query the catalog."""
    with without_collecting_garbage():
        from discrim_assets.platform.commands.inspect import print_query

    print_query(query, output)


@app.command()
def ui(port: Annotated[int, Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 3000) -> None:
    """Start the Dagster UI and daemon on this machine."""
    from discrim_assets.platform.commands.ui import serve

    raise typer.Exit(serve(port))


@app.command()
def forget(study: Annotated[str, Argument(metavar="STUDY", help="A study's name.")]) -> None:
    """Delete a study's results from the home. Its study file and data are left alone."""
    from discrim_assets.platform.commands.forget import forget_study

    forget_study(study)


plan = typer.Typer(help="Work out how large a study must be, before it is run.", no_args_is_help=True)
app.add_typer(plan, name="plan")
export = typer.Typer(
    help="Write out a result that is about people, and so in no report.", no_args_is_help=True
)
app.add_typer(export, name="export")
for _file in sorted(Path(__file__).parent.glob("*/commands.py")):
    _commands = import_module(f"{__package__}.{_file.parent.name}.commands")
    if hasattr(_commands, "plan"):
        plan.command(_file.parent.name)(_commands.plan)
    for _export in getattr(_commands, "EXPORTS", ()):
        export.command(_export.__name__)(_export)


def main() -> None:
    try:
        with exiting_in_order():
            app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except (OSError, Unusable) as error:
        print(f"Error: {DISK_FULL if _fills_the_disk(error) else error}", file=sys.stderr)
        sys.exit(1)
    except Exception as error:  # SQLite and DuckDB have their own kinds
        raise_any_interruption(error)
        if not _fills_the_disk(error):
            raise
        print(f"Error: {DISK_FULL}", file=sys.stderr)
        sys.exit(1)


def _fills_the_disk(error: Exception) -> bool:
    from discrim_assets.platform.storage.home import Home

    return is_disk_full(str(error), Home.from_environment().root)
