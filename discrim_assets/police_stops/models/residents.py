"""Who is stopped: stops per resident. Residents are not the people at risk of a stop."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.police_stops.models.rate_gaps import (
    STOPS_PER_RESIDENT,
    Measure,
    beside_reference,
    compare_rates,
)


@dataclass(frozen=True)
class Residents:
    """`ratios` are each group's rate over the reference group's, over all units together."""

    reference: str
    rates: pd.DataFrame
    gaps: pd.DataFrame
    ratios: pd.DataFrame


def rate_ratios(cells: pd.DataFrame, reference: str, measure: Measure) -> pd.DataFrame:
    """With the exact interval: given both groups' events, the group's share of them is binomial."""
    totals = measure.tally(cells).groupby("group", as_index=False)[["events", "trials"]].sum()
    pairs = beside_reference(totals.assign(unit=""), reference).query("their_events > 0")
    own = pairs["events"].astype(float)
    theirs = pairs["their_events"].astype(float)
    lower = betaincinv(own, theirs + 1, 0.025).fillna(0)
    upper = betaincinv(own + 1, theirs, 0.975)
    scale = pairs["their_trials"] / pairs["trials"]
    ratio = scale * own / theirs
    return pd.DataFrame(
        {
            "group": pairs["group"],
            "estimate": ratio,
            "std_error": ratio * np.sqrt(1 / own.where(own > 0) + 1 / theirs),
            "lower": scale * lower / (1 - lower),
            "upper": scale * upper / (1 - upper),
            "n": own + theirs,
            "measure": measure.name,
        }
    )


def stops_per_resident(cells: pd.DataFrame, reference: str) -> Residents:
    """Over the whole period of the records. The cells need `population`."""
    rates, gaps = compare_rates(cells, reference, STOPS_PER_RESIDENT)
    if gaps.empty:
        raise NotApplicable("Stops per resident need the population of the reference group and of another.")
    return Residents(reference, rates, gaps, rate_ratios(cells, reference, STOPS_PER_RESIDENT))
