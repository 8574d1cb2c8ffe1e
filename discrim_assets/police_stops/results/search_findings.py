"""Findings on searches: the threshold, benchmark, outcome and robust outcome tests."""

from collections.abc import Iterator, Sequence

import pandas as pd

from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.caveats import has_code
from discrim_assets.platform.conclusions.phrases import interval, listed, percent
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, WITHHELD, headline_rows
from discrim_assets.police_stops.estimands import ESTIMANDS
from discrim_assets.police_stops.models.like_searches import LIKE_STOPS, WITH_PERSON, WITH_REASON
from discrim_assets.police_stops.models.rate_gaps import POOLED
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, INCONCLUSIVE, RateTests
from discrim_assets.police_stops.models.summaries import Aggregates
from discrim_assets.police_stops.results.estimates import rate_model, robust_verdicts
from discrim_assets.police_stops.results.sentences import (
    MORE,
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
    signed_points,
    unit_tallies,
)
from discrim_assets.police_stops.results.words import MODEL_NAMES, Words, plural

_MANY_UNITS = 30
_THRESHOLD_ASSUMES = (
    "Officers judge the chance of a find correctly on average, and apply one threshold to a group within a "
    "unit. Risk is distributed roughly as one of the fitted models has it; if not, a gap's size is less sure "
    "than its direction. The test looks only at people already stopped. "
    "Policies that differ within a unit, by place or time, can resemble discrimination."
)
_ROBUST_ASSUMES = (
    "One group's risk is, throughout its range, no lower than the other's (a monotone likelihood ratio). "
    "Then at least one of the two tests is right, so they are right when they agree (Gaebler and Goel "
    "2024). If the groups' risks differ in spread, they can agree and both be wrong. An inconclusive result "
    "does not clear anyone."
)
_THESE_STOPS = (
    "A gap is a fact about these stops taken together. It does not show how any officer treats people, since "
    "officers who search often may meet more of one group."
)


def _discretion(tests: RateTests, words: Words) -> str:
    if tests.all_searches:
        return ""
    if words.search == "frisk":
        return " Every frisk counts as the officer's own choice."
    return (
        " Every search counts as the officer's own choice. Searches on arrest, for an inventory or under a "
        "warrant are not, and can make equal treatment look unequal. A column of each search's basis would "
        "leave them out."
    )


def _one_model_finding(
    estimates: pd.DataFrame, thresholds: Aggregates, words: Words, notes: Sequence[str]
) -> Finding:
    (model,) = thresholds.diagnostics["model"]
    levels = by_group(rows_of(estimates, "threshold", model), words, percent)
    sentences = [
        f"Threshold test: {MODEL_NAMES[model].lower()} puts the chance of finding {words.find} at which "
        f"officers decide to {words.search} at {levels}.",
        "One model by itself often finds gaps that are not there, so this has no verdict. That needs two.",
        *notes,
    ]
    return Finding(" ".join(sentences), _THRESHOLD_ASSUMES, thresholds.caveats)


def threshold_finding(
    estimates: pd.DataFrame, thresholds: Aggregates, tests: RateTests, words: Words, notes: Sequence[str]
) -> Finding:
    """One verdict for each group, from the row that spans the fitted models."""
    if thresholds.diagnostics["model"].nunique() == 1:
        return _one_model_finding(estimates, thresholds, words, notes)
    question = Question(
        f"Evidence for a {words.search}",
        f"Are some groups {words.searched} on less evidence?",
        "less evidence",
        "more evidence",
        "Policies that differ by place or time within a district can resemble discrimination.",
    )
    levels = estimates[estimates["estimand"] == "threshold"].groupby("group", sort=False)[["estimate"]].mean()
    needed = f"The chance of a find at which officers {words.search} is about"
    answers = [
        answer(
            ESTIMANDS,
            question,
            row,
            row["group"],
            positive=f"{words.of(row['group'])} were {words.searched} on less evidence than {words.others}",
            negative=f"{words.of(row['group'])} were {words.searched} on more evidence than {words.others}",
            whether=f"{words.of(row['group'])} were {words.searched} on less or more evidence than "
            f"{words.others}",
            reference=words.reference,
            figures=both_rates(levels["estimate"], row["group"], words, needed),
        )
        for row in headline_rows(estimates, "threshold_gap")
    ]
    models = [
        MODEL_NAMES[model][0].lower() + MODEL_NAMES[model][1:] for model in thresholds.diagnostics["model"]
    ]
    gaps = [f"{difference(found)} for {words.of(found.subject)}" for found in most_telling(answers)]
    levels = quotable(levels, answers)
    singles = estimates[estimates["estimand"] == "threshold_gap"]
    disputed = singles.loc[[has_code(own, "models_disagree") for own in singles["caveats"]], "group"].unique()
    sentences = [
        "Threshold test:",
        *conclusions(answers, lambda found: words.of(found.subject)),
        f"A threshold is the chance of finding {words.find} at which officers decide to {words.search}.",
        f"Averaged over the models, it was {by_group(levels, words, percent)}." if len(levels) else "",
        f"In the same units, the difference from {words.others} was {listed(gaps)}." if gaps else "",
        f"Each interval takes in {listed(models)}.",
        f"The models disagree about the gap for {listed(map(words.of, disputed))}." if len(disputed) else "",
        *notes,
    ]
    assumes = _THRESHOLD_ASSUMES + _discretion(tests, words)
    if (units := int(thresholds.diagnostics["units"].min())) < _MANY_UNITS:
        assumes += (
            f" With only {units} units, the level of the thresholds rests largely on each model's priors: "
            "trust a gap on which the models agree more than any level."
        )
    return finding(sentences, assumes, answers)


