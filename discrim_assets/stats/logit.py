"""Logistic regression by Newton's method, for 0/1 rows or for events out of trials.

It is ours because it takes sparse and coded designs, reports separation and collinearity by column, and is
over ten times faster than statsmodels at the methods' sizes (see docs/performance.md).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import sparse
from scipy.special import expit, xlogy

from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.newton import Iteration, newton_iterations, solve_information
from discrim_assets.stats.threads import one_thread

_BLOCK_CELLS = 1 << 18  # cells of a dense design weighted at a time; a block fits in cache
_BLOCK_ROWS = 1 << 16
_SETTLED = 1e-5  # largest change in log odds at the last step; the error left is about its square
_FLAT = 1e-11  # relative fall in deviance that counts as none


@runtime_checkable
class Design(Protocol):
    """What the fit needs of a matrix X. Implement it where X has a structure worth exploiting."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """X b"""

    def cross(self, values: np.ndarray) -> np.ndarray:
        """X' v"""

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X' diag(w) X"""


class _Matrix:
    """A dense or sparse matrix, taken in blocks of rows so that it is never copied whole."""

    def __init__(self, matrix: Any) -> None:
        self.is_sparse = sparse.issparse(matrix)
        self.matrix = sparse.csr_array(matrix) if self.is_sparse else np.asarray(matrix)
        if self.matrix.ndim != 2:
            raise ValueError("The design must have rows and columns.")
        self.shape = self.matrix.shape

    def _blocks(self) -> Iterator[tuple[slice, Any]]:
        size = _BLOCK_ROWS if self.is_sparse else max(256, _BLOCK_CELLS // max(self.shape[1], 1))
        for start in range(0, self.shape[0], size):
            rows = slice(start, start + size)
            yield rows, self.matrix[rows].astype(np.float64, copy=False)

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        if self.is_sparse:
            return self.matrix @ coefficients
        return np.concatenate([block @ coefficients for _, block in self._blocks()])

    def cross(self, values: np.ndarray) -> np.ndarray:
        if self.is_sparse:
            return self.matrix.T @ values
        return np.sum([values[rows] @ block for rows, block in self._blocks()], axis=0)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        total = np.zeros((self.shape[1], self.shape[1]))
        for rows, block in self._blocks():
            root = np.sqrt(weights[rows])
            if self.is_sparse:
                scaled = sparse.diags_array(root) @ block
                total += (scaled.T @ scaled).toarray()
            else:
                scaled = block * root[:, None]
                total += scaled.T @ scaled
        return total


@dataclass(frozen=True)
class LogitFit:
    """Arrays have one entry per column of the design.

    A `dropped` column is a combination of earlier ones: its coefficient and covariances are zero.
    A `separated` column's coefficient runs off to infinity because some rows are predicted perfectly. Its
    value and standard error mean nothing; the other coefficients and all fitted probabilities are at their
    limits. Without `converged`, nothing can be trusted.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    dropped: tuple[int, ...]
    separated: tuple[int, ...]
    separated_rows: int
    converged: bool
    iterations: int
    log_likelihood: float  # of the single trials: no binomial coefficient and no penalty

    @property
    def std_errors(self) -> np.ndarray:
        """Missing for dropped and separated columns."""
        errors = np.sqrt(np.diag(self.covariance))
        errors[[*self.dropped, *self.separated]] = np.nan
        return errors

    def predict(self, design: Any, offset: np.ndarray | float = 0.0) -> np.ndarray:
        """Each row's probability."""
        with one_thread():
            return expit(as_design(design).times(self.coefficients) + offset)


def as_design(matrix: Any) -> Design:
    """Wrap an array or a sparse matrix; a `Design` stays as it is."""
    return matrix if isinstance(matrix, Design) else _Matrix(matrix)


@dataclass(frozen=True)
class LogOdds:
    """A logit at one value of its coefficients. `objective` is the log likelihood, less any penalty."""

    coefficients: np.ndarray
    log_odds: np.ndarray
    objective: float


class Settling:
    """Decides when a logit has converged, and which rows' log odds are then still `running` to infinity."""

    def __init__(self, has_trials: np.ndarray, best_possible: float = 0.0) -> None:
        self._has_trials = has_trials
        self._best_possible = best_possible
        self._flat_steps = 0
        self.running = np.zeros_like(has_trials)

    def is_over(self, iteration: Iteration[LogOdds]) -> bool:
        """Under separation the likelihood stops rising while some log odds still move by about 1 a step."""
        change = np.abs(iteration.after.log_odds - iteration.before.log_odds)
        change *= self._has_trials
        deviance = 2 * (self._best_possible - iteration.after.objective)
        self._flat_steps = self._flat_steps + 1 if iteration.decrement < _FLAT * (1 + deviance) else 0
        if self._flat_steps < 2 and change.max() >= _SETTLED * iteration.length:
            return False
        self.running = change > 0.01 * iteration.length
        return True


def _counts(rows: int, events: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
    events = np.asarray(events, dtype=np.float64)
    trials = np.ones(rows) if trials is None else np.asarray(trials, dtype=np.float64)
    if events.shape != (rows,) or trials.shape != (rows,):
        raise ValueError(f"The design has {rows} rows, so events and trials need {rows} values each.")
    if not np.all((events >= 0) & (events <= trials) & np.isfinite(trials)):
        raise ValueError("Events must lie between 0 and the trials, which are 1 unless given.")
    if not trials.sum() > 0:
        raise ValueError("There are no trials to fit.")
    return events, trials


def log_likelihood(log_odds: np.ndarray, events: np.ndarray, trials: np.ndarray) -> float:
    """Of the single trials, so without the binomial coefficient."""
    softplus = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))
    return float(events @ log_odds - trials @ softplus)


