"""What the data can support, and the verdicts, in sentences."""

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.models.fit import FRAGILE_CAVEAT, SHAPE_BIAS, SHAPE_CAVEAT, Fit
from discrim_assets.bail_decisions.models.mean_risk import HEADLINE, MODELS
from discrim_assets.bail_decisions.study import Words, sentence
from discrim_assets.platform.answers import Answer, Question, answer, lead
from discrim_assets.platform.caveats import Caveat, has_code
from discrim_assets.platform.phrases import interval, listed, percent, points
from discrim_assets.platform.results import Finding
from discrim_assets.platform.verdicts import SIGNS, headline_rows


def _questions(words: Words) -> tuple[Question, Question]:
    """Those of disparate impact and of the release gap."""
    impact = Question(
        "Disparate impact",
        f"Are {words.people} of equal risk {words.released} equally often?",
        "against the group",
        "in favour of the group",
        "Disparate impact is not proof of intent.",
    )
    gap = Question(
        f"{sentence(words.release)} gap",
        f"Are the groups {words.released} equally often?",
        f"{words.released} less often",
        f"{words.released} more often",
        f"This gap does not allow for differences in {words.misconduct}.",
    )
    return impact, gap


def _impact_answer(row: pd.Series, fit: Fit, words: Words, is_qualified: bool) -> Answer:
    reference, other = map(words.members, fit.groups)
    opening = "unless a caveat about the data explains it, there is" if is_qualified else "there is"
    return answer(
        _questions(words)[0],
        row,
        fit.groups[1],
        positive=f"{opening} a disparate impact against {other}",
        negative=f"{opening} a disparate impact against {reference}",
        whether="there is a disparate impact",
    )


def _signed_interval(row: pd.Series, sign: int) -> str:
    return interval(*sorted([sign * row["lower"], sign * row["upper"]]))


def _comparison(row: pd.Series, fit: Fit, words: Words) -> str:
    gap = lead(row, *map(words.members, fit.groups))
    return (
        f"{gap.ahead} were {words.released} {points(gap.size)} percentage points more often than "
        f"{gap.behind} ({interval(gap.lower, gap.upper)})"
    )


def _random(words: Words) -> str:
    return f"At one place and time, cases reach {words.judges} as if at random"


def _support(fit: Fit, words: Words, caveats: tuple[Caveat, ...]) -> Finding:
    if not fit.has_outcome:
        return Finding(
            f"These data cannot measure disparate impact, because {fit.support.problems[0]}. They show only "
            f"the {words.release} gap, which may reflect differences in risk as well as in treatment."
        )
    if fit.is_supported:
        sides = zip(("release_reference", "release_other"), map(words.members, fit.groups), strict=True)
        top = listed(f"{percent(fit.judges[side].max(), 0)} for {members}" for side, members in sides)
        return Finding(
            f"These data {'have enough ' + words.judges + ' for' if caveats else 'can support'} "
            f"extrapolation: among {fit.judge_count:,} {words.judges}, the highest {words.release} rates are "
            f"{top}." + (" But a caveat below puts the estimates in doubt." if caveats else ""),
            caveats=caveats,
        )
    reason = (
        fit.support.caveats[0]
        if fit.support.problems
        else f"These data cannot support extrapolation. {fit.refused[HEADLINE]}"
    )
    return Finding(
        f"{reason} Rely on the bounds that follow, and not on any single estimate of disparate impact.",
        caveats=caveats,
    )


def _impact(fit: Fit, words: Words, impact: Answer, row: pd.Series) -> Finding:
    text = f"Among {words.people} with the same potential for {words.misconduct}, "
    text += f"{_comparison(row, fit, words)}."
    if has_code(impact.caveats, FRAGILE_CAVEAT.code):
        text += " That is too close to the extrapolation's own error to establish a disparate impact."
    text += f" {impact.sentence}"
    sign = 1 if row["estimate"] >= 0 else -1
    others = {
        name: fit.row("disparate_impact", name)
        for name in MODELS
        if name != HEADLINE and name not in fit.refused
    }
    if others:
        found = listed(
            f"{points(sign * other['estimate'])} ({name}, {_signed_interval(other, sign)})"
            for name, other in others.items()
        )
        text += f" Other extrapolations give {found}."
    allowance = points(SHAPE_BIAS * np.ptp(fit.risk()))
    assumes = (
        f"{_random(words)}; {words.judges} affect {words.misconduct} only through {words.release}; the trend "
        f"among lenient {words.judges} continues to a {words.release} rate of 100%; and {words.misconduct} "
        "is recorded alike for both groups. "
        "The interval leaves out error in that trend, which under the paper's own model would be about "
        f"{allowance} points here. Disparate impact is not proof of intent."
    )
    return Finding(text, assumes, impact.caveats, (impact,))


