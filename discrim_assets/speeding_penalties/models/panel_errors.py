"""Intervals for a contrast between treated units and others, however few there are of either.

Every panel estimate is, to first order, a weighted sum of cells. With enough units on both sides its error is
clustered by unit. Otherwise it comes from how the gap moves over time, and from placebo units.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from discrim_assets.speeding_penalties.models.panel import Panel, divide
from discrim_assets.stats.wandering import WANDERING, Effect, Wander

FEWEST_UNITS = 5
_FEWEST_EFFECTIVE = 3  # equal units' worth, where their sizes differ
_FEWEST_SPARE_PERIODS = 4


@dataclass(frozen=True)
class Contrast:
    """The estimate's error is about the sum of `influence` times the cells' errors.

    `residuals` stand for those errors, with precisions `weights`. `shares` is each unit's part in the
    treated side of the contrast.
    """

    estimate: float
    influence: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    shares: np.ndarray

    @property
    def scores(self) -> np.ndarray:
        """Each unit's contribution to the error."""
        return np.einsum("ut,ut->u", self.influence, self.residuals)


def are_many(shares: np.ndarray) -> bool:
    """Whether enough units take part, evenly enough, for their spread to be measured."""
    count = np.count_nonzero(shares)
    return bool(count >= FEWEST_UNITS and shares.sum() ** 2 >= _FEWEST_EFFECTIVE * np.sum(shares**2))


def can_cluster(panel: Panel, contrast: Contrast) -> bool:
    """A period's effect absorbs a lone comparison's shock, so the comparisons must be many too."""
    untreated = contrast.weights * panel.is_untreated
    effective = divide(untreated.sum(axis=0) ** 2, (untreated**2).sum(axis=0))
    is_compared = (effective >= _FEWEST_EFFECTIVE) & (panel.is_untreated.sum(axis=0) >= FEWEST_UNITS)
    reliance = (contrast.weights * panel.is_treated).sum(axis=0)
    return are_many(contrast.shares) and bool(reliance @ is_compared >= 0.75 * reliance.sum())


def clustered(panel: Panel, contrast: Contrast) -> Effect:
    """By unit, with each side's variance freed of its bias, and Satterthwaite's degrees of freedom."""
    scores = contrast.scores
    is_treated = contrast.shares > 0
    reliance = np.abs(contrast.influence[~is_treated]).sum(axis=1)
    sides = [_side(scores[is_treated], contrast.shares[is_treated]), _side(scores[~is_treated], reliance)]
    variance = sum(part for part, _ in sides)
    unsteadiness = sum(part**2 / df for part, df in sides)
    # A side that happens to look calm must not lend the other its degrees of freedom.
    df = min(variance**2 / unsteadiness, sides[0][1] * 2) if unsteadiness > 0 else np.nan
    return Effect.student(contrast.estimate, np.sqrt(variance), df)


def _side(scores: np.ndarray, sizes: np.ndarray) -> tuple[float, float]:
    """The variance of a weighted mean and its degrees of freedom, as in Bell and McCaffrey (2002)."""
    is_used = sizes > 1e-9 * sizes.sum()
    if is_used.sum() < 2:
        return float(scores @ scores), 1
    shares = sizes[is_used] / sizes.sum()
    shift = np.sum(shares**2) / 2 - shares
    # What centring leaves of a unit's variance, if units vary alike or if larger ones vary less.
    left = np.minimum(1 + 2 * shift, 1 - shares)
    parts = shares**2 / left
    squares = parts**2 @ (1 + 4 * shift) + 2 * parts.sum() * (parts @ shift**2) + 2 * (parts @ shift) ** 2
    return float(np.sum(scores[is_used] ** 2 / left)), max(float((parts @ (1 + 2 * shift)) ** 2 / squares), 1)


def from_time(panel: Panel, contrast: Contrast, kinds: Sequence[float] = WANDERING) -> Effect:
    """From each cohort's gap to the untreated units, as a series whose level may wander."""
    parts = list(_cohort_errors(panel, contrast, kinds))
    errors = np.array([part.std_error for part in parts])
    margins = np.array([part.margin for part in parts])
    # Cohorts that share a few comparisons share their shocks, so at worst their errors add up.
    power = 2 if panel.comparison_units.sum() >= max(FEWEST_UNITS, panel.treated_units.sum()) else 1
    margin = np.linalg.norm(margins, power)
    return with_margin(contrast.estimate, float(np.linalg.norm(errors, power)), float(margin))


