"""What can be said of the data before any fit."""

import pandas as pd

from discrim_assets.bail_decisions.cases import Cases
from discrim_assets.bail_decisions.judge_file import JudgeFile, rates_from_rows
from discrim_assets.bail_decisions.study import BailOptions, sentence
from discrim_assets.bail_decisions.support import assess_support, no_outcome, too_few_judges
from discrim_assets.platform.phrases import percent
from discrim_assets.platform.results import DataCheck


def _supports(has_outcome: bool, problems: list[str], options: BailOptions) -> dict[str, str | None]:
    missing = None if has_outcome else f"{sentence(no_outcome(options.labels))}."
    weak = missing or (f"{sentence('; '.join(problems))}." if problems else None)
    return {
        f"{sentence(options.labels.release)} gap": None,
        "Bounds on disparate impact": missing,
        "Extrapolated disparate impact": weak,
        "Hierarchical model and policy simulations": weak,
    }


def _warning(supports: dict[str, str | None]) -> tuple[str, ...]:
    if not (reason := supports["Extrapolated disparate impact"]):
        return ()
    instead = (
        "Disparate impact cannot be measured."
        if supports["Bounds on disparate impact"]
        else "Rely on the bounds."
    )
    return (f"These data cannot support extrapolation. {reason} {instead}",)


def check_cases(sample: Cases, options: BailOptions) -> DataCheck:
    """Unadjusted rates stand in for those of the fit, whose verdict is final."""
    words, frame = options.labels, sample.frame()
    by_group = frame.groupby("group")
    table = pd.DataFrame(
        {
            "cases": by_group.size(),
            words.judges: by_group["judge"].nunique(),
            "cells": by_group["cell"].nunique(),
        }
    )
    table[f"{words.release} rate"] = by_group["released"].mean()
    if sample.has("misconduct"):
        table[f"{words.misconduct} rate if {words.released}"] = by_group["misconduct"].mean().astype(float)
    top = frame.groupby(["group", "judge"])["released"].mean().groupby("group").max()
    table[f"highest {words.release} rate"] = top
    strict = (
        f"no {words.judge}'s {words.release} rate reaches {percent(options.support.min_top_rate, 0)} for "
        f"{words.members(str(top.idxmin()))} (unadjusted, the highest is {percent(top.min())})"
    )
    problems = [
        too_few_judges(frame["judge"].nunique(), options.support, words),
        strict * bool(top.min() < options.support.min_top_rate),
    ]
    supports = _supports(sample.has("misconduct"), [problem for problem in problems if problem], options)
    warnings = (*_warning(supports), *sample.doubts, *sample.outcome_doubts, *sample.warnings)
    return DataCheck(
        (sample.attrition,), table.loc[list(sample.groups)].reset_index(), warnings, supports, sample.notes
    )


def check_judges(file: JudgeFile, options: BailOptions) -> DataCheck:
    words, rates = options.labels, rates_from_rows(file.rows.frame(), file.groups, options.reference_share)
    table = pd.DataFrame({"group": file.groups, "cases": rates.cases.sum(axis=1).round().astype(int)})
    table[words.judges] = len(rates.judges)
    table[f"{words.release} rate"] = rates.release @ rates.caseload
    table[f"highest {words.release} rate"] = rates.release.max(axis=1)
    supports = _supports(rates.has_outcome, assess_support(rates, options.support, words).problems, options)
    return DataCheck((file.attrition,), table, (*_warning(supports), *file.warnings), supports, file.notes)
