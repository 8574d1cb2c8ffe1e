"""The logit conditional on each case's number of responses.

statsmodels' `ConditionalLogit` gives the same numbers one case at a time, and takes 17 times as long on 3,000
cases of eight contacts. Here cases of one size and number of responses are evaluated together.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.least_squares import demean
from discrim_assets.stats.newton import newton_iterations, solve_information

_CELLS = 1 << 21  # of second moments held at once


@dataclass(frozen=True)
class _Likelihood:
    objective: float
    score: np.ndarray
    information: np.ndarray


def _batches(y: np.ndarray, case: np.ndarray, width: int) -> Iterator[tuple[np.ndarray, int]]:
    """The rows (cases, size) of cases that chance_in_set a size and a number of responses."""
    order = np.argsort(case, kind="stable")
    sizes = np.bincount(case)
    successes = np.bincount(case, y)
    starts = np.cumsum(sizes) - sizes
    for size, count in np.unique(np.column_stack([sizes, successes]).astype(int), axis=0):
        rows = order[starts[(sizes == size) & (successes == count)][:, None] + np.arange(size)]
        step = max(1, _CELLS // ((count + 1) * width**2))
        yield from ((rows[at : at + step], int(count)) for at in range(0, len(rows), step))


def _moments(x: np.ndarray, log_odds: np.ndarray, count: int) -> tuple[float, np.ndarray, np.ndarray]:
    """Summed over cases: the log normaliser, and the mean and covariance of Σx over sets of `count` rows.

    Rows join one at a time. A set of k either leaves the new row out, or adds it to a set of k − 1.
    """
    cases, size, width = x.shape
    log_normalisers = np.full((cases, count + 1), -1e30)
    log_normalisers[:, 0] = 0
    means = np.zeros((cases, count + 1, width))
    covariances = np.zeros((cases, count + 1, width, width))
    for row in range(size):
        log_with_row = log_normalisers[:, :-1] + log_odds[:, row, None]
        chance_in_set = special.expit(log_with_row - log_normalisers[:, 1:])[..., None]
        shift = means[:, :-1] + x[:, row, None] - means[:, 1:]
        between = (chance_in_set * (1 - chance_in_set) * shift)[..., None] * shift[..., None, :]
        covariances[:, 1:] += chance_in_set[..., None] * (covariances[:, :-1] - covariances[:, 1:]) + between
        means[:, 1:] += chance_in_set * shift
        log_normalisers[:, 1:] = np.logaddexp(log_normalisers[:, 1:], log_with_row)
    return float(log_normalisers[:, -1].sum()), means[:, -1].sum(axis=0), covariances[:, -1].sum(axis=0)


def conditional_logit(design: np.ndarray, y: np.ndarray, case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and standard errors, missing for a column that earlier ones or the cases explain.

    Every case must have both a success and a failure.
    """
    case = np.unique(case, return_inverse=True)[1]
    within = demean(design, case)
    kept = independent_columns(within.T @ within)
    coefficients, errors = np.full((2, design.shape[1]), np.nan)
    if not len(kept):
        return coefficients, errors
    scale = within[:, kept].std(axis=0)
    x = within[:, kept] / scale
    batches = list(_batches(y, case, len(kept)))

    def evaluate(slopes: np.ndarray) -> _Likelihood:
        log_odds = x @ slopes
        parts = [_moments(x[rows], log_odds[rows], count) for rows, count in batches]
        log_normaliser, expected, covariance = (sum(part) for part in zip(*parts, strict=True))
        information = covariance + 1e-10 * np.eye(len(kept))
        return _Likelihood(y @ log_odds - log_normaliser, y @ x - expected, information)

    def score_and_step(point: _Likelihood) -> tuple[np.ndarray, np.ndarray]:
        return point.score, solve_information(point.information, point.score)

    for iteration in newton_iterations(evaluate, score_and_step, np.zeros(len(kept)), 100):
        if iteration.decrement < 1e-11:
            covariance = solve_information(iteration.after.information, np.eye(len(kept)))
            coefficients[kept] = iteration.coefficients / scale
            errors[kept] = np.sqrt(np.diag(covariance)) / scale
            break
    return coefficients, errors
