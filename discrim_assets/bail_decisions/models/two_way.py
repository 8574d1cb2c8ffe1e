"""Least squares on two crossed sets of indicators, units and cells, from their table of counts alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse


def indicators(codes: np.ndarray, count: int, values: np.ndarray | None = None) -> sparse.csr_array:
    """A row per code, holding one (or its value) in that column."""
    entries = np.ones(len(codes)) if values is None else values
    starts = np.arange(len(codes) + 1, dtype=np.int32)
    return sparse.csr_array((entries, codes.astype(np.int32), starts), shape=(len(codes), count))


def _factor(counts: sparse.csr_array, networks: np.ndarray) -> np.ndarray:
    """Cholesky's factor of the columns' normal equations, once the rows' effects are absorbed.

    Only differences within a network are determined, so the first column of each is held at zero.
    """
    sizes = counts.sum(axis=0)
    normal = -(counts.T @ (sparse.diags_array(1 / counts.sum(axis=1)) @ counts)).toarray(order="F")
    is_first = np.zeros(len(sizes), dtype=bool)
    is_first[np.unique(networks, return_index=True)[1]] = True
    normal[np.diag_indices_from(normal)] += sizes * (1 + is_first)
    return linalg.cholesky(normal, overwrite_a=True, check_finite=False)


@dataclass(frozen=True)
class TwoWay:
    """The larger set is absorbed, so the only dense matrix is as wide as the smaller one."""

    counts: sparse.csr_array  # (cells, units)
    networks: np.ndarray  # by unit
    factor: np.ndarray

    @classmethod
    def of(cls, counts: sparse.csr_array, networks: np.ndarray, cell_networks: np.ndarray) -> Self:
        has_fewer_cells = len(cell_networks) < len(networks)
        factor = _factor(counts.T.tocsr(), cell_networks) if has_fewer_cells else _factor(counts, networks)
        return cls(counts, networks, factor)

    def solve(self, totals: np.ndarray) -> np.ndarray:
        """(units, k) effects, from each unit's totals of k variables that are centred within cells.

        Over the cases of each network, the effects average zero.
        """
        sizes = self.counts.sum(axis=0)
        if len(self.factor) == len(sizes):
            effects = self._dense_solve(totals)
        else:
            cell_effects = self._dense_solve(self.counts @ (totals / sizes[:, None]))
            effects = (totals + self.counts.T @ cell_effects) / sizes[:, None]
        shares = sizes / np.bincount(self.networks, sizes)[self.networks]
        means = indicators(self.networks, self.networks.max() + 1, shares).T @ effects
        return effects - means[self.networks]

    def _dense_solve(self, totals: np.ndarray) -> np.ndarray:
        return linalg.cho_solve((self.factor, False), totals, check_finite=False)
