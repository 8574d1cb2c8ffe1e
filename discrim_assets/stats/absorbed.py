"""Least squares and the logit with one set of fixed effects absorbed, on millions of rows.

statsmodels needs every dummy as a column of a dense matrix: 384 GB for 12 million rows and 4,000 effects.
Here the effects are swept out of the cross-products, so they cost one number each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.special import expit, logit

from discrim_assets.stats.coded_design import CodedDesign
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.logit import LogOdds, Settling, log_likelihood
from discrim_assets.stats.newton import newton_iterations, solve_information
from discrim_assets.stats.threads import each_block, row_blocks

_UNEXPLAINED = 1e-9  # of a column's sum of squares; sums over millions of rows lose several digits
_LONGEST_MOVE = 5.0  # in any row's log odds, so that a small level is not thrown past its optimum


class Within:
    """A design less its weighted means within `levels`, which are codes from zero."""

    def __init__(self, design: CodedDesign, levels: np.ndarray, weights: np.ndarray) -> None:
        self.design = design
        self.levels = levels
        self.totals = np.bincount(levels, weights)
        self.inverse_totals = np.divide(1, self.totals, out=np.zeros_like(self.totals), where=self.totals > 0)
        sums = design.cross_by(weights, levels, len(self.totals))
        whole = design.gram(weights)
        self.means = sums * self.inverse_totals[:, None]
        self.gram = whole - sums.T @ self.means
        self.squares = np.diag(whole)

    @cached_property
    def kept(self) -> np.ndarray:
        """The columns that neither the effects nor earlier columns explain."""
        return independent_columns(self.gram, _UNEXPLAINED * self.squares)

    @cached_property
    def whitener(self) -> np.ndarray:
        """(columns, kept): times its own transpose, it is the inverse of `gram` on the kept columns."""
        matrix = np.zeros((self.design.width, len(self.kept)))
        if len(self.kept):
            upper = linalg.cholesky(self.gram[np.ix_(self.kept, self.kept)])
            matrix[self.kept] = linalg.solve_triangular(upper, np.eye(len(upper)))
        return matrix

    def times(self, coefficients: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """The demeaned design times a vector, in these rows or in all."""
        means = self.means @ coefficients
        product = np.empty(len(self.levels if rows is None else rows))
        for block in row_blocks(len(product)):
            own = block if rows is None else rows[block]
            product[block] = self.design.take(own).times(coefficients) - means[self.levels[own]]
        return product

    def solve(self, scores: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[X D]' `scores`, and the solution of the normal equations for it: the slopes, then the effects."""
        by_column = self.design.cross(scores)
        by_level = np.bincount(self.levels, scores)
        slopes = np.zeros(self.design.width)
        if len(kept):
            demeaned = by_column - by_level @ self.means
            slopes[kept] = solve_information(self.gram[np.ix_(kept, kept)], demeaned[kept])
        effects = by_level * self.inverse_totals - self.means @ slopes
        return np.concatenate([by_column, by_level]), np.concatenate([slopes, effects])

    def tied_to(self, column: int) -> np.ndarray:
        """The columns of every exact dependence that involves this one; none if it stands alone."""
        dropped = np.setdiff1d(np.arange(self.design.width), self.kept)
        recipes = self.whitener @ (self.whitener.T @ self.gram[:, dropped])
        lengths = np.sqrt(self.squares)
        takes_part = np.abs(recipes) * lengths[:, None] > 1e-5 * lengths[dropped]
        takes_part[dropped, np.arange(len(dropped))] = True
        return np.flatnonzero(takes_part[:, takes_part[column]].any(axis=1))


@dataclass(frozen=True)
class AbsorbedFit:
    """`index` is each row's fitted value or log odds, and `variances` its working variance (1 if linear).

    A row that a logit predicts perfectly has a count of zero. `runaway` are the columns that do the
    predicting.
    """

    within: Within
    coefficients: np.ndarray
    index: np.ndarray
    residuals: np.ndarray
    variances: np.ndarray
    counts: np.ndarray
    runaway: tuple[int, ...] = ()


def _index(design: CodedDesign, levels: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    return design.times(parameters[: design.width]) + parameters[design.width :][levels]


def absorbed_least_squares(
    design: CodedDesign, levels: np.ndarray, outcome: np.ndarray, counts: np.ndarray
) -> AbsorbedFit:
    """Each row stands for `counts` observations. The design has no constant."""
    within = Within(design, levels, counts)
    centre = np.average(outcome, weights=counts)
    _, parameters = within.solve(counts * (outcome - centre), within.kept)
    fitted = centre + _index(design, levels, parameters)
    ones = np.broadcast_to(1.0, len(outcome))
    return AbsorbedFit(within, parameters[: design.width], fitted, outcome - fitted, ones, counts)


def absorbed_logit(
    design: CodedDesign, levels: np.ndarray, outcome: np.ndarray, counts: np.ndarray
) -> AbsorbedFit | None:
    """For a 0/1 outcome; None if it does not converge. Rows that are predicted perfectly are set aside."""
    runaway: set[int] = set()
    while True:
        events = counts * outcome
        found = _maximise(design, levels, events, counts)
        if found is None:
            return None
        parameters, moving, is_separated = found
        if not is_separated.any():
            break
        runaway.update(moving.tolist())
        counts = np.where(is_separated, 0, counts)
    log_odds = _index(design, levels, parameters)
    chances = expit(log_odds)
    variances = chances * (1 - chances)
    within = Within(design, levels, counts * variances)
    slopes = parameters[: design.width]
    return AbsorbedFit(within, slopes, log_odds, outcome - chances, variances, counts, tuple(sorted(runaway)))


def _maximise(
    design: CodedDesign, levels: np.ndarray, events: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The slopes and effects, the columns that were still moving at the end, and the rows that were."""
    kept = None
    is_counted = counts > 0

    def evaluate(parameters: np.ndarray) -> LogOdds:
        log_odds = np.empty(len(counts))

        def fill(rows: slice) -> float:
            log_odds[rows] = _index(design.take(rows), levels[rows], parameters)
            return log_likelihood(log_odds[rows], events[rows], counts[rows])

        return LogOdds(parameters, log_odds, sum(each_block(fill, len(counts))))

    def score_and_step(point: LogOdds) -> tuple[np.ndarray, np.ndarray]:
        nonlocal kept
        weights = np.empty(len(counts))
        scores = np.empty(len(counts))

        def fill(rows: slice) -> None:
            chances = expit(point.log_odds[rows])
            weights[rows] = counts[rows] * chances * (1 - chances)
            scores[rows] = events[rows] - counts[rows] * chances

        each_block(fill, len(counts))
        within = Within(design, levels, weights)
        kept = within.kept if kept is None else kept
        return within.solve(scores, kept)

    def longest(step: np.ndarray) -> float:
        # An outlier in an amount rightly moves far, so only the levels' and dummies' moves are limited.
        return _LONGEST_MOVE / np.abs(step[len(design.amounts) :]).max(initial=_LONGEST_MOVE)

    rates = (np.bincount(levels, events) + 0.5) / (np.bincount(levels, counts) + 1)
    start = np.concatenate([np.zeros(design.width), logit(rates)])
    settling = Settling(is_counted)
    for iteration in newton_iterations(evaluate, score_and_step, start, 100, longest):
        if settling.is_over(iteration):
            moves = np.abs(iteration.step[: design.width])
            return iteration.coefficients, np.flatnonzero(moves > 0.01 * moves.max()), settling.running
    return None
