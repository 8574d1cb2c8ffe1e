"""Whether a column's values bear out what its name suggests."""

import re
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from discrim_assets.platform.conclusions.groups import MAX_GROUPS
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.reading import Role
from discrim_assets.platform.reading.columns import MISSING_LABELS
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.starting.trial import Trial

FEW_LABELS = 12
_MOST_LOST = 0.05  # an optional role may cost this share of the rows before init leaves it out
_ASKS_FOR_A_KEY = re.compile(r"\[data\] (date_order|decimal|not_missing|timezone)")


@dataclass(frozen=True)
class Judgement:
    """`doubtful` columns can serve, and `recode` ones once the user says which values mean yes."""

    fit: Literal["good", "doubtful", "recode", "wrong"]
    reason: str = ""


def judge(trial: Trial, role: Role, column: str) -> Judgement:
    """How well the column's values suit the role."""
    # A rare outcome can be absent from a sample.
    read = trial.read(role, column, whole=role.kind == "flag" and trial.texts[column].nunique() < 2)
    if isinstance(read, str):
        return _unreadable(trial, role, column, read)
    values = read.dropna()
    if values.empty:
        return Judgement("wrong", f"{column} is empty.")
    if role.kind == "flag" and values.nunique() < 2:
        return Judgement(
            "doubtful", f"{column} is {'yes' if values.iloc[0] else 'no'} wherever it is filled."
        )
    if role.name == "group" and values.nunique() > min(MAX_GROUPS, max(FEW_LABELS, len(values) / 2)):
        return Judgement("wrong", f"{column} has too many different values for groups.")
    if role.kind == "number" and not role.clues.is_plausible(median := values.median()):
        return Judgement(
            "wrong", f"{column} has a typical value of {median:,.6g}, which is implausible here."
        )
    if not role.required and role.missing != "keep" and (lost := read.isna().mean()):
        fit: Literal["wrong", "doubtful"] = "wrong" if lost > _MOST_LOST else "doubtful"
        return Judgement(fit, f"{column} is missing in {percent(lost)} of rows, which naming it drops.")
    return Judgement("good")


def _unreadable(trial: Trial, role: Role, column: str, error: str) -> Judgement:
    if _ASKS_FOR_A_KEY.search(error):
        return Judgement("doubtful", error)
    spellings = trial.spellings(column)
    if role.kind == "flag" and 2 <= len(spellings) <= FEW_LABELS:
        return Judgement("recode", f"{column} holds {quoted(spellings)}, not plain yes and no.")
    examples = quoted(dict(list(spellings.items())[:3]))
    what = {"flag": "yes or no", "count": "counts", "auto": "values of one kind"}.get(
        role.kind, f"{role.kind}s"
    )
    return Judgement("wrong", f"{column} cannot be read as {what} throughout; it holds {examples}.")


def quoted(spellings: dict[str, int]) -> str:
    return listed((f'"{text[:40]}" ({rows:,})' for text, rows in spellings.items()), FEW_LABELS)


def answers_in(trial: Trial, column: str) -> tuple[str, ...]:
    """The values that a recode has to place. A blank is among them, since it often means no."""
    return tuple(text for text in trial.spellings(column) if label_key(text) not in MISSING_LABELS - {""})


def are_numbers(texts: pd.Series) -> bool:
    return bool(pd.to_numeric(texts.dropna(), errors="coerce").notna().all())
