"""The lasso against scikit-learn, and the bootstrap against plain loops."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso
from sklearn.preprocessing import StandardScaler

from discrim_assets.housing_audit.models import adjustment, bootstrap, lasso
from discrim_assets.housing_audit.models.choices import RECOMMENDED
from discrim_assets.housing_audit.models.randomisation_check import randomisation_check
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.housing_audit.paper.choices import PUBLISHED_ON_ITS_FILES
from discrim_assets.housing_audit.paper.models.randomisation import published_check
from discrim_assets.housing_audit.study import AuditOptions

pytestmark = pytest.mark.xdist_group("housing_nyc")


def regression(seed, n=120, width=25):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=(n, width - 2)), np.arange(n) == 7, rng.random(n) < 0.5])
    x[:, 1] += x[:, 0]
    return x, x[:, 0] - x[:, 5] + rng.normal(size=n), rng.choice([2.0, 3, 4], n), rng


def test_the_papers_sizes_are_the_default():
    assert (AuditOptions().adjustment.repeats, AuditOptions().adjustment.draws) == (1000, 5000)


def test_validation_errors_equal_scikit_learn():
    x, y, weight, rng = regression(0, n=123)
    data = lasso.standardised(x, y, weight)
    penalties, folds = lasso.penalty_grid(data, weight), lasso.draw_folds(123, 2, rng)
    assert list(np.bincount(folds[1])) == [25, 25, 25, 25, 23]
    places, expected = [0, 5, 15, 30, 99], np.zeros(5)
    for held in (folds[1] == fold for fold in range(5)):
        scaled = StandardScaler().fit(x[~held], sample_weight=weight[~held]).transform(x)
        for at, place in enumerate(places):
            peer = Lasso(penalties[place], tol=1e-10, max_iter=100_000)
            peer.fit(scaled[~held], data[~held, -1], sample_weight=weight[~held])
            expected[at] += weight[held] @ (data[held, -1] - peer.predict(scaled[held])) ** 2 / weight.sum()
    whole = lasso.validation_errors(data, weight, folds, penalties, stop_early=False)
    assert_allclose(whole[1, places], expected, rtol=1e-3)  # the solver stops at 1e-4
    assert_array_equal(lasso.best_penalties(data, weight, folds, penalties), whole.argmin(axis=1))


def test_selection_finds_signal_and_reports_its_regression():
    x, y, weight, _ = regression(1)
    best, median = (
        lasso.select_covariates(x, y, weight, 30, rule, np.random.default_rng(0))
        for rule in ("best", "median")
    )
    assert {0, 5} <= set(best.columns) & set(median.columns)
    assert best.adjusted_r2 >= median.adjusted_r2
    peer = sm.OLS(y, sm.add_constant(x[:, best.columns])).fit()
    assert_allclose(
        (best.adjusted_r2, best.f_statistic, best.p_value), (peer.rsquared_adj, peer.fvalue, peer.f_pvalue)
    )
    assert lasso.select_covariates(x, 0 * y, weight, 3, "best", np.random.default_rng(0)).columns == ()


@pytest.mark.slow
def test_the_published_candidates_lose_what_the_paper_lost(audit):
    def lost(pair):
        return set(adjustment.candidates(audit, pair, RECOMMENDED)) - set(
            adjustment.candidates(audit, pair, PUBLISHED_ON_ITS_FILES)
        )

    amounts = {f"{name}{flag}" for name in ("rent", "sqft", "ll.female") for flag in ("", " missing")}
    assert lost(("White", "Hispanic")) == amounts
    assert lost(("White", "Black")) == {*amounts, "primary_wht"}
    offered = set(adjustment.candidates(audit, ("White", "Black"), PUBLISHED_ON_ITS_FILES))
    assert {"nnumattr_wb", "callorder.wb", "tid.A01"} <= offered
    assert not {"nnumattr_wh", "callorder.bh"} & offered


def by_the_book(y, z, weight, designs, chance):
    """One effect and its programmed variance, written out on the rows themselves."""
    fits = []
    for arm, design in enumerate(designs):
        x, own = sm.add_constant(design, has_constant="add"), z == arm
        ranks = [0] + [np.linalg.matrix_rank(x[own, : j + 1]) for j in range(x.shape[1])]
        x = x[:, np.diff(ranks) > 0]
        fits.append(sm.WLS(y[own], x[own], weight[own]).fit().predict(x))
    (f0, f1), n0, n1 = fits, np.sum(z == 0), np.sum(z == 1)
    effect = np.mean(f1 - f0)
    offset = (y[z == 1].mean() - f1.mean()) / n0 + (y[z == 0].mean() - f0.mean()) / n1
    psi = (z / n1 - (1 - z) / n0) * y - effect / len(y) - (z - chance) * (f0 / n0 + f1 / n1 + offset)
    for design, fit, size in zip(designs, fits, (n0, n1), strict=True):
        q = design.sum(axis=1)
        psi += np.mean((z - chance) * q) * z * (y - fit) * q / (size * np.mean((1 - z) * q**2))
    return effect, np.sum(psi**2)


def test_batched_draws_equal_a_loop_even_when_an_arm_loses_a_block():
    x, y, weight, rng = regression(2)
    z, block = rng.random(120) < 0.4, rng.choice(6, 120, p=[0.03, 0.03, 0.04, 0.3, 0.3, 0.3])
    dummies = block[:, None] == np.arange(1, 6)
    designs = (
        np.column_stack([x[:, :3], dummies]),
        np.column_stack([2500 + 900 * x[:, 5], dummies[:, 4], dummies]),
    )
    problem = bootstrap.AdjustedTrial(Trial.of(y, z, block, weight), designs, np.full(120, 0.4))
    counts = bootstrap.resample(z, 12, rng)
    assert set(counts[:, z].sum(axis=1)) == {z.sum()}
    for count, *ours in zip(counts, *bootstrap.adjusted_effects(problem, counts), strict=True):
        rows = np.repeat(np.arange(120), count.astype(int))
        assert_allclose(
            ours, by_the_book(y[rows], z[rows] * 1, weight[rows], [d[rows] for d in designs], 0.4), rtol=1e-7
        )


def test_bootstrap_intervals():
    draws = np.linspace(0, 1, 1001)
    summary = bootstrap.bootstrap_summary(0.4, draws, np.full(1001, 2 * draws.std(ddof=1)))
    expected = {"percentile": (0.025, 0.975), "basic": (-0.175, 0.775), "studentised": (0.1125, 0.5875)}
    for name, limits in expected.items():
        assert_allclose((summary[f"{name}_lower"], summary[f"{name}_upper"]), limits)


def test_results_do_not_depend_on_the_number_of_threads(audit):
    audit = replace(audit, outcomes=("callback",))
    selections = [adjustment.select_all(audit, PUBLISHED_ON_ITS_FILES, 5, 1, threads) for threads in (1, 3)]
    pd.testing.assert_frame_equal(*selections, check_exact=True)
    assert selections[0]["covariates"].map(len).max() > 0
    one, three = (
        adjustment.adjust_all(audit, selections[0], PUBLISHED_ON_ITS_FILES, 60, 1, threads)
        for threads in (1, 3)
    )
    assert_array_equal(one.draws, three.draws)
    pd.testing.assert_frame_equal(one.effects, three.effects, check_exact=True)


@pytest.mark.slow
def test_only_the_corrected_randomisation_check_sees_imbalance(audit):
    leak = audit.arm_codes + np.random.default_rng(0).normal(size=len(audit.cases))
    fair = replace(audit, covariates=audit.covariates[["numbr", "broker"]])
    rigged = replace(audit, covariates=fair.covariates.assign(leak=leak))
    assert randomisation_check(rigged, 99, 1)["p_value"] == 0.01
    assert published_check(rigged, 99, 1)["p_value"] == 1
    assert randomisation_check(fair, 99, 1)["p_value"] > 0.05
