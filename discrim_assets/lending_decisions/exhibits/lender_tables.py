"""The tables that set lenders beside their peers."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.checks import unrecorded_by_lender
from discrim_assets.lending_decisions.exhibits.cells import (
    POINTS,
    gap_spelling,
    sign_note,
    turned,
    with_limits,
)
from discrim_assets.lending_decisions.models.areas import Areas
from discrim_assets.lending_decisions.models.lenders import TOO_FEW, LenderGaps
from discrim_assets.lending_decisions.results.flags import outcome_label, peer_rows_of
from discrim_assets.lending_decisions.results.words import Topic, peer_rule, topic_of, unseen_caveat
from discrim_assets.lending_decisions.study import LendingOptions, LendingStudy
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, UNCLEAR, WITHHELD
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.privacy.small_cells import small_cell_note

_MOST_MARKET_ROWS = 1000
_ONLY_A_PEER = "A peer"


def with_verdicts(
    applications: Applications, lenders: LenderGaps, estimates: pd.DataFrame, options: LendingOptions
) -> pd.DataFrame:
    """With the estimates' verdicts and intervals. An examination keeps only the lender and its peers."""
    rows = peer_rows_of(estimates, outcome_label(applications, lenders.outcome, options))
    rows = rows[["lender", "group", "verdict", "lower", "upper"]].astype({"lender": "str"})
    rows = rows.rename(columns={"lower": "peer_lower", "upper": "peer_upper"})
    table = lenders.table.drop(columns=["peer_lower", "peer_upper"]).merge(rows, "left", ["lender", "group"])
    table["verdict"] = table["verdict"].fillna(WITHHELD)
    if applications.focus is None:
        return table
    peers = table.merge(lenders.peers).assign(
        reason=_ONLY_A_PEER, peer_gap=float("nan"), peer_p_value=float("nan")
    )
    return pd.concat([table[table["lender"] == applications.focus], peers], ignore_index=True)


def _with_every_lender(table: pd.DataFrame, market: Applications, options: LendingOptions) -> pd.DataFrame:
    """Comparisons that have anything to show, and one row for each lender that has none."""
    counts = unrecorded_by_lender(market)
    table = table[(table["reason"] != TOO_FEW) | table.reindex(columns=["raw_gap"])["raw_gap"].notna()]
    rest = pd.Index([market.focus]) if market.focus else counts.index
    rest = counts.loc[rest.difference(table["lender"].unique())]
    lack_groups = (rest["unrecorded"] == rest["decisions"]) & (rest["decisions"] >= options.smallest_cell)
    reasons = lack_groups.map({True: "No group is recorded", False: TOO_FEW}).rename("reason")
    table = pd.concat(
        [table, reasons.rename_axis("lender").reset_index().assign(verdict=WITHHELD)], ignore_index=True
    )
    shown = counts[counts["decisions"] >= options.smallest_cell]
    return table.assign(unrecorded_share=table["lender"].map(shown["unrecorded"] / shown["decisions"]))


def _lender_display(table: pd.DataFrame, topic: Topic, options: LendingOptions) -> pd.DataFrame:
    spell = gap_spelling(topic, table)
    question = topic.question
    flags = {
        NEGATIVE: f"Flagged: {question.negative}",
        POSITIVE: f"Flagged: {question.positive}",
        UNCLEAR: "Unclear",
    }
    beside = table[["peer_gap", "peer_lower", "peer_upper"]].set_axis(["estimate", "lower", "upper"], axis=1)
    reasons = {reason: options.say(reason) for reason in table["reason"].dropna().unique()}
    display = {
        options.say("Lender"): table["lender"],
        "Group": table["group"],
        "Verdict": table["verdict"].map(flags).fillna(table["reason"].map(reasons)),
        "In the group": table["n"],
        "In the reference": table["reference_n"],
        "No group recorded": table["unrecorded_share"],
        "Own gap": with_limits(turned(table), spell),
        "Shrunken gap": (-table["shrunk"]).map(spell),
        "Peers": table["peers"],
        "Less its peers' gap": with_limits(turned(beside), spell),
    }
    if "raw_gap" in table and table["raw_gap"].notna().any():
        display |= {
            "Raw gap, if too few": (-table["raw_gap"]).map(spell),
            "Its exact p": table["exact_p_value"],
        }
    return pd.DataFrame(display)


def lender_table(
    market: Applications, outcomes: Sequence[LenderGaps], estimates: pd.DataFrame, options: LendingOptions
) -> Table:
    """Flagged comparisons come first, then the others by their shrunken gap."""
    data = []
    panels = []
    notes = [sign_note(market.groups.reference), peer_rule(market, options)]
    for lenders in outcomes:
        topic = topic_of(market, lenders.outcome, options)
        table = _with_every_lender(with_verdicts(market, lenders, estimates, options), market, options)
        first = (
            table["lender"] == market.focus if market.focus else table["verdict"].isin([POSITIVE, NEGATIVE])
        )
        order = table.assign(later=~first, unjudged=table["estimate"].isna())
        table = table.loc[order.sort_values(["later", "unjudged", "shrunk", "estimate", "lender"]).index]
        title = ", in ".join(filter(None, [topic.question.name, topic.unit]))
        data.append(table.assign(outcome=outcome_label(market, lenders.outcome, options)))
        panels.append(
            _lender_display(table, topic, options).assign(**({"panel": title} if outcomes[1:] else {}))
        )
        notes += [f"Gaps are in {topic.unit}."] if topic.unit and not outcomes[1:] else []
        notes += (
            [small_cell_note(options)]
            if table.dropna(subset="group")[["n", "reference_n"]].isna().any(axis=None)
            else []
        )
    formats = dict.fromkeys(("In the group", "In the reference", "Peers"), ",d")
    formats |= {"No group recorded": ".0%", "Its exact p": ".3f"}
    display = pd.concat(panels, ignore_index=True)
    caveats = (unseen_caveat(options),)
    return Table(pd.concat(data, ignore_index=True), formats, display, tuple(dict.fromkeys(notes)), caveats)


