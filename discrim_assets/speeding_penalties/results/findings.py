"""The results in sentences, written from the estimates table."""

import json
import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.caveats import CAVEATS, has_code
from discrim_assets.platform.conclusions.phrases import interval, listed
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, SIGNS, WITHHELD, headline_rows
from discrim_assets.speeding_penalties.data.sample import Sample
from discrim_assets.speeding_penalties.data.timeline import in_words
from discrim_assets.speeding_penalties.estimands import ESTIMANDS
from discrim_assets.speeding_penalties.models.comparison import CHOSEN_FOR_RECORD, TREND_EXPLAINS
from discrim_assets.speeding_penalties.models.fits import TOO_FEW_MONTHS, TOO_FEW_PERIODS, Fits
from discrim_assets.speeding_penalties.models.impacts import Impacts
from discrim_assets.speeding_penalties.models.plan import (
    EFFECT,
    IMPUTATION,
    LEVEL,
    SAME_RECORD,
    SYNTHETIC,
    TEXTBOOK,
    TREND,
    TWO_WAY,
)

_ASSUMES = {
    TREND: "To be the policy's effect, nothing else may have shifted the level at the same time. There is no "
    "control group, so a change in enforcement or recording would look the same. An effect that builds up "
    "slowly is mostly counted as trend.",
    LEVEL: "To be the policy's effect, the level must otherwise have stayed as it was. There is no control "
    "group, so a trend, or a change in enforcement, recording or anything else at the time, would look the "
    "same.",
    IMPUTATION: "Without the policy, treated units must have moved as their comparisons did. The policy must "
    "not have reached the comparisons, or acted before it began.",
}
_BEFORE_AND_AFTER = Question(
    "Change under the policy",
    "Did {measure} change when the policy began?",
    "higher",
    "lower",
    "A before-and-after comparison cannot by itself show what the policy caused.",
    "log_ratio",
    "the rate expected without the policy",
)
_COMPARED = replace(
    _BEFORE_AND_AFTER,
    asks="Did {measure} change where the policy applied, compared with where it did not?",
    limit="Anything else that changed only where and when the policy applied would look the same.",
)


@dataclass(frozen=True)
class _Group:
    """One group's rows of the estimates table, and the words for them. `facts` come from its fit."""

    sample: Sample
    name: str | None
    rows: pd.DataFrame
    main: pd.Series
    facts: pd.Series

    def row(self, estimand: str, model: str) -> pd.Series | None:
        found = self.rows[(self.rows["estimand"] == estimand) & (self.rows["model"] == model)]
        return found.iloc[0] if found["estimate"].notna().any() else None

    @property
    def whose(self) -> str:
        if self.name is None:
            return ""
        return f" for {self.name.lower()} drivers" if self.sample.is_drivers else f' for "{self.name}"'

    @property
    def per_year(self) -> str:
        return " a period" if self.sample.is_numbered else " a year"

    @property
    def levels(self) -> tuple[str, str]:
        """The mean under the policy, with its unit, and the mean that was expected without it."""
        sample = self.sample
        observed, without = (self.facts[name] * sample.scale for name in ("observed", "without"))
        digits = _digits(max(abs(observed - without), abs(observed) / 1000))
        unit = "" if sample.measure == "amount" else f" {sample.event_word} per {sample.unit}"
        return f"{observed:,.{digits}f}{unit}", f"{without:,.{digits}f}"

    def size(self, row: Any, with_interval: bool = True, per: str = "") -> str:
        """A signed percentage or amount, with the digits that its interval supports."""
        is_ratio = self.sample.measure != "amount"
        value, lower, upper = (
            100 * math.expm1(min(row[name], 50)) if is_ratio else row[name]
            for name in ("estimate", "lower", "upper")
        )
        digits = _digits(upper - lower if upper > lower else abs(value))
        if 0 < min(abs(lower), abs(upper)) < 10**-digits / 2:  # a limit near zero must show its side
            digits += 1
        unit = "%" if is_ratio else ""
        text = f"{round(value, digits) + 0.0:+,.{digits}f}{unit}{per}"
        return f"{text} ({interval(lower, upper, 1, digits, unit)})" if with_interval else text


