"""Bootstrap copies of the judges' rates, and rows whose errors come from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from discrim_assets.bail_decisions.data.rates import JudgeRates, as_joint
from discrim_assets.bail_decisions.estimands import SPREADS
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.models.impact import GAP
from discrim_assets.bail_decisions.models.mean_risk import (
    judge_scatter,
)
from discrim_assets.bail_decisions.models.rows import NOISE_BIAS, estimate_row
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.stats.intervals import Z_95

SHARE_CAVEAT = Caveat(
    "mean_near_zero",
    "No disparity is established overall, so the share positive is no evidence of one.",
)


@dataclass(frozen=True)
class Draws:
    """Bootstrap copies of the rates (draws, 4, J), and of the misconduct rates that curves are fitted to."""

    values: np.ndarray
    misconduct: np.ndarray


def bootstrap(rates: JudgeRates, count: int, seed: int, choices: Choices) -> Draws:
    """Estimation error is redrawn, and by default so is the judges' scatter."""
    rng = np.random.default_rng([seed, 1])
    values = rates.values + rates.noise(rng, count)
    is_scattered = choices.counts_all_uncertainty and rates.has_outcome
    return Draws(values, values[:, 2:] + (judge_scatter(rates, rng, count) if is_scattered else 0))


def drawn_row(
    estimand: str, model: str, group: str, value: Any, drawn: np.ndarray, bias: float = 0
) -> dict[str, Any]:
    row = estimate_row(estimand, model, group, value, np.hypot(_spread(drawn), bias))
    if estimand in SPREADS:
        # It is the variance that is near normal. An interval about its root leaves out zero too readily.
        margin = Z_95 * np.hypot(_spread(drawn**2), 2 * value * bias)
        row["lower"], row["upper"] = np.sqrt(np.maximum(value**2 - margin * GAP, 0))
    return row | {NOISE_BIAS: bias}


def _spread(draws: np.ndarray) -> float:
    return float(draws.std(ddof=1)) if len(draws) > 1 else np.nan


def guard_share(rows: list[dict[str, Any]], choices: Choices, sign: int) -> list[dict[str, Any]]:
    """The share positive tends to zero or one even with no disparity, so it follows the headline's `sign`."""
    mean, _, share = rows[-3:]
    if not sign or sign_of(mean) != sign:
        share[CAVEATS] = gather_caveats(share[CAVEATS], SHARE_CAVEAT)
        if choices.withholds_unfounded_shares:
            share.update(dict.fromkeys(("estimate", "std_error", "lower", "upper"), np.nan))
    return rows


def sign_of(row: Mapping[str, Any]) -> int:
    return int(row["lower"] > 0) - int(row["upper"] < 0)


def bootstrap_joint(rates: JudgeRates, draws: Draws, seed: int, choices: Choices) -> np.ndarray:
    """Bootstrap copies of every judge's shares of cases."""
    joint = rates.joint
    rng = np.random.default_rng([seed, 2])
    count = len(draws.values)
    copies = joint.values + joint.noise(rng, count) if rates.all_judges else as_joint(draws.values)
    if not choices.counts_all_uncertainty:
        return copies
    return copies + np.sqrt(joint.missed_variance()) * rng.standard_normal(copies.shape)
