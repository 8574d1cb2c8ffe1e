"""The headline in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.gaps import Levels, rows_of_arm
from discrim_assets.platform.phrases import interval, percent, points
from discrim_assets.platform.results import Finding

_PAIRED = (
    "Contacts within a case differ only in the group they signal, or in ways set at random. The gap is a net "
    "average over the cases tested: it does not show that any one of them discriminated."
)
_UNPAIRED = "Groups were assigned to cases at random, and differ only in the group they signal."
_RANDOMISED = (
    "Arms were assigned at random within blocks, and one case's treatment does not affect another. "
    "This is the "
    "effect of being assigned, whether or not the treatment arrived."
)


def _caveats(row: Any) -> tuple[str, ...]:
    return (row.caveat,) if isinstance(row.caveat, str) else ()


def _amount(value: float, is_binary: bool) -> str:
    return f"{points(value)} percentage points" if is_binary else f"{value:,.2f}"


def _interval(row: Any, is_binary: bool, sign: int = 1) -> str:
    lower, upper = sorted((sign * row.lower, sign * row.upper))
    return interval(lower, upper) if is_binary else interval(lower, upper, scale=1, digits=2)


def _is_clear(row: Any) -> bool:
    return not row.is_thin and (row.lower > 0 or row.upper < 0)


def _after_correction(row: Any, tests: int, what: str) -> str:
    if row.p_holm < 0.05:
        return ""
    return f" Allowing for the {tests} {what} tested, it could be chance (Holm's p = {row.p_holm:.2f})."


def _verdict(row: Any, tests: int) -> str:
    """Where the interval is shaky, or the exact test disagrees with it, the exact test has the last word."""
    exact = "p < 0.001" if row.p_exact < 0.001 else f"p = {row.p_exact:.3f}"
    if row.is_thin and row.p_exact < 0.05 / max(tests, 1):
        return f" Do not rely on an interval here, but an exact test rejects equal treatment ({exact})."
    if row.is_thin and row.p_exact < 0.05:
        return (
            f" Do not rely on an interval here. An exact test points to unequal treatment ({exact}), though "
            f"among {tests} gaps tested that could be chance."
        )
    if row.is_thin:
        return (
            " Do not rely on an interval here. Too few cases differ to show a gap, which is not evidence "
            "that there is none."
        )
    if not _is_clear(row):
        return " The interval includes zero: the data neither show a gap nor rule out one within that range."
    if row.p_exact >= 0.05:
        return f" The evidence is borderline: an exact test does not reject equal treatment ({exact})."
    return _after_correction(row, tests, "gaps") or " That is more than chance would readily explain."


def _gap_finding(audit: Audit, row: Any, rates: pd.Series, tests: int) -> Finding:
    is_binary = audit.is_binary(row.outcome)
    first = row.first
    second = row.group
    scope = f'In the untreated arm ("{audit.control}"), the' if audit.arms else "The"
    if np.isnan(row.estimate):
        return Finding(
            f'No cases allow {first} and {second} to be compared on "{row.outcome}".', "", _caveats(row)
        )
    one, other = (rates[row.outcome, group] for group in (first, second))
    if is_binary:
        text = (
            f'{scope} rate of "{row.outcome}" was {percent(one)} for {first} contacts and '
            f"{percent(other)} for {second}."
        )
    else:
        text = (
            f'{scope} mean of "{row.outcome}" was {one:,.2f} for {first} contacts and {other:,.2f} for '
            f"{second}."
        )
    sign = -1 if row.estimate < 0 else 1
    higher, lower = (first, second)[::sign]
    basis = "Comparing cases within the same block" if audit.blocks.any() else "Across cases"
    basis = f"Within cases that both contacted ({row.n:,})" if row.model == "paired" else basis
    lead = f"{_amount(abs(row.estimate), is_binary)} higher for {higher} than for {lower}"
    size = lead if abs(row.estimate) > 1e-12 else f"the same for {higher} as for {lower}"
    text += f" {basis}, it was {size} ({_interval(row, is_binary, sign)})."
    text += _verdict(row, tests)
    return Finding(text, _PAIRED if row.model == "paired" else _UNPAIRED, _caveats(row))


def _effect_finding(audit: Audit, row: Any, tests: int) -> Finding:
    is_binary = audit.is_binary(row.outcome)
    gap = f'the {row.first} minus {row.group} gap in "{row.outcome}"'
    if np.isnan(row.estimate):
        return Finding(f'The effect of "{row.treated}" on {gap} cannot be estimated.', "", _caveats(row))
    text = (
        f'Against "{row.comparison}", assignment to "{row.treated}" changed {gap} by an estimated '
        f"{'+' if row.estimate > 0 else ''}{_amount(row.estimate, is_binary)} ({_interval(row, is_binary)})."
    )
    if row.is_thin or np.isnan(row.lower):
        text += " There is too little information to conclude anything from this."
    elif _is_clear(row):
        text += f" That is a shift toward {row.group if row.estimate < 0 else row.first} contacts."
        text += _after_correction(row, tests, "effects")
    else:
        text += " The data neither show an effect nor rule out one within that range."
    return Finding(text, _RANDOMISED, _caveats(row))


def _quoted(rows: pd.DataFrame, audit: Audit) -> Iterator[Any]:
    """The reference group's comparisons, on the outcomes that are recorded for each contact."""
    for outcome in audit.outcomes:
        if outcome in audit.measures:
            yield from rows[
                (rows["first"] == audit.groups.reference) & (rows["outcome"] == outcome)
            ].itertuples()


def audit_findings(
    audit: Audit, levels: Levels, exact: pd.DataFrame, effects: pd.DataFrame | None
) -> tuple[Finding, ...]:
    keys = ["outcome", "first", "group"]
    gaps = levels.gaps[rows_of_arm(levels.gaps, audit.control)]
    gaps = gaps.merge(exact[rows_of_arm(exact, audit.control)][[*keys, "p_exact"]], "left", keys)
    rates = levels.rates[rows_of_arm(levels.rates, audit.control)].set_index(["outcome", "group"])["estimate"]
    found = [_gap_finding(audit, row, rates, int(gaps["estimate"].count())) for row in _quoted(gaps, audit)]
    if effects is not None:
        against_control = effects[effects["comparison"] == audit.control]
        tests = int(effects["p_holm"].count())
        found += [_effect_finding(audit, row, tests) for row in _quoted(against_control, audit)]
    return tuple(found)
