"""The change in one series when a policy begins: a log rate ratio for events, or a difference of amounts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from discrim_assets.speeding_penalties.models.series import BEFORE, ENDED, IN_FORCE, Series
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.wandering import CURVING, STATIONARY, Effect, Wander

_YEAR = 365.25
_LEAST_UNEXPLAINED = 1e-3
_TRACE = 1e-7  # of an event, added so that a season without events has a finite rate


@dataclass(frozen=True)
class Change:
    """`without` is each period's rate or amount had there been no policy. `spare` counts unused periods."""

    effect: Effect
    without: np.ndarray
    spare: int


@dataclass(frozen=True)
class _Working:
    """A series on the scale where effects add up. `weights` are those of the plain regression."""

    values: np.ndarray
    noise: np.ndarray
    weights: np.ndarray
    coefficients: np.ndarray


def background(series: Series, has_trend: bool) -> np.ndarray:
    """Every regressor but the policy. Where its effect may last, the time after it has its own level."""
    columns = [np.ones(len(series.days)), series.regressors, series.phase == ENDED]
    if has_trend:
        columns.append((series.days - series.days.mean()) / _YEAR)
    return _independent(np.column_stack(columns))


def policy_change(series: Series, has_trend: bool) -> Change:
    """With a trend, the level may also wander and curve. Without, it is the Poisson or least-squares fit."""
    others = background(series, has_trend)
    policy = (series.phase == IN_FORCE).astype(float)
    matrix = _independent(np.column_stack([others, policy]))
    spare = len(matrix) - matrix.shape[1]
    if not _stands_apart(policy, others):
        return Change(Effect(), np.full(len(policy), np.nan), spare)
    working = _working(series, matrix)
    influence = _influence(matrix, working.weights)
    least_error = _least_error(series, influence, working)
    if has_trend and spare > 0:
        wander = Wander(_steps(series), others, working.noise, CURVING)
        effect = wander.coefficient(working.values, policy, least_error)
        without = wander.smooth(working.values - effect.estimate * policy)
    else:
        effect = Effect(float(working.coefficients[-1]))
        if spare > 0:
            wander = Wander(_steps(series), matrix, working.noise, STATIONARY)
            effect = wander.contrast(working.values, influence, effect.estimate, least_error)
        without = others @ working.coefficients[:-1]
    without = without + series.adjustment
    return Change(effect, np.exp(without) if series.is_count else without, spare)


def slope_change(series: Series) -> Effect:
    """How much the trend per year changes while the policy is in force, beyond any step at its start."""
    is_in_force = series.phase == IN_FORCE
    if min(is_in_force.sum(), series.is_earlier.sum()) < 3 or series.spells > 1:
        return Effect()
    years = (series.days - series.days[is_in_force][0]) / _YEAR
    others = np.column_stack([background(series, has_trend=True), is_in_force])
    return _coefficient(series, others, is_in_force * years, has_trend=True)


def lasting_change(series: Series, has_trend: bool) -> Effect:
    """The change that remains once the policy has ended."""
    others = [np.ones(len(series.days)), series.regressors, series.phase == IN_FORCE]
    if has_trend:
        others.append((series.days - series.days.mean()) / _YEAR)
    return _coefficient(series, np.column_stack(others), 1.0 * (series.phase == ENDED), has_trend)


def false_changes(series: Series, starts: Sequence[np.datetime64], has_trend: bool) -> list[Effect]:
    """The same model at false dates, on the periods before the real one. They share one decomposition."""
    before = series.take(series.is_earlier)
    others = background(before, has_trend)
    if len(others) - others.shape[1] < 2 or not before.totals.any():
        return [Effect()] * len(starts)
    if not has_trend:
        phases = (np.where(before.dates >= start, IN_FORCE, BEFORE) for start in starts)
        return [policy_change(replace(before, phase=one), False).effect for one in phases]
    working = _working(before, others)
    wander = Wander(_steps(before), others, working.noise, CURVING)
    policies = [1.0 * (before.dates >= start) for start in starts]
    return [
        wander.coefficient(working.values, one) if _stands_apart(one, others) else Effect()
        for one in policies
    ]


