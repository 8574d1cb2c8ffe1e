"""The covariate-adjusted effect, for many resamples at once. A resample is a count for each case."""

from dataclasses import dataclass

import numpy as np

from discrim_assets.housing_audit.models.estimators import Trial

_CELLS = 1 << 19  # of weighted designs held at once
_COLLINEAR = 1e-9  # share of a column's sum of squares that earlier columns must leave unexplained


@dataclass(frozen=True)
class AdjustedTrial:
    """`designs` are the comparison arm's regressors and the treated arm's, for all cases; no constant."""

    trial: Trial
    designs: tuple[np.ndarray, np.ndarray]
    chance: np.ndarray  # of the treated arm, given either


def solve_in_order(moments: np.ndarray) -> np.ndarray:
    """Least squares from stacked [X y]'W[X y]. A column that earlier ones explain gets zero.

    A Cholesky factorisation that skips such columns. A pseudo-inverse would spread their coefficient
    instead, and so predict differently for a block that the arm lacks.
    """
    draws = len(moments)
    width = moments.shape[1] - 1
    factor = np.zeros((draws, width, width + 1))
    inverse = np.zeros((draws, width))
    for j in range(width):
        left = moments[:, j, j:] - (factor[:, None, :j, j] @ factor[:, :j, j:])[:, 0]
        is_new = left[:, 0] > _COLLINEAR * moments[:, j, j]
        inverse[:, j] = is_new / np.sqrt(np.where(is_new, left[:, 0], 1))
        factor[:, j, j:] = left * inverse[:, j, None]
    beta = np.zeros((draws, width))
    for j in reversed(range(width)):
        known = np.einsum("dk,dk->d", factor[:, j, j + 1 : width], beta[:, j + 1 :])
        beta[:, j] = (factor[:, j, width] - known) * inverse[:, j]
    return beta


def _predictions(trial: Trial, design: np.ndarray, in_arm: np.ndarray, counts: np.ndarray) -> np.ndarray:
    # Shifting by a value that the column takes keeps dummies exact and large amounts well conditioned.
    x = np.column_stack([np.ones(len(design)), design - np.sort(design, axis=0)[len(design) // 2]])
    own = np.column_stack([x, trial.y])[in_arm]
    weights = counts[:, in_arm] * trial.weight[in_arm]
    return solve_in_order((own.T * weights[:, None, :]) @ own) @ x.T


def adjusted_effects(problem: AdjustedTrial, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean difference of the two arms' predictions, and the variance that the paper programs for it."""
    trial = problem.trial
    n = len(problem.trial.y)
    y = trial.y
    z = trial.treated.astype(float)
    arms = (~trial.treated, trial.treated)
    n0, n1 = sizes = [int(arm.sum()) for arm in arms]
    f0, f1 = fits = [
        _predictions(trial, x, arm, counts) for x, arm in zip(problem.designs, arms, strict=True)
    ]

    def average(values: np.ndarray) -> np.ndarray:
        return (counts * values).sum(axis=1, keepdims=True) / n

    effect = average(f1 - f0)
    surprise = z - problem.chance
    offset = (average(z * y) * n / n1 - average(f1)) / n0 + (average((1 - z) * y) * n / n0 - average(f0)) / n1
    influence = (z / n1 - (1 - z) / n0) * y - effect / n - surprise * (f0 / n0 + f1 / n1 + offset)
    for design, fit, size in zip(problem.designs, fits, sizes, strict=True):
        total = design.sum(axis=1)
        spread = average((1 - z) * total**2)
        slope = np.divide(average(surprise * total), spread, out=np.zeros_like(spread), where=spread > 0)
        influence += slope / size * (z * total) * (y - fit)
    return effect[:, 0], (counts * influence**2).sum(axis=1)


def resample(treated: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """(draws, cases): how often each case is drawn, within its own arm."""
    cases = len(treated)
    picks = [rng.choice(rows, (draws, len(rows))) for rows in map(np.flatnonzero, (~treated, treated))]
    cells = np.hstack(picks) + cases * np.arange(draws)[:, None]
    return np.bincount(cells.ravel(), minlength=draws * cases).reshape(draws, cases).astype(float)


def bootstrap(problem: AdjustedTrial, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    step = max(1, _CELLS // (len(problem.trial.y) * (2 + max(x.shape[1] for x in problem.designs))) * 2)
    parts = [
        adjusted_effects(problem, resample(problem.trial.treated, min(step, draws - start), rng))
        for start in range(0, draws, step)
    ]
    effects, variances = zip(*parts, strict=True)
    return np.concatenate(effects), np.concatenate(variances)


def bootstrap_summary(effect: float, draws: np.ndarray, errors: np.ndarray) -> dict[str, float]:
    centre = float(draws.mean())
    spread = float(draws.std(ddof=1))
    low, high = np.quantile(draws, [0.025, 0.975])
    pivots = (draws - effect)[errors > 0] / errors[errors > 0]
    t_low, t_high = np.quantile(pivots, [0.025, 0.975]) if len(pivots) else (np.nan, np.nan)
    limits = {
        "percentile": (low, high),
        "basic": (2 * effect - high, 2 * effect - low),
        "studentised": (effect - spread * t_high, effect - spread * t_low),
        "normal": (2 * effect - centre - 1.96 * spread, 2 * effect - centre + 1.96 * spread),
    }
    summary = {"bootstrap_mean": centre, "bootstrap_error": spread}
    for name, (lower, upper) in limits.items():
        summary |= {f"{name}_lower": float(lower), f"{name}_upper": float(upper)}
    return summary
