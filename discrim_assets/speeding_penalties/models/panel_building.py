"""From a group's rows to its panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError
from discrim_assets.speeding_penalties.data.sample import ALL
from discrim_assets.speeding_penalties.models.controls import control_columns, fit_within, varies_within
from discrim_assets.speeding_penalties.models.fixed_effects import Course, divide, is_predictable
from discrim_assets.speeding_penalties.models.panel import Panel
from discrim_assets.speeding_penalties.models.panel_errors import FEWEST_UNITS
from discrim_assets.speeding_penalties.models.plan import Plan
from discrim_assets.stats.additive import is_number

_MOST_DATES = 120  # beyond this, days and weeks are gathered into months
_MOST_ENTRIES = 150_000_000
_MOST_EQUATIONS = 4000


@dataclass(frozen=True)
class Built:
    """`columns` names the control behind each of the panel's `controls`, and `held` the others that count."""

    panel: Panel
    columns: tuple[str, ...]
    held: tuple[str, ...]
    caveats: tuple[Caveat, ...]


@dataclass(frozen=True)
class _Cells:
    """Each row's unit, and its place in the flattened matrices."""

    unit: np.ndarray
    place: np.ndarray
    shape: tuple[int, int]

    def summed(self, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self.place, values, self.shape[0] * self.shape[1]).reshape(self.shape)

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Of values that are fixed within units."""
        own = np.empty((self.shape[0], *values.shape[1:]), values.dtype)
        own[self.unit] = values
        return own


def build_panel(rows: pd.DataFrame, plan: Plan, outcome: str = ALL) -> Built:
    """`rows` has `unit`, `date`, `policy`, `exposure` and `events:<outcome>`, and perhaps `cluster`."""
    unit, labels = pd.factorize(rows["unit"], sort=True)
    is_on = rows["policy"].to_numpy(bool)
    period, dates = _periods(rows["date"].to_numpy(), unit, is_on)
    shape = (len(labels), len(dates))
    _check_size(rows, shape, plan.controls)
    columns = {name: control_columns(rows, [name]) for name in plan.controls}
    cells = _Cells(unit, unit * shape[1] + period, shape)

    weights = rows["exposure"].to_numpy(float)
    events = rows[f"events:{outcome}"].to_numpy(float)
    counts = cells.summed()
    exposure = cells.summed(weights)
    totals = cells.summed(events)
    covered = np.bincount(cells.place[is_on], minlength=counts.size).reshape(shape)
    has_policy = covered > 0
    is_touched = np.maximum.accumulate(has_policy, axis=1) if plan.effect_lasts else has_policy
    is_untreated = (exposure > 0) & ~is_touched
    if plan.is_count:  # a unit that never has an event says nothing of a ratio
        is_untreated &= totals.sum(axis=1, keepdims=True) > 0
    clusters = np.arange(shape[0])
    if "cluster" in rows:
        codes, names = pd.factorize(rows["cluster"])
        clusters, order = pd.factorize(cells.by_unit(codes))
        labels = names[order]
    nothing = np.empty((0, *shape))
    panel = Panel(
        dates=dates,
        labels=np.asarray(labels),
        clusters=clusters,
        totals=totals,
        exposure=exposure,
        rows=counts,
        controls=nothing,
        traits=np.empty((0, shape[0])),
        has_policy=has_policy,
        is_treated=has_policy & (covered == counts) & _is_linked(is_untreated),
        is_untreated=is_untreated,
        is_count=plan.is_count,
        seasons=_seasons(dates, plan.own_seasons),
        adjustment_errors=nothing,
    )

    fixed = {name: one for name, one in columns.items() if not varies_within(one, unit).any()}
    panel, traits, caveats = _with_traits(panel, {name: cells.by_unit(one).T for name, one in fixed.items()})
    own = {name: one for name, one in columns.items() if varies_within(one, cells.place).any()}
    by_cell = {name: one for name, one in columns.items() if name not in fixed and name not in own}
    averages = [divide(cells.summed(weights * x), exposure) for one in by_cell.values() for x in one.T]
    owners = [name for name, one in by_cell.items() for _ in one.T]
    panel = replace(panel, controls=np.reshape(averages, (-1, *shape)))
    if counts.max() > 1:
        panel = _with_own_controls(panel, cells, control_columns(rows, list(own)), events, weights)
    return Built(_with_usable_seasons(panel), tuple(owners), (*traits, *own), caveats)


def _periods(days: np.ndarray, unit: np.ndarray, is_on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's period, and their dates. Months would hide a policy that comes and goes within them."""
    period, dates = pd.factorize(days, sort=True)
    dates = dates.astype("datetime64[D]")
    months, month_of_date = np.unique(dates.astype("datetime64[M]"), return_inverse=True)
    if len(dates) <= _MOST_DATES or len(months) < 12 or len(months) == len(dates):
        return period, dates
    month = month_of_date[period]
    cell = unit * len(months) + month
    is_mixed = np.bincount(cell, ~is_on)[cell[is_on]] > 0
    return (period, dates) if 2 * is_mixed.sum() > len(is_mixed) else (month, months.astype("datetime64[D]"))


