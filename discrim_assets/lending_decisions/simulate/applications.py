"""Simulated mortgage applications. Groups differ in their finances and lenders; some lenders are unfair."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from discrim_assets.lending_decisions.study import Dials

GROUPS = ("White", "Black", "Hispanic", "Asian")
PURPOSES = ("Purchase", "Refinancing", "Improvement")
REASONS = ("Debt-to-income ratio", "Collateral", "Credit history", "Incomplete application")
_DISADVANTAGE = np.array([0.0, 0.5, 0.35, -0.1])  # in standard deviations of each control
_UNFAIRNESS = np.array([0.0, 1.0, 0.5, 0.0])  # each group's part of an unfair lender's penalty
_COUNTIES = ("North", "Central", "South")
_AVOIDANCE = 1.5  # an unfair lender's log odds of an application from a minority area, below the others'


@dataclass(frozen=True)
class Market:
    """`denial_shifts` and `price_shifts` hold each group's true excess over White applicants."""

    applications: pd.DataFrame
    denial_shifts: np.ndarray
    price_shifts: np.ndarray

    def truth(self, reference: str) -> pd.DataFrame:
        """The adjusted gaps that these applications were drawn with."""
        base = GROUPS.index(reference)
        return pd.DataFrame(
            {"estimand": estimand, "model": "adjusted", "group": group, "truth": shifts[base] - shifts[place]}
            for estimand, shifts in (("denial_gap", self.denial_shifts), ("price_gap", self.price_shifts))
            for place, group in enumerate(GROUPS)
            if place != base
        )


def simulate_market(dials: Dials, seed: int) -> Market:
    """Risk curves in the controls. `would_default` is known for denials too, as it seldom really is."""
    rng = np.random.default_rng(seed)
    size = dials.applications
    shares = rng.lognormal(0, 1 if dials.lenders < 100 else 1.8, dials.lenders)
    lender = rng.choice(dials.lenders, size, p=shares / shares.sum())
    is_minority = rng.random(size) < rng.beta(6, 9, dials.lenders)[lender]
    group = is_minority * rng.choice([1, 2, 3], size, p=[0.4, 0.4, 0.2])
    purpose = rng.choice(len(PURPOSES), size, p=[0.55, 0.3, 0.15])
    income = 95 * np.exp(0.55 * (rng.normal(size=size) - _DISADVANTAGE[group]))
    loan_to_value = np.clip(76 + 12 * (rng.normal(size=size) + _DISADVANTAGE[group]), 10, 105)
    debt_to_income = np.clip(36 + 9 * (rng.normal(size=size) + _DISADVANTAGE[group]), 5, 75)

    debt_risk = 0.14 * np.maximum(debt_to_income - 41, 0)
    collateral_risk = 0.05 * np.maximum(loan_to_value - 80, 0)
    risk = debt_risk + collateral_risk - 0.6 * np.log(income / 95) + 0.4 * purpose
    fair_odds = rng.normal(-2.8, 0.5, dials.lenders)[lender] + risk
    is_unfair = (rng.permutation(dials.lenders) < round(dials.unfair_share * dials.lenders))[lender]
    severity = np.where(is_unfair, 1, dials.shared_part)
    penalty = np.log(dials.odds_ratio) * severity
    denied = rng.random(size) < expit(fair_odds + penalty * _UNFAIRNESS[group])
    price = rng.normal(0.2, 0.2, dials.lenders)[lender] + 0.15 * risk + 0.12 * rng.gamma(4, size=size)
    price += dials.markup * severity * _UNFAIRNESS[group]
    reason = np.argmax([debt_risk, collateral_risk, *rng.exponential(0.5, (2, size))], axis=0)

    names = [f"Lender {number + 1:0{len(str(dials.lenders))}}" for number in range(dials.lenders)]
    applications = pd.DataFrame(
        {
            "lender": pd.Categorical.from_codes(lender, pd.Index(names)),
            "race": _labels(np.where(rng.random(size) < dials.unrecorded, -1, group), GROUPS),
            "sex": _labels(rng.integers(2, size=size), ("Female", "Male")),
            "purpose": _labels(purpose, PURPOSES),
            "income": income.round(),
            "loan_to_value": loan_to_value.round(1),
            "debt_to_income": debt_to_income.round(1),
            "denied": denied,
            "denial_reason": _labels(np.where(denied, reason, -1), REASONS),
            "rate_spread": np.where(denied, np.nan, price.round(3)),
            "would_default": rng.random(size) < expit(risk - 3),
        }
    )
    county = rng.integers(len(_COUNTIES), size=size)
    area_odds = rng.normal(-1.5, 0.15, dials.lenders)[lender] + 0.5 * county + is_minority
    applications["county"] = _labels(county, _COUNTIES)
    applications["minority_tract"] = rng.random(size) < expit(area_odds - _AVOIDANCE * is_unfair)
    applications["amount"] = (3000 * income * rng.lognormal(0, 0.2, size)).round(-3)
    denial_rates = np.array([expit(fair_odds + penalty * part).mean() for part in _UNFAIRNESS])
    price_shifts = dials.markup * severity[~denied].mean() * _UNFAIRNESS
    return Market(applications, denial_rates - denial_rates[0], price_shifts)


def _labels(codes: np.ndarray, labels: tuple[str, ...]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(labels))
