"""Stops by one officer, or in one unit, are not independent. This widens a gap's interval to allow for it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat
from discrim_assets.stats.estimate import MEASURES, Estimate, widest
from discrim_assets.stats.gaps import Gap
from discrim_assets.stats.intervals import Z_95

FEWEST_UNITS = 5  # with fewer, their spread says too little of chance
_FEW_OFFICERS = Caveat(
    "one_officer",
    "The comparison rests on a single officer's stops, so chance cannot be told from that officer's habits.",
    withholds=True,
)


def officer_clusters(officers: pd.Series, units: pd.Series, stops: pd.Series) -> pd.Series | None:
    """A cluster for each row, or None if most stops name no officer. A unit's unnamed stops are one."""
    if 2 * stops[officers.notna()].sum() <= stops.sum():
        return None
    return ("officer " + officers.astype("str")).fillna("unit " + units.astype("str").fillna(""))


def across_units(plain: Mapping[str, Any], pairs: pd.DataFrame, is_poisson: bool = False) -> Gap:
    """The within-unit gap `plain`, with the error that comes of gaps which differ between units.

    `pairs` has each unit's events and trials, and the reference group's as their_events and their_trials.
    The variance of true gaps is DerSimonian and Laird's moment estimate, and the degrees of freedom are
    Satterthwaite's. A jackknife over units would have hardly any where one unit holds much of a group.
    """
    names = ("events", "trials", "their_events", "their_trials")
    events, trials, their_events, their_trials = (pairs[name].to_numpy(float) for name in names)
    size = trials * their_trials / (trials + their_trials)
    weight = size / size.sum()
    gaps = their_events / their_trials - events / trials
    rate = (events + their_events) / (trials + their_trials)
    # The second factor makes a binomial variance unbiased even in a unit with two stops.
    noise = rate / size if is_poisson else rate * (1 - rate) / size / (1 - 1 / (trials + their_trials))
    leeway = weight * (1 - weight)
    between = max((weight @ (gaps - weight @ gaps) ** 2 - leeway @ noise) / leeway.sum(), 0)
    variance = plain["std_error"] ** 2 + between * (weight @ weight)
    parts = weight * (noise + between)
    unsteadiness = parts**2 @ (1 - 2 * weight) + (weight @ parts) ** 2
    unsteadiness *= ((weight @ weight) / leeway.sum()) ** 2
    # The variance is never below the plain one, so fewer degrees than this would be far too cautious.
    df = max(variance**2 / unsteadiness, FEWEST_UNITS - 1) if unsteadiness > 0 else np.inf
    difference = Estimate.student(plain["estimate"], np.sqrt(variance), df)
    return Gap(difference, p_value=difference.p_value())


def widened(plain: Mapping[str, Any], clustered: Gap, clustered_by: str) -> dict[str, Any]:
    """The gap `plain`, with an interval and a p-value no narrower than those of either calculation."""
    estimate = plain["estimate"]
    margin = estimate - plain["lower"] if estimate > 0 else plain["upper"] - estimate
    p_value = plain.get("p_value", 2 * ndtr(-Z_95 * abs(estimate) / margin) if margin > 0 else 1)
    wide = widest(Estimate(*(plain[name] for name in MEASURES)), clustered.difference)
    return {
        **plain,
        **wide.measures(),
        "p_value": np.fmax(p_value, clustered.p_value),
        "clustered_by": clustered_by,
        CAVEATS: (_FEW_OFFICERS,) if clustered.problem == "one_cluster" else (),
    }
