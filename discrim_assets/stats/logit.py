"""Logistic regression by Newton's method, for 0/1 rows or for events out of trials."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit, xlogy

from discrim_assets.stats.threads import one_thread

_BLOCK_CELLS = 1 << 18  # cells of a dense design weighted at a time; a block fits in cache
_BLOCK_ROWS = 1 << 16
_COLLINEAR = 1e-11  # share of a column's sum of squares that earlier columns must leave unexplained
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
        with one_thread():
            return expit(as_design(design).times(self.coefficients) + offset)


def as_design(matrix: Any) -> Design:
    return matrix if isinstance(matrix, Design) else _Matrix(matrix)


def independent_columns(gram: np.ndarray) -> np.ndarray:
    """Positions of the columns that are no combination of earlier ones, given X'X."""
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1
    unit = gram / np.outer(scale, scale)
    factor = np.zeros_like(unit)
    kept: list[int] = []
    for column in range(len(unit)):
        left = unit[column:, column] - factor[column:, : len(kept)] @ factor[column, : len(kept)]
        if left[0] > _COLLINEAR:
            factor[column:, len(kept)] = left / np.sqrt(left[0])
            kept.append(column)
    return np.array(kept, dtype=np.intp)


def _solve(hessian: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Scaled first, so that a column in dollars can sit beside a dummy."""
    scale = 1 / np.sqrt(np.maximum(np.diag(hessian), 1e-300))
    unit = hessian * np.outer(scale, scale)
    scale = scale if right.ndim == 1 else scale[:, None]
    try:
        return scale * linalg.cho_solve(linalg.cho_factor(unit), scale * right)
    except linalg.LinAlgError:  # separation has driven some direction's weight to nothing
        return scale * (linalg.pinvh(unit) @ (scale * right))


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


def _log_likelihood(log_odds: np.ndarray, events: np.ndarray, trials: np.ndarray) -> float:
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
        return _newton(matrix, events, trials, offset, ridge, start, max_iterations, max_step)


def _newton(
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
    coefficients[kept] = _solve((gram + np.diag(ridge * (start is None) + ridge * 1e-9))[block], aim[kept])
    log_odds = matrix.times(coefficients) + offset

    def objective(odds: np.ndarray, values: np.ndarray) -> float:
        return _log_likelihood(odds, events, trials) - float(ridge @ values**2) / 2

    shares = np.divide(events, trials, out=np.zeros_like(events), where=trials > 0)
    best_possible = float(np.sum(xlogy(events, shares) + xlogy(trials - events, 1 - shares)))
    is_pure = (trials > 0) & ((events == 0) | (events == trials))
    current, flat_steps, iterations, converged = objective(log_odds, coefficients), 0, 0, False
    step, running = np.zeros(width), np.zeros(len(events), dtype=bool)
    hessian = gram[block]
    while iterations < max_iterations and not converged:
        iterations += 1
        fitted, rest = expit(log_odds), expit(-log_odds)
        hessian = (matrix.gram(trials * fitted * rest) + np.diag(ridge))[block]
        score = matrix.cross(events * rest - (trials - events) * fitted) - ridge * coefficients
        step[kept] = _solve(hessian, score[kept])
        change = matrix.times(step)
        length = min(1.0, max_step / max(float(np.abs(change).max()), _SETTLED))
        slack = 1e-12 * (1 + abs(current))
        for _ in range(50):
            reached = objective(log_odds + length * change, coefficients + length * step)
            if reached >= current - slack:
                break
            length /= 2
        else:
            break
        coefficients, log_odds, current = coefficients + length * step, log_odds + length * change, reached
        # Under separation the likelihood stops rising while some log odds still move by about 1 a step.
        is_flat = score @ step < _FLAT * (1 + 2 * (best_possible - current))
        flat_steps = flat_steps + 1 if is_flat else 0
        converged = flat_steps >= 2 or np.abs(change[trials > 0]).max() < _SETTLED
        if converged:
            running = is_pure & (np.abs(change) > 0.01)

    covariance = np.zeros((width, width))
    covariance[block] = _solve(hessian, np.eye(len(kept)))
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
        log_likelihood=_log_likelihood(log_odds, events, trials),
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
