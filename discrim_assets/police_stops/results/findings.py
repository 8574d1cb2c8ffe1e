"""The results in plain sentences."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.answers import Answer, Question, answer
from discrim_assets.platform.caveats import Caveat, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.phrases import interval, listed, percent, points
from discrim_assets.platform.results import Finding
from discrim_assets.platform.verdicts import headline_rows
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, RateTests
from discrim_assets.police_stops.models.summaries import Aggregates

_MANY_UNITS = 30
_MOST_LISTED = 12
_NO_CONCLUSION = "No conclusion can be drawn until the fault in the records is explained; see the caveat."
_THRESHOLD_ASSUMES = (
    "A threshold is the chance of finding contraband at which officers decide to search. Officers judge "
    "that chance correctly on average, apply one threshold to a group within a unit, and risk follows the "
    "model's family of distributions. The test looks only at drivers already stopped. Policies that differ "
    "within a unit, by place or time, can resemble discrimination."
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
_THRESHOLD = Question(
    "Evidence for a search",
    "Are some groups searched on less evidence?",
    "less evidence",
    "more evidence",
    "Policies that differ by place or time within a unit can resemble discrimination.",
)
_RATES = {
    "search": Question(
        "Searches",
        "Are some groups searched more often?",
        "less often",
        "more often",
        "A search rate alone does not show discrimination, because groups may differ in risk.",
    ),
    "hit": Question(
        "Finds",
        "Do searches of some groups find less?",
        "finds less often",
        "finds more often",
        "A hit rate alone does not show discrimination, because groups may differ in risk.",
    ),
}
_DARKNESS = Question(
    "Stops after dark",
    "Are some groups stopped less when officers cannot see who is driving?",
    "more after dark",
    "fewer after dark",
    "Street lighting and seasonal travel can hide or mimic an effect.",
    "log_ratio",
    "the odds in daylight",
)


def drivers(group: str) -> str:
    return group if group.casefold().endswith("drivers") else f"{group} drivers"


def _threshold_findings(thresholds: Aggregates, estimates: pd.DataFrame, reference: str) -> Iterator[Finding]:
    levels = thresholds.of("threshold").set_index(["model", "group"])["estimate"]
    by_group = thresholds.of("threshold_gap").groupby("group")
    for position, headline in enumerate(headline_rows(estimates, "threshold_gap")):
        group = headline["group"]
        gaps = by_group.get_group(group)
        them = drivers(group)
        others = drivers(reference)
        found = answer(
            _THRESHOLD,
            headline,
            group,
            positive=f"{them} were searched on less evidence than {others}",
            negative=f"{them} were searched on more evidence than {others}",
            whether=f"the evidence needed to search {them} and {others} differs",
        )
        numbers = [
            f"Under {row.model} their threshold was {percent(levels[row.model, group])} against "
            f"{percent(levels[row.model, reference])}, a gap of {points(row.estimate)} points "
            f"({interval(row.lower, row.upper)})."
            for row in gaps.itertuples()
        ]
        if gaps["lower"].max() > gaps["upper"].min():
            numbers.append("The size of the gap depends on the model.")
        text = " ".join(["Threshold test:", found.sentence, *numbers])
        yield Finding(
            text,
            "" if position else _THRESHOLD_ASSUMES + _reliance_on_priors(thresholds),
            found.caveats,
            (found,),
        )


def _reliance_on_priors(thresholds: Aggregates) -> str:
    if (units := int(thresholds.diagnostics["units"].min())) >= _MANY_UNITS:
        return ""
    return (
        f" With only {units} units, the level of the thresholds rests largely on each model's priors: trust "
        "a gap on which the models agree more than any level."
    )


def _rate_answer(row: pd.Series, measure: str, reference: str) -> Answer:
    them = drivers(row["group"])
    others = drivers(reference)
    happened = f"{them} were searched" if measure == "search" else f"searches of {them} found contraband"
    than = f"often than {others}" if measure == "search" else f"often than those of {others}"
    return answer(
        _RATES[measure],
        row,
        row["group"],
        positive=f"{happened} less {than}",
        negative=f"{happened} more {than}",
        whether=f"{happened} more or less {than}",
    )


def _rate_finding(tests: RateTests, estimates: pd.DataFrame, measure: str, opening: str) -> Finding:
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
    rows = headline_rows(estimates, f"{measure}_rate_gap")
    answers = tuple(_rate_answer(row, measure, tests.reference) for row in rows)
    caveats = gather_caveats(*(found.caveats for found in answers))
    return Finding(text, _RATES_ASSUME if measure == "search" else "", caveats, answers)


def _robust_finding(tests: RateTests) -> Finding:
    if tests.is_withheld:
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


def _darkness_findings(estimates: pd.DataFrame, reference: str) -> Iterator[Finding]:
    for position, row in enumerate(headline_rows(estimates, "darkness_effect")):
        them = drivers(row["group"])
        found = answer(
            _DARKNESS,
            row,
            row["group"],
            positive=f"that is the opposite of what bias against {them} would cause",
            negative=f"that suggests bias in the decision to stop {them}",
            whether=f"darkness changes the decision to stop {them}",
        )
        yield Finding(
            f"Veil of darkness: after dark, the odds of a stop for {them}, relative to {drivers(reference)}, "
            f"were multiplied by {np.exp(found.estimate):.2f} "
            f"({interval(np.exp(found.lower), np.exp(found.upper), 1, 2)}). {found.sentence}",
            "" if position else _DARKNESS_ASSUMES,
            found.caveats,
            (found,),
        )


def write_findings(
    tests: RateTests,
    thresholds: Aggregates | NotApplicable,
    estimates: pd.DataFrame,
    caveats: tuple[Caveat, ...],
    threshold_notes: tuple[str, ...] = (),
    is_default_reference: bool = False,
) -> tuple[Finding, ...]:
    """`caveats` concern the data, so every finding carries them and none draws a conclusion."""
    findings = (
        []
        if isinstance(thresholds, NotApplicable)
        else list(_threshold_findings(thresholds, estimates, tests.reference))
    )
    if findings and threshold_notes:
        findings[-1] = replace(findings[-1], text=" ".join([findings[-1].text, *threshold_notes]))
    findings.append(
        _rate_finding(
            tests, estimates, "search", "Benchmark test: the share of stops that led to a search was"
        )
    )
    if not tests.no_hit_rates:
        findings.append(
            _rate_finding(
                tests, estimates, "hit", "Outcome test: the share of searches that found contraband was"
            )
        )
        findings.append(_robust_finding(tests))
    findings += _darkness_findings(estimates, tests.reference)
    if is_default_reference:
        choice = (
            f"Every comparison is with {drivers(tests.reference)}, only because they are the largest group; "
            "[options] reference_group changes that."
        )
        findings[0] = replace(findings[0], text=f"{findings[0].text} {choice}")
    findings = [
        replace(finding, caveats=tuple(dict.fromkeys([*finding.caveats, *caveats]))) for finding in findings
    ]
    if tests.no_hit_rates:
        declined = "The outcome test, the robust outcome test and the threshold test were not run."
        findings.append(Finding(f"{declined} {tests.no_hit_rates}"))
    elif isinstance(thresholds, NotApplicable):
        findings.append(Finding(f"The threshold test was not run. {thresholds}"))
    return tuple(findings)
