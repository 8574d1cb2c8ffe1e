"""Findings on how the gaps changed over time."""

import pandas as pd

from discrim_assets.platform.conclusions.answers import Question
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import headline_rows
from discrim_assets.police_stops.models.change import Change
from discrim_assets.police_stops.results.sentences import (
    MORE,
    conclusions,
    difference,
    finding,
    gap_answer,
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
    gaps = change.gaps.assign(what=[words.happening(outcome) for outcome in change.gaps["outcome"]])
    answers = []
    named = {}
    for row in headline_rows(estimates, "gap_change"):
        what, them = words.happening(row["outcome"]), words.of(row["group"])
        clause = (
            f"relative to those of {words.others}, {events} of {them} ended in {what} {MORE} often "
            f"{change.later} than {change.earlier}"
        )
        earlier, later = (
            f"{percent(own['rate'])} against {percent(own['reference_rate'])} {own['period']}"
            for _, own in gaps[(gaps["what"] == what) & (gaps["group"] == row["group"])].iterrows()
        )
        figures = f"For {them} beside {words.others}, the rate of {what} was {earlier}, and {later}."
        subject = words.subject(row["group"], row["outcome"])
        answers.append(gap_answer(_CHANGE, row, subject, words, clause, figures))
        named[subject] = f"{what} among {them}"
    sentences = ["Change over time:", *conclusions(answers, lambda found: named[found.subject])]
    sentences += [
        f"{found.figures} In the same circumstances, the difference changed by {difference(found)}."
        for found in most_telling(answers)
    ]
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
    named = {}
    for row in headline_rows(estimates, "gap_in_period"):
        what, them = words.happening(row["outcome"]), words.of(row["group"])
        clause = (
            f"{row['period']}, {events} of {them} ended in {what} {MORE} often than those of {words.others}"
        )
        subject = f"{words.subject(row['group'], row['outcome'])}, {row['period']}"
        answers.append(gap_answer(question, row, subject, words, clause))
        named[subject] = f"{what} among {them} {row['period']}"
    sentences = ["Each period by itself:", *conclusions(answers, lambda found: named[found.subject])]
    return finding(sentences, "", answers)