def _bounds(fit: Fit, words: Words, caveats: tuple[Caveat, ...], impact: Answer | None = None) -> Finding:
    bounds, wider = (fit.row("disparate_impact", model) for model in ("bounds", "bounds_95"))
    reference, other = map(words.members, fit.groups)
    text = (
        f"Without extrapolating, disparate impact lies between {points(bounds['lower'])} and "
        f"{points(bounds['upper'])} percentage points, or {points(wider['lower'])} and "
        f"{points(wider['upper'])} allowing for sampling error. Positive values mean that {reference} are "
        f"{words.released} more often than {other} with the same potential for {words.misconduct}. "
    )
    text += impact.sentence if impact else "Bounds are always wider than an extrapolation."
    assumes = f"Nothing about how {words.people} who were not {words.released} would have behaved."
    return Finding(
        text,
        f"{assumes} {sentence(words.misconduct)} is recorded alike for both groups.",
        caveats,
        (impact,) if impact else (),
    )


def _gap(fit: Fit, words: Words, row: pd.Series) -> Finding:
    reference, other = map(words.members, fit.groups)
    gap = answer(
        _questions(words)[1],
        row,
        fit.groups[1],
        positive=f"{other} were {words.released} less often than {reference}",
        negative=f"{other} were {words.released} more often than {reference}",
        whether=f"one group was {words.released} more often",
    )
    text = (
        f"Comparing cases before the same {words.judge} and in the same cell, {_comparison(row, fit, words)}."
    )
    if not SIGNS[gap.verdict]:
        text += f" {gap.sentence}"
    assumes = f"Nothing about risk: this gap does not allow for differences in {words.misconduct}."
    return Finding(text, assumes, gap.caveats, (gap,))


def _risk(fit: Fit, words: Words, caveats: tuple[Caveat, ...]) -> Finding:
    rows = [fit.row("mean_risk", group=at) for at in (0, 1)]
    found = listed(
        f"{percent(row['estimate'])} for {words.members(row['group'])} "
        f"({interval(row['lower'], row['upper'], unit='%')})"
        for row in rows
    )
    text = f"If everyone were {words.released}, the estimated rate of {words.misconduct} would be {found}."
    return Finding(text, "The same as the estimate of disparate impact.", (SHAPE_CAVEAT, *caveats))


def _variation(fit: Fit, words: Words, impact: Answer) -> Finding:
    spread, mean, share = (fit.row(f"judge_impact_{name}") for name in ("sd", "mean", "share_positive"))
    text = (
        f"Across {words.judges}, disparate impact has a standard deviation of {points(spread['estimate'])} "
        f"percentage points ({interval(spread['lower'], spread['upper'])})."
    )
    agrees = SIGNS[impact.verdict] * mean["estimate"] > 0
    if agrees and spread["lower"] > 0 and np.isfinite(share["estimate"]):
        is_positive = mean["estimate"] > 0
        value, *limits = (x if is_positive else 1 - x for x in share[["estimate", "lower", "upper"]])
        span = interval(min(limits), max(limits), digits=0, unit="%")
        text += (
            f" An estimated {percent(value, 0)} of {words.judges} ({span}) "
            f"disadvantage {words.members(fit.groups[int(is_positive)])}."
        )
    assumes = f"{sentence(words.judges)}' true disparities are normally distributed."
    return Finding(text, assumes, impact.caveats)


def write_findings(
    fit: Fit, estimates: pd.DataFrame, words: Words, caveats: tuple[Caveat, ...]
) -> tuple[Finding, ...]:
    """`caveats` are those of the data and the design."""
    support = _support(fit, words, caveats)
    gap = _gap(fit, words, headline_rows(estimates, "release_gap")[0])
    if not fit.has_outcome:
        return support, gap
    (row,) = headline_rows(estimates, "disparate_impact")
    impact = _impact_answer(row, fit, words, bool(caveats))
    if not fit.is_supported:
        return support, _bounds(fit, words, caveats, impact), gap
    return (
        support,
        _impact(fit, words, impact, row),
        gap,
        _bounds(fit, words, caveats),
        _risk(fit, words, caveats),
        _variation(fit, words, impact),
    )
