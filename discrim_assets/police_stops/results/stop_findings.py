"""Findings on the stop itself: who is stopped, whether darkness changes that, and what follows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.answers import Question, answer
from discrim_assets.platform.conclusions.phrases import interval, listed, percent
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import SIGNS, headline_rows
from discrim_assets.police_stops.estimands import ESTIMANDS
from discrim_assets.police_stops.models.darkness import ALL_YEAR
from discrim_assets.police_stops.models.outcomes import Outcomes
from discrim_assets.police_stops.models.rate_gaps import POOLED, WITHIN_UNITS
from discrim_assets.police_stops.models.reasons import Reasons
from discrim_assets.police_stops.results.sentences import (
    MORE,
    MOST_INTERVALS,
    MOST_LISTED,
    both_rates,
    by_group,
    conclusions,
    difference,
    finding,
    gap_answer,
    most_telling,
    quotable,
    rows_of,
    unit_tallies,
)
from discrim_assets.police_stops.results.words import Words, plural

_DARKNESS = Question(
    "Stops after dark",
    "Are some groups stopped less when officers cannot see who they are?",
    "more after dark",
    "fewer after dark",
    "Street lighting, and who is out after dark, can hide or mimic an effect.",
    "log_ratio",
    "the odds in daylight",
)
_DARKNESS_ASSUMES = (
    "Officers see a person's group less well after dark, and who is out at a given clock time does not "
    "change with the light. A verdict must also hold within each half-month, and in the weeks around a "
    "change of the clocks, when the light jumps and the season does not. Street lighting can hide an effect."
)
_RESIDENTS = Question(
    "Stops per resident",
    "Are some groups stopped more often than their numbers would suggest?",
    "stopped less",
    "stopped more",
    "The people counted are not the people at risk of a stop, so this alone does not show discrimination.",
    "amount",
    "stops per resident",
)


def _odds(row: pd.Series) -> str:
    return f"{np.exp(row['estimate']):.2f} ({interval(np.exp(row['lower']), np.exp(row['upper']), 1, 2)})"


def darkness_finding(estimates: pd.DataFrame, words: Words) -> Finding:
    """Each group's verdict, and for the most telling one both the all-year model and its check."""
    answers = [
        answer(
            ESTIMANDS,
            _DARKNESS,
            row,
            row["group"],
            positive=f"{words.of(row['group'])} made up more of the stops after dark than in daylight, the "
            "opposite of what bias against them would cause",
            negative=f"{words.of(row['group'])} made up less of the stops after dark than in daylight, which "
            "suggests bias in the decision to stop them",
            whether=f"darkness changes the decision to stop {words.of(row['group'])}",
            reference=words.reference,
        )
        for row in headline_rows(estimates, "darkness_effect")
    ]
    all_year = rows_of(estimates, "darkness_effect", ALL_YEAR)
    near_change = rows_of(estimates, "darkness_effect", "darkness_clock_change")
    all_year = quotable(all_year, answers)
    sentences = ["Veil of darkness:", *conclusions(answers, lambda found: words.of(found.subject))]
    for group in [found.subject for found in most_telling(answers)[:1]]:
        sentences += [
            f"Over the whole year, darkness multiplied the odds of a stop for {words.of(group)}, relative to "
            f"{words.others}, by {_odds(all_year.loc[group])}.",
            f"Around the changes of the clocks, where the season cannot explain it, the figure was "
            f"{_odds(near_change.loc[group])}."
            if group in near_change.index
            else "There are too few stops around a change of the clocks to check that there.",
        ]
        if len(rest := all_year.drop(index=group)):
            sentences.append(
                f"The all-year figure was {by_group(rest, words, lambda odds: f'{np.exp(odds):.2f}')}."
            )
    if (estimates["estimand"] == "units_with_fewer_after_dark").any():
        tallies = {
            way: unit_tallies(estimates, f"units_with_{way}_after_dark", words) for way in ("fewer", "more")
        }
        found = [
            f"Unit by unit, it finds {way} stops after dark {tally}."
            for way, tally in tallies.items()
            if tally
        ]
        sentences += found or ["It reaches no verdict in any single unit."]
    return finding(sentences, _DARKNESS_ASSUMES, answers)


