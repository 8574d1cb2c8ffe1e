"""This method's own commands. Keep the imports light: every `discrim` command loads this module."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def alternative_scores(
    study: Annotated[str, Argument(metavar="STUDY", help="A study's name, or the path of its file.")],
    output: Annotated[Path, Option("--output", "-o", help="A new CSV file.")] = Path(
        "alternative_scores.csv"
    ),
) -> None:
    """Each loan's risk under every candidate of the search for a fairer credit model."""
    from discrim_assets.platform.commands.export import export_table

    export_table(study, "mortgage_credit/private/alternative_scores", output)


EXPORTS = (alternative_scores,)
