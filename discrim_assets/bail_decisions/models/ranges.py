"""Rows of the estimates table that need no extrapolation. They keep every judge and every case."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from discrim_assets.bail_decisions.data.rates import JointRates
from discrim_assets.bail_decisions.estimands import BREAKDOWN
from discrim_assets.bail_decisions.models.band import LENIENT, LENIENT_BOUNDS, ODDS_FACTOR, Band, Range
from discrim_assets.bail_decisions.models.impact import GAP, impact_bounds
from discrim_assets.bail_decisions.models.rows import estimate_row
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.stats.intervals import Z_95

BOUNDS_CAVEAT = Caveat(
    "bounds", "These limits are bounds, not a confidence interval; bounds_95 adds sampling error."
)
NO_BREAKDOWN = Caveat(
    "no_breakdown", "There is no such factor: the interval leaves out zero even without the assumption."
)


def _impact_limits(rates: JointRates, values: np.ndarray, bounds: np.ndarray, points: int) -> np.ndarray:
    """(..., 2): the least and greatest impact, if none or all of each group's unknown outcomes were bad."""
    joint = rates.outcomes_of(values)
    if not rates.has_unknown_outcomes:
        return impact_bounds(bounds, joint, rates.shares, points)
    unknown = np.clip(values[..., 4:, :] @ rates.caseload, 0, bounds[..., 1] - bounds[..., 0])
    limits = []
    for is_bad in product((0, 1), repeat=2):
        bad = unknown * is_bad
        narrowed = bounds + np.stack([bad, bad - unknown], axis=-1)
        limits.append(impact_bounds(narrowed, joint + np.stack([-bad, bad], axis=-2), rates.shares, points))
    return np.stack([np.min(limits, axis=0)[..., 0], np.max(limits, axis=0)[..., 1]], axis=-1)


def bound_rows(
    rates: JointRates, groups: tuple[str, str], bounds: np.ndarray, draws: np.ndarray
) -> Iterator[dict[str, Any]]:
    """The paper's bounds, at the average judge: none of the unseen would have offended, or all would."""
    errors = (draws - rates.values) @ rates.caseload
    offended = errors[:, 2:4]
    behaved = errors[:, :2] - offended - (errors[:, 4:] if rates.has_unknown_outcomes else 0)
    bound_draws = bounds + np.stack([offended, -behaved], axis=-1)
    impacts = _impact_limits(rates, rates.values, bounds, 101)
    impact_draws = _impact_limits(rates, draws, bound_draws, 15)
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


def _range_row(estimand: str, model: str, group: str, found: Range) -> dict[str, Any]:
    """The estimate is the middle of the range that the data allow, and no likelier than the rest of it."""
    row = estimate_row(estimand, model, group, (found.least + found.greatest) / 2)
    return row | {"lower": found.lower, "upper": found.upper}


def lenient_rows(rates: JointRates, groups: tuple[str, str], draws: np.ndarray) -> Iterator[dict[str, Any]]:
    """From the most lenient judges: the band, the bounds without its assumption, and its breakdown point."""
    band = Band.of(rates, draws)
    bounds = band.bounds()
    for model, impact in ((LENIENT, band.impact(ODDS_FACTOR).within(bounds)), (LENIENT_BOUNDS, bounds)):
        yield from (_range_row("mean_risk", model, name, band.risk(at)) for at, name in enumerate(groups))
        yield _range_row("disparate_impact", model, groups[1], impact)
    factor = band.breakdown()
    if np.isfinite(factor):
        yield estimate_row(BREAKDOWN, LENIENT, groups[1], factor)
    else:
        yield estimate_row(BREAKDOWN, LENIENT, groups[1], caveats=[NO_BREAKDOWN])
