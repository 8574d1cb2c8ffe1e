"""Least squares for each of thousands of units whose rows are independent.

The errors are `jackknife`'s. Without clusters, leaving out a row has a closed form, so nothing is refitted.
"""

import numpy as np
from scipy.linalg import lapack

from discrim_assets.stats.coded_design import CodedDesign, DenseDesign
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.gap_sample import GapSample
from discrim_assets.stats.gaps import Gap, sample_gaps

_UNEXPLAINED = 1e-9  # of a column's sum of squares
_NOTHING = 1e-7
_MOST_PAIRED_ROWS = 100  # the others' correlations barely change the degrees of freedom


class _UnitFit:
    """Only the `kept` columns are fitted, which have full rank."""

    def __init__(
        self, design: CodedDesign | DenseDesign, gram: np.ndarray, kept: np.ndarray, outcome: np.ndarray
    ) -> None:
        self.design = design
        self.whitener = np.zeros((len(gram), len(kept)))
        self.whitener[kept] = lapack.dtrtri(lapack.dpotrf(gram[np.ix_(kept, kept)])[0])[0]
        self.inverse = self.whitener @ self.whitener.T
        centred = outcome - outcome.mean()
        self.coefficients = self.inverse @ design.cross(centred)
        self.residuals = centred - design.times(self.coefficients)
        self.remainders = 1 - design.squared_lengths(self.whitener)  # one less each row's leverage
        self.is_exact = self.residuals @ self.residuals <= _UNEXPLAINED**2 * (outcome @ outcome)

    def gap(self, column: int) -> Gap:
        """The p-value is the larger of the robust and the classical test's, as in `group_gaps`."""
        n = len(self.residuals)
        value = -float(self.coefficients[column])
        model_variance = self.inverse[column, column]
        squares = self.design.times(self.inverse[column]) ** 2
        is_alone = self.remainders < _NOTHING
        if squares[is_alone].sum() > _NOTHING * model_variance:
            return Gap(Estimate(value, n=n), problem="one_cluster")
        if self.is_exact:
            return Gap(Estimate(value, n=n), problem="no_variation")
        weights = np.divide(squares, self.remainders**2, out=np.zeros(n), where=~is_alone)
        expected = weights @ self.remainders
        error = np.sqrt(weights @ self.residuals**2 * model_variance / expected)
        robust = Estimate.student(value, error, expected**2 / self._squared_norm(weights), n)
        df = n - self.whitener.shape[1]
        classical = Estimate.student(value, np.sqrt(model_variance * np.sum(self.residuals**2) / df), df)
        return Gap(robust, p_value=max(robust.p_value(), classical.p_value()))

    def _squared_norm(self, weights: np.ndarray) -> float:
        """Of the weighted residuals' covariance, for Satterthwaite's degrees of freedom."""
        count = min(len(weights), _MOST_PAIRED_ROWS)
        heaviest = np.argpartition(weights, -count)[-count:]
        whitened = self.whitener.T @ self.design.take(heaviest).transposed() * np.sqrt(weights[heaviest])
        covariances = whitened.T @ whitened
        np.fill_diagonal(covariances, 0)
        return float(np.sum((weights * self.remainders) ** 2) + np.sum(covariances**2))


class UnitLeastSquares:
    """Fits any set of a sample's rows. The sample has no absorbed effects, clusters or counts."""

    def __init__(self, sample: GapSample) -> None:
        self.sample = sample
        self.design = sample.design.with_constant()
        self.first_dummy = 1 + sample.column_of(1)

    def gaps(self, rows: np.ndarray, groups: np.ndarray) -> list[Gap]:
        """For the groups with these codes."""
        design = self.design.take(rows).dense_if_short()
        gram = design.gram(np.ones(len(rows)))
        present = np.flatnonzero(np.diag(gram))
        floors = _UNEXPLAINED * np.diag(gram)[present]
        kept = present[independent_columns(gram[np.ix_(present, present)], floors)]
        if np.sum(kept >= self.first_dummy) < np.sum(present >= self.first_dummy):
            # The controls stand for some group, and the general fit says which and why.
            by_label = sample_gaps(self.sample.take(rows), "linear")
            return [by_label[self.sample.groups[group]] for group in groups]
        fit = _UnitFit(design, gram, kept, self.sample.outcome[rows])
        return [fit.gap(column) for column in self.first_dummy + groups - 1]
