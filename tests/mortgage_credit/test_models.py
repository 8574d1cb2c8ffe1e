import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestClassifier
from sklearn.isotonic import IsotonicRegression

from discrim_assets.mortgage_credit.data.sample import TEST, TRAIN, Feature
from discrim_assets.mortgage_credit.models.fitting import Recipe, compared_pair, fit_model
from discrim_assets.mortgage_credit.models.matrix import design_matrix
from discrim_assets.mortgage_credit.models.terms import edges_from_data, linear_terms, nonlinear_terms
from discrim_assets.mortgage_credit.models.trees import (
    TreeModel,
    fit_forest,
    forest_text,
    isotonic_knots,
    tree_inputs,
)
from discrim_assets.mortgage_credit.paper.files import columns as fixed
from discrim_assets.mortgage_credit.paper.files.columns import CONVENTIONS
from discrim_assets.mortgage_credit.study import ForestSettings, MortgageOptions
from tests.mortgage_credit.loans import simulated

pytestmark = pytest.mark.xdist_group("mortgage_models")
OPTIONS = MortgageOptions(min_level=1, forest={"trees": 30, "min_leaf": 40}, boosting={"trees": 10})
LABELS = ["purpose", "term", "documentation"]
FEATURES = tuple(f for f in fixed.FEATURES if not f.is_label or f.name in LABELS)


@pytest.fixture(scope="module")
def loans():
    """Trimmed so that every bin holds both outcomes, which statsmodels needs."""
    loans = simulated(loans=12_000, default_rate=0.3, minority_share=0.4)
    return loans.assign(ltv=loans["ltv"].clip(lower=40), income=loans["income"].clip(upper=240))


def dummies(*columns):
    return pd.concat(
        [pd.get_dummies(column, drop_first=True, dtype=float) for column in columns], axis=1
    ).to_numpy()


