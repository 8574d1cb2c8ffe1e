"""The headline in sentences, written from its verdicts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label
from discrim_assets.housing_audit.estimands import (
    ESTIMANDS,
    MEANS,
    NET_GAPS,
    TESTER_BREAKDOWN,
    TESTERS_NEEDED,
)
from discrim_assets.housing_audit.models.caveats import FEW_DIFFERENCES
from discrim_assets.housing_audit.models.clusters import ClusterGaps
from discrim_assets.housing_audit.models.dependence import ONE_TESTER
from discrim_assets.housing_audit.models.design_gaps import ADJUSTED
from discrim_assets.housing_audit.models.tester_limits import POWER
from discrim_assets.housing_audit.results.crossed_findings import crossed_findings
from discrim_assets.housing_audit.results.firm_findings import cluster_findings
from discrim_assets.housing_audit.results.verdicts import EXACT_TEST_DISAGREES, baseline_exact_p_values
from discrim_assets.housing_audit.results.wording import Wording
from discrim_assets.platform.conclusions.answers import Question, answer, both_figures
from discrim_assets.platform.conclusions.caveats import CAVEATS, has_code
from discrim_assets.platform.conclusions.phrases import percent, told_apart
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import SIGNS, WITHHELD

_AN_AVERAGE = "A gap is an average over those tested, and does not show that any one of them discriminated."
_PAIRED = (
    "The approaches to one landlord or employer differ only in the group they signal, or in ways set at "
    f"random. {_AN_AVERAGE}"
)
_UNPAIRED = "Groups were sent to landlords or employers at random, and differ only in the group they signal."
_ADJUSTED = (
    "Beyond their recorded traits, the approaches differ only in the group they signal, or in ways set at "
    f"random. {_AN_AVERAGE}"
)
_RANDOMISED = (
    "Arms were assigned at random within blocks, and one case's treatment does not affect another. This is "
    "the effect of being assigned, whether or not the treatment arrived."
)


def _rows_like(estimates: pd.DataFrame, estimand: str, row: pd.Series, group: str = "") -> pd.DataFrame:
    """An estimand's rows on the same outcome and group. The first is the plainest, and the last the best."""
    is_alike = (estimates["outcome"] == row["outcome"]) & (estimates["group"] == (group or row["group"]))
    return estimates[is_alike & (estimates["estimand"] == estimand)]


def _subject(audit: Audit, row: pd.Series) -> str:
    outcomes = [outcome for outcome in audit.outcomes if audit.is_binary(outcome)]
    return (
        f"{row['group']} ({row['outcome']})" if row["outcome"] in outcomes and outcomes[1:] else row["group"]
    )


def _gap_question(words: Wording, outcome: str) -> Question:
    reference = words.members(words.reference)
    if words.audit.is_binary(outcome):
        asks = f"Do some {words.people} get fewer responses than {reference}?"
        return Question("Responses", asks, "fewer responses", "more responses", _AN_AVERAGE)
    asks = f'Is "{outcome}" lower for some {words.people} than for {reference}?'
    return Question(outcome, asks, "lower", "higher", _AN_AVERAGE, scale="amount", unit=outcome)


def _effect_question(words: Wording, outcome: str, treated: str) -> Question:
    limit = "This is the effect of being chosen for the treatment, whether or not it arrived."
    if words.audit.is_binary(outcome):
        asks = f'Does the treatment "{treated}" change how they fare beside {words.members(words.reference)}?'
        return Question(
            f'Effect of "{treated}"', asks, "fare worse", "fare better", limit, sides=("worse", "better")
        )
    asks = f'Does the treatment "{treated}" change the gap in "{outcome}"?'
    name = f'Effect of "{treated}" on {outcome}'
    return Question(name, asks, "lowers it for them", "raises it for them", limit, "amount", outcome)


def _levels(words: Wording, estimates: pd.DataFrame, row: pd.Series) -> str:
    """The two groups' own figures."""
    audit = words.audit
    outcome = row["outcome"]
    scope = "Without any treatment" if audit.arms else "Overall"
    if audit.is_binary(outcome):
        result = words.result(outcome)
        return both_figures(
            ESTIMANDS, estimates, row, words.reference, words.people, scope=scope, result=result
        )
    groups = (row["group"], words.reference)
    means = [_rows_like(estimates, MEANS.baseline.name, row, group)["estimate"].max() for group in groups]
    if np.isnan(means).any():
        return ""
    own, others = told_apart(means[0], means[1], is_share=False)
    members = list(map(words.members, groups))
    return f'{scope}, "{outcome}" averaged {own} for {members[0]} and {others} for {members[1]}.'


