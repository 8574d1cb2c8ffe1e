"""One group's rows as a single series of periods, adjusted for what varies within a period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.speeding_penalties.models.controls import control_columns, fit_within

BEFORE = 0
IN_FORCE = 1
ENDED = 2
_MOST_PERIODS = 400  # the time that a fit takes grows with their cube


@dataclass(frozen=True)
class Series:
    """A row for each period. `totals` are events, or amounts times their weights.

    `phase` is `IN_FORCE`, `ENDED` where an effect may outlast the policy, and otherwise `BEFORE`.
    `regressors` are the seasons and the controls that are constant within a period.
    `adjustment` is what the other controls add to a period's log rate or amount,
    and `adjustment_errors` times its transpose is that figure's covariance.
    """

    dates: np.ndarray
    days: np.ndarray  # the mean day of each period's rows
    phase: np.ndarray
    totals: np.ndarray
    exposure: np.ndarray
    regressors: np.ndarray
    adjustment: np.ndarray
    adjustment_errors: np.ndarray
    is_count: bool

    @property
    def is_earlier(self) -> np.ndarray:
        """Whether each period comes before the policy first began."""
        return ~np.maximum.accumulate(self.phase != BEFORE)

    @property
    def spells(self) -> int:
        """How many times the policy was switched on."""
        return int(np.sum(np.diff(1 * (self.phase == IN_FORCE), prepend=0) > 0))

    def take(self, is_kept: np.ndarray) -> "Series":
        """Some of the periods."""
        arrays = {name: value[is_kept] for name, value in vars(self).items() if name != "is_count"}
        return replace(self, **arrays)


def build_series(
    rows: pd.DataFrame,
    is_in_force: np.ndarray,
    outcomes: Sequence[str],
    controls: Sequence[str],
    seasonality: Sequence[str],
    is_count: bool,
    effect_lasts: bool,
    by_date: bool = False,
) -> dict[str, Series]:
    """A series for each outcome. A period is a month or longer, and is split where the policy changes."""
    day_of_row, dates = pd.factorize(rows["date"].to_numpy("datetime64[D]").astype(np.int64), sort=True)
    is_on = np.bincount(day_of_row, is_in_force) > 0
    has_ended = np.maximum.accumulate(is_on) & effect_lasts
    phases = np.where(is_on, IN_FORCE, np.where(has_ended, ENDED, BEFORE))
    months = dates.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    period_of_day, days = _periods(dates, months, phases, by_date)
    first_days = np.unique(period_of_day, return_index=True)[1]
    weekdays = dates % 7 if "weekday" in seasonality else np.zeros_like(dates)

    key = (7 * period_of_day + weekdays)[day_of_row]
    for name in controls:
        codes, levels = pd.factorize(rows[name])
        key = pd.factorize(key * len(levels) + codes, sort=True)[0]
    cell_of_row, distinct = pd.factorize(key, sort=True)
    example = np.empty(len(distinct), dtype=np.intp)
    example[cell_of_row] = np.arange(len(rows))
    day = day_of_row[example]
    period = period_of_day[day]
    columns = np.hstack([control_columns(rows.iloc[example], controls), _dummies(weekdays[day])])
    firsts = np.flatnonzero(np.diff(period, prepend=-1))
    varies = (columns != columns[firsts][period]).any(axis=0)
    seasons = _dummies(months[first_days] % 12 if "month" in seasonality else np.zeros(len(firsts)))

    exposure = np.bincount(cell_of_row, rows["exposure"].to_numpy(float))
    found = {}
    for outcome in outcomes:
        totals = np.bincount(cell_of_row, rows[f"events:{outcome}"].to_numpy(float))
        within = fit_within(columns[:, varies], period, totals, exposure, is_count)
        found[outcome] = Series(
            dates=dates[first_days].astype("datetime64[D]"),
            days=days,
            phase=phases[first_days],
            totals=np.bincount(period, totals),
            exposure=np.bincount(period, exposure),
            regressors=np.hstack([seasons, columns[firsts][:, ~varies], within.unresolved]),
            adjustment=within.adjustment,
            adjustment_errors=within.errors,
            is_count=is_count,
        )
    return found


def _periods(
    dates: np.ndarray, months: np.ndarray, phases: np.ndarray, by_date: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each date's period, and each period's mean day."""
    is_first = np.ones(len(dates), dtype=bool)
    if not by_date:
        is_first[1:] = (np.diff(months) != 0) | (np.diff(phases) != 0)
    period = np.cumsum(is_first) - 1
    if by_date or is_first.sum() <= _MOST_PERIODS:
        return period, np.bincount(period, dates) / np.bincount(period)
    # The policy switches so often that a month's days with it form one period, and those without another.
    period = pd.factorize(3 * months + phases)[0]
    month = pd.factorize(months)[0]
    days = np.empty(period.max() + 1)
    days[period] = (np.bincount(month, dates) / np.bincount(month))[month]
    return period, days


def _dummies(codes: np.ndarray) -> np.ndarray:
    return (codes[:, None] == np.unique(codes)[1:]).astype(float)
