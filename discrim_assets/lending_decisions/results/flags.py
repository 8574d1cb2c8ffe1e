"""Rows of the estimates table that set lenders beside their peers."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.outcomes import Outcome
from discrim_assets.lending_decisions.estimands import BY_LENDER, LENDER_ESTIMANDS, PEERS, PRICE
from discrim_assets.lending_decisions.models.areas import MEASURED, Areas
from discrim_assets.lending_decisions.models.lenders import TOO_FEW, LenderGaps
from discrim_assets.lending_decisions.models.prices import price_name
from discrim_assets.lending_decisions.models.rows import Row, as_frame, row, stacked
from discrim_assets.lending_decisions.results.estimates import with_headlines
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, with_verdicts
from discrim_assets.stats.estimate import Estimate


def outcome_label(applications: Applications, outcome: Outcome, options: LendingOptions) -> str:
    """What a row of `peer_gap` has in its column `outcome`."""
    return (
        price_name(applications, outcome)
        if outcome.kind == PRICE
        else outcome.name or options.say(outcome.kind)
    )


def peer_rows_of(estimates: pd.DataFrame, label: str) -> pd.DataFrame:
    """The rows of `peer_gap` for one outcome."""
    rows = estimates.reindex(columns=estimates.columns.union(["lender", "outcome", "group"], sort=False))
    return rows[(rows["estimand"] == "peer_gap") & (rows["outcome"] == label)]


def _listed(rows: pd.DataFrame, focus: str | None, options: LendingOptions) -> pd.DataFrame:
    """The lenders that could be judged; or the examined one, with the `reason` where it could not."""
    is_judged = rows["p_value"].notna()
    if focus is None:
        # One family for all, so that a file of fair lenders seldom has any flag at all.
        return rows[is_judged].drop(columns="reason").assign(model=PEERS, family="every lender")
    reasons = [
        () if judged else (Caveat("no_peer_comparison", options.say(f"{reason}."), withholds=True),)
        for judged, reason in zip(is_judged, rows["reason"], strict=True)
    ]
    return rows.drop(columns="reason").assign(model=PEERS, **{CAVEATS: reasons})


def _gap_rows(applications: Applications, lenders: LenderGaps, options: LendingOptions) -> pd.DataFrame:
    table = lenders.table
    if applications.focus:
        own = table[table["lender"] == applications.focus].set_index("group")
        table = own.reindex(list(applications.groups.others)).rename_axis("group").reset_index()
        table = table.assign(lender=applications.focus).fillna({"reason": TOO_FEW})
    names = {"peer_gap": "estimate", "peer_lower": "lower", "peer_upper": "upper", "peer_p_value": "p_value"}
    label = outcome_label(applications, lenders.outcome, options)
    rows = table[["lender", "group", "reason", *names]].rename(columns=names)
    rows = rows.assign(
        estimand="peer_gap", outcome=label, n=table["n"] + table["reference_n"], family=f"peers {label}"
    )
    return _listed(rows, applications.focus, options)


def _area_rows(areas: Areas, focus: str | None, options: LendingOptions) -> pd.DataFrame:
    table = areas.by_lender
    if focus:
        own = table[table["lender"] == focus].set_index("outcome")
        table = own.reindex(list(MEASURED)).rename_axis("outcome").reset_index().assign(lender=focus)
    rows = table[["lender", "outcome", "estimate", "lower", "upper", "p_value", "n"]]
    reason = "There are too few applications, or too few other lenders in the same markets"
    return _listed(rows.assign(estimand="area_share_gap", family="areas", reason=reason), focus, options)


def _count_rows(lenders: LenderGaps, judged: pd.DataFrame) -> Iterator[Row]:
    names = LENDER_ESTIMANDS[lenders.outcome.kind]
    about = {"outcome": lenders.outcome.name} if lenders.outcome.name else {}
    for one in lenders.summary.to_dict("records"):
        verdicts = judged.loc[judged["group"] == one["group"], "verdict"]
        counts = (len(verdicts), (verdicts == NEGATIVE).sum(), (verdicts == POSITIVE).sum())
        for estimand, count in zip((names.judged, names.harder, names.easier), counts, strict=True):
            yield row(estimand, BY_LENDER, one["group"], Estimate(count, n=len(verdicts))) | about
        if np.isfinite(one["spread"]):
            found = Estimate(one["spread"], np.nan, one["spread_lower"], one["spread_upper"], n=one["units"])
            yield row(names.spread, BY_LENDER, one["group"], found) | about


def lender_rows(
    applications: Applications, lenders: Sequence[LenderGaps], areas: Areas | None, options: LendingOptions
) -> pd.DataFrame:
    """Each comparison with peers; and, unless one lender is examined, how many lenders are flagged."""
    parts = [_gap_rows(applications, one, options) for one in lenders]
    rows = stacked(*parts, _area_rows(areas, applications.focus, options) if areas else None)
    if applications.focus:
        return rows
    judged = with_verdicts(with_headlines(rows)) if len(rows) else rows.assign(verdict=None)
    counts = [
        found
        for one in lenders
        if one.outcome.kind in LENDER_ESTIMANDS
        for found in _count_rows(one, peer_rows_of(judged, outcome_label(applications, one.outcome, options)))
    ]
    return stacked(as_frame(counts), rows)
