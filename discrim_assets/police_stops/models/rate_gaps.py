"""A rate by group, and its gaps and ratios: pooled, and within units.

A gap is the reference group's rate minus the group's, and a ratio is the group's over the reference's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import with_caveats
from discrim_assets.police_stops.data.sample import per_resident, unit_names, wilson
from discrim_assets.police_stops.models.across_units import FEWEST_UNITS, across_units
from discrim_assets.stats.estimate import MEASURES, Estimate
from discrim_assets.stats.intervals import newcombe_limits
from discrim_assets.stats.linear_gap import linear_gap

# How a comparison was made, as the ending of its model's name.
POOLED = ""
WITHIN_UNITS = "_within_units"
CLUSTERED = "_within_units_clustered"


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
        """unit, group, events and trials."""
        trials = cells[self.base] - (cells["unknown_outcomes"] if self.base == "searches" else 0)
        tallied = cells[["group"]].assign(unit=unit_names(cells), events=cells[self.events])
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


def ratio_within_units(pairs: pd.DataFrame, is_poisson: bool = False) -> dict[str, float]:
    """Mantel and Haenszel's ratio, with Greenland and Robins's variance. It needs an event on each side.

    Per resident, the variance is at least that which the differences between units show.
    """
    names = ("events", "trials", "their_events", "their_trials")
    events, trials, their_events, their_trials = (pairs[name].to_numpy(float) for name in names)
    total = trials + their_trials
    own = events * their_trials / total
    theirs = their_events * trials / total
    if not (own.sum() and theirs.sum()):
        return {}
    noise = trials * their_trials * (events + their_events) / total**2
    noise -= 0 if is_poisson else events * their_events / total
    variance = noise.sum() / (own.sum() * theirs.sum())
    if is_poisson and len(pairs) >= FEWEST_UNITS:
        influence = own / own.sum() - theirs / theirs.sum()
        variance = max(variance, influence @ influence * len(pairs) / (len(pairs) - 1))
    ratio = Estimate.student(np.log(own.sum() / theirs.sum()), np.sqrt(variance)).exponentiated()
    return ratio.measures() | {"n": total.sum()}


def exact_ratios(pairs: pd.DataFrame) -> pd.DataFrame:
    """Per resident, in each row of `beside_reference`. The group's share of all the events is binomial."""
    from scipy.special import betaincinv

    own = pairs["events"].astype(float)
    theirs = pairs["their_events"].astype(float).where(pairs["their_events"] > 0)
    lower = betaincinv(own, theirs + 1, 0.025).where(own > 0, 0)
    upper = betaincinv(own + 1, theirs, 0.975)
    scale = pairs["their_trials"] / pairs["trials"]
    ratio = scale * own / theirs
    return pd.DataFrame(
        {
            "estimate": ratio,
            "std_error": ratio * np.sqrt(1 / own.where(own > 0) + 1 / theirs),
            "lower": scale * lower / (1 - lower),
            "upper": scale * upper / (1 - upper),
            "n": own + theirs,
        }
    )


@dataclass(frozen=True)
class Compared:
    """Each frame has a row per group, and the column `measure`.

    `gaps` and `ratios` have one for each `ending`, and `is_headline` marks the best of a group's.
    """

    rates: pd.DataFrame
    gaps: pd.DataFrame
    ratios: pd.DataFrame


def _by_ending(rows: list[dict[str, object]], measure: Measure) -> pd.DataFrame:
    numbers = [*MEASURES, "p_value", "n"]
    found = pd.DataFrame(rows, columns=["group", "ending", *numbers]).astype(dict.fromkeys(numbers, float))
    found = found.dropna(subset="estimate")
    return with_caveats(
        found.assign(measure=measure.name, is_headline=~found.duplicated("group", keep="last"))
    )


def compare_rates(cells: pd.DataFrame, reference: str, measure: Measure) -> Compared:
    """Over all units together, and within them where there are several, since pooling can mislead."""
    tallies = measure.tally(cells)
    totals = tallies.groupby("group", as_index=False)[["events", "trials"]].sum().assign(unit="")
    totals = totals.sort_values("group", key=lambda groups: groups != reference, kind="stable")
    rates = measure.rate(totals["events"], totals["trials"]).assign(group=totals["group"], n=totals["trials"])
    pooled = beside_reference(totals, reference).query("trials > 0 and their_trials > 0")
    pairs = beside_reference(tallies, reference).query("trials > 0 and their_trials > 0")
    is_poisson = measure.is_per_resident
    gaps = []
    ratios = []
    plain = paired_gaps(pooled, measure)
    for group, whole in pooled.groupby("group"):
        labels = {"group": group, "ending": POOLED}
        size = whole[["trials", "their_trials"]].to_numpy().sum()
        gaps.append({**plain.loc[whole.index[0]], "n": size, **labels})
        ratios.append(
            {**(exact_ratios(whole).iloc[0] if is_poisson else ratio_within_units(whole)), **labels}
        )
        own = pairs[pairs["group"] == group]
        if tallies["unit"].nunique() > 1 and len(own):
            labels = {"group": group, "ending": WITHIN_UNITS}
            gap = {**gap_within_units(own, is_poisson), **labels}
            is_clustered = is_poisson and len(own) >= FEWEST_UNITS
            gaps.append(across_units(gap, own) | {"ending": CLUSTERED} if is_clustered else gap)
            ratios.append({**ratio_within_units(own, is_poisson), **labels})
    rates = rates.dropna(subset="estimate").assign(measure=measure.name)
    return Compared(rates, _by_ending(gaps, measure), _by_ending(ratios, measure))
