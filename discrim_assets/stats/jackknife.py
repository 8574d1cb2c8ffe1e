"""Standard errors that hold with few or very unequal clusters.

The variance is the leave-one-cluster-out jackknife (CR3), divided by its own bias under independent errors,
with Satterthwaite's degrees of freedom under the same errors (Bell and McCaffrey's approach, which Hansen
applies to the jackknife). Unlike CR2, it stays exact and cheap when absorbed effects cut across clusters. For
a logit, each refit is one Newton step. statsmodels has neither correction.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from discrim_assets.stats.absorbed import AbsorbedFit

# A cluster with less of an estimate's variance than one in this many barely moves the fit when it is left
# out, so only its hold on the absorbed effects is undone. The bias and the degrees of freedom allow for that.
_MOST_REFITS = 100
_MOST_CELLS = 1 << 22  # of clusters × columns held at once
_NOTHING = 1e-7  # of the information in some direction


@dataclass(frozen=True)
class JackknifeError:
    """`rests_on_one_cluster` means that without some cluster the contrast could not be estimated at all."""

    std_error: float
    df: float
    rests_on_one_cluster: bool


def rows_by_code(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of their code, and where each code's run starts, with the end as a last entry."""
    narrow = codes.astype(np.min_scalar_type(codes.max()))  # numpy sorts short integers in linear time
    return np.argsort(narrow, kind="stable"), np.append(0, np.cumsum(np.bincount(codes)))


class Jackknife:
    """For contrasts of one fit. `clusters` are codes from zero; with None, each observation stands alone.

    A cell is one cluster's rows in one absorbed level. An unclustered row is as many `copies` of a cluster as
    its count.
    """

    def __init__(self, fit: AbsorbedFit, clusters: np.ndarray | None) -> None:
        self.fit = fit
        self.within = fit.within
        levels = len(self.within.totals)
        self.counts: np.ndarray | float
        if clusters is None:
            self.clusters = self.cells = self.cell_clusters = np.arange(len(fit.counts))
            self.cell_levels = self.within.levels
            self.copies = fit.counts
            self.counts = 1.0
        else:
            self.clusters = clusters
            self.cells, pairs = pd.factorize(clusters * levels + self.within.levels)
            self.cell_clusters, self.cell_levels = np.divmod(pairs, levels)
            self.copies = (np.bincount(clusters, fit.counts) > 0).astype(float)
            self.counts = fit.counts
        self.weights = self.counts * fit.variances
        totals = self.within.totals[self.cell_levels]
        outside = totals - np.bincount(self.cells, self.weights)
        self.inverse_outside = np.divide(
            1, outside, out=np.zeros_like(outside), where=outside > 1e-9 * totals
        )
        self._sorted: tuple[np.ndarray, np.ndarray] | None = None
        self._remainders: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def error(self, contrast: np.ndarray, further: np.ndarray | float = 0.0) -> JackknifeError:
        """Of `contrast` × coefficients. `further` is any other influence that each observation has."""
        direction = self.within.whitener.T @ contrast
        model_variance = direction @ direction
        if not model_variance > 0:
            return JackknifeError(np.nan, np.nan, False)
        loadings, rests_on_one_cluster = self._leave_out_loadings(direction)
        deviations = np.bincount(self.clusters, self.counts * (loadings * self.fit.residuals + further))
        mean, half_variance = self._moments(loadings)
        if not (mean > _NOTHING * model_variance and half_variance > 0):
            return JackknifeError(np.nan, np.nan, True)
        variance = self.copies @ deviations**2 * model_variance / mean
        return JackknifeError(float(np.sqrt(variance)), mean**2 / half_variance, rests_on_one_cluster)

    def _leave_out_loadings(self, direction: np.ndarray) -> tuple[np.ndarray, bool]:
        """Times the residuals and summed over a cluster, they give the estimate's change without it."""
        whitener = self.within.whitener
        loadings = self.within.times(whitener @ direction)
        shares = np.bincount(self.clusters, self.weights * loadings**2) / (direction @ direction)
        is_refitted = (shares > 1 / _MOST_REFITS) | (len(shares) <= _MOST_REFITS)
        rests_on_one_cluster = False
        for cluster in np.flatnonzero(is_refitted & (self.copies > 0)):
            values, vectors = self._information_without(cluster)
            parts = vectors.T @ direction
            is_left = values > _NOTHING
            rests_on_one_cluster |= bool(np.sum(parts[~is_left] ** 2) > _NOTHING * (direction @ direction))
            refitted = vectors[:, is_left] @ (parts[is_left] / values[is_left])
            rows = self._rows(cluster)
            loadings[rows] = self.within.times(whitener @ refitted, rows)
        loadings += (np.bincount(self.cells, self.weights * loadings) * self.inverse_outside)[self.cells]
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

    def _moments(self, loadings: np.ndarray) -> tuple[float, float]:
        """The trace of B and of B², where B is the deviations' covariance under independent errors.

        B is diag(squares) − FF' − EE', for the parts F that the slopes take and E that the effects take.
        """
        within = self.within
        weighted = self.weights * loadings
        squares = np.bincount(self.clusters, weighted * loadings)
        cell_sums = np.bincount(self.cells, weighted)
        taken = np.bincount(self.cell_clusters, cell_sums**2 * within.inverse_totals[self.cell_levels])

        # Among very many clusters, the least influential are taken to have the average leverage.
        most = _MOST_CELLS // within.design.width
        is_chosen = np.ones(len(squares), dtype=bool)
        if len(squares) > most:
            is_chosen[np.argpartition(-squares * (self.copies > 0), most)[most:]] = False
            taken += ~is_chosen * squares * len(within.kept) / self.copies.sum()
        places = np.cumsum(is_chosen) - 1
        rows = slice(None) if is_chosen.all() else np.flatnonzero(is_chosen[self.clusters])
        cells = is_chosen[self.cell_clusters]
        by_level = sparse.csr_array(
            (cell_sums[cells], (places[self.cell_clusters[cells]], self.cell_levels[cells])),
            shape=(places[-1] + 1, len(within.totals)),
        )
        sums = within.design.take(rows).cross_by(weighted[rows], places[self.clusters[rows]], places[-1] + 1)
        slopes = (sums - by_level @ within.means) @ within.whitener
        taken[is_chosen] += (slopes**2).sum(axis=1)

        root_copies = np.sqrt(self.copies[is_chosen])[:, None]
        slopes *= root_copies
        effects = sparse.csr_array(by_level.multiply(root_copies).multiply(np.sqrt(within.inverse_totals)))
        overlap = np.sum((slopes.T @ slopes) ** 2) + 2 * np.sum((effects.T @ slopes) ** 2)
        overlap += _squared_norm_of_gram(effects)
        trace = self.copies @ (squares - taken)
        return float(trace), float(self.copies @ (squares * (squares - 2 * taken)) + overlap)


def _squared_norm_of_gram(matrix: sparse.csr_array) -> float:
    """E'E and EE' have the same norm, so this forms whichever takes less work."""
    in_rows = np.diff(matrix.indptr).astype(float)
    in_columns = np.bincount(matrix.indices).astype(float)
    gram = matrix.T @ matrix if in_rows @ in_rows < in_columns @ in_columns else matrix @ matrix.T
    return float(gram.data @ gram.data)