def require_room(rows: pd.DataFrame, controls: Sequence[str]) -> None:
    """Refuse a panel whose matrices would not fit in memory."""
    unit, labels = pd.factorize(rows["unit"])
    _, dates = _periods(rows["date"].to_numpy(), unit, rows["policy"].to_numpy(bool))
    _check_size(rows, (len(labels), len(dates)), controls)


def _check_size(rows: pd.DataFrame, shape: tuple[int, int], controls: Sequence[str]) -> None:
    units, periods = shape
    columns = sum(1 if is_number(rows[name]) else rows[name].nunique() - 1 for name in controls)
    if max(units * periods, len(rows)) * (columns + 5) > _MOST_ENTRIES or periods > _MOST_EQUATIONS:
        raise InputError(
            f"{units:,} units over {periods:,} periods, with {columns:,} columns of controls, are too "
            "many. Check [columns] unit and controls, narrow [options] window, or merge units into areas."
        )


def _is_linked(is_untreated: np.ndarray) -> np.ndarray:
    """Whether a chain of untreated cells joins each cell's unit to its period."""
    counts = is_untreated.sum(axis=1, keepdims=True)
    is_seen = is_untreated.any(axis=0)
    return (counts > 0) & is_seen if (counts == is_seen.sum()).any() else is_predictable(is_untreated)


def _seasons(dates: np.ndarray, allowed: Sequence[str]) -> np.ndarray:
    """The weekday of days, and the calendar month of anything else that is shorter than a year."""
    step = np.median(np.diff(dates).astype(int)) if len(dates) > 1 else np.inf
    seasons = np.zeros(len(dates), dtype=int)
    if step < 7 and "weekday" in allowed:
        seasons = dates.astype(int) % 7
    elif step < 300 and "month" in allowed:
        seasons = dates.astype("datetime64[M]").astype(int) % 12
    return np.unique(seasons, return_inverse=True)[1]


def _with_usable_seasons(panel: Panel) -> Panel:
    """A cohort's seasons are known against the comparisons' only where it has met them in each season."""
    if not panel.seasonal_units.any() or panel.is_untreated.all(axis=1).any():
        return panel
    if is_predictable(panel.is_untreated, panel.courses)[panel.is_treated].all():
        return panel
    return replace(panel, seasons=np.zeros_like(panel.seasons))