def _rate_answer(
    row: pd.Series, rates: pd.Series, measure: str, is_per_resident: bool, words: Words
) -> Answer:
    them = words.of(row["group"])
    if measure == "search":
        happened = f"{them} were {words.searched}"
        base = f"per {words.resident}" if is_per_resident else "when stopped"
        than = f"often {base} than {words.others}"
        question = Question(
            words.searches.title(),
            f"Are some groups {words.searched} more often?",
            "less often",
            "more often",
            "This describes the stops taken together, not how any officer treats people. Groups may "
            "also differ in risk.",
        )
    else:
        happened = f"{words.searches} of {them} found {words.find}"
        than = f"often than those of {words.others}"
        question = Question(
            "Finds",
            f"Do {words.searches} of some groups find less?",
            "finds less often",
            "finds more often",
            "A rate of finds alone does not show discrimination, because groups may differ in risk.",
        )
    if measure == "search" and is_per_resident:
        opening = f"{words.searches.title()} per 1,000 {words.residents} were"
        figures = both_rates(rates, row["group"], words, opening, per=1000)
    else:
        figures = both_rates(rates, row["group"], words, "In all, the rate was")
    return gap_answer(question, row, row["group"], words, f"{happened} {MORE} {than}", figures)


def rate_finding(estimates: pd.DataFrame, tests: RateTests, measure: str, words: Words) -> Finding:
    """The benchmark test for the measure "search", or the outcome test for "hit"."""
    kind = rate_model(tests, measure)
    model = kind + ("_discretionary" if tests.all_searches else "")
    estimand = f"{measure}_rate_gap"
    rates = rows_of(estimates, f"{measure}_rate", model)
    answers = [
        _rate_answer(row, rates["estimate"], measure, tests.is_per_resident, words)
        for row in headline_rows(estimates, estimand)
    ]
    rates = quotable(rates, answers)
    chosen = " that the officer chose" if tests.all_searches else ""
    if kind == "residents":
        levels = by_group(rates, words, lambda rate: f"{1000 * rate:,.1f}")
        opening = f"Benchmark test: {words.searches}{chosen} per 1,000 {words.residents} were {levels}."
    elif kind == "benchmark":
        levels = by_group(rates, words, percent)
        opening = f"Benchmark test: the share of stops with a {words.search}{chosen} was {levels}."
    else:
        levels = by_group(rates, words, percent)
        opening = f"Outcome test: the share of {words.searches}{chosen} that found {words.find} was {levels}."
    telling = most_telling(answers)
    worded = _per_thousand if kind == "residents" else difference
    differences = [f"{worded(found)} for {words.of(found.subject)}" for found in telling]
    endings = tests.overall(measure)["ending"]
    place = "The" if (endings == POOLED).all() else "Within the same units, the"
    if (endings == LIKE_STOPS).any():
        place = (
            f"Among {plural(words.event)} alike in {listed(['place', *tests.held_equal], MOST_LISTED)}, the"
        )
    sentences = [
        opening if len(rates) else f"{opening.partition(':')[0]}:",
        *conclusions(answers, lambda found: words.of(found.subject)),
        f"{place} difference from {words.others} was {listed(differences)}." if differences else "",
    ]
    quoted = [found.subject for found in telling]
    if kind == "benchmark" and len(endings):
        ratios = rows_of(estimates, "search_ratio_per_stop", model + endings.iloc[0]).filter(quoted, axis=0)
        times = by_group(ratios, words, lambda ratio: f"{ratio:.1f} times as often")
        sentences.append(f"That is {times}." if times else "")
    sentences += _further_checks(estimates, estimand, model, quoted, words)
    assumes = _THESE_STOPS + _discretion(tests, words) if measure == tests.measures[0] else ""
    return finding(sentences, assumes, answers)


