"""Lending decisions: groups that differ in their finances and their lenders, and are treated alike."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.calibration.designs import Design, Trial
from discrim_assets import Results

RUNS = 200
Risk = Callable[[np.ndarray, np.ndarray], np.ndarray]
FAIR = {"denial_gap": 0.0, "price_gap": 0.0}


def _trial(frame: pd.DataFrame, is_minority: np.ndarray, truth: dict[str, float], **options: object) -> Trial:
    columns: dict[str, object] = {
        role: role for role in ("denied", "price", "lender", "outcome") if role in frame
    }
    if controls := [name for name in ("debt", "income") if name in frame]:
        columns["controls"] = controls
    arguments = {"columns": {"group": "group", **columns}, "reference_group": "A", **options}
    return Trial(frame.assign(group=np.where(is_minority, "B", "A")), arguments, truth)


def straight(debt: np.ndarray, income: np.ndarray) -> np.ndarray:
    return 0.8 * debt - 0.3 * income


def curved(debt: np.ndarray, income: np.ndarray) -> np.ndarray:
    """A bowl, a cliff, the logarithm of a skewed amount, and a product."""
    return 0.4 * debt**2 + 1.2 * (debt > 1.1) - 0.7 * np.log(income) - 0.4 * debt * np.log(income) - 0.7


def one_lender(
    rng: np.random.Generator, risk: Risk, shift: float = 0.0, unseen: float = 0.0, **options: object
) -> Trial:
    """Group B has more debt and less income. `shift` is its extra log odds, and a quarter of it in price."""
    size = 4000
    is_minority = rng.random(size) < 0.25
    debt = rng.normal(0.7 * is_minority, 1 + 0.2 * is_minority)
    income = rng.lognormal(-0.5 * is_minority, 0.7)
    index = risk(debt, income) + unseen * rng.normal(0.5 * is_minority) - 1.8
    frame = pd.DataFrame({"debt": debt, "income": income})
    frame["denied"] = rng.random(size) < expit(index + shift * is_minority)
    frame["price"] = 0.3 * index + rng.lognormal(0, 0.7, size) + shift / 4 * is_minority
    truth = {"denial_gap": float(np.mean(expit(index) - expit(index + shift))), "price_gap": -shift / 4}
    return _trial(frame, is_minority, truth, **options)


def sorted_into_lenders(rng: np.random.Generator) -> Trial:
    """Group B uses the stricter and dearer of 20 unequal lenders."""
    shares = 0.85 ** np.arange(20)
    lender = rng.choice(20, 3000, p=shares / shares.sum())
    strictness = rng.normal(size=20)[lender]
    is_minority = rng.random(3000) < expit(strictness - 1)
    frame = pd.DataFrame({"lender": lender, "denied": rng.random(3000) < expit(0.8 * strictness - 1.5)})
    frame["price"] = 0.5 * strictness + rng.lognormal(0, 0.7, 3000)
    return _trial(frame, is_minority, FAIR)


def fair_lenders(rng: np.random.Generator) -> Trial:
    """Each of 500 lenders has its own customers, strictness, slope and cliff."""
    size = 75_000
    shares = rng.lognormal(0, 0.7, 500)
    lender = rng.choice(500, size, p=shares / shares.sum())
    is_minority = rng.random(size) < rng.beta(4, 6, 500)[lender]
    debt = rng.normal(0.6 * is_minority)
    cliff = rng.uniform(0, 1.5, 500)[lender] * (debt > rng.uniform(0.5, 1.5, 500)[lender])
    index = rng.normal(-1.4, 0.6, 500)[lender] + rng.normal(0.6, 0.3, 500)[lender] * debt + cliff
    frame = pd.DataFrame({"lender": lender, "debt": debt, "denied": rng.random(size) < expit(index)})
    return _trial(frame, is_minority, {"denial_gap": 0.0})


def equal_errors(rng: np.random.Generator) -> Trial:
    """Group B is small and has more bad outcomes, and the decision errs equally often in both groups."""
    is_minority = rng.random(1500) < 0.08
    outcome = rng.random(1500) < 0.15 + 0.15 * is_minority
    frame = pd.DataFrame({"outcome": outcome, "denied": rng.random(1500) < np.where(outcome, 0.7, 0.1)})
    return _trial(frame, is_minority, {"false_positive_gap": 0.0, "false_negative_gap": 0.0})


def any_lender_flagged(results: Results) -> bool:
    rows = results.estimates.set_index("estimand")["estimate"]
    if rows["lenders_judged_on_denials"] < 200:
        raise ValueError("Too few lenders were judged for this to be a test.")
    return bool(rows["lenders_denying_more"] + rows["lenders_denying_less"])


DESIGNS = (
    Design("Groups differ in curved controls", partial(one_lender, risk=curved), RUNS, beside=("raw",)),
    Design("Groups differ in their lenders", sorted_into_lenders, RUNS, beside=("raw",)),
    Design("Groups differ in straight controls", partial(one_lender, risk=straight), RUNS),
    Design("500 fair lenders", fair_lenders, RUNS, events={"any lender flagged": any_lender_flagged}),
    Design("A true gap, with curved controls", partial(one_lender, risk=curved, shift=0.5), 100),
    Design("Equal error rates in a small group", equal_errors, 100),
    Design(
        "Curved controls, with curves = false",
        partial(one_lender, risk=curved, curves=False),
        30,
        breaks="straight lines",
    ),
    Design(
        "An unseen credit score", partial(one_lender, risk=straight, unseen=1), 30, breaks="complete controls"
    ),
)
