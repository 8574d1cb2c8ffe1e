"""This method's own commands. Keep the imports light: every `discrim` command loads this module."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option


def plan(
    context: typer.Context,
    base_rate: Annotated[float, Option(help="The reference group's response rate, such as 0.25.")],
    gap: Annotated[float, Option(help="The smallest gap worth finding, such as 0.05.")],
    groups: Annotated[str, Option(help="Names joined by commas, the reference first.")] = "A,B",
    testers: Annotated[int | None, Option(help="Testers or names in each group.")] = None,
    tester_sd: Annotated[float, Option(help="The standard deviation of testers' own rates.")] = 0.02,
    correlation: Annotated[float, Option(help="Between the answers within a case.")] = 0.0,
    arms: Annotated[str | None, Option(help="Names joined by commas, the control first.")] = None,
    effect: Annotated[float | None, Option(help="How far a treatment narrows the gap; else wholly.")] = None,
    power: Annotated[float, Option(help="The chance of a verdict to aim for.")] = 0.8,
    cases: Annotated[int | None, Option(help="The cases you can afford, and the sheet's size.")] = None,
    blocks: Annotated[int, Option(help="Blocks in the sheet.")] = 1,
    seed: Annotated[int, Option(help="Fixes the simulations and the sheet.")] = 1,
    chart: Annotated[Path, Option(help="Where to draw power against cases.")] = Path("audit_power.png"),
    sheet: Annotated[Path | None, Option(help="Write this assignment sheet, and its study file.")] = None,
) -> None:
    """Simulate a matched audit's power, and the cases that it needs."""
    from discrim_assets.housing_audit.simulate.planning import plan_audit

    flags = {name: value for name, value in context.params.items() if name not in ("chart", "sheet")}
    for sentence in plan_audit(flags, chart, sheet):
        print(sentence)
