"""Standard errors that hold with few or very unequal clusters.

The variance is the leave-one-cluster-out jackknife (CR3), divided by its own bias, with Satterthwaite's
degrees of freedom (Bell and McCaffrey's approach, which Hansen applies to the jackknife). Both are worked out
at two extremes, independent errors and clusters that each have a gap of their own, and the more cautious of
each is used. Unlike CR2, this stays exact and cheap when absorbed effects cut across clusters. For a logit,
each refit is one Newton step. statsmodels has neither correction.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from discrim_assets.stats.absorbed import AbsorbedFit
from discrim_assets.stats.coded_design import run_starts

# A cluster with less of an estimate's variance than one in this many barely moves the fit when it is left
# out, so only its hold on the absorbed effects is undone. The bias and the degrees of freedom allow for that.
_MOST_REFITS = 100
_MOST_CLUSTERS = 20_000  # in the bias and degrees of freedom; the less influential take the average leverage
_MOST_SHOCKS = 200  # the clusters that have their own gap, at that extreme
_NOTHING = 1e-7  # of the information in some direction


@dataclass(frozen=True)
class JackknifeError:
    """`rests_on_one_cluster` means that without some cluster the contrast could not be estimated at all."""

    std_error: float
    df: float
    rests_on_one_cluster: bool


@dataclass(frozen=True)
class _FittedParts:
    """Each cluster's weighted sum of squared loadings, and the part of it that the absorbed effects fit.

    `slopes` (S) and `effects` (E) are the `chosen` clusters' loadings in an orthonormal basis of the design.
    """

    squares: np.ndarray
    effect_squares: np.ndarray
    chosen: np.ndarray
    slopes: np.ndarray
    effects: sparse.csr_array


def rows_by_code(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of their code, and where each code's run starts, with the end as a last entry."""
    narrow = codes.astype(np.min_scalar_type(codes.max()))  # numpy sorts short integers in linear time
    return np.argsort(narrow, kind="stable"), np.append(0, np.cumsum(np.bincount(codes)))


