"""From a verdict to a sentence, in the same way for every method."""

import math
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, UNCLEAR, WITHHELD, Verdict

# A difference of two fractions, the logarithm of a ratio, or an amount in the question's `unit`.
Scale = Literal["points", "log_ratio", "amount"]


@dataclass(frozen=True)
class Question:
    """What a family of headline rows asks, in a reader's words."""

    name: str  # a few words, to head a column or a chart: "Evidence for a search"
    asks: str  # "Are some groups searched on less evidence?"
    positive: str  # what each sign means, in two to four words: "less evidence"
    negative: str
    limit: str  # one sentence on what even a clear answer does not show
    scale: Scale = "points"
    unit: str = ""  # what an amount is counted in, or what a ratio compares
    sides: tuple[str, str] = ("lower", "higher")  # after a size below zero, and above: "4 points lower"


@dataclass(frozen=True)
class Answer:
    """One headline row. `subject` tells it from the question's others: a group, or a group and an outcome."""

    question: Question
    subject: str
    verdict: Verdict
    sentence: str
    estimate: float
    lower: float
    upper: float
    n: int
    caveats: tuple[Caveat, ...]
    is_gap: bool = False  # the reference group minus the group, which a reader meets the other way round
    within: bool | None = None  # whether it rules out a gap as large as the margin, if the study has one


def answer(
    estimands: Estimands,
    question: Question,
    row: pd.Series,
    subject: str,
    *,
    positive: str,
    negative: str,
    whether: str,
) -> Answer:
    """Word the verdict of a row of the estimates table.

    `positive` and `negative` are clauses that state each sign, and `whether` is one that takes no side.
    """
    clauses = {
        POSITIVE: positive,
        NEGATIVE: negative,
        UNCLEAR: f"The data do not show whether {whether}, and do not rule it out",
        WITHHELD: f"No conclusion can be drawn on whether {whether}; see the caveat",
    }
    within = None if pd.isna(row.get("within")) else bool(row["within"])
    if within:
        clauses = {
            sign: f"{clause}, though by less than the study's margin" for sign, clause in clauses.items()
        }
        clauses[UNCLEAR] = (
            f"The data do not show whether {whether}, but any difference is within the study's margin"
        )
    clause = clauses[row["verdict"]]
    return Answer(
        question,
        subject,
        row["verdict"],
        f"{clause[0].upper()}{clause[1:]}.",
        float(row["estimate"]),
        float(row["lower"]),
        float(row["upper"]),
        0 if pd.isna(row["n"]) else int(row["n"]),
        row["caveats"],
        is_gap=estimands[row["estimand"]].kind == "gap",
        within=within,
    )


@dataclass(frozen=True)
class Lead:
    """A gap turned so that it is not negative: who is ahead, by how much, and its interval."""

    ahead: str
    behind: str
    size: float
    lower: float
    upper: float


def lead(row: pd.Series, reference: str, group: str) -> Lead:
    """`row` is a gap, the reference minus the group. The names are worded as the sentence needs them."""
    if row["estimate"] >= 0 or math.isnan(row["estimate"]):
        return Lead(reference, group, row["estimate"], row["lower"], row["upper"])
    return Lead(group, reference, -row["estimate"], -row["upper"], -row["lower"])
