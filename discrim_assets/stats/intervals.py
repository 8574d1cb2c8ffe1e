"""95% intervals for proportions. Each function takes numbers, arrays or series."""

from typing import Any

import numpy as np
from scipy.special import ndtri

Z_95 = float(ndtri(0.975))


def wilson_limits(share: Any, trials: Any) -> tuple[Any, Any]:
    """Wilson's score interval. `trials` may be an effective sample size.

    statsmodels has it too, but importing that takes a fifth of a small study's time.
    """
    prior = np.divide(Z_95**2, trials)
    centre = (share + prior / 2) / (1 + prior)
    reach = np.sqrt(prior * share * (1 - share) + prior**2 / 4) / (1 + prior)
    lower, upper = centre - reach, centre + reach
    # At a share of 0 or 1, rounding can leave the share just outside its own interval.
    return np.minimum(np.maximum(lower, 0), share), np.maximum(np.minimum(upper, 1), share)


def newcombe_limits(first: Any, second: Any) -> tuple[Any, Any]:
    """For `first` minus an independent `second`. Each has `estimate`, `lower` and `upper`.

    statsmodels' version starts from counts. This one combines any two intervals, such as bootstrapped ones.
    """
    gap = first.estimate - second.estimate
    below = np.hypot(first.estimate - first.lower, second.upper - second.estimate)
    above = np.hypot(first.upper - first.estimate, second.estimate - second.lower)
    return gap - below, gap + above
