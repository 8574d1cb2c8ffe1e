"""Findings on how the gaps changed over time."""

import pandas as pd

from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import headline_rows
from discrim_assets.police_stops.estimands import ESTIMANDS
from discrim_assets.police_stops.models.change import Change
from discrim_assets.police_stops.results.sentences import (
    SIDES,
    conclusions,
    difference,
    finding,
    most_telling,
)
from discrim_assets.police_stops.results.words import Words, plural

_CHANGE = Question(
    "Change in the gap",
    "Did the gaps change over time?",
    "fell for the group",
    "rose for the group",
    "A change does not show its cause. A gap in points also shrinks when everyone's rate falls.",
)


def change_finding(estimates: pd.DataFrame, change: Change, words: Words) -> Finding:
    """Each period's two rates, and the change in the gap among like stops."""
    events = plural(words.event)
    answers = []
    keys = {}
    for row in headline_rows(estimates, "gap_change"):
        what = words.happening(row["outcome"])
        rate = f"the share of {events} of {words.of(row['group'])} that ended in {what}"
        beside = f"relative to that of {words.others}"
        clauses = {
            side: f"{rate} was {way} {change.later} than {change.earlier}, {beside}"
            for side, way in (("positive", "lower"), ("negative", "higher"), ("whether", "higher or lower"))
        }
        answers.append(
            answer(ESTIMANDS, _CHANGE, row, words.subject(row["group"], row["outcome"]), **clauses)
        )
        keys[answers[-1].subject] = what, row["group"]

    def name(found: Answer) -> str:
        what, group = keys[found.subject]
        return f"{what} among {words.of(group)}"

    gaps = change.gaps.assign(what=change.gaps["outcome"].map(words.happening, na_action=None))
    sentences = ["Change over time:", *conclusions(answers, name)]
    for found in most_telling(answers):
        what, group = keys[found.subject]
        earlier, later = (
            f"{percent(row['rate'])} against {percent(row['reference_rate'])} {row['period']}"
            for _, row in gaps[(gaps["what"] == what) & (gaps["group"] == group)].iterrows()
        )
        sentences.append(
            f"For {words.of(group)} beside {words.others}, the rate of {what} was {earlier}, and {later}. "
            f"Among like {events}, the difference changed by {difference(found)}."
        )
    return finding(sentences, "The records were kept in the same way in both periods.", answers)


def period_finding(estimates: pd.DataFrame, words: Words) -> Finding:
    """The verdicts on either side of a reform."""
    events = plural(words.event)
    question = Question(
        "Before and after",
        "Were there gaps before the change, and after it?",
        "less often",
        "more often",
        "This describes the stops taken together, not how any officer treats people.",
    )
    answers = []
    for row in headline_rows(estimates, "gap_in_period"):
        clauses = {
            side: f"{row['period']}, {events} of {words.of(row['group'])} ended in "
            f"{words.happening(row['outcome'])} {often} often than like {events} of {words.others}"
            for side, often in SIDES.items()
        }
        subject = f"{words.subject(row['group'], row['outcome'])}, {row['period']}"
        answers.append(answer(ESTIMANDS, question, row, subject, **clauses))
    sentences = ["Each period by itself:", *conclusions(answers, lambda found: f"({found.subject})")]
    return finding(sentences, "", answers)
