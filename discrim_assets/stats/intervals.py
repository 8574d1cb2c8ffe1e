"""95% intervals for proportions. Each function takes numbers, arrays or series."""

from typing import Any

import numpy as np
from scipy.special import ndtri

Z_95 = float(ndtri(0.975))


def wilson_limits(share: Any, trials: Any) -> tuple[Any, Any]:
    """Wilson's score interval. `trials` may be an effective sample size."""
    centre = (trials * share + Z_95**2 / 2) / (trials + Z_95**2)
    margin = Z_95 * np.sqrt(trials * share * (1 - share) + Z_95**2 / 4) / (trials + Z_95**2)
    return np.clip(centre - margin, 0, share), np.clip(centre + margin, share, 1)


def newcombe_limits(first: Any, second: Any) -> tuple[Any, Any]:
    """For `first` minus an independent `second`. Each has `estimate`, `lower` and `upper`."""
    gap = first.estimate - second.estimate
    below = np.hypot(first.estimate - first.lower, second.upper - second.estimate)
    above = np.hypot(first.upper - first.estimate, second.estimate - second.lower)
    return gap - below, gap + above