def papers_design(loans, kind):
    """Built from the paper's description, sharing no code with the product."""
    shared = [
        np.ones(len(loans)),
        loans["amount"] / 1e5,
        loans["log_amount"],
        dummies(*(loans[name] for name in LABELS)),
    ]
    if kind == "logit":
        filled = [loans["fico"].fillna(0) / 100, loans["income"].fillna(-1) / 100, loans["ltv"] / 100]
        return np.column_stack([*shared, *filled, loans["fico"].isna(), loans["income"].isna()])
    fico = (loans["fico"].clip(600, 820) // 20).fillna(0)
    return np.column_stack(
        [*shared, dummies(fico, loans["ltv"] // 5, (loans["income"] // 25).fillna(-1)), loans["ltv"] == 80]
    )


def peer_risk(design, loans):
    is_training = (loans["part"] == TRAIN).to_numpy()
    return (
        sm.Logit(loans["outcome"].to_numpy(float)[is_training], design[is_training])
        .fit(disp=0)
        .predict(design)
    )


@pytest.mark.parametrize("kind", ["logit", "nonlinear_logit"])
@pytest.mark.parametrize("is_aware", [False, True])
def test_logits_equal_statsmodels(loans, kind, is_aware):
    fit = fit_model(
        Recipe(kind, FEATURES, with_group=is_aware, with_rate=is_aware), loans, OPTIONS, score_all=True
    )
    design = papers_design(loans, kind)
    design = np.column_stack([design, loans["spread"], dummies(loans["group"])]) if is_aware else design
    assert_allclose(fit.risk, peer_risk(design, loans), atol=1e-8)


def test_logits_by_group_equal_statsmodels_and_small_groups_share_one(loans):
    fit = fit_model(Recipe("logit", FEATURES, by_group=True), loans, OPTIONS, score_all=True)
    is_black = (loans["group"] == "Black").to_numpy()
    assert_allclose(
        fit.risk[is_black], peer_risk(papers_design(loans[is_black], "logit"), loans[is_black]), atol=1e-8
    )
    assert "Native American" not in fit.model.own and "Native American" in fit.notes[0]


def test_the_interaction_logit_spans_the_papers_cells(loans):
    loans = loans.assign(
        fico=np.where(loans["fico"] > 745, 760.0, 700.0), ltv=np.where(loans["ltv"] > 75, 85.0, 60.0)
    )
    recipe = Recipe("interaction_logit", FEATURES, CONVENTIONS, cells=FEATURES[:2])
    cell = loans["fico"].astype(str) + loans["ltv"].astype(str)
    flags = [
        loans["purpose"] == "purchase",
        loans["term"].isin(["120", "180"]),
        loans["documentation"] == "full",
    ]
    crossed = [dummies(cell) * flag.to_numpy()[:, None] for flag in flags]
    rest = dummies(cell, (loans["income"] // 25).fillna(-1), *(loans[name] for name in LABELS))
    design = np.column_stack(
        [np.ones(len(loans)), loans["amount"] / 1e5, loans["log_amount"], rest, *crossed]
    )
    assert_allclose(
        fit_model(recipe, loans, OPTIONS, score_all=True).risk, peer_risk(design, loans), atol=1e-8
    )


def test_the_coded_design_equals_the_dense_one(loans):
    terms = nonlinear_terms(fixed.FEATURES, loans, 20, None)
    design, weights = design_matrix(terms, loans), np.random.default_rng(0).random(len(loans))
    dense = np.column_stack([design.times(column) for column in np.eye(design.shape[1])])
    assert_array_equal(dense[:, terms.names.index("ltv: exactly 80")], loans["ltv"] == 80)
    assert_allclose(design.gram(weights), dense.T @ (weights[:, None] * dense), atol=1e-8)
    assert_allclose(design.cross(weights), dense.T @ weights, atol=1e-8)


def test_a_heaped_value_gets_its_own_bin():
    edges = edges_from_data(np.r_[np.zeros(900), np.arange(1, 101), np.nan], 5)
    assert edges == (1, 26, 51, 76)


@pytest.mark.parametrize("kind", ["logit", "random_forest"])
def test_an_unseen_label_counts_as_the_commonest(loans, kind):
    model = fit_model(Recipe(kind, FEATURES), loans, OPTIONS).model
    some = loans[:50]
    assert_array_equal(
        model.predict(some.assign(purpose="never seen")), model.predict(some.assign(purpose="other"))
    )


def test_separation_gets_a_prior_and_a_caveat(loans):
    leaky = loans.assign(after=loans["outcome"] * (1 + loans["risk"]))
    fit = fit_model(Recipe("logit", (*FEATURES, Feature("after", "after"))), leaky, OPTIONS)
    assert "separation" in fit.caveats[0] and "after" in fit.model.separated
    assert np.abs(fit.model.coefficients["coefficient"]).max() < 30


def test_a_group_without_defaults_keeps_a_small_positive_risk(loans):
    clean = loans.assign(outcome=loans["outcome"] & (loans["group"] != "Asian"))
    fit = fit_model(Recipe("logit", FEATURES, with_group=True), clean, OPTIONS, score_all=True)
    assert fit.model.coefficients.set_index("term")["treatment"]["group: Asian"] == "weak prior"
    assert 1e-4 < fit.risk[clean["group"] == "Asian"].mean() < 0.01


def test_isotonic_calibration_equals_scikit_learn():
    rng = np.random.default_rng(0)
    score = rng.random(2000).round(2)
    outcome, new = (rng.random(2000) < score**2).astype(float), np.linspace(-0.2, 1.2, 500)
    peer = IsotonicRegression(out_of_bounds="clip").fit(score, outcome)
    assert_allclose(np.interp(new, *isotonic_knots(score, outcome)), peer.predict(new), atol=1e-12)


@pytest.mark.parametrize("min_leaf", [40, 100_000])
def test_a_scikit_learn_forest_survives_as_text(loans, tmp_path, min_leaf):
    terms = linear_terms(FEATURES, loans, 20)
    inputs = tree_inputs(terms, loans)
    forest = RandomForestClassifier(4, min_samples_leaf=min_leaf, random_state=0).fit(
        inputs, loans["outcome"]
    )
    (file := tmp_path / "trees.txt").write_text(forest_text(forest))
    assert_allclose(
        TreeModel(terms, (file,), (1.0,)).predict(loans), forest.predict_proba(inputs)[:, 1], atol=1e-12
    )


def test_both_engines_grow_the_same_tree_when_nothing_is_random(loans):
    few = loans.assign(fico=loans["fico"] // 10, ltv=loans["ltv"] // 2)
    terms = linear_terms(FEATURES[:2], few, 20)
    settings = ForestSettings(trees=1, min_leaf=300, feature_share=1)
    ours = fit_forest(terms, few, settings, 1).predict(few)
    theirs = fit_forest(terms, few, settings.model_copy(update={"engine": "scikit-learn"}), 1).predict(few)
    assert len(np.unique(theirs)) > 20
    assert_allclose(ours, theirs, atol=1e-6)


def test_a_forest_that_cannot_split_predicts_the_mean(loans):
    forest = fit_forest(linear_terms(FEATURES, loans, 20), loans, ForestSettings(trees=3, min_leaf=10_000), 1)
    assert_allclose(forest.predict(loans[:5]), loans["outcome"].mean(), atol=1e-6)


@pytest.mark.parametrize("kind", ["nonlinear_logit", "random_forest", "boosted_trees"])
def test_fits_ignore_the_core_count_the_test_outcomes_and_the_group(loans, kind, monkeypatch):
    recipe = Recipe(kind, FEATURES)
    first = fit_model(recipe, loans, OPTIONS).risk
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    changed = loans.assign(
        outcome=loans["outcome"] ^ (loans["part"] == TEST), group=loans["group"].to_numpy()[::-1]
    )
    assert_array_equal(fit_model(recipe, changed, OPTIONS).risk, first)


def test_the_spread_replaces_a_rate_among_the_features():
    recipe = Recipe("logit", (Feature("features:apr", "apr", is_rate=True), Feature("features:x", "x")))
    assert [feature.name for feature in replace(recipe, with_rate=True).inputs] == ["x", "spread"]


@pytest.mark.parametrize(
    ("models", "pair"),
    [
        (
            ("logit", "nonlinear_logit", "random_forest", "boosted_trees"),
            ("nonlinear_logit", "random_forest"),
        ),
        (("logit", "boosted_trees"), ("logit", "boosted_trees")),
        (("logit", "nonlinear_logit"), ("logit", "nonlinear_logit")),
        (("random_forest", "boosted_trees"), ("random_forest", "boosted_trees")),
        (("logit",), None),
    ],
)
def test_the_compared_pair(models, pair):
    assert compared_pair(models) == pair
