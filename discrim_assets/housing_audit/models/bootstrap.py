"""The covariate-adjusted effect, for many resamples at once. A resample is a count for each case."""

from dataclasses import dataclass

import numpy as np

from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.stats.collinearity import solve_in_order

_CELLS = 1 << 19  # of weighted designs held at once


@dataclass(frozen=True)
class AdjustedTrial:
    """`designs` are the comparison arm's regressors and the treated arm's, for all cases; no constant."""

    trial: Trial
    designs: tuple[np.ndarray, np.ndarray]
    chance: np.ndarray  # of the treated arm, given either


def _predictions(trial: Trial, design: np.ndarray, in_arm: np.ndarray, counts: np.ndarray) -> np.ndarray:
    # Shifting by a value that the column takes keeps dummies exact and large amounts well conditioned.
    x = np.column_stack([np.ones(len(design)), design - np.sort(design, axis=0)[len(design) // 2]])
    own = np.column_stack([x, trial.y])[in_arm]
    weights = counts[:, in_arm] * trial.weight[in_arm]
    # A pseudo-inverse would spread collinear coefficients, and predict differently for a block the arm lacks.
    return solve_in_order((own.T * weights[:, None, :]) @ own) @ x.T


def adjusted_effects(problem: AdjustedTrial, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean difference of the two arms' predictions, and the variance that the paper programs for it."""
    trial = problem.trial
    n = len(trial.y)
    y = trial.y
    z = trial.treated.astype(float)
    n1 = int(z.sum())
    n0 = n - n1
    y0_hat = _predictions(trial, problem.designs[0], ~trial.treated, counts)
    y1_hat = _predictions(trial, problem.designs[1], trial.treated, counts)

    def average(values: np.ndarray) -> np.ndarray:
        return (counts * values).sum(axis=1, keepdims=True) / n

    effect = average(y1_hat - y0_hat)
    centred_z = z - problem.chance
    treated_offset = average(z * y) * n / n1 - average(y1_hat)
    comparison_offset = average((1 - z) * y) * n / n0 - average(y0_hat)
    augmentation = (y0_hat + treated_offset) / n0 + (y1_hat + comparison_offset) / n1
    influence = (z / n1 - (1 - z) / n0) * y - effect / n - centred_z * augmentation
    for design, y_hat, arm_size in zip(problem.designs, (y0_hat, y1_hat), (n0, n1), strict=True):
        row_sums = design.sum(axis=1)
        squares = average((1 - z) * row_sums**2)
        slope = np.divide(
            average(centred_z * row_sums), squares, out=np.zeros_like(squares), where=squares > 0
        )
        influence += slope / arm_size * (z * row_sums) * (y - y_hat)
    return effect[:, 0], (counts * influence**2).sum(axis=1)


def resample(treated: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """(draws, cases): how often each case is drawn, within its own arm."""
    cases = len(treated)
    picks = [rng.choice(rows, (draws, len(rows))) for rows in map(np.flatnonzero, (~treated, treated))]
    cells = np.hstack(picks) + cases * np.arange(draws)[:, None]
    return np.bincount(cells.ravel(), minlength=draws * cases).reshape(draws, cases).astype(float)


def bootstrap(problem: AdjustedTrial, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each resample's effect and variance."""
    step = max(1, _CELLS // (len(problem.trial.y) * (2 + max(x.shape[1] for x in problem.designs))) * 2)
    parts = [
        adjusted_effects(problem, resample(problem.trial.treated, min(step, draws - start), rng))
        for start in range(0, draws, step)
    ]
    effects, variances = zip(*parts, strict=True)
    return np.concatenate(effects), np.concatenate(variances)


def bootstrap_summary(effect: float, draws: np.ndarray, errors: np.ndarray) -> dict[str, float]:
    """The draws' mean and error, and the percentile, basic, studentised and normal intervals."""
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
