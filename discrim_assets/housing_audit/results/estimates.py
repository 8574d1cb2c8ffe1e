"""Rows of the estimates table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label
from discrim_assets.housing_audit.estimands import (
    BETWEEN_OTHERS,
    ESTIMANDS,
    MEANS,
    NET_GAPS,
    RATE_AT_LEVEL,
    RESPONSE_RATES,
    TESTER_BREAKDOWN,
    TESTERS_NEEDED,
    ByArm,
)
from discrim_assets.housing_audit.models.adjustment import Adjusted
from discrim_assets.housing_audit.models.choices import RECOMMENDED, Choices
from discrim_assets.housing_audit.models.clusters import ClusterGaps
from discrim_assets.housing_audit.models.design_gaps import ADJUSTED
from discrim_assets.housing_audit.models.intent_to_treat import fit_effects
from discrim_assets.housing_audit.models.levels import Levels, equal_case_gap_row, rows_of_arm
from discrim_assets.housing_audit.models.refits import DesignFits
from discrim_assets.housing_audit.results.verdicts import (
    IGNORES_TESTERS,
    IS_SUPERSEDED,
    counts_testers,
    is_quoted,
    with_clustered_effects,
    with_design_gaps,
    with_exact_tests,
)
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, with_caveats, withholds
from discrim_assets.platform.conclusions.estimands import OWN_SCALE
from discrim_assets.platform.conclusions.judging import LARGEST
from discrim_assets.platform.conclusions.verdicts import FALSE_VERDICT_RATE, as_headlines
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.privacy.small_cells import without_small_estimates
from discrim_assets.platform.studies.settings import Options

_COLUMNS = ["estimand", "model", "group", "estimate", "std_error", "lower", "upper", "n", CAVEATS]
_LABELS = ["outcome", "arm", "contrast", "versus"]
_LARGEST_IN_RATES = dict.fromkeys(ESTIMANDS.names(kind="gap"), 1) | {"itt": 2, "interaction": 2}
_DIFFERENCES = [*ESTIMANDS.names(kind="gap"), "gap_spread", TESTER_BREAKDOWN]
_FROM_THE_GAP = Caveat("from_the_gap", "This takes the gap to be just as estimated, and has no interval.")
_NO_ESTIMATE = Caveat("no_estimate", "The data cannot support this estimate.", withholds=True)


def _finished(audit: Audit, parts: list[pd.DataFrame], *further_columns: str) -> pd.DataFrame:
    columns = [*_COLUMNS, *_LABELS, "p_value", *further_columns]
    rows = pd.concat([part.reindex(columns=columns) for part in parts], ignore_index=True)
    rows = rows.astype(dict.fromkeys(["group", *_LABELS], "str"))
    is_difference = rows["estimand"].isin(_DIFFERENCES)
    is_in_points = is_difference & rows["outcome"].isin(list(filter(audit.is_binary, audit.measures)))
    rows[OWN_SCALE] = pd.Series("points", rows.index, "str").where(is_in_points)
    is_unexplained = rows["estimate"].isna() & ~rows[CAVEATS].map(withholds).astype(bool)
    return with_caveats(rows, _NO_ESTIMATE, where=is_unexplained)


def _compared(rows: pd.DataFrame, audit: Audit, estimand: str | pd.Series) -> pd.DataFrame:
    """A comparison that leaves the reference out is `pair_…`, and names its first group in `versus`."""
    is_other = rows["first"] != audit.groups.reference
    rows = rows.assign(estimand=estimand, versus=rows["first"].where(is_other), p_value=rows["p_two_sided"])
    if "treated" in rows:
        rows["contrast"] = list(map(contrast_label, rows["treated"], rows["comparison"]))
    return rows.assign(estimand=rows["estimand"].mask(is_other, rows["estimand"].map(BETWEEN_OTHERS)))


def _by_arm(rows: pd.DataFrame, audit: Audit, family: ByArm) -> pd.Series:
    """The baseline is the control arm, or every case where there are no arms."""
    others = np.where(rows["arm"].isna(), family.pooled.name, family.treated.name)
    return pd.Series(np.where(rows_of_arm(rows, audit.control), family.baseline.name, others), rows.index)


def _rate_rows(audit: Audit, levels: Levels) -> pd.DataFrame:
    rates = levels.rates
    estimands = _by_arm(rates, audit, RESPONSE_RATES).where(rates["is_binary"], _by_arm(rates, audit, MEANS))
    return rates.drop(columns="p_value").assign(estimand=estimands, model="mean")


def _spread_rows(audit: Audit, clusters: ClusterGaps) -> pd.DataFrame:
    names = {"spread": "estimate", "spread_lower": "lower", "spread_upper": "upper", "units": "n"}
    rows = clusters.summary.dropna(subset="spread").rename(columns=names)
    rows = rows.assign(estimand="gap_spread", model="moments", outcome=audit.outcomes[0], arm=audit.control)
    return with_caveats(rows, clusters.caveats, audit.general_caveats)


def _tester_rows(gaps: pd.DataFrame) -> list[pd.DataFrame]:
    """Beside each headline gap that only its testers put in doubt."""
    if TESTER_BREAKDOWN not in gaps:
        return []
    rows = gaps[gaps["is_headline"] & gaps[TESTER_BREAKDOWN].notna()]
    is_unsettled = (rows["p_two_sided"] >= FALSE_VERDICT_RATE) & rows[TESTERS_NEEDED].notna()
    return [
        own[["model", "group", "outcome", "arm", "n"]].assign(
            estimand=name, estimate=own[name], **{CAVEATS: [(_FROM_THE_GAP,)] * len(own)}
        )
        for name, own in ((TESTER_BREAKDOWN, rows), (TESTERS_NEEDED, rows[is_unsettled]))
    ]


def _crossed_rows(crossed: pd.DataFrame) -> pd.DataFrame:
    is_rate = crossed["estimand"] == RATE_AT_LEVEL
    p_values = crossed["p_two_sided"]
    models = np.where(is_rate, "mean", ADJUSTED)
    return crossed.assign(model=models, is_headline=~is_rate, p_value=p_values, p_for_verdict=p_values)


def _is_small(rows: pd.DataFrame, audit: Audit, levels: Levels, smallest: int) -> pd.Series:
    """Rows on few cases, and any that would give away the rate of a group with few contacts."""
    is_small = (rows["n"] > 0) & (rows["n"] < smallest) & ~rows["estimand"].isin(["odds_ratio", "gap_spread"])
    is_rate = rows["model"] == "mean"
    first = rows["versus"].fillna(audit.groups.reference)
    for rate in levels.rates[levels.rates["n"] < smallest].to_dict("records"):
        involves = (rows["group"] == rate["group"]) | (~is_rate & (first == rate["group"]))
        holds_arm = rows["arm"].isna() | (rows["arm"] == rate["arm"])
        is_small |= involves & holds_arm & (rows["outcome"] == rate["outcome"])
    return is_small


def headline_rows(
    audit: Audit,
    levels: Levels,
    exact: pd.DataFrame,
    effects: pd.DataFrame | None,
    design: DesignFits | None = None,
    odds_ratios: pd.DataFrame | None = None,
    clusters: ClusterGaps | None = None,
    options: Options | None = None,
    choices: Choices = RECOMMENDED,
) -> pd.DataFrame:
    """Rates, gaps and effects. The best baseline gaps and effects against control carry the verdicts.

    With `options`, small cells are hidden.
    """
    design = design or DesignFits()
    gaps = with_design_gaps(with_exact_tests(levels.gaps, exact, audit), exact, design, audit)
    parts = [
        _rate_rows(audit, levels),
        _compared(gaps, audit, _by_arm(gaps, audit, NET_GAPS)),
        *_tester_rows(gaps),
    ]
    if effects is not None:
        is_headline = is_quoted(effects, audit) & (effects["comparison"] == audit.control)
        effects = effects.assign(is_headline=is_headline, p_for_verdict=effects["p_two_sided"])
        parts.append(_compared(with_clustered_effects(effects, design), audit, "itt"))
    if odds_ratios is not None:
        ratios = odds_ratios.assign(estimand="odds_ratio", model="conditional_logit")
        parts.append(with_caveats(ratios, IGNORES_TESTERS if counts_testers(design, audit) else None))
    if clusters is not None:
        parts.append(_spread_rows(audit, clusters))
    traits = ["trait", "level", "base_level"] if len(design.crossed) else []
    if traits:
        parts.append(_crossed_rows(design.crossed))
    rows = _finished(audit, parts, *traits, "is_headline", "p_for_verdict", IS_SUPERSEDED)
    is_superseded = rows.pop(IS_SUPERSEDED).eq(True)
    rows = rows if choices.keeps_plain_intervals else rows[~is_superseded].reset_index(drop=True)
    is_headline = rows.pop("is_headline").eq(True)
    p_values = rows.pop("p_for_verdict")
    if options is not None:
        rows = without_small_estimates(rows, _is_small(rows, audit, levels, options.smallest_cell), options)
    binary = levels.rates.loc[levels.rates["is_binary"], "outcome"]
    rows[LARGEST] = rows["estimand"].map(_LARGEST_IN_RATES).where(rows["outcome"].isin(binary))
    return as_headlines(rows.assign(p_value=p_values.where(is_headline, rows["p_value"])), is_headline)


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
    choices: Choices,
    alternatives: pd.DataFrame | None,
    compliers: pd.DataFrame | None,
) -> pd.DataFrame:
    """Complier effects, and gaps and effects by other estimators."""
    parts = [_equal_case_gaps(audit)]
    if alternatives is not None:
        parts.append(_compared(alternatives.dropna(subset="estimate"), audit, "alternative_itt"))
    if compliers is not None:
        models = compliers["bound"].map({"none": "iv", "upper": "iv", "lower": "iv_any_treatment"})
        parts.append(_compared(compliers.assign(model=models), audit, "cace"))
    if audit.secondary_outcomes:
        effects = fit_effects(audit, replace(choices, one_sided=False), outcomes=audit.secondary_outcomes)
        parts.append(_compared(effects, audit, "secondary_itt"))
    if not (found := [part for part in parts if part is not None]):
        raise NotApplicable("The study has neither arms nor several contacts of a group in a case.")
    return _finished(audit, found)


def adjusted_rows(audit: Audit, adjusted: Adjusted) -> pd.DataFrame:
    """The effects adjusted for the lasso's covariates."""
    effects = with_caveats(adjusted.effects.assign(model="lasso"), adjusted.caveats)
    return _finished(audit, [_compared(effects, audit, "alternative_itt")])