def write_findings(
    sample: Sample, estimates: pd.DataFrame, impacts: Impacts, fit: Fits | None, sweep: Fits | None
) -> tuple[Finding, ...]:
    """Each group's answer, and then the checks on each."""
    answers = []
    checks = []
    for name in sample.groups:
        (main,) = (row for row in headline_rows(estimates, EFFECT) if name in (None, row["group"]))
        group = _Group(sample, name, _own(estimates, name), main, _own(impacts.effects, name).iloc[0])
        change = _answer(group)
        if sample.has_comparison:
            details = _compared(group)
            further = _panel_checks(group)
        else:
            details = _before_and_after(group)
            further = [*_series_checks(group), *_placebos(group, sweep), *_paper(group, fit)]
        assumes = _ASSUMES.get(IMPUTATION if sample.has_comparison else main["model"], _ASSUMES[LEVEL])
        answers.append(Finding(" ".join([change.sentence, *details]), assumes, change.caveats, (change,)))
        if further and not math.isnan(main["estimate"]):
            checks.append(Finding(f"Checks on the change{group.whose}. {' '.join(further)}"))
    return (*answers, *checks)


def _own(rows: pd.DataFrame, group: str | None) -> pd.DataFrame:
    return rows if group is None else rows[rows["group"] == group]


def _digits(width: float) -> int:
    """Decimals enough to show an interval's width to two figures."""
    return min(8, max(0, 1 - math.floor(math.log10(width)))) if 0 < width < math.inf else 1


def _is_clear(row: Any) -> int:
    return int(row["lower"] > 0) - int(row["upper"] < 0)


def _answer(group: _Group) -> Answer:
    sample = group.sample
    model = group.main["model"]
    question = _COMPARED if sample.has_comparison else _BEFORE_AND_AFTER
    question = replace(question, asks=question.asks.format(measure=sample.measured))
    if sample.measure == "amount":
        question = replace(question, scale="amount", unit=sample.outcome_name)
    elif model == "logit":
        question = replace(question, unit="the odds before")
    what = sample.measured + group.whose
    when = (
        f"after the policy began {'in' if sample.is_numbered else 'on'} {in_words(sample.window.policy_date)}"
    )
    if sample.has_comparison:
        when = "where the policy applied, compared with where it did not"
    elif "policy" in sample.rows.columns:
        when = "while the policy was in force"
    beyond = ", allowing for the trend" if model == TREND else ""
    return answer(
        ESTIMANDS,
        question,
        group.main,
        group.name or "All",
        positive=f"{what} {'rose' if sample.has_comparison else 'was higher'} {when}{beyond}",
        negative=f"{what} {'fell' if sample.has_comparison else 'was lower'} {when}{beyond}",
        whether=f"{what} changed {when}",
        figures=_figures(group),
    )


def _figures(group: _Group) -> str:
    """The paper's logit predicts no level of its own."""
    if group.main["model"] == "logit" or math.isnan(group.main["estimate"] + group.facts["without"]):
        return ""
    observed, without = group.levels
    return f"Under the policy the average was {observed}, where {without} was expected without it."


def _holding(group: _Group) -> str:
    sample = group.sample
    held = ["age", "point balance"] if sample.is_drivers else json.loads(group.facts["held"])
    held += [{"month": "calendar month", "weekday": "weekday"}[season] for season in sample.seasonality]
    held += ["the treated units' own seasons"] if group.facts.get("is_seasonal") else []
    return f", holding {listed(held)} constant" if held else ""


