"""Some residents are stopped again and again, so their stops vary by more than a Poisson count would.

That shows as gaps which differ between units, and this widens an interval to allow for it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.stats.estimate import Estimate, widest

FEWEST_UNITS = 5  # with fewer, their spread says too little of chance


def across_units(plain: Mapping[str, Any], pairs: pd.DataFrame) -> dict[str, Any]:
    """The gap per resident `plain`, with the error that comes of gaps which differ between units.

    `pairs` has each unit's events and trials, and the reference group's as their_events and their_trials.
    The variance of true gaps is DerSimonian and Laird's moment estimate, and the degrees of freedom are
    Satterthwaite's. A jackknife over units would have hardly any where one unit holds much of a group.
    """
    names = ("events", "trials", "their_events", "their_trials")
    events, trials, their_events, their_trials = (pairs[name].to_numpy(float) for name in names)
    size = trials * their_trials / (trials + their_trials)
    weight = size / size.sum()
    gaps = their_events / their_trials - events / trials
    noise = (events + their_events) / (trials + their_trials) / size
    leeway = weight * (1 - weight)
    between = max((weight @ (gaps - weight @ gaps) ** 2 - leeway @ noise) / leeway.sum(), 0)
    variance = plain["std_error"] ** 2 + between * (weight @ weight)
    parts = weight * (noise + between)
    unsteadiness = parts**2 @ (1 - 2 * weight) + (weight @ parts) ** 2
    unsteadiness *= ((weight @ weight) / leeway.sum()) ** 2
    # The variance is never below the plain one, so fewer degrees than this would be far too cautious.
    df = max(variance**2 / unsteadiness, FEWEST_UNITS - 1) if unsteadiness > 0 else np.inf
    spread = Estimate.student(plain["estimate"], np.sqrt(variance), df)
    alone = Estimate.student(plain["estimate"], plain["std_error"])
    return {**plain, **widest(alone, spread).measures(), "p_value": spread.p_value()}
