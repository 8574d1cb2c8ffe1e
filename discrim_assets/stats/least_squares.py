"""Weighted least squares on arrays, with classical, robust and clustered covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, sparse, special

Covariance = Literal["classical", "hc0", "hc1", "hc2", "cluster"]

_COLLINEAR = 1e-8  # of a column's length that must be left after the earlier columns are projected out


@dataclass(frozen=True)
class WaldTest:
    """An F test. Its statistic is missing when the covariance cannot support every restriction."""

    statistic: float
    restrictions: int
    degrees_of_freedom: float
    p_value: float


@dataclass(frozen=True)
class LeastSquares:
    """`coefficients` (k) and `covariance` (k, k) follow `names`, with NaN for the `dropped` columns.

    `degrees_of_freedom` is that of t and F tests: the residual's, or the smallest cluster count less one.
    `residuals` (n) are unweighted, and are rows of the data: do not store them in an aggregate.
    """

    names: tuple[str, ...]
    coefficients: np.ndarray
    covariance: np.ndarray
    dropped: tuple[str, ...]
    residuals: np.ndarray
    n: int
    degrees_of_freedom: float
    r_squared: float

    @property
    def std_errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def p_values(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * special.stdtr(self.degrees_of_freedom, -np.abs(self.coefficients / self.std_errors))

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        margin = special.stdtrit(self.degrees_of_freedom, (1 + level) / 2) * self.std_errors
        return self.coefficients - margin, self.coefficients + margin

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Indexed by name: estimate, std_error, lower, upper, p_value."""
        lower, upper = self.interval(level)
        columns = {"estimate": self.coefficients, "std_error": self.std_errors}
        columns |= {"lower": lower, "upper": upper, "p_value": self.p_values}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="term"))

    def wald(self, restrictions: Sequence[str] | np.ndarray, values: ArrayLike = 0.0) -> WaldTest:
        """Test that the named coefficients, or the rows of a (q, k) matrix times them, equal `values`.

        Named columns that were dropped are left out of the test. A matrix that uses one gives no statistic.
        """
        kept = ~np.isnan(self.coefficients)
        if isinstance(restrictions, np.ndarray):
            matrix = np.atleast_2d(restrictions).astype(float)
            targets = np.broadcast_to(np.asarray(values, dtype=float), len(matrix))
        else:
            places = np.array([self.names.index(name) for name in restrictions], dtype=int)
            matrix = np.eye(len(self.names))[places[kept[places]]]
            targets = np.broadcast_to(np.asarray(values, dtype=float), len(places))[kept[places]]
        count = len(matrix)
        variance = matrix[:, kept] @ self.covariance[np.ix_(kept, kept)] @ matrix[:, kept].T
        if not count or matrix[:, ~kept].any() or not (np.diag(variance) > 0).all():
            return WaldTest(np.nan, count, self.degrees_of_freedom, np.nan)
        scale = np.sqrt(np.diag(variance))
        correlation = variance / np.outer(scale, scale)
        if np.linalg.eigvalsh(correlation)[0] < 1e-10:
            return WaldTest(np.nan, count, self.degrees_of_freedom, np.nan)
        distance = (matrix[:, kept] @ self.coefficients[kept] - targets) / scale
        statistic = float(distance @ np.linalg.solve(correlation, distance)) / count
        p_value = float(special.fdtrc(count, self.degrees_of_freedom, statistic))
        return WaldTest(statistic, count, self.degrees_of_freedom, p_value)


