"""Intervals for a contrast between treated units and others, however few there are of either.

Every panel estimate is, to first order, a weighted sum of cells. With enough units on both sides its error is
clustered. Otherwise it comes from how the gap moves over time, and from placebo units. Where the policy was
set above the unit, it is clusters that are counted and taken as placebos.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from discrim_assets.speeding_penalties.models.fixed_effects import divide
from discrim_assets.speeding_penalties.models.panel import Panel
from discrim_assets.stats.intervals import Z_95
from discrim_assets.stats.wandering import DRIFTING, WANDERING, Effect, Wander

FEWEST_UNITS = 5
_FEWEST_EFFECTIVE = 3  # equal units' worth, where their sizes differ
_FEWEST_SPARE_PERIODS = 4
_MOST_PERIODS = 400


@dataclass(frozen=True)
class Contrast:
    """The estimate's error is about the sum of `influence` times the cells' errors.

    `residuals` stand for those errors, with precisions `weights`. `shares` is each unit's part in the
    treated side of the contrast. Contrasts that differ only in their influence share `gaps`, a cache.
    """

    estimate: float
    influence: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    shares: np.ndarray
    gaps: dict[tuple, "Gap"] = field(default_factory=dict)

    @property
    def scores(self) -> np.ndarray:
        """Each unit's contribution to the error."""
        return np.einsum("ut,ut->u", self.influence, self.residuals)


