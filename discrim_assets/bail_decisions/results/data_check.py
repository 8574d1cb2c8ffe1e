"""What can be said of the data before any fit."""

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.bail_decisions.data.judges import JudgeFile, rates_from_rows
from discrim_assets.bail_decisions.data.links import linked_networks
from discrim_assets.bail_decisions.data.rates import JudgeRates, number_judges
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.models.support import assess_support, no_outcome
from discrim_assets.bail_decisions.study import BailOptions, sentence
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.privacy.small_cells import small_cells

_PROVISIONAL = (
    "What the data can support is judged here on unadjusted rates. The judgement after fitting is final."
)


def _supports(has_outcome: bool, problems: list[str], options: BailOptions) -> dict[str, str | None]:
    missing = None if has_outcome else f"{sentence(no_outcome(options.labels))}."
    weak = missing or (f"{sentence('; '.join(problems))}." if problems else None)
    return {
        f"{sentence(options.labels.release)} gap": None,
        "An interval for disparate impact": missing,
        "Extrapolated disparate impact": weak,
        "Hierarchical model and policy simulations": weak,
    }


def _warning(supports: dict[str, str | None], choices: Choices) -> tuple[str, ...]:
    if reason := supports["An interval for disparate impact"]:
        return (f"Disparate impact cannot be measured. {reason}",)
    if choices.quotes_extrapolation and (reason := supports["Extrapolated disparate impact"]):
        return (
            f"These data cannot support the paper's extrapolation. {reason} The verdict does not need it.",
        )
    return ()


def _unadjusted_rates(frame: pd.DataFrame, groups: tuple[str, str]) -> JudgeRates:
    """Raw release rates with binomial errors. Of the outcome, the verdict reads only the weights."""
    judge, judges = number_judges(frame["judge"])
    unit = (frame["group"] != groups[0]).to_numpy() * len(judges) + judge
    cases = np.bincount(unit).reshape(2, -1)
    release = np.bincount(unit, frame["released"].to_numpy(dtype=float)).reshape(2, -1) / cases
    typical = np.average(release, weights=cases, axis=1, keepdims=True).clip(0.01, 0.99)
    variances = np.maximum(release * (1 - release), typical * (1 - typical) / 4) / cases
    values = np.vstack([release, np.zeros_like(release)])
    covariance = Covariance.independent(np.vstack([variances, 1 / cases]))
    networks = linked_networks(judge, frame["cell"].to_numpy(), len(judges))
    return JudgeRates(judges, groups, values, covariance, cases, None, networks)


def check_cases(sample: Cases, options: BailOptions, choices: Choices) -> DataCheck:
    """Unadjusted rates stand in for those of the fit, whose verdict is final."""
    words = options.labels
    frame = sample.frame()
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
        rates = by_group["misconduct"].mean().astype(float)
        is_small = small_cells(by_group["misconduct"].count(), options)
        table[f"{words.misconduct} rate if {words.released}"] = rates.mask(is_small)
    by_judge = frame.groupby(["group", "judge"])["released"].mean()
    table[f"highest {words.release} rate"] = by_judge.groupby("group").max()
    problems = assess_support(_unadjusted_rates(frame, sample.groups), options.support, words).problems
    supports = _supports(sample.has("misconduct"), problems, options)
    notes = (*sample.notes, _PROVISIONAL) if sample.has("misconduct") else sample.notes
    warnings = (
        *_warning(supports, choices),
        *sample.general_caveats,
        *sample.outcome_caveats,
        *sample.warnings,
    )
    return DataCheck(
        (sample.attrition,), table.loc[list(sample.groups)].reset_index(), warnings, supports, notes
    )


def check_judges(file: JudgeFile, options: BailOptions, choices: Choices) -> DataCheck:
    words = options.labels
    rates = rates_from_rows(file.rows.frame(), file.groups, options.reference_share)
    table = pd.DataFrame({"group": file.groups, "cases": rates.cases.sum(axis=1).round().astype(int)})
    table[words.judges] = len(rates.judges)
    table[f"{words.release} rate"] = rates.release @ rates.caseload
    table[f"highest {words.release} rate"] = rates.release.max(axis=1)
    supports = _supports(rates.has_outcome, assess_support(rates, options.support, words).problems, options)
    return DataCheck(
        (file.attrition,), table, (*_warning(supports, choices), *file.warnings), supports, file.notes
    )
