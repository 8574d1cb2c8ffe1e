"""The results in plain sentences, the main question first."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.police_stops.data.sample import NO_SEARCHES, NO_STOPS
from discrim_assets.police_stops.models.officers import SEARCHING, SHARE
from discrim_assets.police_stops.results import (
    change_findings,
    officer_findings,
    search_findings,
    stop_findings,
)
from discrim_assets.police_stops.results.estimates import Analyses
from discrim_assets.police_stops.results.words import Words


def _results(
    estimates: pd.DataFrame, found: Analyses, words: Words, threshold_notes: Sequence[str]
) -> Iterator[Finding]:
    estimands = set(estimates["estimand"])
    if tests := found.tests:
        if found.thresholds:
            yield search_findings.threshold_finding(
                estimates, found.thresholds, tests, words, threshold_notes
            )
        for measure in tests.measures:
            yield search_findings.rate_finding(estimates, tests, measure, words)
        if len(tests.measures) == 2:
            yield search_findings.robust_finding(estimates, tests, words)
        if tests.all_searches:
            yield search_findings.all_searches_finding(estimates, words)
    if "darkness_effect" in estimands:
        yield stop_findings.darkness_finding(estimates, words)
    if found.outcomes:
        yield stop_findings.outcome_finding(estimates, found.outcomes, words)
    if found.reasons and "reason_gap" in estimands:
        yield stop_findings.reason_finding(estimates, found.reasons, words)
    if "stop_rate_gap" in estimands:
        yield stop_findings.resident_finding(estimates, words)
    if "within_officer_gap" in estimands:
        yield officer_findings.within_officer_finding(estimates, words)
    if officers := found.officers:
        yield from filter(None, [officer_findings.concentration_finding(officers, words)])
        for estimand in (name for name in (SHARE, SEARCHING) if name in estimands):
            yield officer_findings.peer_finding(estimates, officers, estimand, words)
    if found.change:
        yield change_findings.change_finding(estimates, found.change, words)
        if found.change.is_reform:
            yield change_findings.period_finding(estimates, words)


def _not_run(found: Analyses, declined: Mapping[str, str]) -> Iterator[Finding]:
    tests = found.tests
    others = dict(declined)
    no_thresholds = others.pop("threshold", None)
    if tests is None:
        yield Finding(f"No test of searches was run. {no_thresholds or NO_SEARCHES}")
    elif tests.no_hit_rates:
        names = "The outcome test, the robust outcome test and the threshold test"
        yield Finding(f"{names} were not run. {tests.no_hit_rates}")
    elif "search" not in tests.measures:
        yield Finding(
            f"The benchmark test, the robust outcome test and the threshold test were not run. {NO_STOPS} "
            "With each group's residents, the first two use searches per resident."
        )
    elif no_thresholds:
        others["threshold"] = no_thresholds
    for test, reason in others.items():
        yield Finding(f"The {test} test was not run. {reason}")


def write_findings(
    estimates: pd.DataFrame,
    found: Analyses,
    words: Words,
    caveats: tuple[Caveat, ...] = (),
    declined: Mapping[str, str] | None = None,
    threshold_notes: Sequence[str] = (),
    is_default_reference: bool = False,
) -> tuple[Finding, ...]:
    """`caveats` concern the data, and an answer already has those that it rests on.

    `declined` says why a test was not run.
    """
    findings = [
        replace(
            finding,
            caveats=tuple(
                dict.fromkeys(finding.caveats if finding.answers else [*finding.caveats, *caveats])
            ),
        )
        for finding in _results(estimates, found, words, threshold_notes)
    ]
    if is_default_reference and findings:
        choice = (
            f"Every comparison is with {words.others}, only because they are the largest group; "
            "the study can choose another."
        )
        findings[0] = replace(findings[0], text=f"{findings[0].text} {choice}")
    return (*findings, *_not_run(found, declined or {}))
