"""Findings on officers: the gap within their own stops, and those who stand out from their peers."""

from dataclasses import replace

import pandas as pd

from discrim_assets.platform.conclusions.answers import Answer, Question
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, WITHHELD, headline_rows
from discrim_assets.police_stops.models.officers import SHARE, Officers
from discrim_assets.police_stops.results.sentences import (
    MORE,
    MOST_INTERVALS,
    conclusions,
    difference,
    finding,
    gap_answer,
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
        clause = (
            f"the same officer's {events} of {words.of(row['group'])} ended in {what} {MORE} often than "
            f"their {events} of {words.others}"
        )
        answers.append(gap_answer(question, row, words.subject(row["group"], row["outcome"]), words, clause))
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


def _flag(row: pd.Series, own: float, peers: float, words: Words) -> Answer:
    officer, them = row["officer"], words.of(row["group"])
    if row["estimand"] == SHARE:
        name = f"Officers' {plural(words.event)}"
        asks = f"Does any officer {words.event} more of one group than other officers do?"
        elsewhere = "of other officers' at the same places and times"
        clause = f"{them} made up {MORE} of {officer}'s {plural(words.event)} than {elsewhere}"
        figures = f"They made up {percent(own)} of {officer}'s, against {percent(peers)} {elsewhere}."
    else:
        name = f"Officers' {words.searches}"
        asks = f"Does any officer single out a group for {words.searches}, beyond other officers?"
        clause = (
            f"{officer} {words.searched} {them} {MORE} than other officers did, relative to {words.others}"
        )
        figures = (
            f"For {officer}, their {words.search} rate less that of {words.others} was {signed_points(own)}, "
            f"where other officers' practice would give {signed_points(peers)}."
        )
    question = Question(name, asks, "less than peers", "more than peers", _REASON_TO_LOOK)
    found = gap_answer(question, row, f"{officer}, {row['group']}", words, clause, figures)
    return replace(found, reference="other officers")


def peer_finding(estimates: pd.DataFrame, officers: Officers, estimand: str, words: Words) -> Finding:
    """How many officers stand out, and the figures of those who do so most. Only they have answers."""
    rows = estimates[estimates["estimand"] == estimand]
    flagged = rows[rows["verdict"].isin([POSITIVE, NEGATIVE])].sort_values("estimate", kind="stable")
    sides = officers.peers[officers.peers["estimand"] == estimand].set_index(["officer", "group"])
    answers = []
    for _, row in flagged.iterrows():
        own, peers = sides.loc[(row["officer"], row["group"]), ["own", "peers"]]
        answers.append(_flag(row, own, peers, words))
    compared = rows.loc[rows["verdict"] != WITHHELD, "officer"].nunique()
    count = flagged["officer"].nunique()
    what = f"whom they {words.event if estimand == SHARE else words.search}"
    stand = f"{count:,} stand" if count > 1 else f"{'one' if count else 'none'} stands"
    sentences = [
        f"Officers beside their peers: of {compared:,} who could be compared on {what}, {stand} out."
        if compared
        else f"Officers beside their peers: none could be compared on {what}."
    ]
    sentences += [f"{found.sentence} {found.figures}" for found in answers[:MOST_INTERVALS]]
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
