"""The verdict and the headline, in sentences."""

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.models.fit import FRAGILE_CAVEAT, SHAPE_BIAS, SHAPE_CAVEAT, Fit
from discrim_assets.bail_decisions.models.mean_risk import HEADLINE, MODELS
from discrim_assets.bail_decisions.study import Words, sentence
from discrim_assets.platform.phrases import interval, listed, percent, points
from discrim_assets.platform.results import Finding


def is_clear(row: pd.Series) -> bool:
    """Whether the interval leaves out zero."""
    return bool(row["lower"] > 0 or row["upper"] < 0)


def _is_fragile(row: pd.Series) -> bool:
    return FRAGILE_CAVEAT in str(row["caveat"])


def _signed_interval(row: pd.Series, sign: int) -> str:
    return interval(*sorted([sign * row["lower"], sign * row["upper"]]))


def _comparison(row: pd.Series, fit: Fit, words: Words) -> str:
    """The favoured group comes first, so that the number is positive."""
    sign = 1 if row["estimate"] >= 0 else -1
    ahead, behind = (words.members(group) for group in fit.groups[::sign])
    return (
        f"{ahead} were {words.released} {points(sign * row['estimate'])} percentage points more often than "
        f"{behind} ({_signed_interval(row, sign)})"
    )


def _random(words: Words) -> str:
    return f"At one place and time, cases reach {words.judges} as if at random"


def _verdict(fit: Fit, words: Words, doubts: tuple[str, ...]) -> Finding:
    if not fit.has_outcome:
        return Finding(
            f"These data cannot measure disparate impact, because {fit.support.problems[0]}. They show only "
            f"the {words.release} gap, which may reflect differences in risk as well as in treatment."
        )
    if fit.is_supported:
        sides = zip(("release_reference", "release_other"), map(words.members, fit.groups), strict=True)
        top = listed(f"{percent(fit.judges[side].max(), 0)} for {members}" for side, members in sides)
        return Finding(
            f"These data {'have enough ' + words.judges + ' for' if doubts else 'can support'} "
            f"extrapolation: among {fit.judge_count:,} {words.judges}, the highest {words.release} rates are "
            f"{top}." + " But a warning below puts the estimates in doubt." * bool(doubts),
            caveats=doubts,
        )
    reason = (
        fit.support.caveats[0]
        if fit.support.problems
        else f"These data cannot support extrapolation. {fit.refused[HEADLINE]}"
    )
    return Finding(
        f"{reason} Rely on the bounds that follow, and not on any single estimate of disparate impact.",
        caveats=doubts,
    )


def _impact(fit: Fit, words: Words, doubts: tuple[str, ...]) -> Finding:
    row = fit.row("disparate_impact")
    text = f"Among {words.people} with the same potential for {words.misconduct}, "
    text += f"{_comparison(row, fit, words)}."
    if _is_fragile(row):
        text += " That is too close to the extrapolation's own error to establish a disparate impact."
    elif is_clear(row):
        opening = "Unless a warning about the data explains it, this" if doubts else "This"
        text += (
            f" {opening} is a disparate impact against {words.members(fit.groups[int(row['estimate'] > 0)])}."
        )
    else:
        text += " The interval includes zero: the data neither establish a disparate impact nor rule one out."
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
    return Finding(text, assumes, (*fit.impact_caveats, *doubts))


def _bounds(fit: Fit, words: Words, doubts: tuple[str, ...]) -> Finding:
    bounds, wider = (fit.row("disparate_impact", model) for model in ("bounds", "bounds_95"))
    reference, other = map(words.members, fit.groups)
    text = (
        f"Without extrapolating, disparate impact lies between {points(bounds['lower'])} and "
        f"{points(bounds['upper'])} percentage points, or {points(wider['lower'])} and "
        f"{points(wider['upper'])} allowing for sampling error. Positive values mean that {reference} are "
        f"{words.released} more often than {other} with the same potential for {words.misconduct}. "
    )
    if is_clear(wider):
        text += f"The whole range is against {other if wider['lower'] > 0 else reference}."
    else:
        text += (
            "The range includes zero, so on its own it neither shows a disparate impact nor rules one out."
        )
    assumes = f"Nothing about how {words.people} who were not {words.released} would have behaved."
    return Finding(text, f"{assumes} {sentence(words.misconduct)} is recorded alike for both groups.", doubts)


def _gap(fit: Fit, words: Words, doubts: tuple[str, ...]) -> Finding:
    row = fit.row("release_gap", "linear")
    text = (
        f"Comparing cases before the same {words.judge} and in the same cell, {_comparison(row, fit, words)}."
    )
    if not is_clear(row):
        text += " The interval includes zero, which does not show that the groups are treated alike."
    return Finding(
        text, f"Nothing about risk: this gap does not allow for differences in {words.misconduct}.", doubts
    )


def _risk(fit: Fit, words: Words, doubts: tuple[str, ...]) -> Finding:
    rows = [fit.row("mean_risk", group=at) for at in (0, 1)]
    found = listed(
        f"{percent(row['estimate'])} for {words.members(row['group'])} "
        f"({interval(row['lower'], row['upper'], unit='%')})"
        for row in rows
    )
    text = f"If everyone were {words.released}, the estimated rate of {words.misconduct} would be {found}."
    return Finding(text, "The same as the estimate of disparate impact.", (SHAPE_CAVEAT, *doubts))


def _variation(fit: Fit, words: Words, doubts: tuple[str, ...]) -> Finding:
    spread, mean, share = (fit.row(f"judge_impact_{name}") for name in ("sd", "mean", "share_positive"))
    text = (
        f"Across {words.judges}, disparate impact has a standard deviation of {points(spread['estimate'])} "
        f"percentage points ({interval(spread['lower'], spread['upper'])})."
    )
    if (
        is_clear(mean)
        and is_clear(fit.row("disparate_impact"))
        and not _is_fragile(fit.row("disparate_impact"))
        and spread["lower"] > 0
        and np.isfinite(share["estimate"])
    ):
        is_positive = mean["estimate"] > 0
        value, *limits = (x if is_positive else 1 - x for x in share[["estimate", "lower", "upper"]])
        span = interval(min(limits), max(limits), digits=0, unit="%")
        text += (
            f" An estimated {percent(value, 0)} of {words.judges} ({span}) "
            f"disadvantage {words.members(fit.groups[int(is_positive)])}."
        )
    assumes = f"{sentence(words.judges)}' true disparities are normally distributed."
    return Finding(text, assumes, (*fit.impact_caveats, *doubts))


def write_findings(
    fit: Fit, words: Words, doubts: tuple[str, ...], outcome_doubts: tuple[str, ...]
) -> tuple[Finding, ...]:
    """`doubts` concern every number, and `outcome_doubts` those that use the outcome."""
    both = (*doubts, *outcome_doubts)
    verdict = _verdict(fit, words, both)
    gap = _gap(fit, words, doubts)
    if not fit.has_outcome:
        return verdict, gap
    if not fit.is_supported:
        return verdict, _bounds(fit, words, both), gap
    return (
        verdict,
        _impact(fit, words, both),
        gap,
        *(write(fit, words, both) for write in (_bounds, _risk, _variation)),
    )
