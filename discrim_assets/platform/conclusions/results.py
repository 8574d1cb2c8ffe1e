"""The three things every method reports in the same shape: a data check, estimates and findings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.answers import Answer
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import CAVEATS, caveat_text, with_caveats, withholds
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, VERDICTS, WITHHELD
from discrim_assets.platform.review.model import ValuesRead

ESTIMATE_COLUMNS = (
    *("study", "subsample", "estimand", "model", "group"),
    *("estimate", "std_error", "lower", "upper", "n", "origin", "mode", "caveat", "verdict"),
    *("p_value", "within"),
)
_MEASURES = ("estimate", "std_error", "lower", "upper")


@dataclass(frozen=True)
class DataCheck:
    """What is known before any fit. `supports` maps each analysis to None, or to why it cannot run."""

    attrition: tuple[Attrition, ...]
    groups: pd.DataFrame
    warnings: tuple[str, ...] = ()
    supports: Mapping[str, str | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what was inferred while reading; no cause for doubt
    values: tuple[ValuesRead, ...] = ()  # which values became what; the platform fills this in


@dataclass(frozen=True)
class Finding:
    """A result in plain sentences, with its interval, what it takes for granted and its caveats.

    `answers` holds the verdicts that the text states.
    """

    text: str
    assumes: str = ""
    caveats: tuple[str, ...] = ()
    answers: tuple[Answer, ...] = ()


def identifying_columns(estimates: pd.DataFrame) -> list[str]:
    """Those that say what a row is an estimate of: every column but the measurements."""
    return [
        column
        for column in estimates
        if column not in ("n", "caveat", CAVEATS, "verdict", "within", *_MEASURES)
        and not pd.api.types.is_float_dtype(estimates[column])
    ]


def complete_estimates(
    rows: pd.DataFrame, study: str, subsample: str, origin: str, mode: str
) -> pd.DataFrame:
    """Give a method's rows the table's columns and types, and refuse rows that cannot be right.

    The last column, `caveats`, keeps the values behind the text in `caveat`, for writing findings.
    """
    rows = with_caveats(rows.reset_index(drop=True))
    if "caveat" in rows and rows["caveat"].notna().any():
        raise TypeError("A method gives caveats as values, in the column `caveats`, and not as text.")
    extra = [column for column in rows if column not in (*ESTIMATE_COLUMNS, CAVEATS)]
    table = rows.reindex(columns=[*ESTIMATE_COLUMNS, *extra])
    table = table.assign(study=study, subsample=subsample, origin=origin, mode=mode, caveat=caveat_text(rows))
    for column in table:
        if column in (*_MEASURES, "p_value"):
            table[column] = table[column].astype("float64")
        elif column == "within":
            table[column] = table[column].astype("boolean")
        elif column == "n":
            table[column] = table[column].astype("Float64").round().astype("Int64")
        elif column in ESTIMATE_COLUMNS or not pd.api.types.is_numeric_dtype(table[column]):
            table[column] = table[column].astype("str").replace("", np.nan)
    table[CAVEATS] = rows[CAVEATS]
    _refuse_impossible(table)
    return table


def _refuse_impossible(table: pd.DataFrame) -> None:
    verdict = table["verdict"]
    has_verdict = verdict.notna()
    is_stopped = table[CAVEATS].map(withholds).astype(bool)
    question_and_group = [column for column in identifying_columns(table) if column != "model"]
    problems = {
        "lacks its estimand or model": table[["estimand", "model"]].isna().any(axis=1),
        "has its interval upside down": table["lower"] > table["upper"],
        "has a negative standard error": table["std_error"] < 0,
        "has no number and no caveat saying why": table[[*_MEASURES, "caveat"]].isna().all(axis=1),
        "is given twice": table.duplicated(identifying_columns(table)),
        "has an unknown verdict": has_verdict & ~verdict.isin(VERDICTS),
        "is a second headline": has_verdict
        & table[question_and_group].assign(verdict=has_verdict).duplicated(),
        "is withheld with no caveat saying why": (verdict == WITHHELD) & ~is_stopped,
        "has a verdict that a caveat withholds": has_verdict & (verdict != WITHHELD) & is_stopped,
        "is called positive, and is not": (verdict == POSITIVE) & (table["estimate"] <= 0),
        "is called negative, and is not": (verdict == NEGATIVE) & (table["estimate"] >= 0),
        "has an interval at odds with its verdict": has_verdict
        & (verdict != WITHHELD)
        & (verdict.isin([POSITIVE, NEGATIVE]) != ((table["lower"] > 0) | (table["upper"] < 0))),
    }
    for problem, is_wrong in problems.items():
        if is_wrong.any():
            raise ValueError(f"An estimate {problem}: {table[is_wrong].iloc[0].dropna().to_dict()}")
