"""From a verdict to a sentence, in the same way for every method."""

import math
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.conclusions.phrases import told_apart
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, UNCLEAR, WITHHELD, Verdict

_NOT_SUBJECTS = ["estimand", "model", "group", "caveat", "caveats", "verdict", "within"]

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
    unit: str = ""  # what an amount is counted in, what a ratio compares, or what points are of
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
    reference: str = ""  # the group that the subject is compared with
    figures: str = ""  # a sentence that gives the two groups' own figures


def answer(
    estimands: Estimands,
    question: Question,
    row: pd.Series,
    subject: str,
    *,
    positive: str,
    negative: str,
    whether: str,
    reference: str = "",
    figures: str = "",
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
        reference=reference,
        figures="" if row["verdict"] == WITHHELD else figures,
    )


def both_figures(
    estimands: Estimands, estimates: pd.DataFrame, row: pd.Series, reference: str, people: str, **words: str
) -> str:
    """The sentence that gives the two figures behind a gap's row. It is empty if either is hidden.

    The level's rows are those that agree with this one on what it is about, such as its outcome.
    """
    level = estimands[estimands[row["estimand"]].level]
    rows = estimates[(estimates["estimand"] == level.name) & estimates["estimate"].notna()]
    for column in estimates.select_dtypes(exclude="number").columns.difference(_NOT_SUBJECTS):
        if rows[column].notna().any():
            rows = rows[rows[column].isna() if pd.isna(row[column]) else rows[column] == row[column]]
    is_own_model = rows["model"] == row["model"]
    values = rows[is_own_model] if is_own_model.any() else rows
    by_group = values.drop_duplicates("group").set_index("group")["estimate"]
    if not {row["group"], reference} <= set(by_group.index):
        return ""
    own, others = by_group[row["group"]], by_group[reference]
    value, reference_value = told_apart(own, others, is_share=level.scale == "share")
    sentence = level.says.format(
        value=value,
        reference_value=reference_value,
        group=row["group"],
        reference=reference,
        people=people,
        **words,
    )
    if level.scale == "share" and own > 0 and others > 0:
        sentence += f", a ratio of {told_apart(own / others, 1, is_share=False)[0]} to 1"
    return f"{sentence[0].upper()}{sentence[1:]}."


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
