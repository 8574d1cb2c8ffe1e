"""How officers treat the people whom they stop, and which of them stand out from their peers.

The second is an internal benchmark, after Ridgeway and MacDonald (2009). Officers differ for blameless
reasons that no record shows, such as their beats, so one is flagged only beyond the spread of the others.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.models.like_searches import tallies_beside_reference
from discrim_assets.police_stops.models.like_stops import SEARCH, Stops, happenings, outcome_named
from discrim_assets.stats.multiple_testing import adjust_p_values
from discrim_assets.stats.peers import FEWEST_OTHERS, Differences, standing_out
from discrim_assets.stats.shrinkage import shrink
from discrim_assets.stats.stratified import like_strata, predicted, stratified_gaps

SHARE = "officer_share_gap"
SEARCHING = "officer_search_gap"
NO_OFFICERS = "These data do not name two or more officers."
_BESIDE_PEERS = ["own", "peers", "estimate", "std_error", "lower", "upper", "p_value"]


@dataclass(frozen=True)
class Officers:
    """`workloads` has each officer's stops and any searches, the busiest searcher first.

    `peers` has a row for each `estimand`, officer and group. `own` is the officer's share of stops that are
    of the group, or gap in search rates, and `peers` what like stops of other officers would give. `estimate`
    is shrunk, `p_value` is adjusted for false discoveries, and `fewest` counts the smaller side's stops.
    """

    reference: str
    workloads: pd.DataFrame
    peers: pd.DataFrame

    def shareable(self, options: Options) -> Self:
        is_small = self.peers["fewest"] < options.smallest_cell
        peers = self.peers.assign(**{name: self.peers[name].mask(is_small) for name in [*_BESIDE_PEERS, "n"]})
        workloads = self.workloads[self.workloads["stops"] >= options.smallest_cell]
        return replace(self, workloads=workloads, peers=peers.drop(columns="fewest"))


def _with_officers(stops: Stops) -> Stops:
    if "officer" not in stops.frame or stops.frame["officer"].nunique() < 2:
        raise NotApplicable(NO_OFFICERS)
    return stops.where(stops.frame["officer"].notna())


def within_officer_gaps(stops: Stops, sample: Sample) -> pd.DataFrame:
    """For searches and each outcome: the headline's comparison, made within each officer's own stops."""
    named = _with_officers(stops)
    rows = [
        named.compare(happened, group, named.circumstances(happened), within=["officer"]).gap()
        | {"outcome": outcome_named(happened)}
        for happened in happenings(sample)
        for group in named.groups(happened)
    ]
    if not rows:
        raise NotApplicable("This needs a record of searches, or of what followed each stop.")
    return pd.DataFrame(rows).astype({"outcome": "str"})


def beside_their_peers(stops: Stops, sample: Sample) -> Officers:
    """Whom each officer stops, and whom they search."""
    named = _with_officers(stops)
    rows = named.frame
    groups = named.groups("officer")
    if not groups:
        raise NotApplicable("Officers are not named for the stops of the reference group and of another.")
    has_searches = SEARCH in happenings(sample)
    targets = [(rows["group"] == group).to_numpy(float) for group in groups]
    targets += [rows[SEARCH].to_numpy()] if has_searches else []
    chances = predicted(rows, targets, list(named.setting()), "place", stops.seed)
    sizes = pd.crosstab(rows["officer"], rows["group"])
    totals = sizes.sum(axis=1)
    shares = [
        _whom_they_stop(rows, group, own).reindex(sizes.index).assign(group=group, n=totals, fewest=totals)
        for group, own in zip(groups, chances, strict=False)
    ]
    found = {SHARE: pd.concat(shares)}
    workloads = totals.to_frame("stops")
    if has_searches:
        strata = like_strata(chances[-1], rows[["officer", "place"]])
        tallies = tallies_beside_reference(rows, SEARCH, strata, "officer", stops.reference)
        found[SEARCHING] = pd.concat(
            _whom_they_search(tallies[tallies["group"] == group])
            .reindex(sizes.index)
            .assign(group=group, n=pair.sum(axis=1), fewest=pair.min(axis=1))
            for group in groups
            for pair in [sizes[[group, stops.reference]]]
        )
        workloads["searches"] = rows.groupby("officer")["any_search"].sum().astype(int)
        workloads = workloads.sort_values("searches", ascending=False, kind="stable")
    peers = [
        own.assign(estimand=name, p_value=adjust_p_values(own["p_value"], "false_discovery")).reset_index()
        for name, own in found.items()
    ]
    return Officers(stops.reference, workloads.reset_index(), pd.concat(peers, ignore_index=True))


def _whom_they_stop(rows: pd.DataFrame, group: str, chances: np.ndarray) -> pd.DataFrame:
    """The gap is the share of the group in other officers' like stops, minus that in the officer's."""
    is_member = rows["group"] == group
    strata = pd.Series(like_strata(chances, rows[["place"]]), rows.index, name="stratum")
    tallies = is_member.groupby([rows["officer"], strata]).agg(events="sum", trials="size")
    others = (tallies.groupby("stratum").transform("sum") - tallies).add_prefix("their_")
    compared = stratified_gaps(tallies.join(others).reset_index(), ["officer"]).query("information > 0")
    variances = 1 / compared["information"].to_numpy()
    log_odds = Differences(compared["z"].to_numpy() * np.sqrt(variances), variances, np.ones(len(compared)))
    own = is_member.groupby(rows["officer"]).mean()[compared.index]
    peers = (own + compared["gap"]).clip(0, 1)
    return _tested(compared, log_odds.estimates, log_odds, compared["gap"]).assign(own=own, peers=peers)


def _whom_they_search(tallies: pd.DataFrame) -> pd.DataFrame:
    """The officer's gap in search rates, less the one that the other officers' odds ratio would give.

    Odds are compared, since an officer who searches everyone twice as often has twice the gap in points.
    """
    compared = stratified_gaps(tallies, ["officer"]).query("information > 0")
    if len(compared) <= FEWEST_OTHERS:
        return pd.DataFrame(columns=_BESIDE_PEERS, dtype=float)
    information = compared["information"].to_numpy()
    own = compared["z"].to_numpy() / np.sqrt(information)
    others = information.sum() - information
    usual = (information @ own - information * own) / others
    loadings = 1 + (information @ information - information**2) / others**2
    log_odds = Differences(own - usual, 1 / information + 1 / others, loadings)
    peers = usual * compared["information"] / compared["weight"]
    return _tested(compared, own, log_odds, compared["gap"] - peers).assign(own=compared["gap"], peers=peers)


def _tested(compared: pd.DataFrame, own: np.ndarray, log_odds: Differences, gaps: pd.Series) -> pd.DataFrame:
    """The test is of the `own` log odds ratios, less the peers'. The estimate is `gaps`, in points.

    Each is shrunk by at most its standard error (Efron and Morris 1972), since a normal prior would drag a
    true outlier back among the rest.
    """
    if len(compared) <= FEWEST_OTHERS:
        return pd.DataFrame(columns=_BESIDE_PEERS, dtype=float)
    points = (compared["information"] / compared["weight"]).to_numpy()
    found = standing_out(own, 1 / compared["information"].to_numpy(), log_odds)
    margins = points * (found["upper"] - found["estimate"]).to_numpy()
    errors = points * np.sqrt(log_odds.variances)
    spread = shrink(log_odds.estimates, log_odds.variances).sd
    pull = gaps * log_odds.variances / (log_odds.variances + spread**2)
    return pd.DataFrame(
        {
            "estimate": gaps - pull.clip(-errors, errors),
            "std_error": errors,
            "lower": gaps - margins,
            "upper": gaps + margins,
            "p_value": found["p_value"].to_numpy(),
        }
    )
