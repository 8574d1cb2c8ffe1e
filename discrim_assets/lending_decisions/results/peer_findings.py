"""The findings that set lenders beside their peers: all of them, or the one that is examined."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.estimands import ESTIMANDS
from discrim_assets.lending_decisions.models.areas import Areas
from discrim_assets.lending_decisions.models.lenders import LenderGaps
from discrim_assets.lending_decisions.results.flags import outcome_label, peer_rows_of
from discrim_assets.lending_decisions.results.words import Topic, excess, gap_digits, peer_rule, topic_of
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.answers import Question, answer
from discrim_assets.platform.conclusions.caveats import gather_caveats
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, WITHHELD, headline_rows
from discrim_assets.platform.exhibits.model import format_value

_BLIND_SPOT = (
    "A comparison with peers cannot see what they all do, so a lender without a flag is not cleared."
)
_ASSUMES = "Fair lenders' gaps scatter around their peers' by about as much as the other lenders' do."
_AREAS_ASSUME = (
    "Peers in the same market face the same demand, and scatter about as much as the other lenders do."
)
_AREAS_LIMIT = (
    "A shortfall does not prove redlining: products and branches differ. Nor can peers show what they all do."
)


def _flagged(rows: pd.DataFrame, verdict: str) -> pd.DataFrame:
    return rows[rows["verdict"] == verdict].sort_values("p_value", kind="stable")


def _all_lenders(topic: Topic, rows: pd.DataFrame, rule: str, options: LendingOptions) -> Finding:
    say = options.say
    figure = topic.figure
    if rows.empty:
        return Finding(
            say(
                "Too few lenders are large enough for any to be compared with its peers on the {figure}.",
                figure=figure,
            )
        )
    text = "Of {count:,} lenders large enough to judge on the {figure}, {flagged}."
    flagged = rows.loc[rows["verdict"].isin([POSITIVE, NEGATIVE]), "lender"].nunique()
    stand = f"{flagged:,} stand out from their peers"
    stand = stand if flagged > 1 else f"{'one' if flagged else 'none'} stands out from its peers"
    sentences = [say(text, count=rows["lender"].nunique(), figure=figure, flagged=stand)]
    for verdict, side in ((NEGATIVE, "more"), (POSITIVE, "less")):
        for group, own in _flagged(rows, verdict).groupby("group", sort=False):
            clause = topic.clause(str(group), side, "the reference group")
            sentences.append(f"At {listed(own['lender'], 5)}, {clause}, by more than at the peers.")
    sentences += ["A flag is a reason to read the files."] if flagged else []
    return Finding(" ".join([*sentences, say(_BLIND_SPOT), rule]), say(_ASSUMES))


def _one_lender(
    topic: Topic, rows: pd.DataFrame, lenders: LenderGaps, applications: Applications, options: LendingOptions
) -> Finding:
    focus = applications.focus
    reference = applications.groups.reference
    question = replace(
        topic.question,
        name=f"{topic.question.name}, beside peers",
        asks=f"Does the gap in the {topic.figure.rstrip(',')} at {focus} stand out from its peers'?",
        positive=f"{topic.question.positive} than at peers",
        negative=f"{topic.question.negative} than at peers",
        limit=options.say(_BLIND_SPOT),
    )
    others = f"{reference} {topic.people}"
    own = lenders.table[lenders.table["lender"] == focus].set_index("group")
    sentences = []
    answers = []
    for row in headline_rows(rows, "peer_gap"):
        group = row["group"]
        positive, negative = (
            f"{topic.clause(group, side, others)}, by more than at the peers of {focus}"
            for side in ("less", "more")
        )
        whether = f"the gap for {group} {topic.people} at {focus} stands out from its peers'"
        answers.append(
            answer(
                ESTIMANDS,
                question,
                row,
                group,
                positive=positive,
                negative=negative,
                whether=whether,
                reference="its peers",
            )
        )
        if row["verdict"] != WITHHELD:
            spec = f"+,.{gap_digits(row, topic.scale)}f"
            gaps = (own.at[group, "estimate"], own.at[group, "estimate"] - row["estimate"])
            here, there = (format_value(-topic.scale * gap, spec) for gap in gaps)
            peers = listed(lenders.peers.loc[lenders.peers["group"] == group, "lender"], 5)
            sentences.append(
                f"For {group} {topic.people}, less {others}, the gap was {here} at {focus} and "
                f"{there} at its peers ({peers}), so {excess(row, topic.scale, topic.unit)}."
            )
    sentences = sentences or [f"{focus} could not be compared with its peers on this."]
    caveats = gather_caveats(*rows["caveats"])
    return Finding(
        " ".join([*sentences, peer_rule(applications, options)]),
        options.say(_ASSUMES),
        caveats,
        tuple(answers),
    )


def peer_finding(
    applications: Applications, lenders: LenderGaps, estimates: pd.DataFrame, options: LendingOptions
) -> Finding:
    """On one outcome."""
    topic = topic_of(applications, lenders.outcome, options)
    rows = peer_rows_of(estimates, outcome_label(applications, lenders.outcome, options))
    if applications.focus:
        return _one_lender(topic, rows, lenders, applications, options)
    return _all_lenders(topic, rows, peer_rule(applications, options), options)


def _area_figures(own: pd.Series, options: LendingOptions) -> str:
    def shortfall(count: float) -> str:
        return f"{abs(count):,.0f} {'short' if count > 0 else 'over'}"

    return (
        f"{own['lender']} had {own['in_minority_areas']:,} of its {own['n']:,} {options.say(own['outcome'])} "
        f"({percent(own['in_minority_areas'] / own['n'])}) in minority areas, against "
        f"{percent(own['peers_share'])} for its peers in the same markets: "
        f"{shortfall(own['peers_shortfall'])}. "
        + options.say(
            "Against all other lenders there ({share}), it is {count}.",
            share=percent(own["others_share"]),
            count=shortfall(own["others_shortfall"]),
        )
    )


def _areas_of_one(areas: Areas, rows: pd.DataFrame, focus: str, options: LendingOptions) -> Finding:
    asks = f"Does {focus} serve minority areas less than its peers do?"
    question = Question("Minority areas", asks, "less than peers", "more than peers", _AREAS_LIMIT)
    own = areas.by_lender[areas.by_lender["lender"] == focus]
    answers = []
    for row in headline_rows(rows, "area_share_gap"):
        what = options.say(row["outcome"])
        sides = {"positive": "a smaller", "negative": "a larger", "whether": "a smaller or larger"}
        clauses = {
            name: f"{focus} had {side} share of its {what} in minority areas than its peers"
            for name, side in sides.items()
        }
        figures = " ".join(
            _area_figures(one, options) for _, one in own[own["outcome"] == row["outcome"]].iterrows()
        )
        answers.append(
            answer(
                ESTIMANDS, question, row, what.capitalize(), **clauses, reference="its peers", figures=figures
            )
        )
    text = " ".join(_area_figures(one, options) for _, one in own.iterrows())
    text = text or f"{focus} could not be compared with its peers on minority areas."
    return Finding(text, options.say(_AREAS_ASSUME), gather_caveats(*rows["caveats"]), tuple(answers))


def _areas_of_all(areas: Areas, rows: pd.DataFrame, options: LendingOptions) -> Iterator[str]:
    if rows.empty:
        yield options.say("Too few lenders share a market for any to be judged on minority areas.")
        return
    short, over = (_flagged(rows, verdict).drop_duplicates("lender") for verdict in (POSITIVE, NEGATIVE))
    yield options.say(
        "Of {count:,} lenders large enough to judge on minority areas, the share there is clearly smaller "
        "than their peers' at {short}, and clearly larger at {over}.",
        count=rows["lender"].nunique(),
        short=listed(short["lender"], 5) or "none",
        over=listed(over["lender"], 5) or "none",
    )
    for _, own in short[["lender", "outcome"]][:1].merge(areas.by_lender).iterrows():
        yield _area_figures(own, options)
    yield _AREAS_LIMIT


def area_finding(
    applications: Applications, areas: Areas, estimates: pd.DataFrame, options: LendingOptions
) -> Finding:
    """On redlining."""
    rows = estimates[estimates["estimand"] == "area_share_gap"]
    if applications.focus:
        return _areas_of_one(areas, rows, applications.focus, options)
    return Finding(" ".join(_areas_of_all(areas, rows, options)), options.say(_AREAS_ASSUME))
