"""Which columns earlier ones explain, by a Cholesky factorisation that skips them.

statsmodels spreads a coefficient over collinear columns with a pseudo-inverse, which gives a plausible number
where there is none. Here the order of the columns decides, and the caller learns which ones went.
"""

import numpy as np
from scipy.linalg import lapack

_UNEXPLAINED = 1e-11  # share of a column's sum of squares that earlier columns must leave
_MOST_RESTARTS = 8


def _factorise(moments: np.ndarray, floors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Upper factors of stacked (k, k or more) moments, and one over each pivot: zero for a skipped column."""
    factor = np.zeros_like(moments)
    inverse_pivots = np.zeros(moments.shape[:2])
    for j in range(moments.shape[1]):
        left = moments[:, j, j:] - (factor[:, None, :j, j] @ factor[:, :j, j:])[:, 0]
        is_new = left[:, 0] > floors[:, j]
        inverse_pivots[:, j] = is_new / np.sqrt(np.where(is_new, left[:, 0], 1))
        factor[:, j, j:] = left * inverse_pivots[:, j, None]
    return factor, inverse_pivots


def independent_columns(gram: np.ndarray, floors: np.ndarray | None = None) -> np.ndarray:
    """Positions of the columns that are no combination of earlier ones, given X'X.

    `floors` is the sum of squares that each must keep; by default, a little more than rounding leaves.
    """
    floors = _UNEXPLAINED * np.diag(gram) if floors is None else floors
    gram = np.asarray(gram, dtype=float)
    kept = np.flatnonzero(np.diag(gram) > floors)
    # LAPACK is far quicker than the loop, but has to start again after each column that goes.
    for _ in range(_MOST_RESTARTS):
        if not len(kept):
            return kept
        factor, failed_at = lapack.dpotrf(gram[np.ix_(kept, kept)])
        is_new = np.diag(factor) ** 2 > floors[kept]
        is_new[failed_at - 1 if failed_at else len(kept) :] = False
        if is_new.all():
            return kept
        kept = np.delete(kept, is_new.argmin())
    _, inverse_pivots = _factorise(gram[None], floors[None])
    return np.flatnonzero(inverse_pivots[0])


def solve_in_order(moments: np.ndarray, unexplained: float = 1e-9) -> np.ndarray:
    """Many least-squares fits from stacked [X y]'W[X y]. A column that earlier ones explain gets zero."""
    width = moments.shape[1] - 1
    factor, inverse_pivots = _factorise(moments[:, :width], unexplained * np.diagonal(moments, 0, 1, 2))
    coefficients = np.zeros((len(moments), width))
    for j in reversed(range(width)):
        known = np.einsum("dk,dk->d", factor[:, j, j + 1 : width], coefficients[:, j + 1 :])
        coefficients[:, j] = (factor[:, j, width] - known) * inverse_pivots[:, j]
    return coefficients
