"""What the findings share: reading rows of the estimates table, and putting answers into a paragraph."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.caveats import gather_caveats
from discrim_assets.platform.conclusions.phrases import interval, listed, points, told_apart
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import SIGNS, WITHHELD
from discrim_assets.police_stops.estimands import ESTIMANDS
from discrim_assets.police_stops.results.words import Words

MOST_INTERVALS = 3
MOST_LISTED = 12
MORE = "\0"  # a mark that no label can hold
_MOST_NAMED = 5


def rows_of(estimates: pd.DataFrame, estimand: str, model: str) -> pd.DataFrame:
    """The rows that have a number, by group, over all units."""
    rows = estimates[(estimates["estimand"] == estimand) & (estimates["model"] == model)]
    rows = rows[rows["unit"].isna()] if "unit" in rows else rows
    return rows.dropna(subset="estimate").set_index("group")


def quotable(rows: pd.DataFrame, answers: Sequence[Answer]) -> pd.DataFrame:
    """Rows by group, without those whose verdict is withheld: a number in a finding would be quoted."""
    withheld = [found.subject for found in answers if found.verdict == WITHHELD]
    return rows.drop(index=withheld, errors="ignore") if len(withheld) < len(answers) else rows.iloc[:0]


def both_rates(rates: pd.Series, group: str, words: Words, opening: str, per: int | None = None) -> str:
    """A sentence with the group's rate and the reference group's, or nothing if either is hidden.

    They are shares, unless they are `per` so many people.
    """
    own, theirs = rates.reindex([group, words.reference])
    if pd.isna(own) or pd.isna(theirs):
        return ""
    shown = (
        told_apart(own, theirs, is_share=True) if per is None else told_apart(per * own, per * theirs, False)
    )
    return f"{opening} {shown[0]} for {words.of(group)}, against {shown[1]} for {words.others}."


def gap_answer(
    question: Question, row: pd.Series, subject: str, words: Words, clause: str, figures: str = ""
) -> Answer:
    """`clause` states the result, with MORE where it would say "more" or "less" of the group."""
    return answer(
        ESTIMANDS,
        question,
        row,
        subject,
        positive=clause.replace(MORE, "less"),
        negative=clause.replace(MORE, "more"),
        whether=clause.replace(MORE, "more or less"),
        reference=words.reference,
        figures=figures,
    )


def signed_points(gap: float, digits: int = 1) -> str:
    """A gap of the estimates table, turned into the group minus the reference group."""
    size = points(-gap, digits)
    return f"{'+' if float(size) > 0 else ''}{size} {'point' if size in ('1', '-1') else 'points'}"


def by_group(rows: pd.DataFrame, words: Words, worded: Callable[[float], str]) -> str:
    """Such as "3.0% for White drivers and 5.4% for Black drivers"."""
    return listed(
        (f"{worded(value)} for {words.of(group)}" for group, value in rows["estimate"].items()), MOST_LISTED
    )


def difference(found: Answer) -> str:
    """The group minus the reference group, which is how a reader takes "more" and "less"."""
    digits = 0 if found.upper - found.lower > 0.1 else 1
    return f"{signed_points(found.estimate, digits)} ({interval(-found.upper, -found.lower, digits=digits)})"


def most_telling(answers: Sequence[Answer]) -> list[Answer]:
    """The few whose intervals a finding quotes: those with a sign first, then the largest samples."""
    answered = [found for found in answers if found.verdict != WITHHELD]
    return sorted(answered, key=lambda found: not SIGNS[found.verdict])[:MOST_INTERVALS]


def conclusions(answers: Sequence[Answer], name: Callable[[Answer], str]) -> list[str]:
    """Each clear answer's sentence, then one sentence for the unclear ones and one for the withheld."""
    sentences = [found.sentence for found in answers if SIGNS[found.verdict]]
    rest = {
        "unclear": "For {}, the data neither show a difference nor rule one out.",
        "withheld": "No conclusion can be drawn for {}; see the caveat.",
    }
    for verdict, sentence in rest.items():
        if names := [name(found) for found in answers if found.verdict == verdict]:
            is_long = len(names) > _MOST_NAMED
            sentences.append(
                sentence.format(f"{len(names)} of the comparisons" if is_long else listed(names))
            )
    return sentences


def unit_tallies(estimates: pd.DataFrame, estimand: str, words: Words) -> str:
    """Such as "for Black drivers in 3 of 40 units", or nothing if there are none."""
    rows: Any = estimates[(estimates["estimand"] == estimand) & (estimates["estimate"] > 0)]
    counts = [
        f"for {words.of(row.group)} in {row.estimate:.0f} of {row.n:.0f} units" for row in rows.itertuples()
    ]
    return listed(counts, MOST_LISTED)


def finding(sentences: Sequence[str], assumes: str, answers: Sequence[Answer]) -> Finding:
    """A finding that carries its answers' caveats."""
    caveats = gather_caveats(*(found.caveats for found in answers))
    return Finding(" ".join(filter(None, sentences)), assumes, caveats, tuple(answers))
