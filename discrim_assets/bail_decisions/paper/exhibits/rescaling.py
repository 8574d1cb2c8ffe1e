"""How rescaling turns a gap into disparate impact."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.exhibits.layout import cell, grid_table
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.impact import (
    GAP,
    joint_rates,
    judge_impacts,
    release_by_outcome,
    rescaling,
)
from discrim_assets.bail_decisions.study import AN_OUTCOME, BailStudy, Words
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table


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


@exhibit("table_a5", section="appendix")
def illustration(study: BailStudy) -> Table:
    """How rescaling works: an invented example with a gap and no disparate impact.

    People who would behave alike are treated alike, but the groups differ in risk.
    """
    values = np.array([[0.65], [0.35], [5 / 65], [15 / 35]])
    return _rescaling_table(
        values,
        np.array([0.25, 0.75]),
        np.array([100, 100]),
        ("Group A", "Group B"),
        study.options.labels,
        ".1f",
    )


@exhibit("table_a6", section="appendix", needs=[AN_OUTCOME])
def system_rescaling(study: BailStudy, rates: JudgeRates, fit: Fit) -> Table:
    """The same rescaling on these data, at the local linear mean risks."""
    words = study.options.labels
    fit.require_support(words)
    joint = joint_rates(rates.values) @ rates.caseload
    values = np.concatenate([joint.sum(axis=0), joint[1] / joint.sum(axis=0)])[:, None]
    table = _rescaling_table(values, fit.risk(), rates.cases.sum(axis=1), rates.groups, words, ",d")
    return replace(table, caveats=fit.impact_caveats)