def group_sums(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The sum of the rows of `values` for each code from zero to the largest."""
    rows = np.arange(len(codes) + 1)
    shape = (int(codes.max()) + 1, len(codes))
    return sparse.csc_array((np.ones(len(codes)), codes, rows), shape=shape) @ values


def demean(values: ArrayLike, groups: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """Absorb one set of fixed effects: each row less its group's weighted mean."""
    array, codes = np.asarray(values, dtype=float), _codes(groups)
    columns = array.reshape(len(array), -1)
    weight = (np.ones(len(array)) if weights is None else np.asarray(weights, dtype=float))[:, None]
    within = columns - (group_sums(columns * weight, codes) / group_sums(weight, codes))[codes]
    # What rounding leaves of a column that is constant within groups would otherwise pass for a regressor.
    within[:, np.abs(within).max(axis=0) <= 1e-12 * np.abs(columns).max(axis=0)] = 0
    return within.reshape(array.shape)


def least_squares(
    design: ArrayLike,
    outcome: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    weights: ArrayLike | None = None,
    covariance: Covariance = "hc1",
    clusters: Sequence[ArrayLike] = (),
    absorbed: int = 0,
) -> LeastSquares:
    """Regress `outcome` (n) on `design` (n, k), which must hold its own constant.

    A column that earlier ones explain is dropped. `weights` are analytic and positive. Clustered covariance
    takes one or two arrays of labels in `clusters` and scales each term by G/(G − 1) · (n − 1)/(n − k);
    a two-way matrix has negative eigenvalues set to zero (Cameron, Gelbach and Miller 2011). `absorbed`
    counts fixed effects already removed with `demean`. Without residual degrees of freedom, or with one
    cluster, the covariance is NaN.
    """
    y = np.asarray(outcome, dtype=float)
    x = np.asarray(design, dtype=float).reshape(len(y), -1)
    weight = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=float)
    if names is None:
        names = list(design.columns) if isinstance(design, pd.DataFrame) else range(x.shape[1])  # type: ignore[assignment]
    labels = tuple(map(str, names or ()))
    _check(x, y, weight, labels, covariance, clusters, absorbed)

    root = np.sqrt(weight)
    weighted = x * root[:, None]
    triangle = np.asarray(np.linalg.qr(np.column_stack([weighted, y * root]), mode="r"))
    kept = _independent_columns(triangle[:, :-1])
    basis, upper = np.linalg.qr(triangle[:, kept])
    inverse = linalg.solve_triangular(upper, np.eye(len(kept))) if kept else np.empty((0, 0))
    estimates = inverse @ (basis.T @ triangle[:, -1])
    coefficients = np.full(len(labels), np.nan)
    coefficients[kept] = estimates
    residuals = y - x @ np.nan_to_num(coefficients)

    spare = len(y) - len(kept) - absorbed
    codes = [_codes(cluster) for cluster in clusters]
    freedom = min(int(code.max()) for code in codes) if codes else spare
    full = np.full((len(labels), len(labels)), np.nan)
    if spare > 0 and freedom > 0:
        orthonormal = weighted[:, kept] @ inverse
        meat = _meat(orthonormal, residuals * root, covariance, codes, spare)
        full[np.ix_(kept, kept)] = _without_negative_variance(inverse @ meat @ inverse.T, len(codes) == 2)
    total = weight @ (y - np.average(y, weights=weight)) ** 2
    r_squared = float(1 - weight @ residuals**2 / total) if total > 0 else np.nan
    dropped = tuple(name for place, name in enumerate(labels) if place not in kept)
    return LeastSquares(
        labels, coefficients, full, dropped, residuals, len(y), freedom if freedom > 0 else np.nan, r_squared
    )


def _check(
    x: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    names: Sequence[str],
    covariance: str,
    clusters: Sequence[ArrayLike],
    absorbed: int,
) -> None:
    problems = {
        "There must be one name per column.": len(names) != x.shape[1],
        "The design and the outcome must be finite.": not (np.isfinite(x).all() and np.isfinite(y).all()),
        "Weights must be positive and finite.": not (np.isfinite(weight) & (weight > 0)).all(),
        "covariance must be classical, hc0, hc1, hc2 or cluster.": (
            covariance not in ("classical", "hc0", "hc1", "hc2", "cluster")
        ),
        'covariance = "cluster" takes one or two clusters, and the others take none.': (
            len(clusters) not in ((1, 2) if covariance == "cluster" else (0,))
        ),
        "hc2 needs each row's leverage, so fixed effects must be columns.": covariance == "hc2" and absorbed,
    }
    for problem, is_present in problems.items():
        if is_present:
            raise ValueError(problem)


def _codes(labels: ArrayLike) -> np.ndarray:
    codes = pd.factorize(np.asarray(labels))[0]
    if (codes < 0).any():
        raise ValueError("A cluster or group label is missing.")
    return codes


def _independent_columns(triangle: np.ndarray) -> list[int]:
    kept: list[int] = []
    basis = np.empty((len(triangle), 0))
    for place, column in enumerate(triangle.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # a second pass removes the first one's rounding
        if (length := np.linalg.norm(rest)) > _COLLINEAR * np.linalg.norm(column):
            kept.append(place)
            basis = np.column_stack([basis, rest / length])
    return kept


def _meat(
    orthonormal: np.ndarray, residuals: np.ndarray, kind: Covariance, codes: list[np.ndarray], spare: int
) -> np.ndarray:
    n, k = orthonormal.shape
    if kind == "classical":
        return np.eye(k) * (residuals @ residuals) / spare
    if kind == "hc2":
        free = 1 - (orthonormal**2).sum(axis=1)
        residuals = np.where(free > 1e-10, residuals / np.sqrt(np.maximum(free, 1e-10)), 0)
    scores = orthonormal * residuals[:, None]
    if kind != "cluster":
        return scores.T @ scores * (n / spare if kind == "hc1" else 1)

    def term(code: np.ndarray) -> np.ndarray:
        sums = group_sums(scores, code)
        return sums.T @ sums * len(sums) / (len(sums) - 1) * (n - 1) / spare

    if len(codes) == 1:
        return term(codes[0])
    first, second = codes
    return term(first) + term(second) - term(_codes(first * (int(second.max()) + 1) + second))


def _without_negative_variance(matrix: np.ndarray, may_be_indefinite: bool) -> np.ndarray:
    if not may_be_indefinite or not matrix.size:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] >= 0 else (vectors * np.maximum(values, 0)) @ vectors.T