def _gap_sentences(words: Wording, row: pd.Series, raw: pd.Series) -> Iterator[str]:
    """`raw` is the same gap without covariates."""
    audit = words.audit
    if np.isnan(raw["estimate"]):
        yield f'There is too little to compare {row["group"]} with {words.reference} on "{row["outcome"]}".'
        return
    if audit.is_paired((words.reference, row["group"])):
        basis = f"At the {raw['n']:,} listings or jobs that both approached"
    else:
        basis = (
            "Within blocks of similar listings or jobs" if audit.blocks.any() else "Across listings or jobs"
        )
    gap = f"the gap, {row['group']} minus {words.reference}, was"
    if has_code(row[CAVEATS], ONE_TESTER.code):
        yield f"{basis}, and for these individual testers alone, {gap} {words.gap(raw)}."
    elif row["model"] == ADJUSTED:
        yield f"{basis}, {gap} {words.gap(raw, with_interval=False)} before adjustment."
    else:
        yield f"{basis}, {gap} {words.gap(row)}."
    if row["model"] == ADJUSTED and not np.isnan(row["estimate"]):
        yield f"With their other recorded traits held fixed, it was {words.gap(row)}."
    sources = ["firms or landlords"] * audit.has_clusters + ["individual testers"] * audit.samples_testers
    if sources and row["model"] not in ("paired", "unpaired") and not np.isnan(row["lower"]):
        yield f"The interval allows for differences between {', and between '.join(sources)}."


def _tester_sentences(words: Wording, estimates: pd.DataFrame, row: pd.Series) -> Iterator[str]:
    """How much the gap could owe to its testers, and what would settle that."""
    audit = words.audit
    testers = "names" if audit.testers_are_names else "testers"
    for spread in _rows_like(estimates, TESTER_BREAKDOWN, row)["estimate"].dropna():
        stands = "By itself, the gap stands" if SIGNS[row["verdict"]] else "By itself, the gap would be clear"
        yield (
            f"{stands} unless {testers} of one group typically differ in their own results by more than "
            f"{words.amount(spread, row['outcome'])} (a standard deviation)."
        )
    for needed in _rows_like(estimates, TESTERS_NEEDED, row)["estimate"].dropna():
        present = audit.contacts.groupby("group")["tester"].nunique()[[words.reference, row["group"]]]
        more = (needed - present).clip(lower=0).sum()
        yield (
            f"With {needed:.0f} testers in each group ({more:.0f} more in all), each as busy as these were, "
            f"a gap of this size would be found {percent(POWER, 0)} of the time."
        )


def _exact_test_remark(row: pd.Series, p_exact: float) -> str:
    """Where the interval is shaky, or the exact test disagrees with it."""
    p_value = "p < 0.001" if p_exact < 0.001 else f"p = {p_exact:.3f}"
    if has_code(row[CAVEATS], EXACT_TEST_DISAGREES.code):
        return f"The evidence is borderline: an exact test does not reject equal treatment ({p_value})."
    if not has_code(row[CAVEATS], FEW_DIFFERENCES.code):
        return ""
    if row["verdict"] == WITHHELD:
        return (
            "Do not rely on an interval here. Too few cases differ to show a gap, which is not evidence "
            "that there is none."
        )
    return f"Do not rely on an interval here; an exact test of equal treatment gives {p_value}."


