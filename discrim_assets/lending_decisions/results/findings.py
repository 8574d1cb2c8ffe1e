"""The findings, written from the estimates table."""

from collections.abc import Iterator, Sequence

import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.checks import in_words
from discrim_assets.lending_decisions.data.outcomes import (
    Outcome,
    controls_for,
    further_outcomes,
    main_outcomes,
)
from discrim_assets.lending_decisions.estimands import DENIED, GAPS, PRICE, ROBUSTNESS
from discrim_assets.lending_decisions.models.areas import Areas
from discrim_assets.lending_decisions.models.groupings import seen_by
from discrim_assets.lending_decisions.models.lenders import LenderGaps
from discrim_assets.lending_decisions.models.rows import rows_about
from discrim_assets.lending_decisions.results.gap_findings import GapWriter
from discrim_assets.lending_decisions.results.peer_findings import area_finding, peer_finding
from discrim_assets.lending_decisions.results.ratio_findings import ratio_findings
from discrim_assets.lending_decisions.results.words import error_topics, held_equal_in_words, topic_of
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.results import Finding

_MOST_CONTROLS_IN_AN_ANSWER = 4


def _assumptions(applications: Applications, outcome: Outcome) -> Iterator[str]:
    if controls_for(applications, outcome).held:
        yield "The controls hold all that rightly counts, and are not themselves biased."
    else:
        yield "The applicants are independent of each other."
    if applications.lenders > 1:
        yield "The gap is an average over the lenders in the file, and is about no others."
    if outcome.kind == PRICE and applications.has(DENIED):
        yield "Those who were approved are comparable across groups."


def _writer(
    applications: Applications, outcome: Outcome, rows: pd.DataFrame, options: LendingOptions
) -> GapWriter:
    topic = topic_of(applications, outcome, options)
    return GapWriter(topic, rows_about(rows, outcome.name), applications.groups.reference, options)


def _gap_finding(
    applications: Applications, outcome: Outcome, estimates: pd.DataFrame, options: LendingOptions
) -> Finding:
    writer = _writer(applications, outcome, estimates, options)
    sentences = [
        *writer.figures(held_equal_in_words(applications, outcome, options)),
        *writer.verdicts(),
        *writer.other_gaps(listed(in_words(controls_for(applications, outcome).needed))),
        *(writer.price_sizes() if outcome.kind == PRICE else ()),
        *(writer.sensitivity(ROBUSTNESS[outcome.kind]) if outcome.kind in ROBUSTNESS else ()),
    ]
    assumes = options.say(" ".join(_assumptions(applications, outcome)))
    answers = writer.answers(held_equal_in_words(applications, outcome, options, _MOST_CONTROLS_IN_AN_ANSWER))
    return Finding(" ".join(sentences), assumes, writer.caveats, answers)


def _error_findings(
    applications: Applications, estimates: pd.DataFrame, options: LendingOptions
) -> Iterator[Finding]:
    assumes = "The outcome is measured alike for everyone, and the decision did not change it."
    for topic in error_topics(options):
        writer = GapWriter(topic, estimates, applications.groups.reference, options)
        if writer.headlines:
            text = " ".join([*writer.figures(""), *writer.verdicts()])
            yield Finding(text, assumes, writer.caveats, writer.answers(""))


def _grouping_findings(
    applications: Applications, groupings: pd.DataFrame, options: LendingOptions
) -> Iterator[Finding]:
    for name, rows in groupings.groupby("grouping", sort=False):
        regrouped = seen_by(applications, str(name), rows)
        for outcome in main_outcomes(applications):
            writer = _writer(regrouped, outcome, rows, options)
            if writer.headlines:
                sentences = [
                    *writer.figures(held_equal_in_words(regrouped, outcome, options)),
                    *writer.verdicts(),
                ]
                yield Finding(
                    " ".join([f"By {str(name).replace('_', ' ')}.", *sentences]), caveats=writer.caveats
                )


def lending_findings(
    applications: Applications,
    estimates: pd.DataFrame,
    lenders: Sequence[LenderGaps],
    areas: Areas | None,
    groupings: pd.DataFrame | None,
    options: LendingOptions,
) -> tuple[Finding, ...]:
    """Each outcome, followed by its lenders; then minority areas, error rates and further groupings."""
    findings = []
    for outcome in [*main_outcomes(applications), *further_outcomes(applications, options.fewest)]:
        if (estimates["estimand"] == GAPS[outcome.kind]).any():
            findings.append(_gap_finding(applications, outcome, estimates, options))
        if outcome.kind == DENIED:
            findings += ratio_findings(estimates, applications.groups.reference, options)
        findings += [
            peer_finding(applications, one, estimates, options) for one in lenders if one.outcome == outcome
        ]
    if areas:
        findings.append(area_finding(applications, areas, estimates, options))
    findings += _error_findings(applications, estimates, options)
    if groupings is not None:
        findings += _grouping_findings(applications, groupings, options)
    return tuple(findings)