def _before_and_after(group: _Group) -> list[str]:
    main = group.main
    level = group.row(EFFECT, LEVEL)
    if math.isnan(main["estimate"]):
        if level is None:
            return ["No change could be estimated."]
        return [f"The plain change, which includes any trend, is {group.size(level, with_interval=False)}."]
    change = "change in the odds" if main["model"] == "logit" else "change"
    sentences = [f"The estimated {change} is {group.size(main)}{_holding(group)}."]
    sentences += filter(None, [_figures(group)])
    if group.facts.get("spells", 1) > 1:
        sentences.append(f"The policy was switched on {group.facts['spells']:.0f} times.")
    is_with_trend = main["model"] == TREND
    other = level if is_with_trend else group.row(EFFECT, TREND)
    if other is not None and _disagree(main, other):
        opening = "Ignoring any trend" if is_with_trend else "Allowing for a trend"
        sentences.append(f"The answers with and without a trend differ. {opening} gives {group.size(other)}.")
    if has_code(main[CAVEATS], TOO_FEW_MONTHS.code, TOO_FEW_PERIODS.code):
        sentences.append("The series is too short to tell this from its ordinary ups and downs.")
    return [*sentences, _BEFORE_AND_AFTER.limit]


def _disagree(main: Any, other: Any) -> bool:
    """Whether they support different signs, or either lies outside the other's interval."""
    pairs = ((main, other), (other, main))
    is_outside = any(a["estimate"] < b["lower"] or a["estimate"] > b["upper"] for a, b in pairs)
    sign = _is_clear(main) if main["verdict"] == WITHHELD else SIGNS[main["verdict"]]
    return is_outside or _is_clear(other) != sign


def _series_checks(group: _Group) -> list[str]:
    model = TREND if group.main["model"] == TREND else LEVEL
    sentences = []
    if (slope := group.row("policy_slope_effect", TREND)) is not None and _is_clear(slope):
        sentences.append(
            f"The trend itself changed under the policy, by {group.size(slope, per=group.per_year)}."
        )
    if (after := group.row("effect_after_end", model)) is not None:
        sentences.append(f"After the policy ended, the change that remained was {group.size(after)}.")
    if (plain := group.row(f"{EFFECT}_without_balance", model)) is not None:
        sentences.append(
            "The policy itself raises point balances; without holding them constant, the change is "
            f"{group.size(plain)}."
        )
    return sentences


def _placebos(group: _Group, sweep: Fits | None) -> list[str]:
    rows = _own(sweep.policy, group.name).dropna(subset="estimate") if sweep else pd.DataFrame()
    if rows.empty:
        return ["The time before the policy is too short to test false policy dates."]
    larger = (rows["estimate"].abs() >= abs(group.main["estimate"])).sum()
    clear = (rows["p_value"] < 0.05).sum()
    text = (
        f"The same model was tried at {len(rows)} false policy date{'s' * (len(rows) > 1)} before the real "
        f"one: {larger} gave a change at least as large, and {clear} an interval that excludes zero."
    )
    if group.main["verdict"] in (POSITIVE, NEGATIVE) and max(larger, clear) > len(rows) / 4:
        text += " Such changes also occur without the policy, so this one is weak evidence of its effect."
    return [text]


def _paper(group: _Group, fit: Fits | None) -> list[str]:
    """The paper's linear model, and how far its independent errors fall short."""
    linear = group.row(EFFECT, "lpm")
    if fit is None or linear is None:
        return []
    sample = group.sample
    digits = _digits((linear["upper"] - linear["lower"]) * sample.scale)
    change = linear["estimate"] * sample.scale
    sentences = [
        f"The paper's linear model, which has no trend, gives {change:+,.{digits}f} "
        f"per {sample.unit} ({interval(linear['lower'], linear['upper'], sample.scale, digits)})."
    ]
    logit = _own(fit.where(model="logit").policy, group.name).iloc[0]
    if logit["dispersion"] > 1.5:
        period = sample.period if sample.is_coarse else logit["period"]
        use = "that interval ignores" if logit["errors"] == "independent" else "the intervals allow for"
        sentences.append(
            f"Totals by {period} have {logit['dispersion']:,.1f} times the variance that independent trials "
            f"would give, which {use}."
        )
    return sentences


