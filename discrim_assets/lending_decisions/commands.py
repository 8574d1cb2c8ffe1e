"""This method's own commands. Keep the imports light: every `discrim` command loads this module."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def matched_files(
    study: Annotated[str, Argument(metavar="STUDY", help="A study's name, or the path of its file.")],
    output: Annotated[Path, Option("--output", "-o", help="A new CSV file.")] = Path("matched_files.csv"),
) -> None:
    """Each denied applicant of an examined lender, beside the most alike approved ones."""
    from discrim_assets.platform.commands.export import export_table

    export_table(study, "lending_decisions/private/matched_files", output)


EXPORTS = (matched_files,)
