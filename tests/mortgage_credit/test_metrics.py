import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import metrics
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from discrim_assets.mortgage_credit.exhibits.accuracy import curves
from discrim_assets.mortgage_credit.models.approvals import approval_chance
from discrim_assets.mortgage_credit.models.metrics import brier_parts, resamples, score_models
from discrim_assets.stats.estimate import Estimate


def scored(seed, digits, rows=400):
    rng = np.random.default_rng(seed)
    risk = rng.beta(1, 3, rows)
    return rng.random(rows) < risk, risk.round(digits)


@given(st.integers(0, 1000), st.sampled_from([0, 1, 2, 8]))
def test_metrics_equal_scikit_learn_in_the_sample_and_in_each_resample(seed, digits):
    outcome, risk = scored(seed, digits)
    card = score_models(outcome, {"model": risk}, 2, seed)
    peers = (
        metrics.roc_auc_score,
        metrics.average_precision_score,
        metrics.brier_score_loss,
        metrics.r2_score,
    )
    for values, counts in zip(card.values[:, 0], resamples(len(risk), 2, seed), strict=True):
        rows = np.repeat(np.arange(len(risk)), counts.astype(int))
        assert_allclose(values, [peer(outcome[rows], risk[rows]) for peer in peers], atol=1e-12)


def test_gains_are_paired_and_r2_keeps_the_original_rate():
    outcome, risk = scored(0, 8)
    card = score_models(outcome, {"a": risk, "same": risk, "worse": risk[::-1]}, 100, 1)
    assert card.gain("a", "same", "auc").measures() == Estimate(0, 0, 0, 0).measures()
    assert all(card.gain("worse", "a", metric).sign == 1 for metric in ("auc", "brier", "r2"))
    assert_allclose(
        card.gain_draws("worse", "a", "r2") * outcome.var(), card.gain_draws("worse", "a", "brier")
    )


@pytest.mark.slow
def test_auc_intervals_cover_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for seed in range(150):
        outcome = rng.random(400) < 0.3
        area = score_models(outcome, {"m": rng.normal(size=400) + outcome}, 150, seed, ["m"]).level(
            "m", "auc"
        )
        covered += area.lower < 0.76025 < area.upper  # Φ(1/√2)
    assert covered >= 134  # three binomial standard errors below 95%


def test_the_brier_decomposition_adds_up():
    outcome, risk = scored(1, 1)
    parts = brier_parts(outcome, risk, risk)
    total = parts["reliability"] - parts["resolution"] + parts["uncertainty"]
    assert total == pytest.approx(metrics.brier_score_loss(outcome, risk))


def test_the_drawn_roc_curve_has_the_right_area():
    outcome, risk = scored(2, 1, rows=3000)
    curve = curves(outcome, risk)
    area = np.trapezoid(curve["true_positive_rate"], curve["x"])
    assert area == pytest.approx(metrics.roc_auc_score(outcome, risk), abs=1e-3)
    assert curve["precision"].iloc[-1] >= outcome.mean()


def test_share_intervals_equal_statsmodels():
    one, other = Estimate.share(30, 80), Estimate.share(0, 12)
    assert_allclose([other.lower, other.upper], proportion_confint(0, 12, method="wilson"), atol=1e-12)
    gap = one.minus(other)
    assert_allclose([gap.lower, gap.upper], confint_proportions_2indep(30, 80, 0, 12, method="newcomb"))


@given(st.integers(0, 1000), st.sampled_from([0.3, 0.55, 0.95]))
def test_approval_fills_its_quota_from_the_safest_and_treats_ties_alike(seed, rate):
    risk = scored(seed, 1)[1]
    chance = approval_chance(risk, rate)
    assert chance.mean() == pytest.approx(rate)
    assert (np.diff(chance[np.argsort(risk)]) <= 1e-12).all()
    assert all(len(set(chance[risk == value])) == 1 for value in set(risk))
