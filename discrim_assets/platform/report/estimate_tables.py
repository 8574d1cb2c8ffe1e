"""Rows of the estimates table as text: as programs have them, or as a person reads them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.estimands import OWN_SCALE, Estimand, Scale
from discrim_assets.platform.conclusions.phrases import digits_to_show
from discrim_assets.platform.conclusions.results import identifying_columns
from discrim_assets.platform.conclusions.verdicts import SIGNS, UNCLEAR, WITHHELD
from discrim_assets.platform.exhibits.model import format_value

DIRECTION = "A gap is the group minus the group that it is compared with."
STORED_DIRECTION = "A gap is the reference group minus the group, the opposite of what the report shows."

_SAME_IN_EVERY_ROW = ("study", "origin", "mode")
_UNITS: dict[Scale, str] = {
    "share": "per cent",
    "points": "points",
    "ratio": "times",
    "log_ratio": "per cent change",
}
_LARGEST_LOG_RATIO = 20


class Noted(NamedTuple):
    """A table, and the distinct caveats that its last column refers to by number."""

    table: pd.DataFrame
    caveats: list[str]


def number_text(value: float) -> str:
    return format_value(value, ",.0f" if abs(value) >= 1000 else "#.4g")


def as_stored(rows: pd.DataFrame) -> Noted:
    """With the table's own names, units and signs."""
    shown = _subjects(rows)
    shown["Estimate"] = rows["estimate"].map(number_text)
    limits = rows["lower"].map(number_text) + " to " + rows["upper"].map(number_text)
    shown["95% interval"] = limits.where(rows["lower"].notna() & rows["upper"].notna(), "")
    return _with_verdicts(shown, rows, rows["verdict"])


@dataclass(frozen=True)
class Reader:
    """A method's declarations, and what a person calls each estimand and model."""

    estimands: Mapping[str, Estimand]
    names: Mapping[str, str]

    def converted(self, rows: pd.DataFrame, column: str) -> pd.Series:
        """A column of numbers in the reader's units, with each gap turned round."""
        scale = self._scales(rows)
        values = rows[column].astype(float) * self._turns(rows)
        values = values.mask(scale == "log_ratio", np.expm1(values.clip(upper=_LARGEST_LOG_RATIO)))
        return values.mask(scale.isin(["share", "points", "log_ratio"]), 100 * values)

    def _scales(self, rows: pd.DataFrame) -> pd.Series:
        declared = rows["estimand"].map(lambda name: self.estimands[name].scale)
        own = rows.reindex(columns=[OWN_SCALE])[OWN_SCALE].astype("str")
        return own.fillna(declared)

    def _turns(self, rows: pd.DataFrame) -> pd.Series:
        return rows["estimand"].map(lambda name: -1 if self.estimands[name].kind == "gap" else 1).astype(int)

    def table(self, rows: pd.DataFrame, with_errors: bool = False) -> Noted:
        """A withheld headline has no number, or it would be quoted as a result."""
        rows = rows.copy()
        rows.loc[rows["verdict"] == WITHHELD, ["estimate", "std_error", "lower", "upper"]] = np.nan
        shown = _subjects(rows).rename(columns={"Estimand": "Quantity"})
        for column in {"Quantity", "Model"} & set(shown):
            shown[column] = shown[column].map(
                lambda name: self.names.get(name, name.replace("_", " ").capitalize())
            )
        estimate, *limits = (self.converted(rows, column) for column in ("estimate", "lower", "upper"))
        texts = list(map(_rounded, estimate, np.minimum(*limits), np.maximum(*limits)))
        shown["Estimate"] = [text for text, _ in texts]
        if with_errors:
            shown["Standard error"] = self._errors(rows).map(lambda error: format_value(error, "#,.3g"))
        shown["95% interval"] = [text for _, text in texts]
        shown["Unit"] = self._scales(rows).map(_UNITS).fillna("")
        if with_errors:
            shown["Records"] = rows["n"].map(lambda count: format_value(count, ",d"))
        direction = rows["verdict"].map(SIGNS) * self._turns(rows)
        words = rows["verdict"].map({UNCLEAR: "unclear", WITHHELD: "no answer"})
        return _with_verdicts(shown, rows, words.fillna(direction.map({1: "higher", -1: "lower"})))

    def _errors(self, rows: pd.DataFrame) -> pd.Series:
        """By the slope of the conversion at the estimate."""
        step = 1e-6
        moved = self.converted(rows.assign(estimate=rows["estimate"] + step * rows["std_error"]), "estimate")
        return (moved - self.converted(rows, "estimate")).abs() / step


def _rounded(estimate: float, lower: float, upper: float) -> tuple[str, str]:
    """An estimate and its interval, to the decimals at which the interval's width has two figures."""
    if not (math.isfinite(upper - lower) and upper > lower):
        limits = "" if math.isnan(upper - lower) else f"{number_text(lower)} to {number_text(upper)}"
        return f"{estimate + 0:,.0f}" if estimate % 1 == 0 else number_text(estimate), limits
    digits = min(10, max(0, 1 - math.floor(math.log10(upper - lower))))
    value, low, high = (
        format_value(one, f",.{digits_to_show(one, digits)}f") for one in (estimate, lower, upper)
    )
    return value, f"{low} to {high}"


def _subjects(rows: pd.DataFrame) -> pd.DataFrame:
    hidden = {*_SAME_IN_EVERY_ROW, OWN_SCALE, *(["subsample"] if set(rows["subsample"]) == {"all"} else [])}
    names = [name for name in identifying_columns(rows) if name not in hidden and rows[name].notna().any()]
    return pd.DataFrame({name.replace("_", " ").capitalize(): rows[name].map(format_value) for name in names})


def _with_verdicts(shown: pd.DataFrame, rows: pd.DataFrame, verdicts: pd.Series) -> Noted:
    if verdicts.notna().any():
        shown["Verdict"] = verdicts.fillna("")
    if rows["within"].notna().any():
        shown["Within margin"] = rows["within"].astype(object).map({True: "yes", False: "no"}).fillna("")
    caveats = list(rows["caveat"].dropna().unique())
    if caveats:
        shown["Caveat"] = [
            f"[{caveats.index(text) + 1}]" if text in caveats else "" for text in rows["caveat"]
        ]
    return Noted(shown, caveats)