class _Sums:
    """Sums by code. Where each code's rows lie together, a product is summed without being stored."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes = codes
        self.starts = run_starts(codes, int(codes.max()) + 1)

    def of_product(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if self.starts is None:
            return np.bincount(self.codes, first * second)
        runs = [first[start:end] @ second[start:end] for start, end in pairwise(self.starts.tolist())]
        return np.bincount(self.codes[self.starts[:-1]], runs)


class Jackknife:
    """For contrasts of one fit. `clusters` are codes from zero; with None, each observation stands alone.

    A cell is one cluster's rows in one absorbed level. An unclustered row is as many `copies` of a cluster as
    its count.
    """

    def __init__(self, fit: AbsorbedFit, clusters: np.ndarray | None) -> None:
        self.fit = fit
        self.within = fit.within
        levels = len(self.within.totals)
        self.is_clustered = clusters is not None
        if clusters is None:
            self.clusters = self.cells = self.cell_clusters = np.arange(len(fit.counts))
            self.cell_levels = self.within.levels
            self.copies = fit.counts
            self.counts = np.broadcast_to(1.0, len(fit.counts))
        else:
            self.clusters = clusters
            self.cells, pairs = pd.factorize(clusters * levels + self.within.levels)
            self.cell_clusters, self.cell_levels = np.divmod(pairs, levels)
            self.copies = (np.bincount(clusters, fit.counts) > 0).astype(float)
            self.counts = fit.counts
        self.by_cluster = _Sums(self.clusters)
        self.by_cell = _Sums(self.cells)
        self.weights = self.counts * fit.variances
        totals = self.within.totals[self.cell_levels]
        outside = totals - np.bincount(self.cells, self.weights)
        self.inverse_outside = np.divide(
            1, outside, out=np.zeros_like(outside), where=outside > 1e-9 * totals
        )
        self._sorted: tuple[np.ndarray, np.ndarray] | None = None
        self._remainders: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def error(self, contrast: np.ndarray, further: np.ndarray | None = None) -> JackknifeError:
        """Of `contrast` × coefficients. `further` is any other influence that each observation has."""
        direction = self.within.whitener.T @ contrast
        model_variance = direction @ direction
        if not model_variance > 0:
            return JackknifeError(np.nan, np.nan, False)
        plain = self.within.times(self.within.whitener @ direction)
        weighted_plain = self.weights * plain
        shares = self.by_cluster.of_product(weighted_plain, plain) / model_variance
        loadings, rests_on_one_cluster = self._leave_out_loadings(direction, plain, shares)
        weighted = self.counts * loadings
        deviations = self.by_cluster.of_product(weighted, self.fit.residuals)
        if further is not None:
            deviations += self.by_cluster.of_product(self.counts, further)
        weighted *= self.fit.variances
        fitted = self._fitted_parts(loadings, weighted)
        bias, df = self._under_independence(fitted, model_variance)
        if not bias > _NOTHING:
            return JackknifeError(np.nan, np.nan, True)
        if self.is_clustered:
            shock_bias, shock_df = self._under_shocks(fitted, weighted, plain, weighted_plain)
            bias = min(bias, shock_bias) if shock_bias > _NOTHING else bias
            df = min(df, shock_df)
        return JackknifeError(float(np.sqrt(self.copies @ deviations**2 / bias)), df, rests_on_one_cluster)

    def _leave_out_loadings(
        self, direction: np.ndarray, plain: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, bool]:
        """Times the residuals and summed over a cluster, they give the estimate's change without it."""
        whitener = self.within.whitener
        loadings = plain.copy()
        is_refitted = (shares > 1 / _MOST_REFITS) | (len(shares) <= _MOST_REFITS)
        rests_on_one_cluster = False
        for cluster in np.flatnonzero(is_refitted & (self.copies > 0)).tolist():
            values, vectors = self._information_without(cluster)
            parts = vectors.T @ direction
            is_left = values > _NOTHING
            rests_on_one_cluster |= bool(np.sum(parts[~is_left] ** 2) > _NOTHING * (direction @ direction))
            refitted = vectors[:, is_left] @ (parts[is_left] / values[is_left])
            rows = self._rows(cluster)
            loadings[rows] = self.within.times(whitener @ refitted, rows)
        if self.inverse_outside.any():  # it is all zero when each absorbed level lies within one cluster
            loadings += (self.by_cell.of_product(self.weights, loadings) * self.inverse_outside)[self.cells]
        return loadings, rests_on_one_cluster

    def _rows(self, cluster: int) -> np.ndarray:
        self._sorted = self._sorted or rows_by_code(self.clusters)
        order, starts = self._sorted
        return order[starts[cluster] : starts[cluster + 1]]

    def _information_without(self, cluster: int) -> tuple[np.ndarray, np.ndarray]:
        """Its eigenvalues and eigenvectors, in units where the whole sample's is the identity."""
        if cluster not in self._remainders:
            rows = self._rows(cluster)
            design = self.within.design.take(rows)
            weights = self.weights[rows]
            local_cells, cells = pd.factorize(self.cells[rows])
            sums = design.cross_by(weights, local_cells, len(cells))
            means = self.within.means[self.cell_levels[cells]]
            demeaned_sums = sums - np.bincount(local_cells, weights)[:, None] * means
            own = design.gram(weights) - sums.T @ means - means.T @ demeaned_sums
            own += (demeaned_sums.T * self.inverse_outside[cells]) @ demeaned_sums
            whitener = self.within.whitener
            self._remainders[cluster] = np.linalg.eigh(
                np.eye(whitener.shape[1]) - whitener.T @ own @ whitener
            )
        return self._remainders[cluster]

    def _fitted_parts(
        self, loadings: np.ndarray, weighted: np.ndarray, chosen: np.ndarray | None = None
    ) -> _FittedParts:
        """For the `chosen` clusters, or else the most influential. `weighted` is weights × loadings."""
        within = self.within
        squares = self.by_cluster.of_product(weighted, loadings)
        if chosen is None:
            chosen = _largest(squares * (self.copies > 0), _MOST_CLUSTERS)
        places = np.full(len(squares), -1)
        places[chosen] = np.arange(len(chosen))
        if len(squares) <= _MOST_CLUSTERS:  # summing over every cluster is quicker than copying some
            sums = within.design.cross_by(weighted, self.clusters, len(squares))[chosen]
        else:
            rows = np.flatnonzero(places[self.clusters] >= 0)
            sums = within.design.take(rows).cross_by(weighted[rows], places[self.clusters[rows]], len(chosen))
        cell_sums = self.by_cell.of_product(self.weights, loadings)
        cell_parts = cell_sums * np.sqrt(within.inverse_totals)[self.cell_levels]
        cells = np.flatnonzero(places[self.cell_clusters] >= 0)
        positions = (places[self.cell_clusters[cells]], self.cell_levels[cells])
        shape = (len(chosen), len(within.totals))
        by_level = sparse.csr_array((cell_sums[cells], positions), shape=shape)
        return _FittedParts(
            squares=squares,
            effect_squares=np.bincount(self.cell_clusters, cell_parts**2),
            chosen=chosen,
            slopes=(sums - by_level @ within.means) @ within.whitener,
            effects=sparse.csr_array((cell_parts[cells], positions), shape=shape),
        )

    def _under_independence(self, fitted: _FittedParts, model_variance: float) -> tuple[float, float]:
        """The bias and the degrees of freedom, from the deviations' covariance diag(squares) − SS' − EE'."""
        slope_squares = fitted.squares * len(self.within.kept) / self.copies.sum()
        slope_squares[fitted.chosen] = (fitted.slopes**2).sum(axis=1)
        lost = slope_squares + fitted.effect_squares
        trace = self.copies @ (fitted.squares - lost)
        root_copies = np.sqrt(self.copies[fitted.chosen])
        slopes = fitted.slopes * root_copies[:, None]
        effects = fitted.effects.copy()
        effects.data *= np.repeat(root_copies, np.diff(effects.indptr))
        norm = self.copies @ (fitted.squares * (fitted.squares - 2 * lost)) + _squared_norm_of_gram(effects)
        norm += np.sum((slopes.T @ slopes) ** 2) + 2 * np.sum((effects.T @ slopes) ** 2)
        return float(trace / model_variance), float(trace**2 / norm) if norm > 0 else np.nan

    def _under_shocks(
        self, fitted: _FittedParts, weighted: np.ndarray, plain: np.ndarray, weighted_plain: np.ndarray
    ) -> tuple[float, float]:
        """The bias and the degrees of freedom if the only errors were each cluster's own gap."""
        places = _largest(fitted.squares[fitted.chosen], _MOST_SHOCKS)
        shocks = self._fitted_parts(plain, weighted_plain, fitted.chosen[places])
        # How each cluster's deviation responds to each shock.
        responses = -fitted.slopes @ shocks.slopes.T - (fitted.effects @ shocks.effects.T).toarray()
        direct = self.by_cluster.of_product(weighted, plain)
        responses[places, np.arange(len(places))] += direct[shocks.chosen]
        covariance = responses.T @ responses
        trace = np.trace(covariance)
        bias = float(trace / np.sum(shocks.squares[shocks.chosen] ** 2))
        return bias, float(trace**2 / np.sum(covariance**2)) if bias > _NOTHING else np.inf


def _largest(values: np.ndarray, most: int) -> np.ndarray:
    return np.arange(len(values)) if len(values) <= most else np.argpartition(-values, most)[:most]


def _squared_norm_of_gram(matrix: sparse.csr_array) -> float:
    """E'E and EE' have the same norm, so this forms whichever takes less work."""
    in_rows = np.diff(matrix.indptr).astype(float)
    in_columns = np.bincount(matrix.indices).astype(float)
    gram = matrix.T @ matrix if in_rows @ in_rows < in_columns @ in_columns else matrix @ matrix.T
    return float(gram.data @ gram.data)
