"""Covariate selection by a weighted lasso, cross-validated over and over.

Only the folds change between repeats. So a batch of repeats is solved at once from its folds' Gram
matrices, the full-data path is computed once, and each distinct set of covariates is refitted once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from discrim_assets.housing_audit.models.choices import LassoRule
from discrim_assets.stats.least_squares import least_squares

FOLDS = 5
FEWEST_CASES = 20
_PENALTIES = 100
_SMALLEST_PENALTY = 1e-4
_BATCH = 20  # repeats; fixed, so that the arithmetic does not depend on the machine's cores
_TOLERANCE = 1e-4  # on the optimality conditions, with outcome and covariates standardised
_PATIENCE, _HOPELESS = 8, 1.10  # a path ends this many penalties past its best, once its error is this high


@dataclass(frozen=True)
class Selection:
    """The chosen columns, their unweighted regression, and the share of repeats that chose them."""

    columns: tuple[int, ...] = ()
    adjusted_r2: float = np.nan
    f_statistic: float = np.nan
    p_value: float = np.nan
    share: float = np.nan


def standardised(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The covariates and then the outcome, with weighted mean zero and variance one."""
    data = np.column_stack([x, y])
    data = data - np.average(data, axis=0, weights=weight)
    return data / np.sqrt(np.average(data**2, axis=0, weights=weight))


