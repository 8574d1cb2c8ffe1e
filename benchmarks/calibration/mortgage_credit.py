"""Mortgage credit: fresh samples of loans, on which two kinds of model are fitted and compared.

The estimand is what the two kinds give on average when fitted to that many loans. It has no formula, so each
design finds it from many independent training samples, each judged on new loans.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from benchmarks.calibration.designs import Design, Trial
from discrim_assets import Results
from discrim_assets.mortgage_credit.data.sample import CALIBRATE, TEST, TRAIN, Feature
from discrim_assets.mortgage_credit.models.fitting import Recipe, fit_model
from discrim_assets.mortgage_credit.study import MortgageOptions

RUNS = 100
LOANS = 3000
TRUTH_FITS = 150
FEATURES = ("score", "ltv", "income")
PAIR = ("nonlinear_logit", "random_forest")
OPTIONS: dict[str, Any] = {
    "models": PAIR,
    "forest": {"trees": 12, "min_leaf": 40},
    "bootstrap_draws": 50,
    "reference_group": "A",
}
Book = Callable[[np.random.Generator, int], pd.DataFrame]


def _book(rng: np.random.Generator, group: np.ndarray, shift: np.ndarray, bend: float) -> pd.DataFrame:
    """The group moves the features by `shift`, and never the outcome. No logit here can hold `bend`."""
    score = rng.normal(-0.8 * shift)
    ltv = rng.normal(0.5 * shift)
    income = rng.normal(-0.5 * shift)
    index = -2 - 0.8 * score + 0.5 * ltv - 0.3 * income + bend * score * ltv
    outcome = rng.random(len(group)) < expit(index)
    return pd.DataFrame({"outcome": outcome, "group": group, "score": score, "ltv": ltv, "income": income})


def true_logit(rng: np.random.Generator, size: int, bend: float = 0.0) -> pd.DataFrame:
    is_minority = rng.random(size) < 0.25
    return _book(rng, np.where(is_minority, "B", "A"), is_minority, bend)


def better_forest(rng: np.random.Generator, size: int) -> pd.DataFrame:
    return true_logit(rng, size, bend=1.2)


def six_alike(rng: np.random.Generator, size: int) -> pd.DataFrame:
    group = rng.choice(list("ABCDEF"), size, p=[0.4, 0.25, 0.15, 0.1, 0.07, 0.03])
    return _book(rng, group, np.zeros(size), 0.0)


@cache
def average_over_fresh_fits(book: Book) -> dict[str, float]:
    """A fit sees two thirds of `LOANS`, of which 30% calibrate the forest."""
    rng = np.random.default_rng(0)
    part = np.repeat([TRAIN, CALIBRATE, TEST], [LOANS * 14 // 30, LOANS * 6 // 30, LOANS])
    is_test = part == TEST
    recipes = [Recipe(kind, tuple(Feature(name, name) for name in FEATURES)) for kind in PAIR]
    options = MortgageOptions(**OPTIONS)
    found = []
    for seed in range(TRUTH_FITS):
        loans = book(rng, len(part)).assign(part=part)
        old, new = (fit_model(recipe, loans, options, seed=seed).risk[is_test] for recipe in recipes)
        tested = loans[is_test]
        is_reference = (tested["group"] == "A").to_numpy()
        gap = np.mean((new < old)[is_reference]) - np.mean((new < old)[~is_reference])
        gain = roc_auc_score(tested["outcome"], new) - roc_auc_score(tested["outcome"], old)
        found.append({"winner_gap": gap, "auc_gain": gain})
    return {str(name): value for name, value in pd.DataFrame(found).mean().items()}


def trial(rng: np.random.Generator, book: Book, has_split: bool = False) -> Trial:
    loans = book(rng, LOANS)
    columns = {"outcome": "outcome", "group": "group", "features": list(FEATURES)}
    if has_split:
        loans["split"] = rng.permutation(np.repeat(["train", "calibrate", "test"], [14, 6, 10]).repeat(100))
        columns["split"] = "split"
    truth = average_over_fresh_fits(book) | ({"winner_gap": 0.0} if book is six_alike else {})
    return Trial(loans, {"columns": columns, **OPTIONS}, truth)


def any_gap_declared(results: Results) -> bool:
    rows = results.estimates
    return bool(rows.loc[rows["estimand"] == "winner_gap", "verdict"].isin(["positive", "negative"]).any())


ONE_SPLIT = ("random_forest",)
DESIGNS = (
    Design(
        "The logit is true, and features differ by group",
        partial(trial, book=true_logit),
        RUNS,
        ONE_SPLIT,
        {"any gap declared": any_gap_declared},
    ),
    Design("The forest is truly better", partial(trial, book=better_forest), RUNS, ONE_SPLIT),
    Design("Six exchangeable groups", partial(trial, book=six_alike), RUNS, ONE_SPLIT),
    Design(
        "The file's own split, with the logit true", partial(trial, book=true_logit, has_split=True), RUNS
    ),
)