def outcome_finding(estimates: pd.DataFrame, outcomes: Outcomes, words: Words) -> Finding:
    """A verdict for each outcome and group, on the adjusted gap."""
    events = plural(words.event)
    question = Question(
        f"After the {words.event}",
        f"Do {events} of some groups end differently?",
        "less often",
        "more often",
        "This describes the stops taken together, not any officer. The records omit much that happened.",
    )
    alike = " in the same recorded circumstances" if outcomes.adjusted_for else ""
    levels = estimates[estimates["estimand"] == "outcome_rate"]
    answers = []
    named = {}
    for row in headline_rows(estimates, "outcome_gap"):
        what, them = words.happening(row["outcome"]), words.of(row["group"])
        clause = f"{events} of {them} ended in {what} {MORE} often than those of {words.others}{alike}"
        rates = levels[levels["outcome"] == row["outcome"]].set_index("group")["estimate"]
        figures = both_rates(rates, row["group"], words, f"In all, the rate of {what} was")
        subject = words.subject(row["group"], row["outcome"])
        answers.append(gap_answer(question, row, subject, words, clause, figures))
        named[subject] = f"{what} among {them}"

    telling = most_telling(answers)
    gaps = [f"{difference(found)} for {named[found.subject]}" for found in telling]
    adjusted = f", allowing for {listed(outcomes.adjusted_for, MOST_LISTED)}" if outcomes.adjusted_for else ""
    sentences = [
        f"What follows a {words.event}:",
        *conclusions(answers, lambda found: named[found.subject]),
        *(found.figures for found in telling),
        f"Within the same units{adjusted}, the difference from {words.others} was {listed(gaps)}."
        if gaps
        else "",
    ]
    assumes = (
        f"The {events} compared are alike in everything else that decides the outcome. The records omit much "
        "of that, such as a warrant or what was said. If bias shapes who is stopped, or the reason recorded, "
        "the adjusted gap can understate it."
    )
    return finding(sentences, assumes, answers)


def reason_finding(estimates: pd.DataFrame, reasons: Reasons, words: Words) -> Finding:
    """A verdict for each reason and group. The largest clear gaps are told with their counts."""
    events = plural(words.event)
    question = Question(
        f"Reason for the {words.event}",
        "Are some groups stopped for different reasons?",
        "less often",
        "more often",
        "Groups may differ in what they do, and officers choose which reason to record.",
    )
    shares = reasons.shares.set_index(["reason", "group"])

    def counted(reason: str, group: str) -> str:
        stops, total = shares.loc[(reason, group), ["stops", "n"]]
        return f"{stops:,.0f} of {total:,.0f} {events} of {words.of(group)} ({percent(stops / total)})"

    answers = []
    for row in headline_rows(estimates, "reason_gap"):
        reason, group = row["reason"], row["group"]
        clause = (
            f'"{reason}" was {MORE} often the reason for {events} of {words.of(group)} than for those of '
            f"{words.others} at the same places and times"
        )
        own, theirs = counted(reason, group), counted(reason, words.reference)
        figures = f'"{reason}" was the reason for {own}, against {theirs}.'
        answers.append(gap_answer(question, row, f"{group}, {reason}", words, clause, figures))
    answers.sort(key=lambda found: -abs(found.estimate))
    clear = [found for found in answers if SIGNS[found.verdict]]
    told = sorted(clear, key=lambda found: found.estimate)[:MOST_INTERVALS]  # those given most to a group
    sentences = [f"Why people are stopped: {len(clear) or 'none'} of {len(answers)} comparisons are clear."]
    for found in told:
        sentences += [
            found.figures,
            f"At the same places and times, the difference was {difference(found)}.",
        ]
    return finding(sentences, "Each stop has one recorded reason.", answers)


def resident_finding(estimates: pd.DataFrame, words: Words) -> Finding:
    """Stops per resident, and their ratios."""
    question = replace(_RESIDENTS, name=f"Stops per {words.resident}", unit=f"stops per {words.resident}")
    levels = rows_of(estimates, "stop_rate", "residents")["estimate"]
    answers = []
    for row in headline_rows(estimates, "stop_rate_gap"):
        group = row["group"]
        clause = f"{words.of(group)} were stopped {MORE} often per {words.resident} than {words.others}"
        figures = both_rates(levels, group, words, f"Stops per 1,000 {words.residents} were", per=1000)
        answers.append(gap_answer(question, row, group, words, clause, figures))

    def listing(estimand: str, model: str, worded: Callable[[float], str]) -> str:
        return by_group(quotable(rows_of(estimates, estimand, model), answers), words, worded)

    rates = listing("stop_rate", "residents", lambda rate: f"{1000 * rate:,.1f}")
    pooled, within = (
        listing("stop_rate_ratio", f"residents{ending}", lambda ratio: f"{ratio:.2f} times as often")
        for ending in (POOLED, WITHIN_UNITS)
    )
    sentences = [
        "Who is stopped:",
        f"Over the whole period, stops per 1,000 {words.residents} were {rates}." if rates else "",
        f"Beside {words.others}, that is {pooled}." if pooled else "",
        f"Within the same units, which the verdicts compare, it is {within}." if within else "",
        *conclusions(answers, lambda found: words.of(found.subject)),
        _RESIDENTS.limit,
    ]
    return finding(sentences, "The populations are exact.", answers)
