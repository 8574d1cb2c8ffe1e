"""The verdicts, and what the data can support, in sentences."""

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.estimands import BREAKDOWN, ESTIMANDS
from discrim_assets.bail_decisions.models.band import LENIENT, LENIENT_BOUNDS, ODDS_FACTOR
from discrim_assets.bail_decisions.models.choices import RECOMMENDED, Choices
from discrim_assets.bail_decisions.models.extrapolation import SHAPE_CAVEAT
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR
from discrim_assets.bail_decisions.study import Words, sentence
from discrim_assets.platform.conclusions.answers import Answer, Question, answer, both_figures, lead
from discrim_assets.platform.conclusions.caveats import CAVEATS
from discrim_assets.platform.conclusions.phrases import interval, listed, percent, points
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import SIGNS, headline_rows


def _rates(estimates: pd.DataFrame, row: pd.Series, fit: Fit, words: Words) -> str:
    return both_figures(
        ESTIMANDS, estimates, row, fit.groups[0], words.people, released=words.released, judges=words.judges
    )


def _impact_answer(estimates: pd.DataFrame, row: pd.Series, fit: Fit, words: Words) -> Answer:
    question = Question(
        "Disparate impact",
        f"Are {words.people} who pose the same risk {words.released} equally often?",
        f"{words.released} less often",
        f"{words.released} more often",
        f"A gap at equal risk does not prove intent, and {words.misconduct} may not be recorded alike for "
        "both groups.",
    )
    reference, other = map(words.members, fit.groups)
    alike = f"who would have behaved the same way if {words.released}"

    def against(behind: str, ahead: str) -> str:
        gap = f"{behind} were {words.released} less often than {ahead} {alike}"
        return f"{gap}: a disparate impact against {behind}"

    return answer(
        ESTIMANDS,
        question,
        row,
        fit.groups[1],
        positive=against(other, reference),
        negative=against(reference, other),
        whether=f"{other} were {words.released} more or less often than {reference} {alike}",
        reference=fit.groups[0],
        figures=_rates(estimates, row, fit, words),
    )


def _span(row: pd.Series) -> str:
    """As the group minus the reference."""
    return f"{points(-row['upper'])} to {points(-row['lower'])}".replace("-", "−")


def _breakdown(fit: Fit, words: Words, impact: Answer) -> str:
    """How much the conclusion owes to the assumption about the detained."""
    factor = fit.row(BREAKDOWN, LENIENT)["estimate"]
    if np.isnan(factor):
        return "So the conclusion does not need that assumption." if SIGNS[impact.verdict] else ""
    difference = f"the groups' difference in the odds of {words.misconduct}"
    among = f"among those not {words.released} than among those {words.released}"
    if SIGNS[impact.verdict]:
        return f"The gap vanishes only if {difference} is {factor:.1f} times larger, or smaller, {among}."
    if 1 < factor <= ODDS_FACTOR:
        return f"It would be clear if {difference} were under {factor:.1f} times larger, or smaller, {among}."
    return ""


def _impact(fit: Fit, words: Words, row: pd.Series, impact: Answer) -> Finding:
    reference, other = map(words.members, fit.groups)
    text = (
        f"{impact.sentence} At equal risk, the {words.release} rate of {other} minus that of {reference} is "
        f"{_span(row)} percentage points, with 95% confidence."
    )
    recorded = f"{sentence(words.misconduct)} is recorded alike for both groups."
    refused = f"{words.people} who were not {words.released}"
    if row["model"] != LENIENT:
        assumes = f"Nothing about how {refused} would have behaved."
        return Finding(text, f"{assumes} {recorded}", impact.caveats, (impact,))
    without = _span(fit.row("disparate_impact", LENIENT_BOUNDS))
    text += f" With no assumption about {refused}, it is {without}. {_breakdown(fit, words, impact)}"
    assumes = (
        f"At one place and time, cases reach {words.judges} as if at random, and {words.judges} affect "
        f"{words.misconduct} only through {words.release}. The groups' difference in the odds of "
        f"{words.misconduct} is at most {ODDS_FACTOR} times larger, or smaller, among those whom lenient "
        f"{words.judges} refuse than among the rest. It would be the same if {words.judges} treated people "
        f"of equal risk alike. {recorded}"
    )
    return Finding(text.rstrip(), assumes, impact.caveats, (impact,))


