"""Units over time as matrices, and regressions with an effect for each unit and each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.speeding_penalties.data.sample import ALL
from discrim_assets.speeding_penalties.models.series import control_columns
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.newton import newton_iterations

_MOST_DATES = 120  # beyond this, days and weeks are gathered into months
_MOST_ENTRIES = 150_000_000
_TRACE = 1e-8  # of the mean rate, added so that a unit or period without events has a finite one


@dataclass(frozen=True)
class Panel:
    """Matrices are (units, periods), and `controls` is a stack of them. A cell without rows has no exposure.

    `totals` are events, or amounts times their weights. A cell is untreated only before its unit first had
    the policy, and treated only if untreated cells can say what it would otherwise have held.
    """

    dates: np.ndarray
    totals: np.ndarray
    exposure: np.ndarray
    controls: np.ndarray
    has_policy: np.ndarray
    is_treated: np.ndarray
    is_untreated: np.ndarray
    is_count: bool

    @cached_property
    def years(self) -> np.ndarray:
        """Each period's time since the first."""
        return (self.dates - self.dates[0]).astype(float) / 365.25

    @cached_property
    def treated_units(self) -> np.ndarray:
        """Whether each unit has a cell that counts towards the effect."""
        return self.is_treated.sum(axis=1) > 0

    @cached_property
    def comparison_units(self) -> np.ndarray:
        """Whether each unit serves only as a comparison."""
        return ~self.treated_units & (self.is_untreated.sum(axis=1) > 1)

    @cached_property
    def starts(self) -> np.ndarray:
        """Each treated unit's first period under the policy."""
        return self.has_policy.argmax(axis=1)

    @cached_property
    def cohorts(self) -> list[np.ndarray]:
        """The treated units that began together."""
        starts = np.where(self.treated_units, self.starts, -1)
        return [np.flatnonzero(starts == start) for start in np.unique(starts[starts >= 0])]

    @cached_property
    def values(self) -> np.ndarray:
        """Each cell's rate or amount, and zero without rows."""
        return divide(self.totals, self.exposure)


def divide(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Zero where `bottom` is."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def build_panel(rows: pd.DataFrame, controls: Sequence[str], is_count: bool, outcome: str = ALL) -> Panel:
    """`rows` has `unit`, `date`, `policy`, `exposure` and `events:<outcome>`. Controls are averaged."""
    unit, units = pd.factorize(rows["unit"], sort=True)
    period, dates = pd.factorize(rows["date"].to_numpy(), sort=True)
    dates = dates.astype("datetime64[D]")
    if len(dates) > _MOST_DATES:
        months, month_of_date = np.unique(dates.astype("datetime64[M]"), return_inverse=True)
        if len(months) >= 12:
            period = month_of_date[period]
            dates = months.astype("datetime64[D]")
    shape = (len(units), len(dates))
    columns = control_columns(rows, controls)
    if shape[0] * shape[1] * (columns.shape[1] + 5) > _MOST_ENTRIES:
        raise InputError(
            f"{shape[0]:,} units over {shape[1]:,} periods, with {columns.shape[1]:,} columns of controls, "
            "are too many. Check [columns] unit and controls, or merge units into larger areas."
        )
    cell = unit * shape[1] + period

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

    weights = rows["exposure"].to_numpy(float)
    exposure = summed(weights)
    totals = summed(rows[f"events:{outcome}"].to_numpy(float))
    covered = summed(weights * rows["policy"].to_numpy(bool))
    has_policy = covered > 0
    is_untreated = (exposure > 0) & ~np.maximum.accumulate(has_policy, axis=1)
    if is_count:  # a unit that never has an event says nothing of a ratio
        is_untreated &= totals.sum(axis=1, keepdims=True) > 0
    is_treated = has_policy & (covered == exposure) & _is_linked(is_untreated)
    averages = np.array([divide(summed(weights * column), exposure) for column in columns.T])
    return Panel(
        dates, totals, exposure, averages.reshape(-1, *shape), has_policy, is_treated, is_untreated, is_count
    )


def _is_linked(is_untreated: np.ndarray) -> np.ndarray:
    """Whether a chain of untreated cells joins each cell's unit to its period."""
    from scipy.sparse.csgraph import connected_components

    has_cell = is_untreated.sum(axis=1, keepdims=True) > 0
    is_seen = is_untreated.sum(axis=0) > 0
    if (is_untreated.sum(axis=1) == is_seen.sum()).any():
        return has_cell & is_seen
    cells = is_untreated.astype(np.float32)
    component = connected_components(cells.T @ cells > 0, directed=False)[1]
    return has_cell & is_seen & (component[is_untreated.argmax(axis=1)][:, None] == component)


class TwoWay:
    """Weighted least squares on unit effects, period effects and controls, solved exactly.

    The unit effects are eliminated, which leaves one equation for each period.
    """

    def __init__(self, weights: np.ndarray, controls: np.ndarray) -> None:
        self.weights = weights
        self._unit_weights = weights.sum(axis=1)
        self._shares = divide(weights, self._unit_weights[:, None])
        by_period = weights.sum(axis=0)
        # The effects share a constant, which the small ridge fixes without moving their sums.
        diagonal = np.where(by_period > 0, by_period * (1 + 1e-12), 1)
        self._equations = np.diag(diagonal) - weights.T @ self._shares
        within = np.array([one - self._effects(weights * one) for one in controls]).reshape(controls.shape)
        gram = np.tensordot(within * weights, within, ((1, 2), (1, 2)))
        floors = 1e-10 * np.tensordot(controls**2, weights, 2)
        self.kept = independent_columns(gram, floors) if len(controls) else np.arange(0)
        self._within = within[self.kept]
        self._gram = gram[np.ix_(self.kept, self.kept)]

    def _effects(self, weighted: np.ndarray) -> np.ndarray:
        by_unit = weighted.sum(axis=1)
        periods = np.linalg.solve(self._equations, weighted.sum(axis=0) - by_unit @ self._shares)
        units = divide(by_unit, self._unit_weights) - self._shares @ periods
        return units[:, None] + periods

    def slopes(self, weighted: np.ndarray) -> np.ndarray:
        """The coefficients of the controls that were kept."""
        return np.linalg.solve(self._gram, np.tensordot(self._within, weighted, 2))

    def fitted(self, weighted: np.ndarray) -> np.ndarray:
        """The fit in every cell, those without weight included, given the outcome times the weights."""
        fitted = self._effects(weighted)
        return fitted + np.tensordot(self.slopes(weighted), self._within, 1) if len(self.kept) else fitted

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """What the regression leaves of a matrix."""
        return values - self.fitted(self.weights * values)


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


def fit_cells(panel: Panel, is_fitted: np.ndarray, controls: np.ndarray) -> PanelFit:
    """A Poisson regression for events, or least squares for amounts, on some of the cells."""
    exposure = panel.exposure * is_fitted
    if not panel.is_count:
        linear = TwoWay(exposure, controls)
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
        solver = TwoWay(point.events, controls)
        return events - point.events, solver.fitted(events - point.events)

    def longest(step: np.ndarray) -> float:
        return 3 / np.abs(step[is_fitted]).max(initial=3)

    for iteration in newton_iterations(evaluate, score_and_step, index, 50, longest):
        index = iteration.coefficients
        if iteration.decrement < 1e-8:
            break
    assert solver is not None
    expected = panel.exposure * np.exp(np.minimum(index, 300))
    return PanelFit(solver, index, expected, expected)
