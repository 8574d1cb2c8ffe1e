"""Units over time as matrices, and what they would hold without the policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from discrim_assets.speeding_penalties.models.fixed_effects import Course, TwoWay, divide
from discrim_assets.stats.newton import newton_iterations

_TRACE = 1e-8  # of the mean rate, added so that a unit or period without events has a finite one
_LEAST_LEFT = 0.1  # of a residual's variance; a unit that is fitted exactly has none to restore
_MOST_SEASONAL_COHORTS = 100  # more than these share one set of seasons


@dataclass(frozen=True)
class Panel:
    """Matrices are (units, periods), and `controls` is a stack of them. A cell without rows has no exposure.

    `totals` are events, or amounts times their weights. A cell is treated only if untreated cells can say
    what it would otherwise have held. `traits` are the controls that are fixed within units, as (traits,
    units). `seasons` numbers each period's calendar month or weekday, and `season_years` is how often a
    cohort must have seen each without the policy to get seasons of its own.
    """

    dates: np.ndarray
    labels: np.ndarray  # of the clusters
    clusters: np.ndarray
    totals: np.ndarray
    exposure: np.ndarray
    rows: np.ndarray
    controls: np.ndarray
    traits: np.ndarray
    has_policy: np.ndarray
    is_treated: np.ndarray
    is_untreated: np.ndarray
    is_count: bool
    seasons: np.ndarray
    adjustment_errors: np.ndarray  # a stack; what not knowing the effects of the rows' own controls leaves
    sampling: np.ndarray | None = None  # the variance of each cell's mean, if its rows were independent
    season_years: int = 1

    @cached_property
    def years(self) -> np.ndarray:
        """Each period's time since the first."""
        return (self.dates - self.dates[0]).astype(float) / 365.25

    @cached_property
    def treated_units(self) -> np.ndarray:
        """Whether each unit has a cell that counts towards the effect."""
        return np.asarray(self.is_treated.any(axis=1))

    @cached_property
    def comparison_units(self) -> np.ndarray:
        """Whether each unit serves only as a comparison."""
        return ~self.treated_units & (self.is_untreated.sum(axis=1) > 1)

    @cached_property
    def starts(self) -> np.ndarray:
        """Each treated unit's first period under the policy."""
        return self.has_policy.argmax(axis=1)

    @cached_property
    def is_lifted(self) -> np.ndarray:
        """The untreated cells that come after their unit had the policy."""
        is_later = np.arange(len(self.dates)) > self.starts[:, None]
        return self.is_untreated & is_later & self.has_policy.any(axis=1, keepdims=True)

    @cached_property
    def cohorts(self) -> list[np.ndarray]:
        """The treated units that had the policy at the same times."""
        members: dict[tuple[int, bytes], list[int]] = {}
        for unit in np.flatnonzero(self.treated_units):
            members.setdefault((self.starts[unit], self.is_lifted[unit].tobytes()), []).append(int(unit))
        return [np.array(members[key]) for key in sorted(members)]

    @cached_property
    def values(self) -> np.ndarray:
        """Each cell's rate or amount, and zero without rows."""
        return divide(self.totals, self.exposure)

    @cached_property
    def trait_courses(self) -> tuple[Course, ...]:
        """An effect of each trait in each period."""
        return tuple(Course(trait, np.arange(len(self.dates))) for trait in self.traits)

    @cached_property
    def trait_leverage(self) -> np.ndarray:
        """Each unit's leverage in a regression on the traits among the comparisons, beyond the mean's."""
        weights = self.exposure.sum(axis=1)
        fitted = weights * (self.is_untreated & self.is_treated.any(axis=0)).any(axis=1)
        centred = self.traits.T - self.traits @ fitted / fitted.sum()
        inverse = np.linalg.pinv(centred.T @ (centred * fitted[:, None]), hermitian=True)
        return weights * np.sum(centred @ inverse * centred, axis=1)

    def unshrunk(self, residuals: np.ndarray) -> np.ndarray:
        """With what fitting the traits' courses took from the comparisons' residuals given back."""
        if not len(self.traits):
            return residuals
        left = np.where(self.treated_units, 1, np.maximum(1 - self.trait_leverage, _LEAST_LEFT))
        return residuals / np.sqrt(left)[:, None]

    @cached_property
    def years_seen(self) -> np.ndarray:
        """How many times each unit's cohort has been through all its seasons without the policy."""
        years = np.zeros(len(self.totals))
        if not self.seasons.any():
            return years
        indicators = np.eye(self.seasons.max() + 1, dtype=np.float32)[self.seasons]
        # Without lasting comparisons, the last cohort's seasons are those of the period effects.
        for members in self.cohorts if self.comparison_units.any() else self.cohorts[:-1]:
            seen = self.is_untreated[members] @ indicators
            is_needed = seen.any(axis=0) | (self.is_treated[members].any(axis=0) @ indicators > 0)
            years[members] = seen[:, is_needed].min(axis=1).max()
        return years // self._periods_in_a_season

    @cached_property
    def seasonal_units(self) -> np.ndarray:
        """Whether each unit's cohort has seasons of its own."""
        return self.years_seen >= self.season_years

    @property
    def _periods_in_a_season(self) -> int:
        """Four for weeks within calendar months, and otherwise one."""
        changes = np.flatnonzero(np.diff(self.seasons))
        return int(np.median(np.diff(changes))) if len(changes) > 1 else 1

    @cached_property
    def courses(self) -> tuple[Course, ...]:
        """The traits' courses, and then the cohorts' seasons."""
        seasonal = [members for members in self.cohorts if self.seasonal_units[members[0]]]
        if len(seasonal) > _MOST_SEASONAL_COHORTS:
            seasonal = [np.concatenate(seasonal)]
        units = np.arange(len(self.totals))
        seasons = (Course(1.0 * np.isin(units, members), self.seasons) for members in seasonal)
        return (*self.trait_courses, *seasons)

    @cached_property
    def has_clusters(self) -> bool:
        """Whether any cluster holds several units."""
        return bool(self.clusters.max() + 1 < len(self.clusters))

    def by_cluster(self, values: np.ndarray) -> np.ndarray:
        """Sums over each cluster's units, along the first axis."""
        if not self.has_clusters:
            return values
        count = len(self.clusters)
        return sparse.csr_array((np.ones(count), (self.clusters, np.arange(count)))) @ values


