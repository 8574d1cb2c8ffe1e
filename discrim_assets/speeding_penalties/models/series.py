"""One group's rows as a single series of periods, adjusted for what varies within a period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse, special

from discrim_assets.platform.errors import InputError
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.newton import newton_iterations

BEFORE = 0
IN_FORCE = 1
ENDED = 2
_MOST_ENTRIES = 150_000_000
_RIDGE = 1e-6  # keeps the coefficient of a category without events finite


@dataclass(frozen=True)
class Series:
    """A row for each period. `totals` are events, or amounts times their weights.

    `phase` is `BEFORE`, `IN_FORCE` or `ENDED`. `regressors` are the seasons and the controls that are
    constant within a period. `adjustment` is what the other controls add to a period's log rate or amount,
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

    def take(self, is_kept: np.ndarray) -> "Series":
        """Some of the periods."""
        arrays = {name: value[is_kept] for name, value in vars(self).items() if name != "is_count"}
        return replace(self, **arrays)


def control_columns(rows: pd.DataFrame, controls: Sequence[str]) -> np.ndarray:
    """Amounts in standard units, and a dummy for each of a category's levels but the first."""
    columns = [np.empty((len(rows), 0))]
    for name in controls:
        if pd.api.types.is_numeric_dtype(rows[name]):
            values = rows[name].to_numpy(float)
            if np.ptp(values) > 0:
                columns.append(((values - values.mean()) / values.std())[:, None])
            continue
        codes, levels = pd.factorize(rows[name], sort=True)
        if len(rows) * len(levels) > _MOST_ENTRIES:
            raise InputError(
                f'"{name.removeprefix("controls:")}" has {len(levels):,} levels, which is too many. '
                "Merge levels, or take it out of [columns] controls."
            )
        columns.append(codes[:, None] == np.arange(1, len(levels)))
    return np.hstack(columns)


def build_series(
    rows: pd.DataFrame,
    is_in_force: np.ndarray,
    outcomes: Sequence[str],
    controls: Sequence[str],
    seasonality: Sequence[str],
    is_count: bool,
    by_date: bool = False,
) -> dict[str, Series]:
    """A series for each outcome. A period is a month or longer, and is split where the policy changes."""
    day_of_row, dates = pd.factorize(rows["date"].to_numpy("datetime64[D]").astype(np.int64), sort=True)
    is_on = np.bincount(day_of_row, is_in_force) > 0
    phases = np.where(is_on, IN_FORCE, np.where(np.maximum.accumulate(is_on), ENDED, BEFORE))
    months = dates.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    is_first = np.ones(len(dates), dtype=bool)
    if not by_date:
        is_first[1:] = (np.diff(months) != 0) | (np.diff(phases) != 0)
    period_of_day = np.cumsum(is_first) - 1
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
    seasons = _dummies(months[is_first] % 12 if "month" in seasonality else np.zeros(len(firsts)))

    exposure = np.bincount(cell_of_row, rows["exposure"].to_numpy(float))
    found = {}
    for outcome in outcomes:
        totals = np.bincount(cell_of_row, rows[f"events:{outcome}"].to_numpy(float))
        adjustment, errors, unresolved = _adjust(columns[:, varies], period, totals, exposure, is_count)
        found[outcome] = Series(
            dates=dates[is_first].astype("datetime64[D]"),
            days=np.bincount(period_of_day, dates) / np.bincount(period_of_day),
            phase=phases[is_first],
            totals=np.bincount(period, totals),
            exposure=np.bincount(period, exposure),
            regressors=np.hstack([seasons, columns[firsts][:, ~varies], unresolved]),
            adjustment=adjustment,
            adjustment_errors=errors,
            is_count=is_count,
        )
    return found


def _dummies(codes: np.ndarray) -> np.ndarray:
    return (codes[:, None] == np.unique(codes)[1:]).astype(float)


@dataclass(frozen=True)
class _Risks:
    """A Poisson regression with each period's own level profiled out, at some slopes."""

    risks: np.ndarray
    between: np.ndarray
    inverse: np.ndarray
    score: np.ndarray
    objective: float

    def score_and_step(self) -> tuple[np.ndarray, np.ndarray]:
        return self.score, self.inverse @ self.score


def _adjust(
    columns: np.ndarray, period: np.ndarray, totals: np.ndarray, exposure: np.ndarray, is_count: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit the controls with an effect for each period, so that no shock over time leaks into them.

    Returns the adjustment, its errors, and what comparisons within periods leave unexplained of the others.
    """
    count = period[-1] + 1
    nothing = np.empty((count, 0))
    if not columns.shape[1] or not totals.any():
        return np.zeros(count), nothing, nothing
    summing = sparse.csr_array((np.ones(len(period)), (period, np.arange(len(period)))))

    def means(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return summing @ (values * weights[:, None]) / (summing @ weights)[:, None]

    between = means(columns, exposure)
    within = columns - between[period]
    gram = within.T @ (within * exposure[:, None])
    kept = independent_columns(gram)
    others = np.setdiff1d(np.arange(len(gram)), kept)
    inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
    unresolved = between[:, others] - between[:, kept] @ inverse @ gram[np.ix_(kept, others)]
    unresolved = unresolved[:, np.ptp(unresolved, axis=0) > 1e-8]
    columns = columns[:, kept]
    if not is_count:
        amounts = totals / exposure
        amounts = amounts - means(amounts[:, None], exposure)[period, 0]
        slopes = inverse @ (within[:, kept].T @ (amounts * exposure))
        spare = max(len(period) - count - len(kept), 1)
        variance = exposure @ (amounts - within[:, kept] @ slopes) ** 2 / spare
        errors = between[:, kept] @ np.linalg.cholesky(inverse) * np.sqrt(variance)
        return between[:, kept] @ slopes, errors, unresolved

    def evaluate(slopes: np.ndarray) -> _Risks:
        risks = exposure * np.exp(columns @ slopes)
        expected = risks * ((summing @ totals) / (summing @ risks))[period]
        objective = special.xlogy(totals, expected).sum() - _RIDGE * slopes @ slopes / 2
        between = means(columns, risks)
        within = columns - between[period]
        information = within.T @ (within * expected[:, None]) + _RIDGE * np.eye(len(kept))
        score = within.T @ (totals - expected) - _RIDGE * slopes
        return _Risks(risks, between, np.linalg.inv(information), score, objective)

    start = np.zeros(len(kept))
    fit = evaluate(start)
    steps = newton_iterations(
        evaluate, _Risks.score_and_step, start, 60, lambda step: 2 / abs(step).max(initial=2)
    )
    for iteration in steps:
        fit = iteration.after
        if iteration.decrement < 1e-10:
            break
    adjustment = np.log((summing @ fit.risks) / (summing @ exposure))
    return adjustment, fit.between @ np.linalg.cholesky((fit.inverse + fit.inverse.T) / 2), unresolved
