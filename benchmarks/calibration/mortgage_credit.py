"""Mortgage credit: fresh samples of loans, on which models are fitted, scores compared, and others sought.

For fitted models the estimand is what the two kinds give on average when fitted to that many loans. It has
no formula, so each design finds it from many independent training samples, each judged on new loans.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from benchmarks.calibration.designs import Design, Trial, as_results
from discrim_assets import Results
from discrim_assets.mortgage_credit.data.sample import (
    CALIBRATE,
    PARTS,
    TEST,
    TRAIN,
    Feature,
    split_loans,
)
from discrim_assets.mortgage_credit.estimands import ESTIMANDS
from discrim_assets.mortgage_credit.models.approvals import cutoffs_of
from discrim_assets.mortgage_credit.models.candidates import fit_candidates
from discrim_assets.mortgage_credit.models.fitting import Recipe, fit_model
from discrim_assets.mortgage_credit.models.predictions import evaluate, gather
from discrim_assets.mortgage_credit.models.repeated import refit_pair
from discrim_assets.mortgage_credit.models.search import run_search
from discrim_assets.mortgage_credit.results.estimates import comparison_rows
from discrim_assets.mortgage_credit.study import DEFAULT_APPROVAL_RATE, MortgageOptions
from discrim_assets.platform.conclusions.groups import Groups

RUNS = 100
SCORE_RUNS = 600
FEW = 3000
MANY = 20_000
TRUTH_FITS = 400
POPULATION = 2_000_000
PAIR = ("nonlinear_logit", "random_forest")
_NOT_FEATURES = ("outcome", "group", "old", "new", "split", "loan")
_UNCHANGED = {"adverse_impact_change": 0.0, "auc_gain": 0.0}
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


def inferred_group(rng: np.random.Generator, size: int) -> pd.DataFrame:
    """The group raises risk, and shows only in whether two features have the same sign."""
    is_minority = rng.random(size) < 0.25
    score, east, north = rng.normal(size=(3, size))
    is_matched = rng.random(size) < np.where(is_minority, 0.9, 0.2)
    north = np.abs(north) * np.sign(east) * np.where(is_matched, 1, -1)
    outcome = rng.random(size) < expit(-2 - 0.8 * score + 1.5 * is_minority)
    group = np.where(is_minority, "B", "A")
    return pd.DataFrame({"outcome": outcome, "group": group, "score": score, "east": east, "north": north})


def two_scores(
    rng: np.random.Generator,
    size: int,
    share: float = 0.25,
    tilt: float = 0.0,
    grades: int = 0,
    shift: float = 0.7,
) -> pd.DataFrame:
    """Each score is the log odds plus its own skewed error. The new one adds `tilt` for group B."""
    is_minority = rng.random(size) < share
    index = rng.normal(-2 + shift * is_minority)
    old, new = index + 0.4 * rng.gumbel(size=(2, size))
    scores = {"old": old, "new": new + tilt * is_minority}
    if grades:
        edges = np.linspace(-3, 0, grades - 1)
        scores = {name: (1 + np.digitize(score, edges)) / (grades + 1) for name, score in scores.items()}
    else:
        scores = {name: expit(score) for name, score in scores.items()}
    outcome = rng.random(size) < expit(index)
    return pd.DataFrame({"outcome": outcome, "group": np.where(is_minority, "B", "A"), **scores})


def with_proxy(rng: np.random.Generator, size: int, effect: float = 0.4) -> pd.DataFrame:
    """`district` only stands for the group, which adds `effect` to the log odds. The score `new` uses it."""
    is_minority = rng.random(size) < 0.25
    score = rng.normal(-0.3 * is_minority)
    ltv, income = rng.normal(size=(2, size))
    district = rng.normal(2.0 * is_minority)
    index = -2 - 0.8 * score + 0.5 * ltv - 0.3 * income
    features = {"score": score, "ltv": ltv, "income": income, "district": district}
    outcome = rng.random(size) < expit(index + effect * is_minority)
    group = np.where(is_minority, "B", "A")
    return pd.DataFrame(
        {"outcome": outcome, "group": group, **features, "new": expit(index + 0.15 * district)}
    )


def gap_in_risk_alone(rng: np.random.Generator, size: int) -> pd.DataFrame:
    """At equal risk the groups' features are alike, so no model can narrow the gap but by being blunter."""
    is_minority = rng.random(size) < 0.25
    weights = np.array([-0.8, 0.5, -0.3])
    score, ltv, income = features = rng.normal(np.outer(weights, is_minority))
    risk = expit(-2 + weights @ features)
    group = np.where(is_minority, "B", "A")
    columns = {"score": score, "ltv": ltv, "income": income, "new": risk}
    return pd.DataFrame({"outcome": rng.random(size) < risk, "group": group, **columns})