def penalty_grid(data: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """From the smallest penalty that keeps no covariate, down in equal ratios."""
    largest = np.abs((weight * data[:, -1]) @ data[:, :-1]).max() / weight.sum()
    return largest * np.geomspace(1, _SMALLEST_PENALTY, _PENALTIES)


def draw_folds(cases: int, repeats: int, rng: np.random.Generator) -> np.ndarray:
    """(repeats, cases): four folds of a rounded fifth, and the rest in the last."""
    sizes = np.minimum(np.arange(cases) // round(cases / FOLDS), FOLDS - 1)
    return rng.permuted(np.tile(sizes, (repeats, 1)), axis=1)


def _fold_problems(data: np.ndarray, weight: np.ndarray, folds: np.ndarray) -> tuple[np.ndarray, ...]:
    """By repeat and fold, in the training rows' own standard units.

    Returns the training Gram matrix and X'y, and the held-out rows as weighted deviations from the
    training means, padded with zeros.
    """
    order = np.argsort(folds, axis=1, kind="stable")
    sizes = np.bincount(folds[0])
    places = np.arange(sizes.max())
    rows = order[:, np.minimum((np.cumsum(sizes) - sizes)[:, None] + places, len(data) - 1)]
    root = np.sqrt(weight[rows] * (places < sizes[:, None]))[..., None]
    held = data[rows] * root
    mass = weight.sum() - (root**2).sum(axis=2, keepdims=True)
    centre = -(root.swapaxes(2, 3) @ held) / mass  # the whole sample's weighted sum is zero
    variance = (weight @ data**2 - (held**2).sum(axis=2, keepdims=True)) / mass - centre**2
    inverse = np.where(variance > 1e-9, 1 / np.sqrt(np.maximum(variance, 1e-9)), 0)
    inverse[..., -1] = 1
    removed = np.concatenate([held, centre * np.sqrt(mass)], axis=2)
    moments = (data.T * weight) @ data - removed.swapaxes(2, 3) @ removed
    moments *= inverse / mass
    moments *= inverse.swapaxes(2, 3)
    parts = (moments[..., :-1, :-1], moments[..., :-1, -1:], (held - root * centre) * inverse)
    return tuple(np.ascontiguousarray(part, dtype=np.float32) for part in parts)


def _step_sizes(gram: np.ndarray) -> np.ndarray:
    """Just under one over the largest eigenvalue, by power iteration from a generic start."""
    vector = np.random.default_rng(0).uniform(0.5, 1.5, (gram.shape[-1], 1)).astype(np.float32)
    for _ in range(16):
        vector = gram @ vector
        length = np.maximum(np.linalg.norm(vector, axis=2, keepdims=True), 1e-12)
        vector /= length
    return 1 / (1.1 * np.maximum(length, 1))


def _solve(
    gram: np.ndarray, target: np.ndarray, step: np.ndarray, penalty: float, start: np.ndarray
) -> np.ndarray:
    """Accelerated proximal gradient (Beck and Teboulle 2009). `gram` and `target` come times `step`."""
    threshold = np.broadcast_to(step * np.float32(penalty), start.shape).copy()
    floor = -threshold
    tolerance = _TOLERANCE * step
    beta = start
    ahead = start
    for iteration in range(2000):
        new = ahead - gram @ ahead
        new += target
        new -= np.minimum(np.maximum(new, floor), threshold)
        if iteration % 3 == 2 and (np.abs(new - ahead) <= tolerance).all():
            return new
        ahead = new - beta
        ahead *= min((iteration + 1) / (iteration + 4), 0.7 if iteration < 40 else 0.9)
        ahead += new
        beta = new
    return beta


def validation_errors(
    data: np.ndarray, weight: np.ndarray, folds: np.ndarray, penalties: np.ndarray, stop_early: bool = True
) -> np.ndarray:
    """(repeats, penalties): weighted mean squared errors out of fold; infinite past the end of a path."""
    gram, target, held = _fold_problems(data, weight, folds)
    step = _step_sizes(gram)
    gram *= step
    target *= step
    errors = np.full((len(folds), len(penalties)), np.inf)
    live = np.arange(len(folds))
    beta = before = np.zeros_like(target)
    for place, penalty in enumerate(penalties):
        # Between changes of the active set the solution is linear in the penalty, so extend the last move.
        move = (beta - before) * np.float32(penalties[1] / penalties[0] * (place > 1))
        before = beta
        beta = _solve(gram, target, step, penalty, beta + move * (beta != 0))
        residuals = held[..., -1:] - held[..., :-1] @ beta
        errors[live, place] = (residuals**2).sum(axis=(1, 2, 3), dtype=float) / weight.sum()
        so_far = errors[live]
        is_over = (place - so_far.argmin(axis=1) >= _PATIENCE) & (
            so_far[:, place] > _HOPELESS * so_far.min(axis=1)
        )
        if stop_early and is_over.any():
            live, gram, target, held, step, beta, before = (
                part[~is_over] for part in (live, gram, target, held, step, beta, before)
            )
            if not len(live):
                break
    return errors


def best_penalties(
    data: np.ndarray, weight: np.ndarray, folds: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """For each repeat, the place of the penalty with the least error."""
    batches = (folds[start : start + _BATCH] for start in range(0, len(folds), _BATCH))
    return np.concatenate([validation_errors(data, weight, one, penalties).argmin(axis=1) for one in batches])


def _supports(data: np.ndarray, weight: np.ndarray, penalties: np.ndarray) -> list[tuple[int, ...]]:
    from sklearn.linear_model import lasso_path

    scaled = data * np.sqrt(weight / weight.mean())[:, None]
    path = lasso_path(scaled[:, :-1], scaled[:, -1], alphas=penalties, tol=1e-8, max_iter=100_000)[1]
    return [tuple(np.flatnonzero(np.abs(beta) > 1e-7).tolist()) for beta in path.T]


def _refit(x: np.ndarray, y: np.ndarray, columns: tuple[int, ...], share: float) -> Selection:
    fit = least_squares(np.column_stack([np.ones(len(y)), x[:, columns]]), y, covariance="classical")
    slopes = len(columns) - len(fit.dropped)
    spare = fit.degrees_of_freedom
    if not slopes or not spare > 0:
        return Selection(share=share)
    unexplained = max(1 - fit.r_squared, 1e-300)
    statistic = fit.r_squared / slopes / (unexplained / spare)
    p_value = float(special.fdtrc(slopes, spare, statistic))
    return Selection(columns, 1 - unexplained * (len(y) - 1) / spare, statistic, p_value, share)


def select_covariates(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, repeats: int, rule: LassoRule, rng: np.random.Generator
) -> Selection:
    """The set of the median repeat, or that of the repeat which fits best, and so overfits.

    Either way, a set whose F test has p of 0.05 or more gives no covariates.
    """
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0) if len(y) >= FEWEST_CASES else np.empty(0, int)
    if not len(varying) or not np.ptp(y):
        return Selection()
    data = standardised(x[:, varying], y, weight)
    penalties = penalty_grid(data, weight)
    if penalties[0] < 1e-10:
        return Selection()
    counts = [min(_BATCH, repeats - start) for start in range(0, repeats, _BATCH)]
    best = np.concatenate(
        [best_penalties(data, weight, draw_folds(len(y), n, rng), penalties) for n in counts]
    )
    supports = _supports(data, weight, penalties[: best.max() + 1])
    chosen = [supports[place] for place in np.sort(best)]
    candidates = dict.fromkeys(chosen) if rule == "best" else [chosen[(repeats - 1) // 2]]
    fits = [_refit(x, y, tuple(varying[list(s)].tolist()), chosen.count(s) / repeats) for s in candidates]
    winner = max(fits, key=lambda fit: fit.adjusted_r2 if fit.columns else -np.inf)
    return winner if winner.p_value < 0.05 or not winner.columns else Selection()