def _further_checks(
    estimates: pd.DataFrame, estimand: str, model: str, groups: Sequence[str], words: Words
) -> Iterator[str]:
    """What the person's age and sex change, and then the reason for the stop."""
    openings = {
        WITH_PERSON: "At the same age and sex too, as far as they are recorded,",
        WITH_REASON: "For the same reason too, which is the officer's own choice and can hide a gap,",
    }
    for ending, opening in openings.items():
        if len(rows := rows_of(estimates, estimand, model + ending).filter(groups, axis=0)):
            yield f"{opening} the difference was {by_group(rows, words, signed_points)}."


def _per_thousand(found: Answer) -> str:
    return f"{-1000 * found.estimate:+,.1f} per 1,000 ({interval(-found.upper, -found.lower, 1000)})"


def robust_finding(estimates: pd.DataFrame, tests: RateTests, words: Words) -> Finding:
    """Where the benchmark and outcome tests agree: overall, and in how many units."""
    if tests.is_withheld:
        return Finding(
            "Robust outcome test: No conclusion can be drawn until the fault in the records is explained; "
            "see the caveat."
        )
    verdicts = robust_verdicts(estimates)
    searches = tests.overall("search").sort_index()
    thresholds = {row["group"]: row["verdict"] for row in headline_rows(estimates, "threshold_gap")}
    sentences = ["Robust outcome test:"]
    for group in searches.index:
        if (verdict := verdicts.get(str(group))) in (AGAINST, FAVOURS):
            often, success, bar = (
                ("more", "less", "lower") if verdict == AGAINST else ("less", "more", "higher")
            )
            rates = (
                f"{words.of(group)} were {words.searched} {often} often than {words.others}, and with "
                f"{success} success"
            )
            # Risks that differ in spread can cause that too, and only the threshold test allows for them.
            is_confirmed = thresholds.get(group) == (POSITIVE if verdict == AGAINST else NEGATIVE)
            sentences.append(f"{rates}, which points to a {bar} bar." if is_confirmed else f"{rates}.")
    untested = [words.of(group) for group in searches.index if verdicts.get(group, WITHHELD) == WITHHELD]
    if untested:
        sentences.append(
            f"It cannot compare {listed(untested)} with {words.others}, for want of a sound rate."
        )
    if undecided := [words.of(group) for group in searches.index if verdicts.get(group) == INCONCLUSIVE]:
        sentences.append(
            f"For {listed(undecided, MOST_LISTED)}, the two tests do not clearly agree, so it is "
            "inconclusive."
        )
    if tests.units["unit"].nunique() > 1:
        tallies = {
            bar: unit_tallies(estimates, f"units_with_{bar}_bar", words) for bar in ("lower", "higher")
        }
        meanings = {
            "lower": f"More {words.searches} with less",
            "higher": f"Fewer {words.searches} with more",
        }
        found = [f"{meanings[bar]} success are clear {tally}." for bar, tally in tallies.items() if tally]
        sentences += found or ["It reaches no verdict in any single unit."]
    if tests.is_per_resident:
        sentences.append(
            f"These records have no stops, so it uses {words.searches} per {words.resident}, and "
            f"{words.residents} are not the people whom officers meet."
        )
    return Finding(" ".join(sentences), _ROBUST_ASSUMES + _discretion(tests, words))


def all_searches_finding(estimates: pd.DataFrame, words: Words) -> Finding:
    """What the rates would be if the searches that officers did not choose counted too."""
    sentences = [
        f"The tests above leave out {words.searches} that the officer did not choose, such as those on "
        "arrest, for an inventory or under a warrant."
    ]
    rates = {
        "search_rate": ("benchmark", f"With them, the {words.search} rate would be"),
        "hit_rate": ("outcome", f"The share of all {words.searches} that found {words.find} was"),
    }
    for estimand, (model, opening) in rates.items():
        withheld = [
            row["group"] for row in headline_rows(estimates, f"{estimand}_gap") if row["verdict"] == WITHHELD
        ]
        if len(rows := rows_of(estimates, estimand, model).drop(index=withheld, errors="ignore")) > 1:
            sentences.append(f"{opening} {by_group(rows, words, percent)}.")
    return Finding(" ".join(sentences))
