"""Observed pricing: the spread that features leave unexplained, and a pricing curve with no lender model."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import Sample, fewest_shown
from discrim_assets.mortgage_credit.data.selection import Market, pooled_groups
from discrim_assets.mortgage_credit.models.choices import RECOMMENDED, Choices
from discrim_assets.mortgage_credit.models.matrix import design_matrix
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.terms import linear_terms
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.threads import one_thread

POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)
_BLOCK = 200_000


@dataclass(frozen=True)
class ResidualSpreads:
    summary: pd.DataFrame
    histogram: pd.DataFrame


def residual_spreads(sample: Sample, market: Market, fewest: int) -> ResidualSpreads:
    """One least-squares regression of the spread on the logit's features, over every loan with a rate."""
    loans = sample.load_inputs("spread")
    has_spread = loans["spread"].notna().to_numpy()
    loans = loans[has_spread]
    in_market = market.includes[has_spread]
    features = [feature for feature in sample.loans.features if not feature.is_rate]
    design = design_matrix(linear_terms(features, loans, fewest), loans)
    spread = loans["spread"].to_numpy()
    with one_thread():
        gram = design.gram(np.ones(len(spread)))
        coefficients = np.zeros(design.shape[1])
        kept = independent_columns(gram)
        coefficients[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], design.cross(spread)[kept])
        residual = spread - design.times(coefficients)
    edges = np.linspace(-4, 4, 41) * max(residual.std(), 1e-9)
    summary = []
    histogram = []
    for name, rows in (("Equilibrium sample", in_market), ("Other loans", ~in_market)):
        if rows.sum() >= fewest_shown(sample.groups):
            summary.append((name, int(rows.sum()), residual[rows].std(ddof=1), spread[rows].std(ddof=1)))
            density = np.histogram(residual[rows], edges)[0] / rows.sum() / np.diff(edges)
            histogram.append(
                pd.DataFrame({"sample": name, "residual": (edges[1:] + edges[:-1]) / 2, "density": density})
            )
    if not summary:
        raise NotApplicable("Too few loans have an interest rate.")
    return ResidualSpreads(
        pd.DataFrame(summary, columns=["sample", "loans", "residual_sd", "spread_sd"]), pd.concat(histogram)
    )


def _power(risk: np.ndarray, power: float) -> np.ndarray:
    return np.log(risk) if power == 0 else risk**power


@dataclass(frozen=True)
class PricingCurve:
    """A two-term fractional polynomial. A repeated power's second term is multiplied by the logarithm."""

    powers: tuple[float, float]
    coefficients: np.ndarray

    def __call__(self, risk: np.ndarray, omit_logarithm: bool = False) -> np.ndarray:
        first, second = (_power(risk, power) for power in self.powers)
        if self.powers[0] == self.powers[1] and not omit_logarithm:
            second = second * np.log(risk)
        return self.coefficients[0] + self.coefficients[1] * first + self.coefficients[2] * second


def fit_pricing_curve(risk: np.ndarray, spread: np.ndarray) -> PricingCurve:
    """One triangular factor of all sixteen candidate terms serves each of the 36 pairs."""
    count = len(POWERS)
    fits = []
    triangle: Any = np.zeros((0, 2 * count + 2))
    with one_thread():
        for start in range(0, len(risk), _BLOCK):
            block = risk[start : start + _BLOCK]
            plain = [_power(block, power) for power in POWERS]
            columns = [
                np.ones(len(block)),
                *plain,
                *(term * np.log(block) for term in plain),
                spread[start : start + _BLOCK],
            ]
            triangle = np.linalg.qr(np.vstack([triangle, np.column_stack(columns)]), mode="r")
    for first, second in combinations_with_replacement(range(count), 2):
        terms = triangle[:, [0, 1 + first, 1 + second + count * (first == second)]]
        scale = np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
        coefficients = np.linalg.lstsq(terms / scale, triangle[:, -1])[0] / scale
        error = float(np.sum((triangle[:, -1] - terms @ coefficients) ** 2))
        fits.append((error, PricingCurve((POWERS[first], POWERS[second]), coefficients)))
    return min(fits, key=lambda fit: fit[0])[1]


@dataclass(frozen=True)
class CurvePrices:
    """Mean and SD of the spread that one curve gives each model's risks, by group."""

    prices: pd.DataFrame
    powers: tuple[float, float]


def price_by_curve(
    sample: Sample, predictions: Predictions, market: Market, choices: Choices = RECOMMENDED
) -> CurvePrices:
    """Fits observed spreads to the baseline's risks, and prices both models' risks on that curve."""
    if set(predictions.pair) & set(predictions.ranks_only):
        raise NotApplicable("A pricing curve needs probabilities.")
    spread = sample.load(["spread"])["spread"].to_numpy()
    baseline, challenger = predictions.pair
    kept = market.includes & np.isfinite(spread) & (predictions.is_test | choices.counts_training_loans)
    old = np.maximum(predictions.risks[baseline][kept], 1e-12)
    if kept.sum() < 50 or len(np.unique(old)) < 3:
        raise NotApplicable("A pricing curve needs 50 test loans with a rate, and risks that vary.")
    highest = 1 if choices.extrapolates_curve else old.max()
    new = np.clip(predictions.risks[challenger][kept], old.min(), highest)
    curve = fit_pricing_curve(old, spread[kept])
    prices = {baseline: curve(old), challenger: curve(new, omit_logarithm=choices.extrapolates_curve)}

    labels = pooled_groups(sample)
    pooled = predictions.loans["group"][kept].astype("str").map(labels).to_numpy()
    members: dict[str | None, np.ndarray] = {label: pooled == label for label in labels.values()}
    members[None] = np.full(len(pooled), True)
    rows = [
        (model, label, int(member.sum()), price[member].mean(), price[member].std(ddof=1))
        for model, price in prices.items()
        for label, member in members.items()
        if member.sum() >= fewest_shown(sample.groups)
    ]
    columns = ["model", "group", "n", "mean_spread", "spread_sd"]
    return CurvePrices(pd.DataFrame(rows, columns=columns), curve.powers)
