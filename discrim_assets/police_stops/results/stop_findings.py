"""Findings on the stop itself: who is stopped, whether darkness changes that, and what follows."""

from collections import defaultdict

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.phrases import interval, listed
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import SIGNS, headline_rows
from discrim_assets.police_stops.estimands import ESTIMANDS
from discrim_assets.police_stops.models.darkness import ALL_YEAR
from discrim_assets.police_stops.models.outcomes import Outcomes
from discrim_assets.police_stops.results.sentences import (
    MOST_LISTED,
    by_group,
    conclusions,
    difference,
    finding,
    most_telling,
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
    "Residents are not the people at risk of a stop, so this alone does not show discrimination.",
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
        )
        for row in headline_rows(estimates, "darkness_effect")
    ]
    all_year = rows_of(estimates, "darkness_effect", ALL_YEAR)
    near_change = rows_of(estimates, "darkness_effect", "darkness_clock_change")
    group = most_telling(answers)[0].subject
    sentences = [
        "Veil of darkness:",
        *conclusions(answers, lambda found: words.of(found.subject)),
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
        "The records leave out much of what happened, which could explain a gap or hide one.",
    )
    alike = f"similar {events}" if outcomes.adjusted_for else events
    answers = []
    named = {}
    for row in headline_rows(estimates, "outcome_gap"):
        outcome = row["outcome"].replace("_", " ")
        them = words.of(row["group"])
        ended = f'{events} of {them} ended in "{outcome}"'
        than = f"often than {alike} of {words.others}"
        subject = f"{row['group']}, {outcome}"
        named[subject] = f'"{outcome}" among {them}'
        clauses = {"positive": f"{ended} less {than}", "negative": f"{ended} more {than}"}
        answers.append(
            answer(ESTIMANDS, question, row, subject, **clauses, whether=f"{ended} more or less {than}")
        )

    def name(found: Answer) -> str:
        return named[found.subject]

    alike_in = defaultdict(list)  # one sentence for the outcomes that share a group and a sign
    for row in headline_rows(estimates, "outcome_gap"):
        if sign := SIGNS[row["verdict"]]:
            alike_in[row["group"], "less" if sign > 0 else "more"].append(
                f'"{row["outcome"].replace("_", " ")}"'
            )
    clear = [
        f"{events.title()} of {words.of(group)} ended in {listed(names)} {way} often than {alike} of "
        f"{words.others}."
        for (group, way), names in alike_in.items()
    ]
    others = [found for found in answers if not SIGNS[found.verdict]]
    gaps = [f"{difference(found)} for {name(found)}" for found in most_telling(answers)]
    adjusted = f", allowing for {listed(outcomes.adjusted_for)}" if outcomes.adjusted_for else ""
    sentences = [
        f"What follows a {words.event}:",
        *clear,
        *conclusions(others, name),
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


def resident_finding(estimates: pd.DataFrame, words: Words) -> Finding:
    """Stops per resident, and their ratios."""
    rows = headline_rows(estimates, "stop_rate_gap")
    answers = [
        answer(
            ESTIMANDS,
            _RESIDENTS,
            row,
            row["group"],
            positive=f"{words.of(row['group'])} were stopped less often per resident than {words.others}",
            negative=f"{words.of(row['group'])} were stopped more often per resident than {words.others}",
            whether=f"{words.of(row['group'])} were stopped more or less often per resident than "
            f"{words.others}",
        )
        for row in rows
    ]
    rates = by_group(rows_of(estimates, "stop_rate", "residents"), words, lambda rate: f"{1000 * rate:,.1f}")
    ratios = rows_of(estimates, "stop_rate_ratio", "residents")["estimate"]
    times = [f"{ratio:.2f} times as often for {words.of(group)}" for group, ratio in ratios.items()]
    is_within = any("_within_units" in row["model"] for row in rows)
    sentences = [
        f"Who is stopped: over the whole period, stops per 1,000 residents were {rates}.",
        f"Beside {words.others}, that is {listed(times, MOST_LISTED)}." if times else "",
        "The verdicts compare residents of the same units." if is_within else "",
        *conclusions(answers, lambda found: words.of(found.subject)),
        _RESIDENTS.limit,
    ]
    return finding(sentences, "Each stop is a separate event, and the populations are exact.", answers)