def with_margin(estimate: float, std_error: float, margin: float) -> Effect:
    """With the t distribution whose 95% interval has this margin."""
    if not margin > 0:
        return Effect(estimate)
    return Effect.student(estimate, std_error, special.stdtridf(0.975, max(margin / std_error, 1.9601)))


def _cohort_errors(panel: Panel, contrast: Contrast, kinds: Sequence[float]) -> Iterator[Effect]:
    untreated = contrast.weights * panel.is_untreated
    for members in panel.cohorts:
        if not contrast.shares[members].any():
            continue
        own = contrast.weights[members] * (panel.is_treated | panel.is_untreated)[members]
        others = untreated.copy()
        others[members] = 0
        own_weight = own.sum(axis=0)
        other_weight = others.sum(axis=0)
        is_seen = (own_weight > 0) & (other_weight > 0)
        gap = divide((own * contrast.residuals[members]).sum(axis=0), own_weight)
        gap -= divide((others * contrast.residuals).sum(axis=0), other_weight)
        noise = 1 / own_weight[is_seen] + 1 / other_weight[is_seen]
        influence = contrast.influence[members].sum(axis=0)
        counting = np.sqrt(influence[is_seen] ** 2 @ noise) if panel.is_count else 0
        yield gap_error(panel, members, gap, influence, is_seen, noise, kinds, counting)


def gap_error(
    panel: Panel,
    members: np.ndarray,
    gap: np.ndarray,
    influence: np.ndarray,
    is_seen: np.ndarray,
    noise: np.ndarray,
    kinds: Sequence[float] = WANDERING,
    least_error: float = 0,
) -> Effect:
    """The interval around zero of `influence @ gap`, over the periods that are seen."""
    if is_seen.sum() < _FEWEST_SPARE_PERIODS + 2:
        return Effect()
    steps = np.flatnonzero(is_seen).astype(float)
    regressors = np.column_stack([np.ones(len(steps)), steps >= panel.starts[members[0]]])
    wander = Wander(steps, regressors, noise + np.median(noise), kinds)
    weights = influence[is_seen] - influence[is_seen].mean()
    return wander.contrast(gap[is_seen], weights, 0, least_error)


def from_placebos(panel: Panel, contrast: Contrast) -> Effect:
    """From the same contrast in each comparison unit, after Conley and Taber (2011).

    Small units vary more, so the variance is fitted as a + b / size, after Ferman and Pinto (2019).
    """
    is_needed = (np.abs(contrast.influence[contrast.shares > 0]) > 0).any(axis=0)
    is_placebo = panel.comparison_units & panel.is_untreated[:, is_needed].all(axis=1)
    if is_placebo.sum() < FEWEST_UNITS:
        return Effect(contrast.estimate)
    sizes = divide((contrast.weights * panel.is_untreated).sum(axis=1), panel.is_untreated.sum(axis=1))
    residuals = contrast.residuals[is_placebo]
    count = len(residuals)
    variance = np.sum(contrast.scores[contrast.shares == 0] ** 2)
    for unit in np.flatnonzero(contrast.shares):
        squares = (residuals @ contrast.influence[unit]) ** 2 * count / (count - 1)
        variance += variance_at_size(squares, sizes[is_placebo], sizes[unit])
    return Effect.student(contrast.estimate, np.sqrt(variance), count - 1)


def variance_at_size(squares: np.ndarray, sizes: np.ndarray, size: float) -> float:
    """Fit the placebos' squared errors as a + b / size by likelihood, with a and b at least zero."""
    if not squares.any():
        return 0
    mixes = np.linspace(0, 1, 11)[:, None]
    relative = np.median(sizes) / np.append(sizes, max(size, sizes.min() / 100))
    shapes = 1 - mixes + mixes * relative
    scales = np.mean(squares / shapes[:, :-1], axis=1)
    weights = special.softmax(-(np.log(shapes[:, :-1]).sum(axis=1) + len(sizes) * np.log(scales)) / 2)
    return float(weights @ (scales * shapes[:, -1]))


def widest(*effects: Effect) -> Effect:
    """The most cautious of several intervals for one estimate."""
    return max(effects, key=lambda effect: np.nan_to_num(effect.margin))


def judge(panel: Panel, contrast: Contrast) -> Effect:
    """The interval that the number of units allows."""
    if can_cluster(panel, contrast):
        return clustered(panel, contrast)
    found = [from_time(panel, contrast), from_placebos(panel, contrast)]
    if are_many(contrast.shares):  # their spread still shows how much the effect itself varies
        found = [widest(*found, clustered(panel, contrast))] if widest(*found).margin > 0 else found
    return widest(*found)
