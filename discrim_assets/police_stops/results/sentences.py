"""What the findings share: reading rows of the estimates table, and putting answers into a paragraph."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from discrim_assets.platform.conclusions.answers import Answer
from discrim_assets.platform.conclusions.caveats import gather_caveats
from discrim_assets.platform.conclusions.phrases import interval, listed, points
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import SIGNS, WITHHELD
from discrim_assets.police_stops.results.words import Words

MOST_INTERVALS = 3
MOST_LISTED = 12
_MOST_NAMED = 5


def rows_of(estimates: pd.DataFrame, estimand: str, model: str) -> pd.DataFrame:
    """The rows that have a number, by group."""
    rows = estimates[(estimates["estimand"] == estimand) & (estimates["model"] == model)]
    return rows.dropna(subset="estimate").set_index("group")


def by_group(rows: pd.DataFrame, words: Words, worded: Callable[[float], str]) -> str:
    """Such as "3.0% for White drivers and 5.4% for Black drivers"."""
    return listed(
        (f"{worded(value)} for {words.of(group)}" for group, value in rows["estimate"].items()), MOST_LISTED
    )


def difference(found: Answer) -> str:
    """The group minus the reference group, which is how a reader takes "more" and "less"."""
    digits = 0 if found.upper - found.lower > 0.1 else 1
    size = points(-found.estimate, digits)
    sign = "+" if float(size) > 0 else ""
    unit = "point" if size in ("1", "-1") else "points"
    return f"{sign}{size} {unit} ({interval(-found.upper, -found.lower, digits=digits)})"


def most_telling(answers: Sequence[Answer]) -> list[Answer]:
    """The few whose intervals a finding quotes: those with a sign first, then the largest samples."""
    numbered = [found for found in answers if pd.notna(found.estimate)]
    ordered = sorted(numbered, key=lambda found: (not SIGNS[found.verdict], found.verdict == WITHHELD))
    return ordered[:MOST_INTERVALS]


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
