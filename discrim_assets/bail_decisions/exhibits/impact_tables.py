"""Table 3, and the many tables that repeat it for another build."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.exhibits.layout import Cell, cell, grid_table
from discrim_assets.bail_decisions.models.draws import SHARE_CAVEAT
from discrim_assets.bail_decisions.models.extrapolation import SHAPE_CAVEAT
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.impact import (
    GAP,
    joint_rates,
    judge_impacts,
    release_by_outcome,
    rescaling,
)
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR, MODELS
from discrim_assets.bail_decisions.models.refits import Refit
from discrim_assets.bail_decisions.models.support import require_outcome
from discrim_assets.bail_decisions.study import Words
from discrim_assets.platform.caveats import CAVEATS, Caveat, gather_caveats, has_code
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.studies.settings import Mode

Columns = Mapping[str, tuple[Fit, str]]  # a heading, and the fit and model under it
USUAL = (
    "mean_risk",
    "disparate_impact",
    "judge_impact_mean",
    "judge_impact_sd",
    "judge_impact_share_positive",
)
BY_OUTCOME = ("mean_risk", "impact_without_misconduct", "impact_with_misconduct")


def _place(estimand: str, group: str, words: Words) -> tuple[str, str]:
    system = "Disparate impact in the whole system"
    judges = f"Disparate impact by {words.judge}"
    return {
        "mean_risk": ("Mean risk", words.members(group)),
        "disparate_impact": (system, "Mean across cases"),
        "impact_without_misconduct": (system, f"Without potential for {words.misconduct}"),
        "impact_with_misconduct": (system, f"With potential for {words.misconduct}"),
        "judge_impact_mean": (judges, f"Mean across {words.judges}"),
        "judge_impact_sd": (judges, "Standard deviation"),
        "judge_impact_share_positive": (judges, "Share positive"),
    }[estimand]


def direction(groups: Sequence[str], words: Words) -> str:
    return f"A positive disparity favours {words.members(groups[0])} over {words.members(groups[1])}."


def by_model(fit: Fit) -> Columns:
    return {label: (fit, model) for model, label in MODELS.items()}


def one_build(refits: Mapping[str, Refit], name: str, needs: str) -> Refit:
    if name not in refits:
        raise NotApplicable(f"This needs the subsample {name}, which takes {needs} and enough cases.")
    return refits[name]


def by_build(refits: Mapping[str, Refit], labels: Mapping[str, str], needs: str) -> Columns:
    columns = {label: (refits[name].fit, LOCAL_LINEAR) for name, label in labels.items() if name in refits}
    if not columns:
        raise NotApplicable(f"This needs {needs}, and enough cases.")
    return columns


def _cells(columns: Columns, estimands: Sequence[str], words: Words) -> Iterator[Cell]:
    for heading, (fit, model) in columns.items():
        for estimand in estimands:
            rows = fit.results[(fit.results["model"] == model) & (fit.results["estimand"] == estimand)]
            for group, value, error in rows[["group", "estimate", "std_error"]].to_numpy():
                yield cell(*_place(estimand, group, words), heading, value, error)
    for heading, (fit, _) in columns.items():
        yield cell("Counts", words.judges, heading, fit.judge_count, spec=",d")
        yield cell("Counts", "Cases", heading, fit.cases, spec=",d")


def _caveats(columns: Columns, estimands: Sequence[str]) -> Iterator[str]:
    """Each column's own, named by its heading unless every column has it."""
    found: dict[Caveat, list[str]] = {}
    for heading, (fit, model) in columns.items():
        rows = fit.results[fit.results["model"] == model]
        own = list(gather_caveats(*rows.loc[rows["estimand"] == "disparate_impact", CAVEATS]))
        if USUAL[-1] in estimands and has_code(gather_caveats(*rows[CAVEATS]), SHARE_CAVEAT.code):
            own.append(SHARE_CAVEAT)
        for caveat in own:
            found.setdefault(caveat, []).append(heading)
    for caveat, headings in found.items():
        yield caveat if len(headings) == len(columns) else f"{'; '.join(headings)}: {caveat}"


