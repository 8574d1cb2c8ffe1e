"""The headline in sentences, written from its verdicts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label
from discrim_assets.housing_audit.estimands import ESTIMANDS
from discrim_assets.housing_audit.models.caveats import FEW_DIFFERENCES
from discrim_assets.housing_audit.models.clusters import ClusterGaps
from discrim_assets.housing_audit.models.dependence import ONE_TESTER
from discrim_assets.housing_audit.models.design_gaps import ADJUSTED
from discrim_assets.housing_audit.results.further_findings import cluster_findings, crossed_findings
from discrim_assets.housing_audit.results.verdicts import EXACT_TEST_DISAGREES, baseline_exact_p_values
from discrim_assets.platform.conclusions.answers import Question, answer, lead
from discrim_assets.platform.conclusions.caveats import CAVEATS, has_code
from discrim_assets.platform.conclusions.phrases import interval, percent, points
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import WITHHELD

NET_GAP = Question(
    name="Responses",
    asks="Do some groups get fewer responses than the reference group?",
    positive="fewer responses",
    negative="more responses",
    limit="A gap is an average over the cases tested, and does not show that any one of them discriminated.",
)
INTENT_TO_TREAT = Question(
    name="Effect on the gap",
    asks="Does assignment to a treatment change the gap between groups?",
    positive="toward the reference",
    negative="toward the group",
    limit="This is the effect of being assigned, whether or not the treatment arrived.",
    sides=("toward the group", "toward the reference"),
)

_PAIRED = (
    "Contacts within a case differ only in the group they signal, or in ways set at random. The gap is a net "
    "average over the cases tested: it does not show that any one of them discriminated."
)
_UNPAIRED = "Groups were assigned to cases at random, and differ only in the group they signal."
_ADJUSTED = (
    "Beyond the covariates and crossed traits, contacts differ only in the group they signal, or in ways set "
    "at random. The gap is a net average: it does not show that any one case discriminated."
)
_PLAIN = ("paired", "unpaired")
_RANDOMISED = (
    "Arms were assigned at random within blocks, and one case's treatment does not affect another. This is "
    "the effect of being assigned, whether or not the treatment arrived."
)


def _amount(value: float, is_binary: bool) -> str:
    return f"{points(value)} percentage points" if is_binary else f"{value:,.2f}"


def _interval(lower: float, upper: float, is_binary: bool) -> str:
    return interval(lower, upper) if is_binary else interval(lower, upper, scale=1, digits=2)


def _gap_question(audit: Audit, outcome: str) -> Question:
    if audit.is_binary(outcome):
        return NET_GAP
    asks = f'Is "{outcome}" lower for some groups than for the reference group?'
    return replace(
        NET_GAP, name=outcome, asks=asks, positive="lower", negative="higher", scale="amount", unit=outcome
    )


def _effect_question(audit: Audit, outcome: str) -> Question:
    if audit.is_binary(outcome):
        return INTENT_TO_TREAT
    return replace(INTENT_TO_TREAT, name=f"Effect on the gap in {outcome}", scale="amount", unit=outcome)


def _difference(audit: Audit, row: pd.Series) -> str:
    is_binary = audit.is_binary(row["outcome"])
    gap = lead(row, audit.groups.reference, row["group"])
    if gap.size > 1e-12:
        size = f"{_amount(gap.size, is_binary)} higher for {gap.ahead} than for {gap.behind}"
    else:
        size = f"the same for {gap.ahead} as for {gap.behind}"
    return (
        size
        if np.isnan(gap.lower) and row["model"] not in _PLAIN
        else f"{size} ({_interval(gap.lower, gap.upper, is_binary)})"
    )


def _allowance(audit: Audit) -> str:
    """What the errors allow for, besides the cases."""
    sources = ["firms or landlords"] if audit.has_clusters else []
    if "tester" in audit.contacts and audit.contacts["tester"].nunique() > 1:
        sources.append("individual testers or names")
    return (
        f" The interval allows for differences between {', and between '.join(sources)}." if sources else ""
    )


def _gap_figures(audit: Audit, row: pd.Series, plain: pd.Series, levels: pd.Series) -> str:
    """`plain` is the same gap without covariates, and with testers and clusters taken as given."""
    outcome = row["outcome"]
    reference = audit.groups.reference
    group = row["group"]
    if np.isnan(plain["estimate"]):
        return f'Too few cases allow {reference} and {group} to be compared on "{outcome}".'
    is_binary = audit.is_binary(outcome)
    scope = f'In the untreated arm ("{audit.control}"), the' if audit.arms else "The"
    written = percent if is_binary else "{:,.2f}".format
    text = (
        f'{scope} {"rate" if is_binary else "mean"} of "{outcome}" was {written(levels[outcome, reference])} '
        f"for {reference} contacts and {written(levels[outcome, group])} for {group}."
    )
    if plain["model"] == "paired":
        basis = f"Within cases that both contacted ({plain['n']:,})"
    else:
        basis = "Comparing cases within the same block" if audit.blocks.any() else "Across cases"
    if row["model"] in _PLAIN:
        return f"{text} {basis}, it was {_difference(audit, row)}."
    if has_code(row[CAVEATS], ONE_TESTER.code):
        text = f"{text} {basis}, and for these individual testers alone, it was {_difference(audit, plain)}."
    elif row["model"] == ADJUSTED:
        raw = plain.copy()
        raw[["model", "lower", "upper"]] = [ADJUSTED, np.nan, np.nan]
        text = f"{text} {basis}, it was {_difference(audit, raw)} before adjustment."
    else:
        text = f"{text} {basis}, it was {_difference(audit, row)}."
    if row["model"] == ADJUSTED and not np.isnan(row["estimate"]):
        text = (
            f"{text} With the contacts' other recorded traits held fixed, it was {_difference(audit, row)}."
        )
    return text if np.isnan(row["lower"]) else f"{text}{_allowance(audit)}"


def _exact_test_remark(row: pd.Series, p_exact: float) -> str:
    """Where the interval is shaky, or the exact test disagrees with it."""
    p_value = "p < 0.001" if p_exact < 0.001 else f"p = {p_exact:.3f}"
    if has_code(row[CAVEATS], EXACT_TEST_DISAGREES.code):
        return f" The evidence is borderline: an exact test does not reject equal treatment ({p_value})."
    if not has_code(row[CAVEATS], FEW_DIFFERENCES.code):
        return ""
    if row["verdict"] == WITHHELD:
        return (
            " Do not rely on an interval here. Too few cases differ to show a gap, which is not evidence "
            "that there is none."
        )
    return f" Do not rely on an interval here; an exact test of equal treatment gives {p_value}."


def _gap_finding(
    audit: Audit, row: pd.Series, plain: pd.Series, levels: pd.Series, p_exact: float
) -> Finding:
    outcome = row["outcome"]
    reference = audit.groups.reference
    group = row["group"]
    measure = f'{"rate" if audit.is_binary(outcome) else "mean"} of "{outcome}"'
    verdict = answer(
        ESTIMANDS,
        _gap_question(audit, outcome),
        row,
        f"{group}, {outcome}",
        positive=f"beyond what chance would readily explain, {group} contacts get a lower {measure}",
        negative=f"beyond what chance would readily explain, {group} contacts get a higher {measure}",
        whether=f"the {measure} differs between {group} and {reference} contacts",
    )
    text = f"{_gap_figures(audit, row, plain, levels)}{_exact_test_remark(row, p_exact)} {verdict.sentence}"
    assumes = _PAIRED if plain["model"] == "paired" else _UNPAIRED
    return Finding(text, _ADJUSTED if row["model"] == ADJUSTED else assumes, row[CAVEATS], (verdict,))


def _effect_finding(audit: Audit, row: pd.Series, treated: str) -> Finding:
    outcome = row["outcome"]
    reference = audit.groups.reference
    group = row["group"]
    is_binary = audit.is_binary(outcome)
    gap = f'the {reference} minus {group} gap in "{outcome}"'
    verdict = answer(
        ESTIMANDS,
        _effect_question(audit, outcome),
        row,
        f"{group}, {outcome}, {treated}",
        positive=f'assignment to "{treated}" brings a shift toward {reference} contacts',
        negative=f'assignment to "{treated}" brings a shift toward {group} contacts',
        whether=f'assignment to "{treated}" changes the gap',
    )
    if np.isnan(row["estimate"]):
        figures = f'The effect of "{treated}" on {gap} cannot be estimated.'
    else:
        change = f"{'+' if row['estimate'] > 0 else ''}{_amount(row['estimate'], is_binary)}"
        figures = (
            f'Against "{audit.control}", assignment to "{treated}" changed {gap} by an estimated {change} '
            f"({_interval(row['lower'], row['upper'], is_binary)})."
        )
    return Finding(f"{figures} {verdict.sentence}", _RANDOMISED, row[CAVEATS], (verdict,))


def _judged(estimates: pd.DataFrame, estimand: str, audit: Audit) -> list[pd.Series]:
    rows = estimates[(estimates["estimand"] == estimand) & estimates["verdict"].notna()]
    return [row for outcome in audit.outcomes for _, row in rows[rows["outcome"] == outcome].iterrows()]


def audit_findings(
    audit: Audit, estimates: pd.DataFrame, exact: pd.DataFrame, clusters: ClusterGaps | None = None
) -> tuple[Finding, ...]:
    """A finding for each row with a verdict: gaps, effects and crossed traits. Then the firms' own gaps."""
    is_plain = (estimates["estimand"] == "net_gap") & estimates["model"].isin(_PLAIN)
    plain_gaps = {(row["outcome"], row["group"]): row for _, row in estimates[is_plain].iterrows()}
    is_level = estimates["estimand"].isin(["response_rate", "mean"])
    levels = estimates[is_level].set_index(["outcome", "group"])["estimate"]
    p_exact = baseline_exact_p_values(exact, audit)
    treated_arms = {contrast_label(*contrast): contrast[0] for contrast in audit.contrasts}
    findings = []
    for row in _judged(estimates, "net_gap", audit):
        key = (row["outcome"], audit.groups.reference, row["group"])
        plain = plain_gaps[row["outcome"], row["group"]]
        findings.append(_gap_finding(audit, row, plain, levels, p_exact.get(key, np.nan)))
    for row in _judged(estimates, "itt", audit):
        findings.append(_effect_finding(audit, row, treated_arms[row["contrast"]]))
    findings += crossed_findings(audit, estimates)
    if clusters is not None:
        findings += cluster_findings(audit, clusters)
    return tuple(findings)