@exhibit("table_5", inherit_caveats=False)
def denials_by_lender(
    study: LendingStudy,
    applications: Applications,
    market: Applications | None,
    lender_denials: LenderGaps,
    estimates: pd.DataFrame,
) -> Table:
    """Denials by lender.

    A lender is flagged only where its own gap is clear and goes beyond its peers', by more than lenders
    ordinarily differ. The shrunken gap pulls a noisy figure toward the others', and serves for ranking.
    """
    return lender_table(market or applications, [lender_denials], estimates, study.options)


@exhibit("table_6", inherit_caveats=False)
def prices_by_lender(
    study: LendingStudy,
    applications: Applications,
    market: Applications | None,
    lender_prices: tuple[LenderGaps, ...],
    estimates: pd.DataFrame,
) -> Table:
    """Prices by lender.

    A lender is flagged only where its own gap is clear and goes beyond its peers'.
    """
    return lender_table(market or applications, lender_prices, estimates, study.options)


@exhibit("table_13", inherit_caveats=False)
def further_by_lender(
    study: LendingStudy, market: Applications, lender_further: tuple[LenderGaps, ...], estimates: pd.DataFrame
) -> Table:
    """Withdrawals and steering, at the examined lender and its peers."""
    return lender_table(market, lender_further, estimates, study.options)


def _area_table(
    table: pd.DataFrame, labels: dict[str, pd.Series], notes: list[str], options: LendingOptions
) -> Table:
    if table.empty:
        raise NotApplicable("No lender has enough applications in a market that it shares.")
    shares = {
        "Its share": table["in_minority_areas"] / table["n"],
        "Peers' share": table["peers_share"],
        "All others' share": table["others_share"],
    }
    counts = {"In all": table["n"], "In minority areas": table["in_minority_areas"]}
    shortfalls = {
        "Short of peers": table["peers_shortfall"],
        "Short of all others": table["others_shortfall"],
    }
    what = table["outcome"].map({name: options.say(name).capitalize() for name in table["outcome"].unique()})
    display = pd.DataFrame(
        {options.say("Lender"): table["lender"], "Counting": what, **labels, **counts, **shares, **shortfalls}
    )
    formats = dict.fromkeys(shares, ".1%") | dict.fromkeys([*counts, *shortfalls], ",d")
    return Table(table, formats, display, tuple(notes))


@exhibit("table_10", inherit_caveats=False)
def areas_by_lender(
    study: LendingStudy, applications: Applications, areas: Areas, estimates: pd.DataFrame
) -> Table:
    """Applications and loans in minority areas, by lender.

    The rivals' shares are taken market by market, and weighted by the lender's own volume there. A shortfall
    is how many more it would have had at their share.
    """
    keys = ["lender", "outcome"]
    rows = estimates[estimates["estimand"] == "area_share_gap"].reindex(
        columns=[*keys, "verdict", "lower", "upper"]
    )
    table = areas.by_lender.drop(columns=["lower", "upper"])
    table = table.merge(
        rows.astype(dict.fromkeys(keys, "str")), "inner" if applications.focus else "left", keys
    )
    table = table.sort_values("p_value", kind="stable").fillna({"verdict": WITHHELD})
    flags = {POSITIVE: "Flagged: less than peers", NEGATIVE: "Flagged: more than peers", UNCLEAR: "Unclear"}
    labels = {
        "Verdict": table["verdict"].map(flags).fillna("Too few to judge"),
        "Less its peers' share, points": with_limits(turned(table), POINTS),
    }
    return _area_table(table, labels, [peer_rule(applications, study.options)], study.options)


@exhibit("table_11", inherit_caveats=False)
def areas_by_market(study: LendingStudy, applications: Applications, areas: Areas) -> Table:
    """Applications and loans in minority areas, by lender and market.

    These figures describe each market, and carry no verdict.
    """
    table = areas.by_market
    if applications.focus:
        table = table[table["lender"] == applications.focus]
    notes = []
    if len(table) > _MOST_MARKET_ROWS:
        notes.append(
            f"These are the {_MOST_MARKET_ROWS:,} largest shortfalls. [options] focus_lender shows one's own."
        )
    table = table.sort_values("others_shortfall", ascending=False, kind="stable")[:_MOST_MARKET_ROWS]
    if not applications.has("market"):
        raise NotApplicable("This needs [columns] market.")
    return _area_table(
        table, {"Market": table["market"], "Peers": table["peers"].astype("str")}, notes, study.options
    )
