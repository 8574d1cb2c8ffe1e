"""Findings on officers: the gap within their own stops, and those who stand out from their peers."""

import pandas as pd

from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, WITHHELD, headline_rows
from discrim_assets.police_stops.estimands import ESTIMANDS
from discrim_assets.police_stops.models.officers import SHARE, Officers
from discrim_assets.police_stops.results.sentences import (
    MOST_INTERVALS,
    SIDES,
    conclusions,
    difference,
    finding,
    most_telling,
    signed_points,
)
from discrim_assets.police_stops.results.words import Words, plural

_BUSIEST = 3
_REASON_TO_LOOK = (
    "A flag is a reason to look, not proof: an officer's beat or duties may differ in unrecorded ways."
)
_PEERS_ASSUME = (
    "Officers who act alike scatter by about as much as the others do. Of the flags, about one in twenty at "
    "most is chance. A comparison with peers cannot see what they all do, so it clears nobody."
)


def within_officer_finding(estimates: pd.DataFrame, words: Words) -> Finding:
    """Only this part of a gap speaks of how officers treat people."""
    events = plural(words.event)
    question = Question(
        "Within officers",
        "Does the same officer treat the groups differently?",
        "less often",
        "more often",
        "This averages over officers. The people whom one officer stops may differ in unrecorded ways.",
    )
    between = estimates[estimates["estimand"] == "between_officer_gap"]
    rest = {(words.happening(row["outcome"]), row["group"]): row["estimate"] for _, row in between.iterrows()}
    answers = []
    keys = {}
    for row in headline_rows(estimates, "within_officer_gap"):
        what = words.happening(row["outcome"])
        clauses = {
            side: f"the same officer's {events} of {words.of(row['group'])} ended in {what} {often} often "
            f"than like {events} of {words.others}"
            for side, often in SIDES.items()
        }
        answers.append(
            answer(ESTIMANDS, question, row, words.subject(row["group"], row["outcome"]), **clauses)
        )
        keys[answers[-1].subject] = what, row["group"]

    def name(found: Answer) -> str:
        what, group = keys[found.subject]
        return f"{what} of {words.of(group)}" if what.startswith("a ") else f"{what} among {words.of(group)}"

    sentences = ["Within and between officers:", *conclusions(answers, name)]
    sentences += [
        f"For {name(found)}, the difference from {words.others} within each officer's own {events} was "
        f"{difference(found)}, and a further {signed_points(rest[keys[found.subject]])} came of which "
        "officers met which group."
        for found in most_telling(answers)
    ]
    assumes = (
        "Only the part within officers speaks of how they treat people. It leaves out stops with no officer."
    )
    return finding(sentences, assumes, answers)


def _beside_peers(estimand: str, words: Words) -> tuple[Question, str]:
    """The question, and a clause with places for the officer, the group and a word such as "more"."""
    if estimand == SHARE:
        asks = f"Does any officer {words.event} more of one group than other officers do?"
        clause = (
            f"{{group}} made up {{often}} of {{officer}}'s {plural(words.event)} than of other officers' at "
            "the same places and times"
        )
        return Question(
            "Officers' stops", asks, "less than peers", "more than peers", _REASON_TO_LOOK
        ), clause
    asks = f"Does any officer single out a group for {words.searches}, beyond other officers?"
    clause = f"{{officer}} {words.searched} {{group}} {{often}} than peers did, relative to {{others}}"
    return Question(
        f"Officers' {words.searches}", asks, "less than peers", "more than peers", _REASON_TO_LOOK
    ), clause


def peer_finding(estimates: pd.DataFrame, officers: Officers, estimand: str, words: Words) -> Finding:
    """How many officers stand out, and the figures of those who do so most. Only they have answers."""
    question, clause = _beside_peers(estimand, words)
    rows = estimates[estimates["estimand"] == estimand].sort_values("p_value", kind="stable")
    flagged = rows[rows["verdict"].isin([POSITIVE, NEGATIVE])]
    answers = []
    for _, row in flagged.iterrows():
        names = {"officer": row["officer"], "group": words.of(row["group"]), "others": words.others}
        clauses = {side: clause.format(often=often, **names) for side, often in SIDES.items()}
        answers.append(answer(ESTIMANDS, question, row, f"{row['officer']}, {row['group']}", **clauses))
    compared = rows.loc[rows["verdict"] != WITHHELD, "officer"].nunique()
    count = flagged["officer"].nunique()
    what = f"whom they {words.event if estimand == SHARE else words.search}"
    stand = f"{count:,} stand" if count > 1 else f"{'one' if count else 'none'} stands"
    sentences = [
        f"Officers beside their peers: of {compared:,} who could be compared on {what}, {stand} out."
        if compared
        else f"Officers beside their peers: none could be compared on {what}."
    ]
    figures = officers.peers[officers.peers["estimand"] == estimand].set_index(["officer", "group"])
    for row in flagged.sort_values("estimate").head(MOST_INTERVALS).itertuples():
        own, peers = figures.loc[(row.officer, row.group), ["own", "peers"]]
        sentences.append(
            f"{words.of(row.group)} made up {percent(own)} of {row.officer}'s {plural(words.event)}, against "
            f"{percent(peers)} of other officers' at the same places and times."
            if estimand == SHARE
            else f"For {row.officer}, the {words.search} rate of {words.of(row.group)} less that of "
            f"{words.others} was {signed_points(own)}, where the peers' practice would give "
            f"{signed_points(peers)}."
        )
    sentences += [_REASON_TO_LOOK] if count else []
    return finding(sentences, _PEERS_ASSUME, answers)


def concentration_finding(officers: Officers, words: Words) -> Finding | None:
    """How much of the searching a few officers do."""
    workloads = officers.workloads
    if "searches" not in workloads or len(workloads) <= _BUSIEST or not workloads["searches"].any():
        return None
    busiest = workloads.head(_BUSIEST)[["stops", "searches"]].sum()
    total = workloads[["stops", "searches"]].sum()
    shares = busiest / total
    return Finding(
        f"Of {len(workloads):,} officers, three made {busiest['searches']:,} of the {total['searches']:,} "
        f"{words.searches} ({percent(shares['searches'], 0)}), and {percent(shares['stops'], 0)} of the "
        f"stops. That counts every {words.search}, chosen or not."
    )
