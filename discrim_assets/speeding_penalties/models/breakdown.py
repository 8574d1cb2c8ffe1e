"""How large a departure from parallel trends would overturn a clear effect."""

import numpy as np
import pandas as pd
from scipy import special

from discrim_assets.speeding_penalties.models.event_study import COVARIANCE
from discrim_assets.stats.wandering import Effect


def steady_drift(effect: Effect, years: float) -> float:
    """The difference in trends, per year, that would bring the interval to zero. `years` of it count."""
    nearest = effect.lower if effect.estimate > 0 else effect.upper
    return nearest / years if abs(years) > 1e-9 else np.nan


def relative_magnitude(steps: pd.DataFrame, effect: Effect) -> float:
    """Rambachan and Roth's (2023) breakdown value, for bounds on relative magnitudes.

    Suppose that the gap moves by itself, in each period under the policy, by up to M times its largest move
    between two earlier periods. The effect is then measured from the last earlier period. It stays clear if,
    for every earlier move and either direction, it exceeds what M times that move would add up to, allowing
    for the errors of both. This is the smallest M at which one of those tests fails.
    """
    period = steps["period"].to_numpy()
    is_single = (period < 0) & (steps["span"] == 1).to_numpy()
    is_move = is_single[1:] & is_single[:-1] & (np.diff(period) == 1)
    covariance = steps.filter(like=COVARIANCE).to_numpy()
    if not is_move.any() or np.isnan(covariance).any() or not steps["weight"].any():
        return np.nan
    identity = np.eye(len(period))
    base = np.flatnonzero(period < 0)[-1]
    weights = steps["weight"].to_numpy() / steps["weight"].sum()
    length = weights @ steps["length"].to_numpy() - period[base] - 1
    target = np.sign(effect.estimate) * (weights - identity[base])
    moves = length * np.diff(identity, axis=0)[is_move]
    moves = np.vstack([moves, -moves])

    estimates = steps["estimate"].to_numpy()
    critical = effect.margin / effect.std_error
    if not target @ estimates > critical * np.sqrt(target @ covariance @ target):
        return 0.0
    # Once M leaves a range of effects open, only one end of it can be missed, so the tests are one-sided.
    critical = special.stdtrit(special.stdtridf(0.975, max(critical, 1.9601)), 0.95)
    # A test fails where (a − M·b)² = c²·var(a − M·b), which is a quadratic in M.
    form = np.outer(estimates, estimates) - critical**2 * covariance
    constant = target @ form @ target
    linear = moves @ form @ target
    square = np.einsum("mi,ij,mj->m", moves, form, moves)
    discriminant = linear**2 - square * constant
    inverse_roots = (linear + np.sqrt(np.maximum(discriminant, 0)))[discriminant >= 0] / constant
    largest = inverse_roots.max(initial=0)
    return 1 / largest if largest > 1e-6 else np.nan