@dataclass(frozen=True)
class PanelFit:
    """`expected` is on the scale of the totals. `weights` cover every cell, fitted or not."""

    solver: TwoWay
    index: np.ndarray
    expected: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class _Expected:
    events: np.ndarray
    objective: float


def fit_cells(
    panel: Panel,
    is_fitted: np.ndarray,
    controls: np.ndarray,
    courses: tuple[Course, ...],
) -> PanelFit:
    """A Poisson regression for events, or least squares for amounts, on some of the cells."""
    exposure = panel.exposure * is_fitted
    if not panel.is_count:
        linear = TwoWay(exposure, controls, courses)
        index = linear.fitted(panel.totals * is_fitted)
        return PanelFit(linear, index, index * panel.exposure, panel.exposure)
    events = panel.totals * is_fitted
    events = events + _TRACE * exposure * max(events.sum(), 1) / exposure.sum()
    unit_rates = divide(events.sum(axis=1), exposure.sum(axis=1))
    period_rates = divide(events.sum(axis=0), unit_rates @ exposure)
    index = np.add.outer(*(np.log(np.where(rates > 0, rates, 1)) for rates in (unit_rates, period_rates)))
    solver: TwoWay | None = None

    def evaluate(index: np.ndarray) -> _Expected:
        expected = exposure * np.exp(np.where(is_fitted, index, 0))
        return _Expected(expected, float(np.vdot(events, index) - expected.sum()))

    def score_and_step(point: _Expected) -> tuple[np.ndarray, np.ndarray]:
        nonlocal solver
        solver = TwoWay(point.events, controls, courses)
        score = events - point.events
        return score, solver.fitted(score)

    def longest(step: np.ndarray) -> float:
        return 3 / np.abs(step[is_fitted]).max(initial=3)

    for iteration in newton_iterations(evaluate, score_and_step, index, 50, longest):
        index = iteration.coefficients
        if iteration.decrement < 1e-8:
            break
    assert solver is not None
    expected = panel.exposure * np.exp(np.minimum(index, 100))
    return PanelFit(solver, index, expected, expected)
