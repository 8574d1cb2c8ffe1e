"""Each lender's own adjusted gaps, and how far they stand out from its peers'."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import NOT_RECORDED, Applications
from discrim_assets.lending_decisions.data.controls import Coded, load_coded
from discrim_assets.lending_decisions.data.outcomes import Outcome, controls_for, lacking_controls
from discrim_assets.lending_decisions.estimands import PRICE
from discrim_assets.lending_decisions.models.peers import choose_peers, relative_volumes
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.privacy.small_cells import blanked, small_cells
from discrim_assets.stats.exact import fisher_p_values
from discrim_assets.stats.held_equal import expected_outcome, log_odds
from discrim_assets.stats.peers import beside_peers
from discrim_assets.stats.unit_gaps import UnitGaps, unit_gaps

TOO_FEW = "Too few applications"
_NO_PEERS = "Too few lenders to compare with"
_REASONS = {
    "too_small": TOO_FEW,
    "collinear": "The controls stand for the group",
    "separation": "The controls predict every decision",
    "no_variation": "Too little variation",
    "one_cluster": "Rests on one row",
    "not_converged": "The fit did not converge",
}
_OWN = [
    "lender",
    "group",
    "n",
    "reference_n",
    "estimate",
    "std_error",
    "lower",
    "upper",
    "shrunk",
    "shrunk_sd",
]
_BESIDE = ["peers", "peer_gap", "peer_lower", "peer_upper", "peer_p_value"]


@dataclass(frozen=True)
class LenderGaps:
    """`table` has a row for each lender and group: its own gap as in `UnitGaps`, the number of its `peers`,
    and its `peer_gap` with `peer_lower`, `peer_upper` and `peer_p_value`, or else the `reason` for none. One
    that is too small for a fit has its `raw_gap` and `exact_p_value`.

    `summary` has a row for each group. `peers` names the examined lender's, by `group` and `lender`.
    """

    outcome: Outcome
    table: pd.DataFrame
    summary: pd.DataFrame
    peers: pd.DataFrame


def own_gaps(coded: Coded, options: LendingOptions) -> UnitGaps:
    """Each lender is fitted on its own rows. Applications without a lender are no lender's."""
    frame = coded.frame
    terms = list(coded.terms)
    if coded.curves and coded.controls:
        # What all lenders show of how the controls act together, which a small one could not learn alone.
        expected = expected_outcome(
            frame, coded.outcome, "group", coded.reference, terms, coded.columns, coded.unit, options.seed
        )
        frame = frame.assign(expected=expected if coded.outcome == PRICE else log_odds(expected))
        terms.append("expected")
    if NOT_RECORDED in frame["lender"].cat.categories:
        frame = frame[frame["lender"] != NOT_RECORDED]
    return unit_gaps(
        frame,
        coded.outcome,
        "group",
        coded.reference,
        "lender",
        controls=terms,
        model="linear" if coded.outcome == PRICE else "logit",
        fewest=max(options.fewest, options.smallest_cell),
    )


