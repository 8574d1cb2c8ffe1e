"""Controls as columns, and their effects as comparisons within a period or a cell show them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from discrim_assets.platform.errors import InputError
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.newton import newton_iterations

_MOST_ENTRIES = 150_000_000
_RIDGE = 1e-6  # keeps the coefficient of a category without events finite


@dataclass(frozen=True)
class Within:
    """`adjustment` is what the controls add to each period's log rate or amount.

    `errors` times its transpose is that figure's covariance. `unresolved` is what comparisons within periods
    leave unexplained of the other columns. `residuals` are each row's, for amounts.
    """

    adjustment: np.ndarray
    errors: np.ndarray
    unresolved: np.ndarray
    residuals: np.ndarray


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


def varies_within(columns: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Whether each column differs between any two rows that share a code."""
    example = np.empty(codes.max() + 1, dtype=np.intp)
    example[codes] = np.arange(len(codes))
    return np.any(columns != columns[example[codes]], axis=0)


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


def fit_within(
    columns: np.ndarray, period: np.ndarray, totals: np.ndarray, exposure: np.ndarray, is_count: bool
) -> Within:
    """Fit the controls with an effect for each period, so that no shock over time leaks into them."""
    count = period.max() + 1
    if not columns.shape[1] or not totals.any():
        nothing = np.empty((count, 0))
        levels = np.bincount(period, totals) / np.bincount(period, exposure)
        return Within(np.zeros(count), nothing, nothing, totals / exposure - levels[period])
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
        residuals = amounts - within[:, kept] @ slopes
        variance = exposure @ residuals**2 / spare
        errors = between[:, kept] @ np.linalg.cholesky(inverse) * np.sqrt(variance)
        return Within(between[:, kept] @ slopes, errors, unresolved, residuals)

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
    errors = fit.between @ np.linalg.cholesky((fit.inverse + fit.inverse.T) / 2)
    return Within(adjustment, errors, unresolved, np.empty(0))
