"""Sandwich covariances, from each row's influence on the estimates: its score times the bread.

statsmodels' sandwiches need one of its own fitted models. These serve fits on counts, sparse designs and
absorbed effects too. `jackknife` is the one for few or very unequal clusters.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse


def label_codes(labels: ArrayLike) -> np.ndarray:
    """Codes from zero, without gaps."""
    codes = pd.factorize(np.asarray(labels))[0]
    if (codes < 0).any():
        raise ValueError("A cluster or group label is missing.")
    return codes


def group_sums(values: Any, codes: np.ndarray) -> Any:
    """The sum of the rows of `values`, dense or sparse, for each code from zero to the largest."""
    starts = np.arange(len(codes) + 1)
    shape = (int(codes.max()) + 1, len(codes))
    return sparse.csc_array((np.ones(len(codes)), codes, starts), shape=shape) @ values


def cluster_covariance(influence: np.ndarray, *clusters: ArrayLike, spare: float | None = None) -> np.ndarray:
    """From `influence` (n, k), clustered one way or two. Without `clusters`, each row is one.

    A term over G clusters is scaled by G / `spare`, which is G − 1 unless given. A two-way matrix has its
    negative eigenvalues set to zero (Cameron, Gelbach and Miller 2011).
    """
    if len(clusters) == 2:
        first, second = map(label_codes, clusters)
        both = first * (int(second.max()) + 1) + second
        by_first, by_second, by_both = (cluster_covariance(influence, one) for one in (first, second, both))
        matrix = by_first + by_second - by_both
        values, vectors = np.linalg.eigh(matrix)
        return matrix if (values >= 0).all() else (vectors * np.maximum(values, 0)) @ vectors.T
    sums = group_sums(influence, label_codes(*clusters)) if clusters else influence
    return sums.T @ sums * len(sums) / (len(sums) - 1 if spare is None else spare)


def hc2_covariance(influence: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """MacKinnon and White's HC2. A row that is fitted exactly says nothing of the variance, and adds none."""
    is_free = leverage < 1 - 1e-10
    inflated = influence[is_free] / np.sqrt(1 - leverage[is_free, None])
    return inflated.T @ inflated
