"""Stops by one officer, or in one unit, are not independent. This widens a gap's interval to allow for it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from discrim_assets.platform.caveats import CAVEATS, Caveat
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


def widened(plain: Mapping[str, Any], clustered: Gap, clustered_by: str) -> dict[str, Any]:
    """The gap `plain`, with an interval and a p-value no narrower than those of either calculation.

    Clustered errors can come out too small by luck, above all where events are rare.
    """
    estimate = plain["estimate"]
    margin = estimate - plain["lower"] if estimate > 0 else plain["upper"] - estimate
    p_value = plain.get("p_value", 2 * ndtr(-Z_95 * abs(estimate) / margin) if margin > 0 else 1)
    wide = clustered.difference
    rests_on_one_officer = clustered.problem == "one_cluster" and clustered_by == "officer"
    return {
        **plain,
        "std_error": np.fmax(plain["std_error"], wide.std_error),
        "lower": np.fmin(plain["lower"], wide.lower),
        "upper": np.fmax(plain["upper"], wide.upper),
        "p_value": np.fmax(p_value, clustered.p_value),
        "clustered_by": clustered_by,
        CAVEATS: (_FEW_OFFICERS,) if rests_on_one_officer else (),
    }