def _coefficient(series: Series, others: np.ndarray, regressor: np.ndarray, has_trend: bool) -> Effect:
    others = _independent(others)
    matrix = _independent(np.column_stack([others, regressor]))
    if not _stands_apart(regressor, others) or matrix.shape[1] == len(matrix):
        return Effect()
    working = _working(series, matrix)
    least_error = _least_error(series, _influence(matrix, working.weights), working)
    wander = Wander(_steps(series), others, working.noise, CURVING if has_trend else STATIONARY)
    return wander.coefficient(working.values, regressor, least_error)


def _stands_apart(regressor: np.ndarray, others: np.ndarray) -> bool:
    """Whether the others leave some of it unexplained, beyond what the months' unequal lengths do."""
    left = regressor - others @ np.linalg.lstsq(others, regressor)[0]
    return bool(left @ left > max(_LEAST_UNEXPLAINED * len(regressor) * regressor.var(), 1e-12))


def _independent(matrix: np.ndarray) -> np.ndarray:
    return matrix[:, independent_columns(matrix.T @ matrix)]


def _steps(series: Series) -> np.ndarray:
    return (series.days - series.days[0]) / np.median(np.diff(np.unique(series.days)))


def _influence(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How the last coefficient of a weighted regression depends on each period."""
    weighted = matrix * weights[:, None]
    return weighted @ np.linalg.solve(matrix.T @ weighted, np.eye(matrix.shape[1])[-1])


def _least_error(series: Series, influence: np.ndarray, working: _Working) -> float:
    """What counting alone, and not knowing the controls' effects, would leave uncertain."""
    counting = np.sum(influence**2 / working.weights) if series.is_count else 0
    return float(np.sqrt(counting + np.sum((influence @ series.adjustment_errors) ** 2)))


def _working(series: Series, matrix: np.ndarray) -> _Working:
    if not series.is_count:
        values = series.totals / series.exposure - series.adjustment
        weights = series.exposure / series.exposure.mean()
        weighted = matrix * weights[:, None]
        coefficients = np.linalg.solve(matrix.T @ weighted, weighted.T @ values)
        # Weights say how much noise averages out, but not how much never does: half of each.
        return _Working(values, 1 + 1 / weights, weights, coefficients)
    offset = np.log(series.exposure) + series.adjustment
    events = series.totals + _TRACE
    coefficients = _poisson(matrix, events, offset)
    expected = np.maximum(np.exp(offset + matrix @ coefficients), _TRACE / 100)
    spare = max(len(matrix) - matrix.shape[1], 1)
    excess = max(np.sum((events - expected) ** 2 / expected) / spare - 1, 0) / expected.mean()
    # The logarithm is expanded around each period's likely mean: near the count where counts are large,
    # and near the regression where they are small. So a zero needs no constant added to it.
    likely = expected * (1 + excess * events) / (1 + excess * expected)
    values = np.log(likely) + events / likely - 1 - offset
    return _Working(values, 1 / expected + excess, expected, coefficients)


def _poisson(matrix: np.ndarray, events: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Newton's method. statsmodels' GLM takes longer to set up than the whole headline takes here."""
    coefficients = np.zeros(matrix.shape[1])
    coefficients[0] = np.log(events.sum() / np.exp(offset).sum())
    for _ in range(80):
        expected = np.maximum(np.exp(offset + matrix @ coefficients), _TRACE / 100)
        score = matrix.T @ (events - expected)
        step = np.linalg.solve(matrix.T @ (matrix * expected[:, None]), score)
        coefficients = coefficients + step / max(1, np.abs(matrix @ step).max() / 3)
        if step @ score < 1e-10:
            break
    return coefficients
