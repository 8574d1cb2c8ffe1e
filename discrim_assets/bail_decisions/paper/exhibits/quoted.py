"""The numbers that the paper gives in its text."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.exhibits.impact_tables import direction
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.impact import GAP, impact_over, joint_rates
from discrim_assets.bail_decisions.models.mean_risk import MODELS
from discrim_assets.bail_decisions.paper.models.judge_regressions import Line
from discrim_assets.bail_decisions.study import BailStudy, Words, sentence
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table, quoted_numbers

Number = tuple[str, float, str]


def _of_the_data(fit: Fit, sample: Cases | None, words: Words) -> Iterator[Number]:
    yield "Cases", fit.cases, ",d"
    if sample is not None:
        frame = sample.frame()
        yield "Cells", frame["cell"].nunique(), ",d"
        if (people := frame["person"].nunique()) < len(frame):
            yield words.people, people, ",d"
    yield words.judges, fit.judge_count, ",d"
    yield f"Cases per {words.judge}", fit.cases / fit.judge_count, ",d"
    yield f"{words.release} gap", fit.row("release_gap", "linear")["estimate"], ".3f"
    for at, (side, group) in enumerate(
        zip(("reference", "other"), map(words.members, fit.groups), strict=True)
    ):
        yield (
            f"{words.judges} whose {words.release} rate exceeds 90% for {group}",
            (fit.judges[f"release_{side}"] > 0.9).sum(),
            "d",
        )
        for limit in ("lower", "upper") if fit.has_outcome else ():
            yield f"Mean risk of {group}, {limit} bound", fit.row("mean_risk", "bounds", at)[limit], ".3f"


def _extrapolated(fit: Fit, rates: JudgeRates, line: Line | None, words: Words) -> Iterator[Number]:
    gap = fit.row("release_gap", "linear")
    for model in (model for model in MODELS if model not in fit.refused):
        name = MODELS[model].lower()
        yield f"Gap in mean risk, {name}", float(GAP @ fit.risk(model)), ".3f"
        if gap["lower"] > 0 or gap["upper"] < 0:
            share = fit.row("disparate_impact", model)["estimate"] / gap["estimate"]
            yield f"Disparate impact as a share of the {words.release} gap, {name}", share, ".0%"
    bounds = fit.row("mean_risk", "bounds")
    grid = np.column_stack(
        [
            np.full(2001, fit.risk()[0]),
            np.linspace(bounds["lower"], bounds["upper"], 2001).clip(1e-4, 1 - 1e-4),
        ]
    )
    impacts = impact_over(grid, joint_rates(rates.values) @ rates.caseload, rates.shares)
    if impacts.min() < 0 < impacts.max():
        label = f"Mean risk of {words.members(fit.groups[1])} at which disparate impact would be zero"
        yield label, grid[np.abs(impacts).argmin(), 1], ".3f"
    if line:
        yield f"Slope of {words.judges}' posterior impacts on their posterior gaps", line.slope, ".3f"


@exhibit("quoted_numbers")
def text_numbers(
    study: BailStudy,
    fit: Fit,
    sample: Cases | None,
    rates: JudgeRates,
    posteriors: pd.DataFrame | None,
    impact_on_gap: Line | None,
) -> Table:
    """Numbers that the paper quotes in its text."""
    words = study.options.labels
    rows = [
        *_of_the_data(fit, sample, words),
        *(_extrapolated(fit, rates, impact_on_gap, words) if fit.is_supported else ()),
    ]
    if posteriors is not None:
        for name, label in (
            ("impact", "disparate impact"),
            ("bias", "bias"),
            ("quality_gap", "gap in signal quality"),
        ):
            rows.append((f"Mean posterior {label} in the hierarchical model", posteriors[name].mean(), ".3f"))
    table = quoted_numbers(
        [(sentence(label), value, spec) for label, value, spec in rows], (direction(fit.groups, words),)
    )
    return replace(table, caveats=fit.impact_caveats)