def impact_table(
    columns: Columns,
    words: Words,
    estimands: Sequence[str] = USUAL,
    caveats: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Table:
    columns = {heading: pair for heading, pair in columns.items() if pair[0].has_outcome}
    require_outcome(bool(columns), words)
    groups = next(iter(columns.values()))[0].groups
    notes = [
        f"Bootstrap standard errors are in parentheses. {direction(groups, words)}",
        SHAPE_CAVEAT,
        *notes,
    ]
    return grid_table(
        list(_cells(columns, estimands, words)), notes, [*caveats, *_caveats(columns, estimands)]
    )


def main_table(fit: Fit, words: Words) -> Table:
    require_outcome(fit.has_outcome, words)
    bounds = fit.row("disparate_impact", "bounds")
    notes = [
        f"Without extrapolation, disparate impact lies between {bounds['lower']:.3f} and "
        f"{bounds['upper']:.3f}."
    ]
    notes += [
        f"{MODELS[model]}: {count} bootstrap draws put mean risk outside 0 to 1 and are left out."
        for model, count in fit.failed_draws.items()
        if count
    ]
    return impact_table(by_model(fit), words, notes=notes)


def modes_table(fit: Fit, other: Fit, mode: Mode, words: Words) -> Table:
    fits = (
        {"corrected": fit, "published": other}
        if mode == "corrected"
        else {"corrected": other, "published": fit}
    )
    columns = {
        f"{label}, {name}": (one, model) for model, label in MODELS.items() for name, one in fits.items()
    }
    return impact_table(columns, words, notes=[f"The estimates table is in the {mode} mode."])


def bounds_table(bounds: pd.DataFrame, fit: Fit, words: Words) -> Table:
    if bounds.empty:
        raise NotApplicable(f"Too few {words.judges} reach a {words.release} rate of 80% in both groups.")
    cells = [
        cell(
            *_place(row["estimand"], row["group"], words),
            f"From {row['release_rate']:.0%}, {row['side']}",
            row["estimate"],
            row["std_error"],
        )
        for row in bounds.to_dict("records")
    ]
    return grid_table(
        cells, [f"Bootstrap standard errors are in parentheses. {direction(fit.groups, words)}"]
    )


def _rescaling_table(
    values: np.ndarray, risk: np.ndarray, sizes: np.ndarray, groups: Sequence[str], words: Words, spec: str
) -> Table:
    """`values` is (4, 1): the rates of a whole system."""
    shares = sizes / sizes.sum()
    people = sizes * np.array([1 - risk, risk])
    released = sizes * joint_rates(values)[..., 0]
    weights = rescaling(risk, shares)
    rows = {
        words.people: (people, spec),
        words.released: (released, spec),
        f"{words.release} rate": (release_by_outcome(values, risk)[..., 0], ".3f"),
        "Scaling factor": (weights, ".3f"),
        f"{words.released}, rescaled": (released * weights, spec),
    }
    cells = [
        cell("", label, f"{group}, {kind} potential", table[outcome, at], spec=shown)
        for label, (table, shown) in rows.items()
        for at, group in enumerate(groups)
        for outcome, kind in enumerate(("without", "with"))
    ]
    gap = GAP @ values[:2, 0]
    impact = judge_impacts(values, risk, shares)[0]
    result = f"The {words.release} gap is {gap:.3f}. "
    result += f"After rescaling it is {round(impact, 9) + 0:.3f}: the disparate impact."
    return grid_table(cells, [f"Columns split each group by potential for {words.misconduct}.", result])


def illustration(words: Words) -> Table:
    values = np.array([[0.65], [0.35], [5 / 65], [15 / 35]])
    return _rescaling_table(
        values, np.array([0.25, 0.75]), np.array([100, 100]), ("Group A", "Group B"), words, ".1f"
    )


def system_rescaling(rates: JudgeRates, fit: Fit, words: Words) -> Table:
    fit.require_support(words)
    joint = joint_rates(rates.values) @ rates.caseload
    values = np.concatenate([joint.sum(axis=0), joint[1] / joint.sum(axis=0)])[:, None]
    table = _rescaling_table(values, fit.risk(), rates.cases.sum(axis=1), rates.groups, words, ",d")
    return replace(table, caveats=fit.impact_caveats)