def _options(size: int) -> dict[str, Any]:
    forest = {"trees": 12, "min_leaf": 40 if size == FEW else 100}
    return {"models": PAIR, "forest": forest, "bootstrap_draws": 50, "reference_group": "A"}


def _features(loans: pd.DataFrame) -> list[str]:
    return [name for name in loans if name not in _NOT_FEATURES]


def _ratio(risk: np.ndarray, is_reference: np.ndarray, cutoff: float | None = None) -> float:
    """Ties are broken by the rows' order, which is random."""
    safest = np.argsort(risk, kind="stable")[: round(DEFAULT_APPROVAL_RATE * len(risk))]
    is_approved = np.isin(np.arange(len(risk)), safest) if cutoff is None else risk <= cutoff
    return is_approved[~is_reference].mean() / is_approved[is_reference].mean()


@cache
def average_over_fresh_fits(book: Book, size: int) -> dict[str, float]:
    """A fit sees two thirds of the loans, of which a third calibrate the forest."""
    rng = np.random.default_rng(0)
    part = np.repeat([TRAIN, CALIBRATE, TEST], [size * 4 // 9, size * 2 // 9, FEW])
    is_test = part == TEST
    options = MortgageOptions(**_options(size))
    found = []
    for seed in range(TRUTH_FITS):
        loans = book(rng, len(part))
        recipes = [Recipe(kind, tuple(Feature(name, name) for name in _features(loans))) for kind in PAIR]
        fits = [fit_model(recipe, loans.assign(part=part), options, seed=seed) for recipe in recipes]
        old, new = (fit.risk[is_test] for fit in fits)
        tested = loans[is_test]
        is_reference = (tested["group"] == "A").to_numpy()
        gap = np.mean((new < old)[is_reference]) - np.mean((new < old)[~is_reference])
        gain = roc_auc_score(tested["outcome"], new) - roc_auc_score(tested["outcome"], old)
        change = _ratio(new, is_reference) - _ratio(old, is_reference)
        found.append({"winner_gap": gap, "auc_gain": gain, "adverse_impact_change": change})
    return {str(name): value for name, value in pd.DataFrame(found).mean().items()}


def _repeated(loans: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Each loan on one to seven rows."""
    rows = np.repeat(np.arange(len(loans)), rng.integers(1, 8, len(loans)))
    return loans.assign(loan=np.arange(len(loans))).iloc[rows].reset_index(drop=True)


def _columns(loans: pd.DataFrame, **more: list[str]) -> dict[str, Any]:
    return {role: role for role in ("outcome", "group", "split", "loan") if role in loans} | more


def fitted(
    rng: np.random.Generator, book: Book, size: int = FEW, has_split: bool = False, repeats: bool = False
) -> Trial:
    loans = book(rng, size)
    if has_split:
        loans["split"] = rng.permutation(np.repeat(PARTS, [size * 4 // 9, size * 2 // 9, size // 3 + 1]))[
            :size
        ]
    loans = _repeated(loans, rng) if repeats else loans
    truth = {} if repeats else average_over_fresh_fits(book, size)
    if book is six_alike:
        truth = truth | {"winner_gap": 0.0, "adverse_impact_change": 0.0}
    return Trial(loans, {"columns": _columns(loans, features=_features(loans)), **_options(size)}, truth)


@cache
def truth_in_population(cutoff: float | None, **book: Any) -> dict[str, float]:
    """Without a tilt the two scores are exchangeable, so only ties can make the groups differ."""
    loans = two_scores(np.random.default_rng(0), POPULATION, **book)
    is_reference = (loans["group"] == "A").to_numpy()
    old, new = (loans[name].to_numpy() for name in ("old", "new"))
    moves = {"winner_gap": new < old} | ({"loser_gap": new > old} if book.get("grades") else {})
    truth = {name: moved[is_reference].mean() - moved[~is_reference].mean() for name, moved in moves.items()}
    if book.get("tilt"):
        change = _ratio(new, is_reference, cutoff) - _ratio(old, is_reference, cutoff)
        return truth | {"adverse_impact_change": change}
    has_unequal_ties = book.get("grades") and book.get("shift") != 0
    return (truth if has_unequal_ties else dict.fromkeys(truth, 0.0)) | _UNCHANGED


def scored(
    rng: np.random.Generator, cutoff: float | None = None, repeats: bool = False, **book: Any
) -> Trial:
    loans = two_scores(rng, FEW, **book)
    loans = _repeated(loans, rng) if repeats else loans
    arguments = {"columns": _columns(loans, scores=["old", "new"]), "bootstrap_draws": 50, "cutoff": cutoff}
    return Trial(loans, arguments | {"reference_group": "A"}, truth_in_population(cutoff, **book))


def searched(rng: np.random.Generator, book: Book, model: str | None = None, size: int = MANY) -> Trial:
    """The search tries to better a fitted `model`, or else the lender's own score."""
    loans = book(rng, size)
    columns = _columns(loans, features=_features(loans)) | ({} if model else {"scores": ["new"]})
    options = _options(size) | {"models": [model] if model else [], "alternatives": True}
    return Trial(loans, {"columns": columns, **options}, {})


def _with_parts(loans: pd.DataFrame, will_fit: bool, options: MortgageOptions) -> pd.DataFrame:
    if "split" in loans:
        return loans.assign(part=loans["split"].map(PARTS.index).astype(np.int8))
    return loans.assign(part=split_loans(loans, options.split, options.seed) if will_fit else np.int8(TEST))


def without_files(trial: Trial, seed: int) -> Results:
    """The estimates of `analyze`, from the same functions."""
    arguments = dict(trial.arguments)
    columns = arguments.pop("columns")
    options = MortgageOptions(**arguments, seed=seed)
    features = tuple(Feature(name, name) for name in columns.get("features", ()))
    recipes = [Recipe(kind, features) for kind in options.models if features]
    loans = _with_parts(trial.data.astype({"group": "category"}), bool(recipes), options)
    groups = Groups("A", tuple(loans["group"].cat.categories[1:]), smallest_cell=options.smallest_cell)
    fits = [fit_model(recipe, loans, options, score_all=options.alternatives) for recipe in recipes]
    scores = {name: loans[name].to_numpy() for name in columns.get("scores", ())}
    cutoffs = cutoffs_of(scores, (), (), options)
    predictions = gather(loans, groups, fits, scores, (), ()).approving(cutoffs, options.approval_rate)
    repeated = search = None
    if len(recipes) == 2:
        repeated = refit_pair(loans, (recipes[0], recipes[1]), predictions, options, "split" not in loans)
    if options.alternatives:
        search = run_search(fit_candidates(loans, features, predictions, options), predictions, options)
    rows = comparison_rows(predictions, evaluate(predictions, options), options, repeated, search=search)
    return as_results(rows, ESTIMANDS)


def claims_a_fairer_model(results: Results) -> bool:
    rows = results.estimates
    return bool((rows.loc[rows["estimand"] == "alternative_gain", "verdict"] == "positive").any())


def _fits(name: str, **trial: Any) -> Design:
    return Design(f"Fitted: {name}", partial(fitted, **trial), RUNS, shortcut=without_files)


def _scores(name: str, **trial: Any) -> Design:
    return Design(f"Scores: {name}", partial(scored, **trial), SCORE_RUNS, shortcut=without_files)


def _search(name: str, exists: bool, **trial: Any) -> Design:
    events = {"a fairer model is claimed": claims_a_fairer_model}
    draw = partial(searched, **trial)
    return Design(
        f"Search: {name}", draw, RUNS, events=events, shortcut=without_files, are_events_right=exists
    )


DESIGNS = (
    _fits("the logit is true, 3,000 loans", book=true_logit),
    _fits("the logit is true, 20,000 loans", book=true_logit, size=MANY),
    _fits("the forest is truly better", book=better_forest),
    _fits("the forest infers the group", book=inferred_group),
    _fits("six exchangeable groups", book=six_alike),
    _fits("six exchangeable groups, each loan on 1 to 7 rows", book=six_alike, repeats=True),
    _fits("the file's own split, with the logit true", book=true_logit, has_split=True),
    _scores("equally blind"),
    _scores("equally blind, a group of 2%", share=0.02),
    _scores("equally blind, five grades", grades=5),
    _scores("equally blind, five grades, groups of equal risk", grades=5, shift=0),
    _scores("equally blind, at a cut-off", cutoff=0.2),
    _scores("equally blind, each loan on 1 to 7 rows", repeats=True),
    _scores("the new one adds 0.2 to a group's log odds", tilt=0.2),
    _scores("the new one adds 0.2 to a group's log odds, at a cut-off", tilt=0.2, cutoff=0.2),
    _search("a proxy in a forest", True, book=with_proxy, model="random_forest"),
    _search("a proxy in a logit", True, book=with_proxy, model="logit"),
    _search("a proxy that predicts nothing, in the lender's score", True, book=partial(with_proxy, effect=0)),
    _search("a proxy in a logit, 3,000 loans", True, book=with_proxy, model="logit", size=FEW),
    _search("the gap is all risk, and the lender's score is true", False, book=gap_in_risk_alone),
    _search(
        "the gap is all risk, and a forest is fitted", False, book=gap_in_risk_alone, model="random_forest"
    ),
    _search("six exchangeable groups, and a forest", False, book=six_alike, model="random_forest", size=FEW),
)
