"""Rows of the estimates table."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label
from discrim_assets.housing_audit.models.adjustment import Adjusted
from discrim_assets.housing_audit.models.intent_to_treat import MAIN, fit_effects
from discrim_assets.housing_audit.models.levels import Levels, equal_case_gap_row, rows_of_arm
from discrim_assets.housing_audit.results.verdicts import is_quoted, with_exact_tests
from discrim_assets.platform.caveats import CAVEATS, Caveat, with_caveats, withholds
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.verdicts import with_verdicts

_COLUMNS = ["estimand", "model", "group", "estimate", "std_error", "lower", "upper", "n", CAVEATS]
_LABELS = ["outcome", "arm", "contrast", "versus"]
_NO_ESTIMATE = Caveat("no_estimate", "The data cannot support this estimate.", withholds=True)


def _finished(parts: list[pd.DataFrame], *further_columns: str) -> pd.DataFrame:
    columns = [*_COLUMNS, *_LABELS, "p_value", *further_columns]
    rows = pd.concat([part.reindex(columns=columns) for part in parts], ignore_index=True)
    rows = rows.astype(dict.fromkeys(["group", *_LABELS], "str"))
    is_unexplained = rows["estimate"].isna() & ~rows[CAVEATS].map(withholds).astype(bool)
    return with_caveats(rows, _NO_ESTIMATE, where=is_unexplained)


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


def headline_rows(
    audit: Audit, levels: Levels, exact: pd.DataFrame, effects: pd.DataFrame | None
) -> pd.DataFrame:
    """Rates, gaps and effects. The baseline gaps and the effects against control carry the verdicts."""
    rates = levels.rates.drop(columns="p_value").assign(
        estimand=_by_arm(levels.rates, audit, "response_rate"), model="mean"
    )
    rates["estimand"] = rates["estimand"].where(
        rates["is_binary"], rates["estimand"].str.replace("response_rate", "mean")
    )
    gaps = with_exact_tests(levels.gaps, exact, audit)
    parts = [rates.assign(is_headline=False), _compared(gaps, audit, _by_arm(gaps, audit, "net_gap"))]
    if effects is not None:
        is_headline = is_quoted(effects, audit) & (effects["comparison"] == audit.control)
        effects = effects.assign(is_headline=is_headline, p_for_verdict=effects["p_two_sided"])
        parts.append(_compared(effects, audit, "itt"))
    rows = _finished(parts, "is_headline", "p_for_verdict")
    is_headline = rows.pop("is_headline")
    p_values = rows.pop("p_for_verdict")
    return with_verdicts(rows, is_headline, p_values=p_values)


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
    """Odds ratios, complier effects, and gaps and effects by other estimators."""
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
    """The effects adjusted for the lasso's covariates."""
    effects = with_caveats(adjusted.effects.assign(model="lasso"), adjusted.caveats)
    return _finished([_compared(effects, audit, "alternative_itt")])
