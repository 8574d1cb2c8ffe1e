"""Beyond the paper: accuracy and calibration within each group, and adverse impact at any approval rate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import FEWEST_OUTCOMES, SMALLEST_SHOWN
from discrim_assets.mortgage_credit.models.metrics import score_models
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.stats.estimate import MEASURES, NO_ESTIMATE, Estimate
from discrim_assets.stats.intervals import Z_95

APPROVAL_RATES = tuple(percent / 100 for percent in range(30, 100, 5))


@dataclass(frozen=True)
class Fairness:
    """On test loans. `calibration` is the observed rate less the mean predicted risk."""

    auc: pd.DataFrame
    calibration: pd.DataFrame
    adverse_impact: pd.DataFrame


def approval_chance(risk: np.ndarray, approval_rate: float) -> np.ndarray:
    """The safest loans are approved, and those tied at the cut-off share what is left equally."""
    places = approval_rate * len(risk)
    last = max(int(np.ceil(places - 1e-9)) - 1, 0)
    cutoff = np.partition(risk, last)[last]
    is_safer = risk < cutoff
    is_tied = risk == cutoff
    return is_safer + is_tied * (places - is_safer.sum()) / is_tied.sum()


def impact_ratio(approved: float, loans: int, reference_approved: float, reference_loans: int) -> Estimate:
    """A ratio of approval rates at a fixed cut-off, with Katz's interval and half-counts against zeros."""
    if reference_approved <= 0:
        return NO_ESTIMATE
    ratio = (approved / loans) / (reference_approved / reference_loans)
    a = approved + 0.5
    n = loans + 0.5
    b = reference_approved + 0.5
    m = reference_loans + 0.5
    centre = (a / n) / (b / m)
    spread = np.sqrt(max(1 / a - 1 / (n + 0.5) + 1 / b - 1 / (m + 0.5), 0))
    lower = centre * np.exp(-Z_95 * spread)
    upper = centre * np.exp(Z_95 * spread)
    return Estimate(ratio, centre * spread, min(lower, ratio), max(upper, ratio))


def _adverse_impact(
    risks: dict[str, np.ndarray], members: dict[str, np.ndarray], reference: str
) -> pd.DataFrame:
    rows = []
    for model, risk in risks.items() if reference in members else ():
        for rate in APPROVAL_RATES:
            chance = approval_chance(risk, rate)
            counts = {group: (chance[member].sum(), len(member)) for group, member in members.items()}
            for group, (approved, loans) in counts.items():
                if group != reference:
                    place = {"model": model, "group": group, "approval_rate": rate, "n": loans}
                    rows.append(place | impact_ratio(approved, loans, *counts[reference]).measures())
    return pd.DataFrame(rows, columns=["model", "group", "approval_rate", "n", *MEASURES])


def _calibration_gap(outcome: np.ndarray, risk: np.ndarray) -> Estimate:
    """Takes the larger of the observed and predicted variances, so that no defaults is not certainty."""
    error = outcome - risk
    spread = np.sqrt(max(error.var(ddof=1), np.mean(risk * (1 - risk))) / len(error))
    return Estimate(error.mean(), spread, error.mean() - Z_95 * spread, error.mean() + Z_95 * spread)


def assess_groups(predictions: Predictions, options: MortgageOptions) -> Fairness:
    is_test = predictions.is_test
    outcome = predictions.test_outcome
    risks = {name: risk[is_test] for name, risk in predictions.risks.items()}
    labels = predictions.loans["group"][is_test]
    members = {group: np.flatnonzero(labels == group) for group in predictions.groups.all}
    fewest = max(options.smallest_cell, SMALLEST_SHOWN)
    members = {group: rows for group, rows in members.items() if len(rows) >= fewest}
    areas = []
    gaps = []
    for group, rows in members.items():
        own = {name: risk[rows] for name, risk in risks.items()}
        events = int(outcome[rows].sum())
        is_enough = min(events, len(rows) - events) >= FEWEST_OUTCOMES
        card = (
            score_models(outcome[rows], own, options.bootstrap_draws, options.seed, own)
            if is_enough
            else None
        )
        for model, risk in own.items():
            place = {"model": model, "group": group, "n": len(rows)}
            areas.append(place | (card.level(model, "auc") if card else NO_ESTIMATE).measures())
            if model not in predictions.ranks_only:
                rates = {"observed": events / len(rows), "predicted": risk.mean()}
                gaps.append(place | rates | _calibration_gap(outcome[rows], risk).measures())
    columns = ["model", "group", "n", *MEASURES]
    return Fairness(
        pd.DataFrame(areas, columns=columns),
        pd.DataFrame(gaps, columns=[*columns, "observed", "predicted"]),
        _adverse_impact(risks, members, predictions.groups.reference),
    )