class Gap:
    """A cohort's gap to its comparisons, as a series whose level may wander."""

    def __init__(
        self,
        panel: Panel,
        members: np.ndarray,
        values: np.ndarray,
        noise: np.ndarray,
        kinds: Sequence[float] = WANDERING,
    ) -> None:
        """`noise` is each period's variance, and zero where the gap is not seen."""
        self._is_seen = noise > 0
        self._noise = noise[self._is_seen]
        self._wander = None
        if len(self._noise) < _FEWEST_SPARE_PERIODS + 2:
            return
        steps = np.flatnonzero(self._is_seen)
        is_on = panel.has_policy[members].any(axis=0)[steps]
        # A fit takes time with the cube of its periods, so a very long series is taken in blocks.
        length = 1 if len(steps) <= _MOST_PERIODS else -(-2 * len(steps) // _MOST_PERIODS)
        _, firsts, self._blocks = np.unique(
            steps // length * 2 + is_on, return_index=True, return_inverse=True
        )
        sizes = np.bincount(self._blocks)
        self._values = np.bincount(self._blocks, values[steps]) / sizes
        seasons = panel.seasons[steps[firsts]] * (panel.seasonal_units[members[0]] and length == 1)
        regressors = np.column_stack([seasons[:, None] == np.unique(seasons), is_on[firsts]]).astype(float)
        noise = np.bincount(self._blocks, self._noise) / sizes**2
        self._wander = Wander(1.0 * (steps[firsts] // length), regressors, noise + np.median(noise), kinds)

    def error(self, influence: np.ndarray, is_counted: bool = False) -> Effect:
        """The interval around zero of `influence @ gap`. If `is_counted`, it is at least the noise's."""
        if self._wander is None:
            return Effect()
        own = influence[self._is_seen]
        least_error = np.sqrt(own**2 @ self._noise) if is_counted else 0
        return self._wander.contrast(
            self._values, np.bincount(self._blocks, own - own.mean()), 0, least_error
        )


def are_many(shares: np.ndarray) -> bool:
    """Whether enough units take part, evenly enough, for their spread to be measured."""
    count = np.count_nonzero(shares)
    return bool(count >= FEWEST_UNITS and shares.sum() ** 2 >= _FEWEST_EFFECTIVE * np.sum(shares**2))


def can_cluster(
    panel: Panel, contrast: Contrast, reliance: np.ndarray | None = None, others: np.ndarray | None = None
) -> bool:
    """A period's effect absorbs a lone comparison's shock, so the comparisons must be many too.

    `reliance` is each period's part in the contrast, and `others` are the cells that it is compared with.
    By default they are those of the policy's effect.
    """
    untreated = panel.by_cluster(contrast.weights * (panel.is_untreated if others is None else others))
    effective = divide(untreated.sum(axis=0) ** 2, np.einsum("ut,ut->t", untreated, untreated))
    is_compared = (effective >= _FEWEST_EFFECTIVE) & (np.count_nonzero(untreated, axis=0) >= FEWEST_UNITS)
    if reliance is None:
        reliance = np.einsum("ut,ut->t", contrast.weights, panel.is_treated)
    is_spread = are_many(panel.by_cluster(contrast.shares))
    return is_spread and bool(reliance @ is_compared >= 0.75 * reliance.sum())


def clustered(panel: Panel, contrast: Contrast) -> Effect:
    """With each side's variance freed of its bias, and Satterthwaite's degrees of freedom."""
    scores = panel.by_cluster(panel.unshrunk(contrast.scores[:, None])[:, 0])
    shares = panel.by_cluster(contrast.shares)
    is_treated = shares > 0
    reliance = panel.by_cluster(np.abs(contrast.influence).sum(axis=1))[~is_treated]
    sides = [_side(scores[is_treated], shares[is_treated]), _side(scores[~is_treated], reliance)]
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


def from_time(panel: Panel, contrast: Contrast, kinds: Sequence[float]) -> Effect:
    """From each cohort's gap to the untreated units, as a series whose level may wander."""
    parts = list(_cohort_errors(panel, contrast, kinds))
    errors = np.array([part.std_error for part in parts])
    margins = np.array([part.margin for part in parts])
    # Cohorts that share a cluster or a few comparisons share their shocks, so at worst their errors add up.
    treated, others = (count_clusters(panel, one) for one in (panel.treated_units, panel.comparison_units))
    began = sum(len(np.unique(panel.clusters[members])) for members in panel.cohorts)
    power = 2 if others >= max(FEWEST_UNITS, treated) and began == treated else 1
    margin = np.linalg.norm(margins, power)
    return with_margin(contrast.estimate, float(np.linalg.norm(errors, power)), float(margin))


def count_clusters(panel: Panel, is_counted: np.ndarray) -> int:
    """Those that hold any of these units."""
    return len(np.unique(panel.clusters[is_counted]))


def with_margin(estimate: float, std_error: float, margin: float) -> Effect:
    """With the t distribution whose 95% interval has this margin."""
    if not margin > 0:
        return Effect(estimate)
    return Effect.student(estimate, std_error, special.stdtridf(0.975, max(margin / std_error, 1.9601)))


def _cohort_errors(panel: Panel, contrast: Contrast, kinds: Sequence[float]) -> Iterator[Effect]:
    for members in panel.cohorts:
        if not contrast.shares[members].any():
            continue
        key = (members[0], *kinds)
        if key not in contrast.gaps:
            contrast.gaps[key] = _gap(panel, contrast, members, kinds)
        yield contrast.gaps[key].error(contrast.influence[members].sum(axis=0), panel.is_count)


def _gap(panel: Panel, contrast: Contrast, members: np.ndarray, kinds: Sequence[float]) -> Gap:
    own = contrast.weights[members] * (panel.is_treated | panel.is_untreated)[members]
    others = contrast.weights * panel.is_untreated
    others[members] = 0
    own_weight = own.sum(axis=0)
    other_weight = others.sum(axis=0)
    gap = divide((own * contrast.residuals[members]).sum(axis=0), own_weight)
    gap -= divide((others * contrast.residuals).sum(axis=0), other_weight)
    noise = divide(own_weight + other_weight, own_weight * other_weight)
    return Gap(panel, members, gap, noise, kinds)


def placebo_paths(panel: Panel, contrast: Contrast) -> tuple[np.ndarray, np.ndarray]:
    """Which clusters can stand in for the treated ones, and their residuals."""
    is_needed = (np.abs(contrast.influence[contrast.shares > 0]) > 0).any(axis=0)
    weights = panel.by_cluster(contrast.weights * panel.is_untreated)
    is_placebo = panel.by_cluster(1.0 * panel.treated_units) == 0
    is_placebo &= (weights[:, is_needed] > 0).all(axis=1)
    sums = panel.by_cluster(contrast.weights * panel.is_untreated * panel.unshrunk(contrast.residuals))
    return is_placebo, divide(sums, weights)[is_placebo]


def from_placebos(panel: Panel, contrast: Contrast) -> Effect:
    """From the same contrast in each comparison unit, after Conley and Taber (2011).

    Small units vary more, so the variance is fitted as a + b / size, after Ferman and Pinto (2019).
    """
    is_placebo, residuals = placebo_paths(panel, contrast)
    count = len(residuals)
    if count < FEWEST_UNITS:
        return Effect(contrast.estimate)
    untreated = panel.by_cluster(contrast.weights * panel.is_untreated)
    sizes = divide(untreated.sum(axis=1), np.count_nonzero(untreated, axis=1))
    shares = panel.by_cluster(contrast.shares)
    influence = panel.by_cluster(contrast.influence * (contrast.shares > 0)[:, None])
    scores = panel.unshrunk(contrast.scores[:, None])[:, 0]
    variance = np.sum(panel.by_cluster(scores * (contrast.shares == 0)) ** 2)
    for cluster in np.flatnonzero(shares):
        squares = (residuals @ influence[cluster]) ** 2 * count / (count - 1)
        variance += variance_at_size(squares, sizes[is_placebo], sizes[cluster])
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


def judge(panel: Panel, contrast: Contrast, is_clustered: bool) -> Effect:
    """The interval that the number of clusters allows."""
    if is_clustered:
        return with_adjustment(panel, contrast, clustered(panel, contrast))
    placebos = from_placebos(panel, contrast)
    # Placebos show how far places drift apart. Without them, the gap's own model must allow for that.
    found = from_time(panel, contrast, WANDERING if placebos.margin > 0 else DRIFTING).or_wider(placebos)
    if found.margin > 0 and are_many(panel.by_cluster(contrast.shares)):
        found = found.or_wider(clustered(panel, contrast))  # their spread shows how much the effect varies
    return with_adjustment(panel, contrast, found)


def with_adjustment(panel: Panel, contrast: Contrast, effect: Effect) -> Effect:
    """Widened for not knowing the effects of the rows' own controls."""
    if not len(panel.adjustment_errors) or not effect.margin > 0:
        return effect
    extra = np.linalg.norm(np.tensordot(panel.adjustment_errors, contrast.influence, 2))
    margin = np.hypot(effect.margin, Z_95 * extra)
    return with_margin(effect.estimate, np.hypot(effect.std_error, extra), margin)


def textbook(panel: Panel, contrast: Contrast) -> Effect:
    """As if nothing but sampling set the groups apart: that of units, or else that of rows or events."""
    apart = replace(panel, clusters=np.arange(len(panel.clusters)))
    if panel.has_clusters and can_cluster(apart, contrast):
        return judge(apart, contrast, is_clustered=True)
    variances = divide(np.ones(1), contrast.weights) if panel.is_count else panel.sampling
    if variances is None:
        return Effect(contrast.estimate)
    is_used = np.abs(contrast.influence) > 1e-9
    error = np.sqrt(contrast.influence[is_used] ** 2 @ variances[is_used])
    df = np.inf if panel.is_count else np.sum(panel.rows[is_used] - 1)
    return with_adjustment(panel, contrast, Effect.student(contrast.estimate, error, df))