def _on_common_scale(judged: pd.DataFrame, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Gaps and their errors, freed of how often a lender denies anyone, or how widely its prices range."""
    if kind == PRICE:
        errors = np.sqrt(1 / judged["n"] + 1 / judged["reference_n"])
        return (errors * judged["estimate"] / judged["std_error"]).to_numpy(), errors.to_numpy()
    ratios = judged["odds_ratio"].to_numpy()
    return -np.log(ratios), judged["odds_ratio_error"].to_numpy() / ratios


def _beside_peers(judged: pd.DataFrame, is_peer: np.ndarray, kind: str) -> pd.DataFrame:
    """A lender must stand out on both scales, and in the direction of a clear gap of its own."""
    found = beside_peers(judged["estimate"].to_numpy(), judged["std_error"].to_numpy() ** 2, is_peer)
    sign = np.sign(found["estimate"].to_numpy())
    further = np.where(np.sign(judged["estimate"]) == sign, judged["p_value"], 1)
    gaps, errors = _on_common_scale(judged, kind)
    has = np.isfinite(gaps)  # a lender that denies a whole group has no odds ratio
    if has.any():
        scaled = beside_peers(gaps[has], errors[has] ** 2, is_peer[np.ix_(has, has)])
        p_values = scaled["p_value"].mask(scaled["estimate"] * sign[has] < 0, 1).to_numpy()
        further[has] = np.fmax(further[has], p_values)
    found["p_value"] = np.maximum(found["p_value"], further)
    found = found.add_prefix("peer_").rename(columns={"peer_estimate": "peer_gap"})
    return found.assign(peers=is_peer.sum(axis=1)).set_axis(judged.index)


def _with_exact_tests(table: pd.DataFrame, coded: Coded, is_wanted: pd.Series) -> pd.DataFrame:
    counts = coded.frame.groupby(["lender", "group"], observed=True)[coded.outcome].sum()
    own = table[is_wanted]
    events, usual = (
        counts.reindex(pd.MultiIndex.from_arrays([own["lender"], groups])).to_numpy(int)
        for groups in (own["group"], [coded.reference] * len(own))
    )
    p_values = fisher_p_values(events, own["n"].to_numpy(int), usual, own["reference_n"].to_numpy(int))
    return table.assign(
        raw_gap=usual / own["reference_n"] - events / own["n"], exact_p_value=pd.Series(p_values, own.index)
    )


def _without_small_cells(table: pd.DataFrame, options: LendingOptions) -> pd.DataFrame:
    table = blanked(table, small_cells(table["n"], options, [table["group"]]), ["n"])
    references = table.drop_duplicates("lender").set_index("lender")["reference_n"]
    is_hidden = small_cells(references, options, [pd.Series(0, index=references.index)])
    return blanked(table, table["lender"].map(is_hidden), ["reference_n"])


def compare_lenders(
    coded: Coded,
    outcome: Outcome,
    markets: pd.DataFrame,
    lacks: pd.DataFrame,
    focus: str | None,
    options: LendingOptions,
) -> LenderGaps:
    """`lacks` marks the controls that each lender never records. Its peers must lack the same."""
    found = own_gaps(coded, options)
    table = found.units.assign(lender=found.units["unit"].astype("str"))
    fitted = table[table["p_value"].notna() & (table["std_error"] > 0)]
    lenders = pd.Index(fitted["lender"].unique())
    relative = relative_volumes(markets, list(lenders))
    kinds = np.unique(lacks.loc[lenders].to_numpy(bool), axis=0, return_inverse=True)[1].ravel()
    relative[kinds[:, None] != kinds] = 0
    beside = [pd.DataFrame(columns=_BESIDE, dtype=float)]
    peers = []
    for group, judged in fitted.groupby("group"):
        places = lenders.get_indexer(judged["lender"])
        is_peer = choose_peers(relative[np.ix_(places, places)], options.peer_volume)
        beside.append(_beside_peers(judged, is_peer, outcome.kind))
        of_focus = is_peer[(judged["lender"] == focus).to_numpy()].any(axis=0)
        peers += [(group, lender) for lender in judged.loc[of_focus, "lender"]]
    table = _without_small_cells(table.join(pd.concat(beside)), options)
    reasons = table["problem"].map(_REASONS).astype("str").fillna(_NO_PEERS)
    table = table[[*_OWN, "odds_ratio", "p_value", *_BESIDE]].assign(
        reason=reasons.where(table["peer_p_value"].isna())
    )
    if outcome.kind != PRICE:
        is_shown = (table[["n", "reference_n"]].fillna(0) > 0).all(axis=1)
        table = _with_exact_tests(table, coded, is_shown & (table["reason"] == TOO_FEW))
    table = table.sort_values(["lender", "group"], ignore_index=True)
    return LenderGaps(
        outcome, table, found.summary, pd.DataFrame(peers, columns=["group", "lender"], dtype="str")
    )


def fit_lenders(
    market: Applications, outcomes: Sequence[Outcome], markets: pd.DataFrame, options: LendingOptions
) -> tuple[LenderGaps, ...]:
    """For each outcome that two lenders and the reference group have, unless a control gives it away."""
    found = []
    for outcome in outcomes:
        controls = controls_for(market, outcome)
        if controls.late:
            continue
        coded = load_coded(market, outcome, options.curves)
        named = coded.frame.loc[coded.frame["lender"] != NOT_RECORDED, "group"]
        if coded.lenders > 1 and named.nunique() > 1 and (named == coded.reference).any():
            lacks = lacking_controls(market, outcome)[list(controls.held)]
            found.append(compare_lenders(coded, outcome, markets, lacks, market.focus, options))
        del coded, named
    return tuple(found)
