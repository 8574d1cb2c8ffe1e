"""Small weighted regressions, fitted by statsmodels.

What is added: collinear columns are dropped and named, absorbed effects count against the degrees of freedom,
and a covariance or a test that the data cannot support is missing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.covariance import cluster_covariance, group_sums, hc2_covariance, label_codes

Covariance = Literal["classical", "hc0", "hc1", "hc2", "cluster"]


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
        """Missing for dropped columns."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def p_values(self) -> np.ndarray:
        """Two-sided, against zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * special.stdtr(self.degrees_of_freedom, -np.abs(self.coefficients / self.std_errors))

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Each coefficient's lower and upper limit."""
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


def demean(values: ArrayLike, groups: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """Absorb one set of fixed effects: each row less its group's weighted mean."""
    array = np.asarray(values, dtype=float)
    codes = label_codes(groups)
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
    absorbed_leverage: np.ndarray | None = None,
) -> LeastSquares:
    """Regress `outcome` (n) on `design` (n, k), which must hold its own constant.

    A column that earlier ones explain is dropped. `weights` are analytic and positive. Clustered covariance
    takes one or two arrays of labels in `clusters` and scales each term by G/(G − 1) · (n − 1)/(n − k).
    `absorbed` counts fixed effects already removed with `demean`. For hc2 they also need `absorbed_leverage`,
    each row's share of its group's weight. Without residual degrees of freedom, or with one cluster, the
    covariance is NaN.
    """
    from statsmodels.regression.linear_model import WLS

    y = np.asarray(outcome, dtype=float)
    x = np.asarray(design, dtype=float).reshape(len(y), -1)
    weight = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=float)
    if names is None:
        names = list(design.columns) if isinstance(design, pd.DataFrame) else range(x.shape[1])  # type: ignore[assignment]
    labels = tuple(map(str, names or ()))
    _check(x, y, weight, labels, covariance, clusters, absorbed > 0 and absorbed_leverage is None)

    gram = (x.T * weight) @ x
    kept = independent_columns(gram)
    spare = len(y) - len(kept) - absorbed
    codes = [label_codes(cluster) for cluster in clusters]
    freedom = min(int(code.max()) for code in codes) if codes else spare
    coefficients = np.full(len(labels), np.nan)
    full = np.full((len(labels), len(labels)), np.nan)
    residuals = y
    if len(kept):
        lengths = np.sqrt(np.diag(gram)[kept])  # a pseudo-inverse would lose a column in tiny units
        model = WLS(y, x[:, kept] / lengths, weight, hasconst=False)
        fit = model.fit()
        coefficients[kept] = fit.params / lengths
        residuals = fit.resid
        if spare > 0 and freedom > 0:
            loadings = model.pinv_wexog.T / lengths  # of the coefficients on each weighted outcome
            influence = loadings * fit.wresid[:, None]
            if covariance == "classical":
                matrix = loadings.T @ loadings * fit.ssr / spare
            elif covariance == "cluster":
                matrix = cluster_covariance(influence, *codes) * (len(y) - 1) / spare
            elif covariance == "hc2":
                leverage = (model.wexog * model.pinv_wexog.T).sum(axis=1)
                leverage += 0 if absorbed_leverage is None else absorbed_leverage
                matrix = hc2_covariance(influence, leverage)
            else:
                matrix = cluster_covariance(influence, spare=spare if covariance == "hc1" else len(y))
            full[np.ix_(kept, kept)] = matrix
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
    lacks_leverage: bool,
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
        "hc2 with absorbed effects needs absorbed_leverage.": covariance == "hc2" and lacks_leverage,
    }
    for problem, is_present in problems.items():
        if is_present:
            raise ValueError(problem)