def _gap_finding(words: Wording, estimates: pd.DataFrame, row: pd.Series, p_exact: float) -> Finding:
    audit = words.audit
    outcome = row["outcome"]
    own, reference = words.members(row["group"]), words.members(words.reference)
    is_paired = audit.is_paired((words.reference, row["group"]))
    if audit.testers_are_names:
        own = f"{own}, under the names used,"
    if is_paired:
        reference += " who approached the same landlords or employers"
    if audit.is_binary(outcome):
        before, after = f"{own} got {words.result(outcome)} ", f" often than {reference}"
        directions = ("less", "more")
    else:
        before, after = f"{own} got a ", f' "{outcome}" than {reference}'
        directions = ("lower", "higher")
    levels = _levels(words, estimates, row)
    verdict = answer(
        ESTIMANDS,
        _gap_question(words, outcome),
        row,
        _subject(audit, row),
        positive=f"{before}{directions[0]}{after}",
        negative=f"{before}{directions[1]}{after}",
        whether=f"{before}{directions[1]} or {directions[0]}{after}",
        reference=words.reference,
        figures=levels,
    )
    sentences = [
        verdict.sentence,
        levels,
        *_gap_sentences(words, row, _rows_like(estimates, row["estimand"], row).iloc[0]),
        _exact_test_remark(row, p_exact),
        *_tester_sentences(words, estimates, row),
    ]
    assumes = _ADJUSTED if row["model"] == ADJUSTED else _PAIRED if is_paired else _UNPAIRED
    return Finding(" ".join(filter(None, sentences)), assumes, row[CAVEATS], (verdict,))


def _gaps_by_arm(words: Wording, estimates: pd.DataFrame, row: pd.Series, treated: str) -> str:
    """The two raw gaps behind an effect."""
    untreated = _rows_like(estimates, NET_GAPS.baseline.name, row)["estimate"]
    others = _rows_like(estimates, NET_GAPS.treated.name, row)
    gaps = pd.concat([untreated.head(1), others.loc[others["arm"] == treated, "estimate"].head(1)]).dropna()
    if len(gaps) < 2:
        return ""
    without, with_ = (words.amount(-gap, row["outcome"]) for gap in gaps)
    return f"The gap, {row['group']} minus {words.reference}, was {without} without it and {with_} with it."


def _effect_finding(words: Wording, estimates: pd.DataFrame, row: pd.Series, treated: str) -> Finding:
    outcome = row["outcome"]
    own, reference = words.members(row["group"]), words.members(words.reference)
    treatment = f'the treatment "{treated}"'
    measure = f'the {"rate" if words.audit.is_binary(outcome) else "average"} of "{outcome}" for {own}'
    figures = _gaps_by_arm(words, estimates, row, treated)
    verdict = answer(
        ESTIMANDS,
        _effect_question(words, outcome, treated),
        row,
        _subject(words.audit, row),
        positive=f"{treatment} lowered {measure}, relative to {reference}",
        negative=f"{treatment} raised {measure}, relative to {reference}",
        whether=f"{treatment} changed {measure}, relative to {reference}",
        reference=words.reference,
        figures=figures,
    )
    if np.isnan(row["estimate"]):
        change = "Its effect cannot be estimated."
    else:
        change = f'Against "{words.audit.control}", its effect on that gap was {words.gap(row)}.'
    text = " ".join(filter(None, [verdict.sentence, figures, change]))
    return Finding(text, _RANDOMISED, row[CAVEATS], (verdict,))


def _judged(estimates: pd.DataFrame, estimand: str, audit: Audit) -> list[pd.Series]:
    rows = estimates[(estimates["estimand"] == estimand) & estimates["verdict"].notna()]
    return [row for outcome in audit.outcomes for _, row in rows[rows["outcome"] == outcome].iterrows()]


def audit_findings(
    words: Wording, estimates: pd.DataFrame, exact: pd.DataFrame, clusters: ClusterGaps | None = None
) -> tuple[Finding, ...]:
    """A finding for each row with a verdict: gaps, effects and crossed traits. Then the firms' own gaps."""
    audit = words.audit
    p_exact = baseline_exact_p_values(exact, audit)
    treated_arms = {contrast_label(*contrast): contrast[0] for contrast in audit.contrasts}
    findings = []
    for row in _judged(estimates, "net_gap", audit):
        key = (row["outcome"], words.reference, row["group"])
        findings.append(_gap_finding(words, estimates, row, p_exact.get(key, np.nan)))
    for row in _judged(estimates, "itt", audit):
        findings.append(_effect_finding(words, estimates, row, treated_arms[row["contrast"]]))
    findings += crossed_findings(words, estimates)
    if clusters is not None:
        findings += cluster_findings(audit, clusters, words.people)
    return tuple(findings)
