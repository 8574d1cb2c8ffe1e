"""Clearing: whether a headline rules out every gap as large as the margin that the study gave."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats, with_caveats
from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import WITHHELD
from discrim_assets.platform.review.blanks import worst_shifts
from discrim_assets.platform.review.model import Review

_IMPUTED = "The groups seem to be imputed, which shrinks a true gap."
_BLANKS = "Rows without a group or an outcome could carry the gap beyond it."
_GIVEN_CONTROLS = Caveat(
    "within_given_controls",
    "The gap is within the margin only with other things held equal. A larger one may pass through them.",
)
_RAW = "raw"
_NOT_LABELS = ("model", "verdict", "caveats", "n")


def with_margins(
    rows: pd.DataFrame, margins: Mapping[str, float], estimands: Estimands, review: Review
) -> pd.DataFrame:
    """With `within`: true or false on each headline whose estimand has a margin, and null elsewhere."""
    margin = rows["estimand"].map(dict(margins)).astype(float)
    is_inside = (rows["lower"] > -margin) & (rows["upper"] < margin)
    is_asked = margin.notna() & rows["verdict"].notna()
    within = is_asked & is_inside & (rows["verdict"] != WITHHELD)
    for place in rows.index[within]:
        is_own = rows.index == place
        if doubt := _doubt(rows, place, margin[place], estimands, review):
            within[place] = False
            text = f"The interval lies within the margin, but clears nobody. {doubt}"
            rows = with_caveats(rows, Caveat("not_cleared", text), where=is_own)
        elif not is_inside[_is_raw_twin(rows, place)].all():
            rows = with_caveats(rows, _GIVEN_CONTROLS, where=is_own)
    return rows.assign(within=within.astype("boolean").where(is_asked))


def _doubt(rows: pd.DataFrame, place: int, margin: float, estimands: Estimands, review: Review) -> str:
    """What could make a gap look smaller than it is."""
    row = rows.iloc[place]
    estimand = estimands[row["estimand"]]
    if estimand.never_clears:
        return estimand.never_clears
    if review.is_group_imputed:
        return _IMPUTED
    for caveat in gather_caveats(row["caveats"]):
        if caveat.code in estimands.doubts_on_clearing:
            return "Another of its caveats says why."
    down, up = worst_shifts(rows, place, review.blanks, estimands)
    return "" if -margin < row["lower"] - down and row["upper"] + up < margin else _BLANKS


def _is_raw_twin(rows: pd.DataFrame, place: int) -> pd.Series:
    """The row that makes the same comparison with nothing held equal."""
    labels = rows.select_dtypes(exclude="number").drop(columns=list(_NOT_LABELS), errors="ignore")
    labels = labels.astype("str").fillna("")
    return (labels == labels.iloc[place]).all(axis=1) & (rows["model"] == _RAW)


def with_clearance(finding: Finding) -> Finding:
    """The finding, saying which of its comparisons are within the study's margin."""
    sentences = [finding.text]
    wording = {True: "is ruled out", False: "is not ruled out"}
    for within, words in wording.items():
        if subjects := [one.subject for one in finding.answers if one.within is within]:
            sentences.append(
                f"A difference as large as the study's margin {words} for {listed(subjects, 12)}."
            )
    return replace(finding, text=" ".join(sentences))
