"""Rows of the estimates table."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label
from discrim_assets.housing_audit.models.adjustment import Adjusted
from discrim_assets.housing_audit.models.effects import MAIN, fit_effects
from discrim_assets.housing_audit.models.gaps import Levels, equal_case_gap_row, rows_of_arm
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.results import join_caveats
from discrim_assets.platform.studies.settings import Mode

_COLUMNS = ["estimand", "model", "group", "estimate", "std_error", "lower", "upper", "n", "caveat"]
_LABELS = ["outcome", "arm", "contrast", "versus"]
_NO_ESTIMATE = "The data cannot support this estimate."


def _finished(parts: list[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(
        [part.reindex(columns=[*_COLUMNS, *_LABELS, "p_value"]) for part in parts], ignore_index=True
    )
    rows = rows.astype(dict.fromkeys(["caveat", "group", *_LABELS], "str"))
    return rows.assign(
        caveat=rows["caveat"].mask(rows["estimate"].isna() & rows["caveat"].isna(), _NO_ESTIMATE)
    )


def _compared(rows: pd.DataFrame, audit: Audit, estimand: str | pd.Series) -> pd.DataFrame:
    """A comparison that leaves the reference out is `pair_…`, and names its first group in `versus`."""
    is_other = rows["first"] != audit.groups.reference
    rows = rows.assign(estimand=estimand, versus=rows["first"].where(is_other), p_value=rows["p_two_sided"])
    if "treated" in rows:
        rows["contrast"] = list(map(contrast_label, rows["treated"], rows["comparison"]))
    return rows.assign(estimand=rows["estimand"].mask(is_other, "pair_" + rows["estimand"]))


def _by_arm(rows: pd.DataFrame, audit: Audit, name: str) -> pd.Series:
    """The plain name is the baseline's: the control arm, or every case where there are no arms."""
    others = np.where(rows["arm"].isna(), f"pooled_{name}", f"treated_{name}")
    return pd.Series(np.where(rows_of_arm(rows, audit.control), name, others), index=rows.index)


def headline_rows(audit: Audit, levels: Levels, effects: pd.DataFrame | None) -> pd.DataFrame:
    rates = levels.rates.drop(columns="p_value").assign(
        estimand=_by_arm(levels.rates, audit, "response_rate"), model="mean"
    )
    rates["estimand"] = rates["estimand"].where(
        rates["is_binary"], rates["estimand"].str.replace("response_rate", "mean")
    )
    parts = [rates, _compared(levels.gaps, audit, _by_arm(levels.gaps, audit, "net_gap"))]
    return _finished(parts if effects is None else [*parts, _compared(effects, audit, "itt")])


def _equal_case_gaps(audit: Audit) -> pd.DataFrame | None:
    """With several contacts of a group in a case: the baseline gap with every case weighing the same."""
    rows = [
        equal_case_gap_row(audit, outcome, pair)
        for outcome in audit.outcomes
        for pair in audit.pairs
        if audit.is_paired(pair) and max(audit.counts(group).max() for group in pair) > 1
    ]
    return _compared(pd.DataFrame(rows), audit, "case_net_gap") if rows else None


def further_rows(
    audit: Audit,
    mode: Mode,
    alternatives: pd.DataFrame | None,
    compliers: pd.DataFrame | None,
    odds_ratios: pd.DataFrame | None,
) -> pd.DataFrame:
    parts = [_equal_case_gaps(audit)]
    if odds_ratios is not None:
        parts.append(odds_ratios.assign(estimand="odds_ratio", model="conditional_logit"))
    if alternatives is not None:
        parts.append(_compared(alternatives.dropna(subset="estimate"), audit, "alternative_itt"))
    if compliers is not None:
        models = compliers["bound"].map({"none": "iv", "upper": "iv", "lower": "iv_any_treatment"})
        parts.append(_compared(compliers.assign(model=models), audit, "cace"))
    if audit.is_nyc and "meeting" in audit.measures:
        parts.append(_compared(fit_effects(audit, mode, False, (MAIN,), ["meeting"]), audit, "secondary_itt"))
    if not (found := [part for part in parts if part is not None]):
        raise NotApplicable("The study has neither arms nor matched cases.")
    return _finished(found)


def adjusted_rows(audit: Audit, adjusted: Adjusted) -> pd.DataFrame:
    effects = adjusted.effects
    caveats = [join_caveats(adjusted.caveats, caveat) for caveat in effects["caveat"].fillna("")]
    return _finished([_compared(effects.assign(model="lasso", caveat=caveats), audit, "alternative_itt")])
