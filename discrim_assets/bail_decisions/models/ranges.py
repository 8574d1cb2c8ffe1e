"""Rows of the estimates table that need no extrapolation. They keep every judge and every case."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from discrim_assets.bail_decisions.data.rates import JointRates
from discrim_assets.bail_decisions.models.impact import GAP, impact_bounds
from discrim_assets.bail_decisions.models.lenient import FEWEST_JUDGES, lenient_ranges
from discrim_assets.bail_decisions.models.rows import estimate_row
from discrim_assets.bail_decisions.models.support import MIN_LINKED
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.stats.intervals import Z_95

BOUNDS_CAVEAT = Caveat(
    "bounds", "These limits are bounds, not a confidence interval; bounds_95 adds sampling error."
)


def bound_rows(
    rates: JointRates, groups: tuple[str, str], bounds: np.ndarray, draws: np.ndarray
) -> Iterator[dict[str, Any]]:
    """The paper's bounds, at the average judge: none of the unseen would have offended, or all would."""
    joint = rates.outcomes_of(rates.values)
    joint_draws = rates.outcomes_of(draws)
    moved = joint_draws - joint
    bound_draws = bounds + np.stack([moved[:, 1], -moved[:, 0]], axis=-1)
    impacts = impact_bounds(bounds, joint, rates.shares, 101)
    impact_draws = impact_bounds(bound_draws, joint_draws, rates.shares, 15)
    for estimand, group, limits, redrawn in (
        ("mean_risk", groups[0], bounds[0], bound_draws[:, 0]),
        ("mean_risk", groups[1], bounds[1], bound_draws[:, 1]),
        ("disparate_impact", groups[1], impacts, impact_draws),
    ):
        lowest = 0 if estimand == "mean_risk" else -1
        wider = np.clip(limits - Z_95 * GAP * redrawn.std(axis=0, ddof=1), lowest, 1)
        for model, (lower, upper) in (("bounds", limits), ("bounds_95", wider)):
            caveats = [BOUNDS_CAVEAT] if model == "bounds" else []
            yield estimate_row(estimand, model, group, caveats=caveats) | {"lower": lower, "upper": upper}


def lenient_rows(
    rates: JointRates, groups: tuple[str, str], draws: np.ndarray, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """There are none unless the lenient judges' cases can stand for everyone's.

    A row's estimate is the middle of the range that the data allow, and no likelier than the rest of it.
    """
    is_linked = np.bincount(rates.networks, rates.caseload).max() >= MIN_LINKED
    if not is_linked or len(rates.networks) < FEWEST_JUDGES:
        return
    for model, found in lenient_ranges(rates, draws, rng).items():
        places = [("mean_risk", groups[0]), ("mean_risk", groups[1]), ("disparate_impact", groups[1])]
        for (estimand, group), one in zip(places, (*found.risks, found.impact), strict=True):
            row = estimate_row(estimand, model, group, (one.least + one.greatest) / 2)
            yield row | {"lower": one.lower, "upper": one.upper}
