"""A rate by group, and its gaps: pooled, within units, and clustered.

A gap is the reference group's rate minus the group's.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, with_caveats
from discrim_assets.police_stops.data.sample import per_resident, unit_names, wilson
from discrim_assets.police_stops.models.clustering import (
    FEWEST_UNITS,
    across_units,
    officer_clusters,
    widened,
)
from discrim_assets.stats.gaps import Gap, group_gaps
from discrim_assets.stats.intervals import newcombe_limits
from discrim_assets.stats.linear_gap import linear_gap


@dataclass(frozen=True)
class Measure:
    """`events` and `base` are columns of the cells. Events per resident are Poisson; others, binomial."""

    name: str
    events: str
    base: str

    @property
    def is_per_resident(self) -> bool:
        return self.base == "population"

    @property
    def rate(self) -> Callable[[pd.Series, pd.Series], pd.DataFrame]:
        return per_resident if self.is_per_resident else wilson

    def tally(self, cells: pd.DataFrame) -> pd.DataFrame:
        """unit, group, events and trials, and `level` if the cells have it."""
        trials = cells[self.base] - (cells["unknown_outcomes"] if self.base == "searches" else 0)
        tallied = cells.filter(["group", "level"]).assign(unit=unit_names(cells), events=cells[self.events])
        return tallied.assign(trials=trials).dropna(subset="trials")


SEARCHES = Measure("search", "searches", "stops")
HITS = Measure("hit", "hits", "searches")
SEARCHES_PER_RESIDENT = Measure("search", "searches", "population")
STOPS_PER_RESIDENT = Measure("stop", "stops", "population")


def newcombe(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The difference of two rates, from their own intervals."""
    gap = first["estimate"] - second["estimate"]
    error = np.hypot(first["std_error"], second["std_error"])
    lower, upper = newcombe_limits(first, second)
    return pd.DataFrame({"estimate": gap, "std_error": error, "lower": lower, "upper": upper})


def gap_within_units(pairs: pd.DataFrame, is_poisson: bool = False) -> dict[str, float]:
    """Mantel and Haenszel's gap, from rows of `beside_reference` in which both groups have trials.

    Each rate's variance is taken with half an event and half a non-event added, so that a handful of
    searches that all failed does not pass for certainty.
    """
    events = pairs[["their_events", "events"]].to_numpy(float).ravel()
    trials = pairs[["their_trials", "trials"]].to_numpy(float).ravel()
    if is_poisson:
        variances = (events + 0.5) / trials**2
    else:
        smoothed = (events + 0.5) / (trials + 1)
        variances = smoothed * (1 - smoothed) / np.maximum(trials - 1, 1)
    is_reference = np.tile([True, False], len(pairs))
    units = np.repeat(np.arange(len(pairs)), 2)
    gap = linear_gap(events / trials, is_reference, units, trials, variances)
    bound = np.inf if is_poisson else 1
    return gap.measures() | {
        "lower": max(gap.lower, -bound),
        "upper": min(gap.upper, bound),
        "n": trials.sum(),
    }


def beside_reference(tallies: pd.DataFrame, reference: str) -> pd.DataFrame:
    """The other groups' tallies, with the reference's in the unit as their_events and their_trials."""
    tallies = tallies.dropna(subset="unit")
    is_reference = tallies["group"] == reference
    theirs = tallies[is_reference].set_index("unit")[["events", "trials"]].add_prefix("their_")
    return tallies[~is_reference].join(theirs, on="unit", how="inner").reset_index(drop=True)


def paired_gaps(pairs: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """The gap in each row of `beside_reference`."""
    theirs = measure.rate(pairs["their_events"], pairs["their_trials"])
    return newcombe(theirs, measure.rate(pairs["events"], pairs["trials"]))


def clustered_gap(tallies: pd.DataFrame, group: str, reference: str, is_within: bool) -> Gap:
    """Clustered by officer. With unit effects, least squares gives Mantel and Haenszel's weights."""
    pair = tallies[tallies["group"].isin([group, reference]) & (tallies["trials"] > 0)]
    pair = pair.dropna(subset="unit") if is_within else pair
    pair = pair.assign(rate=pair["events"] / pair["trials"])
    absorb = ["unit"] if is_within else []
    return group_gaps(pair, "rate", "group", reference, absorb=absorb, cluster="officer", count="trials")[
        group
    ]


def officer_tallies(officers: pd.DataFrame | None, measure: Measure) -> pd.DataFrame | None:
    """Tallies with the column `officer`, from cells split by officer. Residents belong to no officer."""
    if officers is None or measure.is_per_resident:
        return None
    clusters = officer_clusters(officers["level"], unit_names(officers), officers["stops"])
    return None if clusters is None else measure.tally(officers).assign(officer=clusters)


def compare_rates(
    cells: pd.DataFrame,
    reference: str,
    measure: Measure,
    officers: pd.DataFrame | None = None,
    is_clustered: bool = True,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each group's rate, and its gaps. A group's last gap is the best, which a verdict should rest on."""
    tallies = measure.tally(cells)
    totals = tallies.groupby("group", as_index=False)[["events", "trials"]].sum().assign(unit="")
    totals = totals.sort_values("group", key=lambda groups: groups != reference, kind="stable")
    rates = measure.rate(totals["events"], totals["trials"]).assign(group=totals["group"], n=totals["trials"])
    pooled = beside_reference(totals, reference)
    pooled_gaps = paired_gaps(pooled, measure).assign(
        group=pooled["group"], n=pooled["trials"] + pooled["their_trials"], within_units=False
    )
    pairs = beside_reference(tallies, reference).query("trials > 0 and their_trials > 0")
    has_units = tallies["unit"].nunique() > 1
    by_officer = officer_tallies(officers, measure)

    def gaps_of(gap: dict[str, Any]) -> Iterator[dict[str, Any]]:
        yield gap
        group = gap["group"]
        own = pairs[pairs["group"] == group]
        if has_units and len(own):
            within = gap_within_units(own, measure.is_per_resident)
            gap = {**within, "group": group, "within_units": True}
            yield gap
        if by_officer is not None:
            clustered = clustered_gap(by_officer, group, reference, gap["within_units"])
            yield widened(gap, clustered, "officer")
        elif is_clustered and len(own) >= FEWEST_UNITS:
            yield widened(gap, across_units(gap, own, measure.is_per_resident), "unit")

    rows = [row for gap in pooled_gaps.dropna(subset="estimate").to_dict("records") for row in gaps_of(gap)]
    gaps = pd.DataFrame(rows, columns=list(dict.fromkeys([*pooled_gaps, "p_value", "clustered_by", CAVEATS])))
    gaps = with_caveats(gaps.astype({"within_units": bool, "p_value": float, "clustered_by": "str"}))
    return rates.dropna(subset="estimate").assign(measure=measure.name), gaps.assign(measure=measure.name)