def _units(count: float, kind: str) -> str:
    return f"{count:,.0f} {kind} place{'' if count == 1 else 's'}"


def _compared(group: _Group) -> list[str]:
    main = group.main
    facts = group.facts
    if math.isnan(main["estimate"]):
        return ["No change could be estimated."]
    others = "those that were without it at the time"
    if facts["comparisons"]:
        others = _units(facts["comparisons"], "untreated")
    if main["model"] == SYNTHETIC:
        others = f"a mix of the {others}, weighted to follow the same course before the policy"
    starts = f", which began on {facts['starts']:.0f} different dates," if facts["starts"] > 1 else ""
    sentences = [
        f"The estimated change is {group.size(main)}, from comparing {_units(facts['treated'], 'treated')}"
        f"{starts} with {others}{_holding(group)}.",
        _figures(group),
    ]
    if facts["clusters"]:
        sentences.append(
            f"The units lie in {facts['clusters']:,.0f} larger areas, which count as the separate cases."
        )
    if (textbook := group.row(EFFECT, TEXTBOOK)) is not None:
        sentences.append(
            f"The textbook calculation gives {group.size(textbook)}. That is only a description: it assumes "
            "that nothing but the policy and sampling moved one group against the other."
        )
    if has_code(main[CAVEATS], CHOSEN_FOR_RECORD.code):
        sentences.append(
            "The treated units had unusual records before the policy, which tend to fade by themselves. "
            f"Against units with the same record, the change is {group.size(group.row(EFFECT, SAME_RECORD))}."
        )
    if main["verdict"] == WITHHELD and has_code(main[CAVEATS], TREND_EXPLAINS.code):
        sentences.append("The gap's earlier trend, had it gone on, could explain this change.")
    return sentences


def _panel_checks(group: _Group) -> list[str]:
    sentences = []
    if (trend := group.row("earlier_trend_gap", IMPUTATION)) is not None:
        when = "Without" if group.facts["is_lifted"] else "Before"
        moved = group.size(trend, per=group.per_year)
        sentences.append(f"{when} the policy, treated units moved by {moved} relative to the others.")
    sentences += _breakdowns(group) if group.main["verdict"] in (POSITIVE, NEGATIVE) else []
    others = {
        IMPUTATION: "Comparing with all untreated units alike",
        SYNTHETIC: "A synthetic comparison, which weights the untreated units to follow the treated ones,",
        TWO_WAY: f"The usual regression with unit and {group.sample.period} effects (two-way fixed effects)",
    }
    for model, words in others.items():
        if model != group.main["model"] and (row := group.row(EFFECT, model)) is not None:
            sentences.append(f"{words} gives {group.size(row, with_interval=not math.isnan(row['lower']))}.")
    if (rank := group.row("placebo_rank", SYNTHETIC)) is not None:
        sentences.append(
            "When untreated units are taken in turn to have had the policy, the treated unit's departure "
            f"from its synthetic comparison ranks {rank['estimate']:.0f} of {group.facts['ranked']:.0f}."
        )
    return sentences


def _breakdowns(group: _Group) -> list[str]:
    sentences = []
    if (drift := group.row("breakdown_trend", group.main["model"])) is not None:
        sentences.append(
            "The change would no longer be clear if treated units had been drifting from the others by "
            f"{group.size(drift, with_interval=False, per=group.per_year)} in any case."
        )
    if (factor := group.row("breakdown_magnitude", group.main["model"])) is None:
        return sentences
    if factor["estimate"] == 0:
        return [*sentences, "Measured from the last period before the policy alone, it is not clear."]
    return [
        *sentences,
        f"Nor would it be if the gap could move by itself, in each period, by {factor['estimate']:.2g} times "
        "its largest move before the policy.",
    ]
