"""Simulated borrowers. Magnitudes are plausible for US mortgages of 2009 to 2013, and all are assumed."""

import numpy as np
import pandas as pd
from scipy.special import expit

from discrim_assets.mortgage_credit.paper.files import columns as fixed
from discrim_assets.mortgage_credit.study import Dials

CAUSAL_SLOPE = 0.8  # log odds of default per point of spread
_SPREAD_NOISE = 0.22  # the SD of each of a spread's two unobserved parts: hidden risk, and pure chance

_GROUPS = pd.DataFrame(
    [
        (fixed.REFERENCE, 0.815, 761, 45, 92, 0.0),
        ("Asian", 0.065, 764, 40, 104, 0.2),
        ("Unknown", 0.113, 760, 46, 99, 0.0),
        ("Native American", 0.007, 749, 51, 81, 0.0),
        ("Black", 0.38, 735, 58, 76, 0.5),
        ("White Hispanic", 0.62, 746, 52, 74, 0.3),
    ],
    # Shares are within the majority and within the minority. The last column ties income to FICO.
    columns=["group", "share", "fico", "fico_sd", "income", "link"],
)
_LABEL_SHARES = {
    "occupancy": {"owner": 0.9, "type_2": 0.04, "other": 0.06},
    "investor": {"fannie_mae": 0.55, "freddie_mac": 0.35, "type_1": 0.02, "other": 0.08},
    "purpose": {"purchase": 0.35, "type_2": 0.03, "other": 0.62},
    "applicants": {"joint": 0.55, "single": 0.45},
    "term": {"360": 0.68, "180": 0.22, "240": 0.07, "120": 0.03},
    "documentation": {"full": 0.62, "type_2": 0.06, "type_3": 0.02, "other": 0.3},
}


def _draw(rng: np.random.Generator, weights: np.ndarray, size: int) -> np.ndarray:
    return np.searchsorted(np.cumsum(weights)[:-1] / np.sum(weights), rng.random(size)).astype(np.int8)


def _features(dials: Dials, rng: np.random.Generator) -> pd.DataFrame:
    size = dials.loans
    is_minority_group = _GROUPS["group"].isin(fixed.MINORITIES).to_numpy()
    shares = _GROUPS["share"] * np.where(is_minority_group, dials.minority_share, 1 - dials.minority_share)
    code = _draw(rng, shares.to_numpy(), size)
    is_minority = is_minority_group[code]
    fico, fico_sd, income, link = (
        _GROUPS[name].to_numpy()[code] for name in ("fico", "fico_sd", "income", "link")
    )
    standing = (4 - rng.gamma(4, size=size)) / 2  # mean 0 and SD 1, with a long lower tail
    income = np.clip(
        income * np.exp(0.55 * (link * standing + np.sqrt(1 - link**2) * rng.normal(size=size))), 12, 500
    )
    amount = np.clip(
        1000 * 7.5 * income**0.7 * np.exp(0.38 * rng.normal(size=size)), 25_000, 1_000_000
    ).round(-2)
    ltv = np.clip(20 + 80 * rng.beta(3.6, 2.0, size) + 5 * is_minority, 20, 100).round()
    ltv[rng.random(size) < 0.18] = 80
    # Minority borrowers live mostly in every fourth state, so features hint at the group.
    weights = 1 / (2 + (np.arange(len(fixed.STATES)) * 7 - 28) % len(fixed.STATES))
    crowded = weights * np.where(np.arange(len(weights)) % 4 == 0, 6, 1)
    state = np.where(is_minority, _draw(rng, crowded, size), _draw(rng, weights, size))
    is_insured = (ltv > 80) & (rng.random(size) < 0.85)
    return pd.DataFrame(
        {
            "group": pd.Categorical.from_codes(code, _GROUPS["group"]),
            "quarter": rng.integers(20, size=size, dtype=np.int8),
            "fico": np.where(
                rng.random(size) < 0.035, np.nan, np.clip(fico + fico_sd * standing, 450, 850).round()
            ),
            "ltv": ltv,
            "income": np.where(rng.random(size) < 0.02, np.nan, income.round()),
            "amount": amount,
            "jumbo": pd.Categorical.from_codes((amount > 625_500).astype(np.int8), ["conforming", "jumbo"]),
            "loan_type": pd.Categorical.from_codes(is_insured.astype(np.int8), ["C", "D"]),
            "state": pd.Categorical.from_codes(state, fixed.STATES),
        }
        | {
            name: pd.Categorical.from_codes(_draw(rng, np.array(list(shares.values())), size), list(shares))
            for name, shares in _LABEL_SHARES.items()
        }
    )


def _additive_risk(loans: pd.DataFrame) -> np.ndarray:
    """Log odds that the nonlinear logit can express exactly, since they step at its bins."""
    fico = (loans["fico"].clip(600, 820) // 20 * 20).fillna(720)
    ltv = loans["ltv"] // 5 * 5
    income = (loans["income"] // 25 * 25).fillna(75)
    risk = (
        -1.5 * np.tanh((fico - 730) / 70)
        + 0.012 * (ltv - 70)
        + 0.03 * (ltv - 80).clip(lower=0)
        - 0.55 * np.log((income + 12.5) / 90)
        + 0.45 * (loans["applicants"] == "single")
        - 0.35 * (loans["purpose"] == "purchase")
        - 0.4 * loans["term"].isin(["120", "180"])
        - 0.1 * (loans["quarter"] // 4)
        + 0.15 * (loans["state"].cat.codes % 3 - 1)
    )
    return (risk - risk.mean()).to_numpy()


def _interactions(loans: pd.DataFrame) -> np.ndarray:
    """Low FICO matters more at a high LTV, and a large loan matters on a small income and a good score."""
    weak = np.tanh((745 - loans["fico"].fillna(745)) / 25)
    stretched = np.tanh(2.5 * np.log(loans["amount"] / (2000 * loans["income"]))).fillna(0)
    return (weak * np.tanh((loans["ltv"] - 76) / 6) - 0.7 * weak * stretched).to_numpy()


def draw_loans(dials: Dials, seed: int) -> pd.DataFrame:
    """The loans that survive cleaning, with each one's true chance of default as `risk`."""
    rng = np.random.default_rng([seed, 6])
    loans = _features(dials, rng)
    additive = _additive_risk(loans)
    hidden = rng.normal(size=dials.loans)
    spread = np.clip(0.13 * additive + _SPREAD_NOISE * (hidden + rng.normal(size=dials.loans)), -1.3, 1.3)
    # Regressing default on the spread then overstates its effect by the share `pricing_bias`.
    hidden_weight = 2 * _SPREAD_NOISE * CAUSAL_SLOPE * dials.pricing_bias / (1 - dials.pricing_bias)
    log_odds = (
        additive
        + dials.flexibility * _interactions(loans)
        + dials.triangulation * loans["group"].isin(fixed.MINORITIES).to_numpy()
        + CAUSAL_SLOPE * spread
        + hidden_weight * hidden
    )
    low = -30.0
    high = 30.0
    some = log_odds[:200_000]
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if expit(some + middle).mean() < dials.default_rate else (low, middle)
    risk = expit(log_odds + low)
    rate = (5.1 - 0.075 * loans["quarter"].to_numpy(np.float64) + spread).round(3)
    return loans.assign(rate=rate, risk=risk, outcome=rng.random(dials.loans) < risk)
