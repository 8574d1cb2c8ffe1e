"""The results in sentences."""

import math
from typing import Any

import pandas as pd

from discrim_assets.platform.answers import Answer, Question, answer
from discrim_assets.platform.caveats import CAVEATS, gather_caveats, has_code
from discrim_assets.platform.phrases import interval, listed, percent
from discrim_assets.platform.results import Finding
from discrim_assets.platform.verdicts import headline_rows
from discrim_assets.speeding_penalties.data.sample import Sample
from discrim_assets.speeding_penalties.data.timeline import in_words
from discrim_assets.speeding_penalties.models.fits import TOO_FEW_MONTHS, TOO_FEW_PERIODS, Fits

_ASSUMES = (
    "To be the policy's effect, the rate must otherwise have stayed level. There is no control group, so a "
    "trend, or a change in enforcement, recording or anything else at the time, would look the same."
)
_QUESTION = Question(
    "Change at the policy date",
    "Did the rate change when the policy began?",
    "higher",
    "lower",
    "A before-and-after comparison cannot by itself show what the policy caused.",
    "log_ratio",
    "the odds before",
)


def write_findings(
    sample: Sample, estimates: pd.DataFrame, main: Fits, variants: Fits, errors: Fits, sweep: Fits | None
) -> tuple[Finding, ...]:
    findings = []
    for group in sample.groups:
        lpm, logit = (_rows(main.where(model=model), group).iloc[0] for model in ("lpm", "logit"))
        change = _answer(sample, estimates, group)
        caveats = gather_caveats(logit[CAVEATS], lpm[CAVEATS], change.caveats)
        who = _who(sample, group)
        if math.isnan(lpm["estimate"]):
            findings.append(Finding(f"{who} no change could be estimated.", "", caveats, (change,)))
            continue
        others = _rows(variants.where(model="logit"), group)
        text = f"{change.sentence} {_size(sample, lpm, logit)} {_limits(logit, others)}"
        findings.append(Finding(text, _ASSUMES, caveats, (change,)))
        if not math.isnan(logit["estimate"]):
            clustered = _rows(errors.where(model="logit", specification="month"), group).iloc[0]
            checks = [*_dispersion(logit, clustered), *_variants(others), *_placebos(logit, sweep, group)]
            if checks:
                name = "this change" if group is None else f"the change for {_label(sample, group)}"
                findings.append(Finding(f"Checks on {name}. {' '.join(checks)}", caveats=sample.caveats))
    return tuple(findings)


def _answer(sample: Sample, estimates: pd.DataFrame, group: str | None) -> Answer:
    (row,) = (row for row in headline_rows(estimates, "policy_effect") if group in (None, row["group"]))
    rate = f"the rate of {sample.event_word}" + ("" if group is None else f" for {_label(sample, group)}")
    after = f"after the policy began on {in_words(sample.window.policy_date)}"
    return answer(
        _QUESTION,
        row,
        group or "All",
        positive=f"{rate} was higher {after}",
        negative=f"{rate} was lower {after}",
        whether=f"{rate} changed {after}",
    )


def _rows(fits: Fits, group: str | None) -> pd.DataFrame:
    rows = fits.policy
    return rows if group is None else rows[rows["group"] == group]


def _label(sample: Sample, group: str) -> str:
    return f"{group.lower()} drivers" if sample.is_drivers else f'"{group}"'


def _who(sample: Sample, group: str | None) -> str:
    return "In the whole sample," if group is None else f"For {_label(sample, group)},"


def _odds(row: Any) -> tuple[str, str]:
    """A change in log odds as a signed percentage, and its interval."""
    change, lower, upper = (math.expm1(min(row[name], 50)) for name in ("estimate", "lower", "upper"))
    digits = _digits(100 * (upper - lower))
    return f"{'+' if change > 0 else ''}{percent(change, digits)}", interval(lower, upper, 100, digits, "%")


def _digits(width: float) -> int:
    """Decimals enough to show an interval's width to two figures."""
    return min(8, max(1, 1 - math.floor(math.log10(width)))) if width > 0 else 1


def _size(sample: Sample, lpm: Any, logit: Any) -> str:
    held = ["age", "point balance"] if sample.is_drivers else []
    held += [name.removeprefix("controls:") for name in sample.rows.columns if name.startswith("controls:")]
    held += [{"month": "calendar month", "weekday": "weekday"}[season] for season in sample.seasonality]
    holding = f", holding {listed(held)} constant" if held else ""
    has_logit = not math.isnan(logit["estimate"])
    digits = _digits((lpm["upper"] - lpm["lower"]) * sample.scale / 2)
    text = (
        f"The estimated change is {lpm['estimate'] * sample.scale:+,.{digits}f} per {sample.unit} "
        f"({interval(lpm['lower'], lpm['upper'], sample.scale, digits)})"
    )
    if has_logit:
        text += ", or {} in the odds ({})".format(*_odds(logit))
    return f"{text}{holding}."


def _limits(logit: Any, variants: pd.DataFrame) -> str:
    """Kept beside the estimate, so that the two are quoted together."""
    sentences = []
    trend = variants[variants["specification"] == "with_trend"].iloc[0]
    survives = trend["p_value"] < 0.05 and trend["estimate"] * logit["estimate"] > 0
    if logit["p_value"] < 0.05 and not math.isnan(trend["estimate"]) and not survives:
        sentences.append("The data do not rule out a straight-line trend as the explanation.")
    if has_code(logit[CAVEATS], TOO_FEW_MONTHS.code, TOO_FEW_PERIODS.code):
        sentences.append("The series is too short to tell this from the rate's ordinary ups and downs.")
    return " ".join([*sentences, _QUESTION.limit])


def _dispersion(logit: Any, clustered: Any) -> list[str]:
    if not logit["dispersion"] > 1.5:
        return []
    text = (
        f"Totals by {logit['period']} have {logit['dispersion']:,.1f} times the variance that independent "
        "trials would give"
    )
    if logit["errors"] == "independent":
        return [f"{text}, and the interval ignores that."]
    ratio = logit["std_error"] / logit["independent_std_error"]
    found = [f"{text}; the standard error used is {ratio:,.1f} times the one that assumes independence."]
    if clustered["errors"] == "month" and logit["std_error"] > 1.5 * clustered["std_error"]:
        found.append(
            "The swings appear to last from month to month; if they did not, the change in the odds would "
            f"have the {_odds(clustered)[1]}."
        )
    return found


def _variants(rows: pd.DataFrame) -> list[str]:
    openings = {
        "with_trend": "Allowing for a straight-line trend",
        "without_balance": "Without holding the point balance constant, since the policy itself raises it",
    }
    return [
        "{}, the change in the odds is {} ({}).".format(openings[row["specification"]], *_odds(row))
        for _, row in rows.dropna(subset="estimate").iterrows()
    ]


def _placebos(logit: Any, sweep: Fits | None, group: str | None) -> list[str]:
    rows = _rows(sweep, group).dropna(subset="estimate") if sweep else []
    if not len(rows):
        return ["The time before the policy is too short to test false policy dates."]
    assert isinstance(rows, pd.DataFrame)
    larger = (rows["estimate"].abs() >= abs(logit["estimate"])).sum()
    clear = (rows["p_value"] < 0.05).sum()
    text = (
        f"Of {len(rows)} false policy dates before the real one, {larger} gave a change at least as large, "
        f"and {clear} an interval that excludes zero."
    )
    if logit["p_value"] < 0.05 and max(larger, clear) > len(rows) / 4:
        text += " The rate also moves without the policy, so this change is weak evidence of its effect."
    return [text]