def _gap(estimates: pd.DataFrame, fit: Fit, words: Words, row: pd.Series) -> Finding:
    question = Question(
        f"{sentence(words.release)} gap",
        f"Leaving risk aside, are the groups {words.released} equally often?",
        f"{words.released} less often",
        f"{words.released} more often",
        f"This gap does not allow for differences in {words.misconduct}.",
    )
    reference, other = map(words.members, fit.groups)
    found = answer(
        ESTIMANDS,
        question,
        row,
        fit.groups[1],
        positive=f"{other} were {words.released} less often than {reference}",
        negative=f"{other} were {words.released} more often than {reference}",
        whether=f"{other} were {words.released} more or less often than {reference}",
        reference=fit.groups[0],
        figures=_rates(estimates, row, fit, words),
    )
    size = f"{points(-row['estimate'])} percentage points ({interval(-row['upper'], -row['lower'])})"
    text = (
        f"{found.sentence} Comparing cases before the same {words.judge} at the same place and time, the "
        f"{words.release} rate of {other} minus that of {reference} was {size.replace('-', '−')}."
    )
    assumes = f"Nothing about risk: this gap does not allow for differences in {words.misconduct}."
    return Finding(text, assumes, found.caveats, (found,))


def _risk(fit: Fit, words: Words, headline: pd.Series) -> Finding:
    rows = [fit.row("mean_risk", headline["model"], side) for side in (0, 1)]
    found = listed(
        f"{percent(row['lower'], 0)} to {percent(row['upper'], 0)} for {words.members(row['group'])}"
        for row in rows
    )
    text = f"If everyone were {words.released}, the rate of {words.misconduct} would be {found}."
    return Finding(text, "The same as the interval for disparate impact.", headline[CAVEATS])


def _extrapolation(fit: Fit, words: Words) -> Finding:
    if not fit.is_supported:
        reason = fit.support.caveats[0] if fit.support.problems else fit.refused[LOCAL_LINEAR]
        return Finding(
            f"The paper's own estimate, which extrapolates across {words.judges}, is set aside. {reason}"
        )
    row = fit.row("disparate_impact")
    gap = lead(row, *map(words.members, fit.groups))
    text = (
        f"The paper's own method extrapolates to a {words.judge} who would refuse no one. It puts the gap at "
        f"{points(gap.size)} points in favour of {gap.ahead} ({interval(gap.lower, gap.upper)}). No "
        "conclusion rests on that figure."
    )
    return Finding(
        text, f"The trend among lenient {words.judges} continues to a rate of 100%.", (SHAPE_CAVEAT,)
    )


def _variation(fit: Fit, words: Words, impact: Answer) -> Finding:
    spread, mean, share = (fit.row(f"judge_impact_{name}") for name in ("sd", "mean", "share_positive"))
    text = (
        f"Across {words.judges}, disparate impact has a standard deviation of {points(spread['estimate'])} "
        f"percentage points ({interval(spread['lower'], spread['upper'])})."
    )
    agrees = SIGNS[impact.verdict] * mean["estimate"] > 0
    if agrees and spread["lower"] > 0 and np.isfinite(share["estimate"]):
        is_positive = mean["estimate"] > 0
        value = share["estimate"] if is_positive else 1 - share["estimate"]
        text += (
            f" At the extrapolated mean risks, about {percent(value, 0)} of {words.judges} disadvantage "
            f"{words.members(fit.groups[int(is_positive)])}."
        )
    assumes = f"{sentence(words.judges)}' true disparities are normally distributed."
    return Finding(text, assumes, (*impact.caveats, SHAPE_CAVEAT))


def write_findings(
    fit: Fit, estimates: pd.DataFrame, words: Words, choices: Choices = RECOMMENDED
) -> tuple[Finding, ...]:
    """Disparate impact first, where there is an outcome to measure it by."""
    gap = _gap(estimates, fit, words, headline_rows(estimates, "release_gap")[0])
    if not fit.has_outcome:
        return gap, Finding(
            f"These data cannot measure disparate impact, because {fit.support.problems[0]}. They show only "
            f"the {words.release} gap, which may reflect differences in risk as well as in treatment."
        )
    (row,) = headline_rows(estimates, "disparate_impact")
    impact = _impact_answer(estimates, row, fit, words)
    findings = [_impact(fit, words, row, impact), gap, _risk(fit, words, row)]
    if not choices.quotes_extrapolation:
        return tuple(findings)
    findings.append(_extrapolation(fit, words))
    return (*findings, _variation(fit, words, impact)) if fit.is_supported else tuple(findings)