def _with_traits(panel: Panel, traits: dict[str, np.ndarray]) -> tuple[Panel, list[str], tuple[Caveat, ...]]:
    """Unit effects would absorb a control that is fixed within units, so it gets an effect in each period."""
    held = []
    caveats = []
    periods = np.arange(len(panel.dates))
    untreated = (
        panel.is_untreated[:, panel.is_treated.any(axis=0)].sum(axis=0).max(initial=0) if traits else 0
    )
    for name, columns in traits.items():
        if not len(columns):
            continue
        stacked = np.vstack([panel.traits, columns])
        reason = "there are too few untreated units, or too many periods, to give it a course over time"
        if len(stacked) + FEWEST_UNITS <= untreated and (len(stacked) + 1) * len(periods) <= _MOST_EQUATIONS:
            courses = tuple(Course(trait, periods) for trait in stacked)
            is_treated = panel.is_treated & is_predictable(panel.is_untreated, courses)
            if 2 * is_treated.sum() >= panel.is_treated.sum():
                panel = replace(panel, traits=stacked, is_treated=is_treated)
                held.append(name)
                continue
            reason = "most treated units have no untreated unit that is like them in it"
        caveats.append(
            Caveat(
                "control_not_held",
                f'"{name.removeprefix("controls:")}" is fixed within units, and {reason}. So any trend that '
                "goes with it is not held equal.",
            )
        )
    return panel, held, tuple(caveats)


def _with_own_controls(
    panel: Panel, cells: _Cells, columns: np.ndarray, events: np.ndarray, weights: np.ndarray
) -> Panel:
    """Take out the controls that differ between a cell's rows, such as each person's age.

    Their effects come from comparing rows of one cell. Treated cells keep their total, so that what is
    shown as observed under the policy is what the file holds.
    """
    cell, places = pd.factorize(cells.place, sort=True)
    within = fit_within(columns, cell, events, weights, panel.is_count)

    def spread(by_cell: np.ndarray) -> np.ndarray:
        matrices = np.zeros((by_cell.shape[1], panel.totals.size))
        matrices[:, places] = by_cell.T
        return matrices.reshape(-1, *cells.shape)

    (adjustment,) = spread(within.adjustment[:, None])
    controls = np.concatenate([panel.controls, spread(within.unresolved)])
    panel = replace(panel, controls=controls, adjustment_errors=spread(within.errors))
    treated = panel.exposure * (panel.is_treated if panel.is_treated.any() else 1)
    if panel.is_count:
        risk = np.exp(adjustment)
        return replace(panel, exposure=panel.exposure * risk / np.average(risk, weights=treated))
    adjustment = adjustment - np.average(adjustment, weights=treated)
    squares = cells.summed((weights * within.residuals) ** 2)
    sampling = divide(squares * panel.rows, panel.exposure**2 * (panel.rows - 1))
    sampling = np.where(panel.rows == 1, np.nan, sampling)
    return replace(panel, totals=panel.totals - adjustment * panel.exposure, sampling=sampling)


def whole_clusters(panel: Panel) -> Panel | None:
    """Each cluster as one unit. None unless its units share their dates and their policy."""
    sizes = panel.by_cluster(np.ones((len(panel.totals), 1)))
    is_seen = panel.exposure > 0
    seen, policy = (panel.by_cluster(1.0 * mask) for mask in (is_seen, panel.has_policy))
    if (seen % sizes).any() or (policy % sizes).any():
        return None
    exposure = panel.by_cluster(panel.exposure)

    def means(stack: np.ndarray) -> np.ndarray:
        averaged = [divide(panel.by_cluster(one * panel.exposure), exposure) for one in stack]
        return np.reshape(averaged, (-1, *exposure.shape))

    unit_exposure = panel.exposure.sum(axis=1)
    return replace(
        panel,
        clusters=np.arange(len(sizes)),
        totals=panel.by_cluster(panel.totals),
        exposure=exposure,
        rows=panel.by_cluster(panel.rows),
        controls=means(panel.controls),
        traits=panel.by_cluster((panel.traits * unit_exposure).T).T / exposure.sum(axis=1),
        has_policy=policy > 0,
        is_treated=panel.by_cluster(1.0 * panel.is_treated) > 0,
        is_untreated=panel.by_cluster(1.0 * panel.is_untreated) > 0,
        adjustment_errors=means(panel.adjustment_errors),
        sampling=None,
    )
