"""The results in plain sentences."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.phrases import interval, listed, percent, points
from discrim_assets.platform.results import Finding
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, RateTests
from discrim_assets.police_stops.models.summaries import Aggregates

_MANY_UNITS = 30
_MOST_LISTED = 12
_NO_CONCLUSION = "No conclusion can be drawn until the fault in the records is explained; see the caveat."
_THRESHOLD_ASSUMES = (
    "A threshold is the chance of finding contraband at which officers decide to search. Officers judge "
    "that chance correctly on average, apply one threshold to a group within a unit, and risk follows the "
    "model's family of distributions. The test looks only at drivers already stopped. Policies that differ "
    "within a unit, by place or time, can resemble discrimination. The intervals do not cover the choice "
    "of model."
)
_RATES_ASSUME = (
    "Stops are independent of each other; if a few officers or drivers account for many, the intervals are "
    "too narrow. Neither rate alone shows discrimination, because groups may differ in risk."
)
_ROBUST_ASSUMES = (
    "One group's risk is, throughout its range, no lower than the other's (a monotone likelihood ratio). "
    "Then at least one of the two tests is right, so they are right when they agree (Gaebler and Goel "
    "2024). An inconclusive result does not clear anyone."
)
_DARKNESS_ASSUMES = (
    "Officers see a driver's group less well after dark, and who is on the road at a given clock time does "
    "not change with the light. Street lighting and seasonal travel can hide or mimic an effect."
)


def drivers(group: str) -> str:
    return group if group.casefold().endswith("drivers") else f"{group} drivers"


def _threshold_findings(thresholds: Aggregates, reference: str, is_doubtful: bool) -> Iterator[Finding]:
    levels = thresholds.of("threshold").set_index(["model", "group"])["estimate"]
    largest_first = thresholds.of("threshold_gap").sort_values("n", ascending=False, kind="stable")
    for position, (group, gaps) in enumerate(largest_first.groupby("group", sort=False)):
        them = drivers(str(group))
        others = drivers(reference)
        signs = set(np.sign(gaps["lower"].clip(lower=0) + gaps["upper"].clip(upper=0)))
        caveats = tuple(gaps["caveat"].dropna().unique())
        if is_doubtful or caveats:
            verdict = f"The comparison of {them} with {others} supports no conclusion; see the caveat."
        elif signs in ({0, 1}, {0, -1}):
            verdict = (
                f"Only some models find that {them} were searched on {'less' if 1 in signs else 'more'} "
                f"evidence than {others}."
            )
        elif len(signs) > 1:
            verdict = f"The models disagree on whether {them} were searched on less evidence than {others}."
        elif signs == {0}:
            verdict = (
                f"The data do not show whether {them} were searched on more or less evidence than {others}."
            )
        else:
            verdict = f"{them} were searched on {'less' if signs == {1} else 'more'} evidence than {others}."
        numbers = [
            f"Under {row.model} their threshold was {percent(levels[row.model, group])} against "
            f"{percent(levels[row.model, reference])}, a gap of {points(row.estimate)} points "
            f"({interval(row.lower, row.upper)})."
            for row in gaps.itertuples()
        ]
        if len(signs) == 1 and gaps["lower"].max() > gaps["upper"].min():
            numbers.append("The size of the gap depends on the model.")
        text = " ".join(["Threshold test:", verdict, *numbers])
        yield Finding(text, "" if position else _THRESHOLD_ASSUMES + _prior_warning(thresholds), caveats)


def _prior_warning(thresholds: Aggregates) -> str:
    if (units := int(thresholds.diagnostics["units"].min())) >= _MANY_UNITS:
        return ""
    return (
        f" With only {units} units, the level of the thresholds rests largely on each model's priors: trust "
        "a gap on which the models agree more than any level."
    )


def _rate_finding(tests: RateTests, measure: str, opening: str) -> Finding:
    def describe(row: Any) -> str:
        return (
            f"{percent(row.estimate)} for {drivers(row.group)} ({interval(row.lower, row.upper, unit='%')})"
        )

    rates = tests.rates[tests.rates["measure"] == measure]
    text = f"{opening} {listed(map(describe, rates.itertuples()), _MOST_LISTED)}."
    gaps = tests.overall(measure).sort_index()
    for is_within, rows in gaps.groupby("within_units"):
        differences = [
            f"{points(-gap)} points for {drivers(group)} ({interval(-upper, -lower)})"
            for group, gap, lower, upper in rows[["estimate", "lower", "upper"]].itertuples()
        ]
        text += (
            f" {'Within the same units' if is_within else 'Over all stops'}, a group's rate minus that of "
            f"{drivers(tests.reference)} was {listed(differences, _MOST_LISTED)}."
        )
    return Finding(text, _RATES_ASSUME if measure == "search" else "")


def _robust_finding(tests: RateTests) -> Finding:
    if tests.is_doubtful:
        return Finding(f"Robust outcome test: {_NO_CONCLUSION}")
    sentences = ["Robust outcome test:"]
    others = drivers(tests.reference)
    undecided: list[str] = []
    untested: list[str] = []
    for group, gap in tests.overall("search").sort_index().iterrows():
        them = drivers(str(group))
        where = " in the same units" if gap["within_units"] else ""
        verdict = tests.verdict(str(group))
        if verdict in (AGAINST, FAVOURS):
            often, success, bar = (
                ("more", "less", "lower") if verdict == AGAINST else ("less", "more", "higher")
            )
            sentences.append(
                f"{them} were searched {often} often than {others}{where}, and with {success} success, which "
                f"points to a {bar} bar."
            )
        else:
            (undecided if group in tests.overall("hit").index else untested).append(them)
    if untested:
        sentences.append(f"It cannot compare {listed(untested)} with {others}, for want of a hit rate.")
    if undecided:
        sentences.append(
            f"For {listed(undecided, _MOST_LISTED)} the two tests do not clearly agree, so it is "
            "inconclusive."
        )
    if tests.units["unit"].nunique() > 1:
        sentences += list(_unit_verdicts(tests.units)) or ["It reaches no verdict in any single unit."]
    return Finding(" ".join(sentences), _ROBUST_ASSUMES)


def _unit_verdicts(units: pd.DataFrame) -> Iterator[str]:
    for verdict, bar in ((AGAINST, "lower"), (FAVOURS, "higher")):
        flagged = (units["verdict"] == verdict).groupby(units["group"]).agg(["sum", "size"])
        counts = [
            f"for {drivers(str(group))} in {count} of {tested} units"
            for group, count, tested in flagged[flagged["sum"] > 0].itertuples()
        ]
        if counts:
            yield f"It finds a {bar} bar {listed(counts, _MOST_LISTED)}."


def _darkness_finding(darkness: pd.DataFrame, reference: str, is_doubtful: bool) -> Iterator[Finding]:
    rows = darkness[darkness["model"] == "darkness"]
    if rows.empty:
        return
    ratios = [
        f"{np.exp(row.estimate):.2f} for {drivers(row.group)} "
        f"({interval(np.exp(row.lower), np.exp(row.upper), 1, 2)})"
        for row in rows.itertuples()
    ]
    affected = [drivers(group) for group in rows.loc[rows["upper"] < 0, "group"]]
    if is_doubtful:
        verdict = _NO_CONCLUSION
    elif affected:
        verdict = f"That suggests bias in the decision to stop {listed(affected)}."
    else:
        verdict = "That is no clear evidence of bias against these groups, and does not rule it out."
    if not is_doubtful and (favoured := [drivers(group) for group in rows.loc[rows["lower"] > 0, "group"]]):
        verdict += (
            f" For {listed(favoured)} the change is the opposite of what bias against them would cause."
        )
    yield Finding(
        f"Veil of darkness: after dark, the odds of being stopped relative to {drivers(reference)} were "
        f"multiplied by {listed(ratios)}. {verdict}",
        _DARKNESS_ASSUMES,
    )


def write_findings(
    tests: RateTests,
    thresholds: Aggregates | NotApplicable,
    darkness: pd.DataFrame | None,
    caveats: tuple[str, ...],
    threshold_notes: tuple[str, ...] = (),
    is_default_reference: bool = False,
) -> tuple[Finding, ...]:
    """`caveats` concern the data, so every finding carries them and none draws a conclusion."""
    findings = (
        []
        if isinstance(thresholds, NotApplicable)
        else list(_threshold_findings(thresholds, tests.reference, bool(caveats)))
    )
    if findings and threshold_notes:
        findings[-1] = replace(findings[-1], text=" ".join([findings[-1].text, *threshold_notes]))
    findings.append(
        _rate_finding(tests, "search", "Benchmark test: the share of stops that led to a search was")
    )
    if not tests.no_hit_rates:
        findings.append(
            _rate_finding(tests, "hit", "Outcome test: the share of searches that found contraband was")
        )
        findings.append(_robust_finding(tests))
    if darkness is not None:
        findings += _darkness_finding(darkness, tests.reference, bool(caveats))
    if is_default_reference:
        choice = (
            f"Every comparison is with {drivers(tests.reference)}, only because they are the largest group; "
            "[options] reference_group changes that."
        )
        findings[0] = replace(findings[0], text=f"{findings[0].text} {choice}")
    findings = [replace(finding, caveats=(*finding.caveats, *caveats)) for finding in findings]
    if tests.no_hit_rates:
        declined = "The outcome test, the robust outcome test and the threshold test were not run."
        findings.append(Finding(f"{declined} {tests.no_hit_rates}"))
    elif isinstance(thresholds, NotApplicable):
        findings.append(Finding(f"The threshold test was not run. {thresholds}"))
    return tuple(findings)
