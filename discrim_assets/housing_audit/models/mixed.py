"""A linear mixed model with crossed random intercepts, by restricted maximum likelihood.

statsmodels' `MixedLM` crosses factors only as variance components of a single group. On 1,959 simulated
contacts it took 26 times as long, and did not converge where a variance is zero, as the testers' often is.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.threads import one_thread


@dataclass(frozen=True)
class MixedFit:
    """`variances` is by factor, then "residual". `effects`: factor, level, effect, conditional_sd, n."""

    variances: dict[str, float]
    effects: pd.DataFrame
    n: int
    converged: bool


def fit_mixed(y: np.ndarray, fixed: np.ndarray, factors: pd.DataFrame) -> MixedFit | None:
    """`fixed` needs no constant. None when the fixed effects leave no variation to share out.

    The residual variance and the fixed effects are profiled out, so each step is one Cholesky
    factorisation of cross-products (Bates, Mächler, Bolker and Walker 2015).
    """
    from scipy.optimize import minimize

    x = np.column_stack([np.ones(len(y)), fixed - fixed.mean(axis=0)])
    x = x[:, independent_columns(x.T @ x)]
    spare = len(y) - x.shape[1]
    basis = np.linalg.qr(x)[0]
    y = y - basis @ (basis.T @ y)
    if spare < 2 or y @ y < 1e-12:
        return None
    coded = [pd.factorize(column, sort=True) for _, column in factors.items()]
    z = sparse.hstack([sparse.eye_array(len(levels), format="csr")[codes] for codes, levels in coded])
    owner = np.repeat(np.arange(len(coded)), [len(levels) for _, levels in coded])
    whole = sparse.hstack([z, basis, y[:, None]], format="csr")
    cross = (whole.T @ whole).toarray()
    q = len(owner)

    def factorise(ratios: np.ndarray) -> np.ndarray:
        scale = np.concatenate([np.sqrt(ratios[owner]), np.ones(len(cross) - q)])
        return linalg.cholesky(cross * np.outer(scale, scale) + np.diag(np.arange(len(cross)) < q))

    def deviance(ratios: np.ndarray) -> float:
        logs = 2 * np.log(np.diag(factorise(ratios)))
        return float(logs[:-1].sum() + spare * logs[-1])

    with one_thread():
        start = np.full(len(coded), 0.02)
        bounds = [(0, 1e4)] * len(coded)
        best = minimize(deviance, start, method="L-BFGS-B", jac="3-point", bounds=bounds, tol=1e-12)
        upper = factorise(best.x)
        residual = upper[-1, -1] ** 2 / spare
        scale = np.sqrt(best.x[owner])
        solution = linalg.solve_triangular(upper[:-1, :-1], upper[:-1, -1])
        spread = np.linalg.norm(linalg.solve_triangular(upper[:q, :q], np.eye(q)), axis=1)
    effects = pd.DataFrame(
        {
            "factor": factors.columns[owner],
            "level": [str(level) for _, levels in coded for level in levels],
            "effect": scale * solution[:q],
            "conditional_sd": scale * spread * np.sqrt(residual),
            "n": np.diag(cross)[:q].astype(int),
        }
    )
    variances = {str(name): float(ratio * residual) for name, ratio in zip(factors, best.x, strict=True)}
    # The line search may give up at the optimum, where the deviance is flat to rounding.
    is_flat = np.all(np.abs(best.jac * best.x) < 1e-2) and np.all(best.jac > -1)
    return MixedFit(variances | {"residual": float(residual)}, effects, len(y), bool(best.success or is_flat))
