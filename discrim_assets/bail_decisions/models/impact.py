"""Disparate impact: the release gap between people who would behave alike if released.

`values` is (..., 4, J) as in `JudgeRates`, `risk` is (..., 2) and `shares` is each group's share of cases.
Positive numbers favour the reference group.
"""

import numpy as np

_EDGE = 1e-4  # mean risk stays this far inside (0, 1), where the rescaling is defined
GAP = np.array([1.0, -1.0])


def rescaling(risk: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(..., outcome, group): the weight of a release without misconduct, and of one with it."""
    overall = (risk @ shares)[..., None]
    return np.stack([(1 - overall) / (1 - risk), overall / risk], axis=-2)


def joint_rates(values: np.ndarray) -> np.ndarray:
    """(..., outcome, group, J): the shares released without misconduct, and with it."""
    release = values[..., :2, :]
    misconduct = values[..., 2:, :]
    return np.stack([release * (1 - misconduct), release * misconduct], axis=-3)


def release_by_outcome(values: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """(..., outcome, group, J): the release rates of people without misconduct potential, and with it."""
    return joint_rates(values) / np.stack([1 - risk, risk], axis=-2)[..., None]


def judge_impacts(values: np.ndarray, risk: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return (joint_rates(values) * (rescaling(risk, shares) * GAP)[..., None]).sum(axis=(-3, -2))


def impact_variances(
    values: np.ndarray, blocks: np.ndarray, risk: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """The delta method on each judge's own rates, with mean risk held fixed."""
    weights = (rescaling(risk, shares) * GAP)[..., None]
    without = weights[..., 0, :, :]
    with_ = weights[..., 1, :, :]
    release = values[..., :2, :]
    misconduct = values[..., 2:, :]
    slopes = np.concatenate(
        [without * (1 - misconduct) + with_ * misconduct, release * (with_ - without)], -2
    )
    by_judge = np.swapaxes(slopes, -1, -2)
    return ((by_judge[..., None, :] @ blocks)[..., 0, :] * by_judge).sum(axis=-1)


def risk_grid(bounds: np.ndarray, points: int = 41) -> np.ndarray:
    """(..., points², 2): mean risks that fill the rectangle `bounds` (..., group, lower and upper)."""
    steps = np.stack(np.meshgrid(*[np.linspace(0, 1, points)] * 2, indexing="ij"), axis=-1).reshape(-1, 2)
    lower = bounds[..., None, :, 0]
    upper = bounds[..., None, :, 1]
    return np.clip(lower + steps * (upper - lower), _EDGE, 1 - _EDGE)


def impact_over(grid: np.ndarray, joint: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The system's impact at each pair of mean risks, from its `joint` rates (..., outcome, group).

    At the edge of the bounds, adjusted rates can imply a release rate just outside [0, 1]. It is held inside.
    """
    released = np.clip(joint[..., None, :, :] / np.stack([1 - grid, grid], axis=-2), 0, 1)
    overall = grid @ shares
    gaps = released @ GAP
    return (1 - overall) * gaps[..., 0] + overall * gaps[..., 1]


def impact_bounds(bounds: np.ndarray, joint: np.ndarray, shares: np.ndarray, points: int = 41) -> np.ndarray:
    """(..., 2): the least and the greatest impact over the rectangle of mean risks."""
    impacts = impact_over(risk_grid(bounds, points), joint, shares)
    return np.stack([impacts.min(axis=-1), impacts.max(axis=-1)], axis=-1)


def bounds_at(rate: float, misconduct: np.ndarray) -> np.ndarray:
    """Mean risk's limits, given the misconduct rate of a judge who releases this share."""
    lower = rate * np.clip(misconduct, 0, 1)
    return np.stack([lower, lower + 1 - rate], axis=-1)