def fit_logit(
    design: Any,
    events: Any,
    trials: Any = None,
    *,
    offset: np.ndarray | float = 0.0,
    penalty: np.ndarray | float = 0.0,
    start: np.ndarray | None = None,
    max_iterations: int = 60,
    max_step: float = np.inf,
) -> LogitFit:
    """Maximum likelihood. `design` is an array, a sparse matrix or a `Design`, with its own constant.

    Of collinear columns the earliest are kept, so put the ones that matter first. `penalty` subtracts
    penalty × coefficient² / 2 from the log likelihood, by column or for all. For a weighted fit, multiply
    events and trials by the weights. Beyond the design, memory is a few vectors and one square matrix.

    `max_step` limits how far one iteration moves any log odds. Set it for rare events: a small category with
    a high rate can otherwise be thrown so far past its optimum that the fit cannot return.
    """
    matrix = as_design(design)
    events, trials = _counts(matrix.shape[0], events, trials)
    ridge = np.broadcast_to(np.asarray(penalty, dtype=np.float64), matrix.shape[1])
    with one_thread():
        return _fit(matrix, events, trials, offset, ridge, start, max_iterations, max_step)


def _fit(
    matrix: Design,
    events: np.ndarray,
    trials: np.ndarray,
    offset: np.ndarray | float,
    ridge: np.ndarray,
    start: np.ndarray | None,
    max_iterations: int,
    max_step: float,
) -> LogitFit:
    width = matrix.shape[1]
    gram = matrix.gram(trials)
    if not (np.isfinite(gram).all() and np.isfinite(offset).all()):
        raise ValueError("The design or the offset holds a missing or infinite value.")
    kept = independent_columns(gram + np.diag(ridge))
    if not len(kept):
        raise ValueError("Every column of the design is zero.")
    block = np.ix_(kept, kept)

    # Start from the projection of the given log odds, or of the overall ones, on the kept columns.
    rate = (events.sum() + 0.5) / (trials.sum() + 1)
    aim = matrix.cross(trials * (np.log(rate / (1 - rate)) - offset)) if start is None else gram @ start
    coefficients = np.zeros(width)
    coefficients[kept] = solve_information(
        (gram + np.diag(ridge * (start is None) + ridge * 1e-9))[block], aim[kept]
    )
    hessian = gram[block]

    def evaluate(values: np.ndarray) -> LogOdds:
        log_odds = matrix.times(values) + offset
        return LogOdds(values, log_odds, log_likelihood(log_odds, events, trials) - ridge @ values**2 / 2)

    def score_and_step(point: LogOdds) -> tuple[np.ndarray, np.ndarray]:
        nonlocal hessian
        fitted = expit(point.log_odds)
        rest = expit(-point.log_odds)
        hessian = (matrix.gram(trials * fitted * rest) + np.diag(ridge))[block]
        score = matrix.cross(events * rest - (trials - events) * fitted) - ridge * point.coefficients
        step = np.zeros(width)
        step[kept] = solve_information(hessian, score[kept])
        return score, step

    def longest(step: np.ndarray) -> float:
        return 1.0 if np.isinf(max_step) else max_step / np.abs(matrix.times(step)).max(initial=max_step)

    shares = np.divide(events, trials, out=np.zeros_like(events), where=trials > 0)
    best_possible = float(np.sum(xlogy(events, shares) + xlogy(trials - events, 1 - shares)))
    settling = Settling(trials > 0, best_possible)
    step = np.zeros(width)
    iterations = 0
    converged = False
    for iteration in newton_iterations(evaluate, score_and_step, coefficients, max_iterations, longest):
        iterations += 1
        coefficients = iteration.coefficients
        step = iteration.step
        if converged := settling.is_over(iteration):
            break
    running = settling.running & ((events == 0) | (events == trials))

    covariance = np.zeros((width, width))
    covariance[block] = solve_information(hessian, np.eye(len(kept)))
    reach = np.abs(step) * np.sqrt(np.diag(gram))
    separated = np.flatnonzero(reach > 1e-3 * np.sqrt(trials[running].min(initial=np.inf)))
    return LogitFit(
        coefficients=coefficients,
        covariance=(covariance + covariance.T) / 2,
        dropped=tuple(int(column) for column in np.setdiff1d(np.arange(width), kept)),
        separated=tuple(int(column) for column in separated),
        separated_rows=int(running.sum()),
        converged=bool(converged),
        iterations=iterations,
        log_likelihood=log_likelihood(matrix.times(coefficients) + offset, events, trials),
    )


def robust_covariance(
    fit: LogitFit, design: Any, events: Any, trials: Any = None, *, offset: np.ndarray | float = 0.0
) -> np.ndarray:
    """White's sandwich (HC0), with each trial as one observation."""
    matrix = as_design(design)
    events, trials = _counts(matrix.shape[0], events, trials)
    fitted = fit.predict(matrix, offset)
    with one_thread():
        meat = matrix.gram(events * (1 - fitted) ** 2 + (trials - events) * fitted**2)
        return fit.covariance @ meat @ fit.covariance
