import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

from discrim_assets.stats.logit import fit_logit, robust_covariance

COVARIANCE_RTOL = 1e-4  # ours is evaluated one step, of under 1e-5 in log odds, before the end


def sample(seed=0, rows=3000):
    rng = np.random.default_rng(seed)
    dummies = np.eye(4)[rng.integers(4, size=rows)][:, 1:]
    design = np.column_stack([np.ones(rows), rng.normal(size=rows), rng.normal(2e5, 5e4, rows), dummies])
    chance = expit(design @ [-2, 1, 3e-6, 0.5, -0.5, 0])
    return design, (rng.random(rows) < chance).astype(float), chance


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_matrix])
def test_rows_match_statsmodels(form):
    design, events, _ = sample()
    fit, peer = fit_logit(form(design), events), sm.Logit(events, design).fit(disp=0, tol=1e-12)
    assert fit.converged and not fit.dropped and not fit.separated
    assert_allclose(fit.coefficients, peer.params, rtol=1e-8)
    assert_allclose(fit.std_errors, peer.bse, rtol=COVARIANCE_RTOL)
    assert_allclose(fit.predict(form(design)), peer.predict(), rtol=1e-8)
    assert fit.log_likelihood == pytest.approx(peer.llf)
    sandwich = sm.Logit(events, design).fit(disp=0, cov_type="HC0").bse
    ours = np.sqrt(np.diag(robust_covariance(fit, form(design), events)))
    assert_allclose(ours, sandwich, rtol=COVARIANCE_RTOL)


@pytest.mark.parametrize(("most", "shift"), [(30, 0.0), (5_000_000, -8.0)])
def test_events_out_of_trials_with_an_offset_match_statsmodels(most, shift):
    design, _, chance = sample(rows=400)
    rng = np.random.default_rng(1)
    trials, offset = rng.integers(1, most, 400), rng.normal(0, 0.2, 400)
    events = rng.binomial(trials, chance * np.exp(shift))
    fit = fit_logit(design, events, trials, offset=offset)
    counts = np.column_stack([events, trials - events])
    peer = sm.GLM(counts, design, sm.families.Binomial(), offset=offset).fit(tol=1e-10)
    assert fit.converged and not fit.separated
    assert_allclose(fit.coefficients, peer.params, rtol=1e-6)
    assert_allclose(fit.std_errors, peer.bse, rtol=COVARIANCE_RTOL)


def test_later_collinear_and_empty_columns_are_dropped():
    design, events, _ = sample()
    wide = np.column_stack([design, 1 - design[:, 3:].sum(axis=1), np.zeros(len(design)), 2 * design[:, 2]])
    fit = fit_logit(wide, events)
    assert fit.dropped == (6, 7, 8)
    assert_allclose(fit.coefficients, [*fit_logit(design, events).coefficients, 0, 0, 0], rtol=1e-8)
    assert np.isnan(fit.std_errors[6:]).all()


@pytest.mark.parametrize(("level", "columns"), [(1, (3,)), (0, (0, 3, 4, 5))])
def test_a_level_without_events_is_reported_and_leaves_the_rest_right(level, columns):
    design, events, _ = sample()
    is_pure = design[:, 3] == 1 if level else design[:, 3:].sum(axis=1) == 0
    events[is_pure] = 0
    fit = fit_logit(design, events)
    assert fit.converged and fit.separated == columns and fit.separated_rows == is_pure.sum()
    rest = fit_logit(design[~is_pure], events[~is_pure])
    assert_allclose(fit.coefficients[1:3], rest.coefficients[1:3], rtol=1e-6)
    assert_allclose(fit.std_errors[1:3], rest.std_errors[1:3], rtol=COVARIANCE_RTOL)


def test_complete_separation_is_reported_and_a_penalty_cures_it():
    design = sample(rows=200)[0][:, :2]
    events = design[:, 1] > 0.3
    assert 1 in fit_logit(design, events).separated
    fit = fit_logit(design, events, penalty=np.array([0, 1.0]))
    assert fit.converged and not fit.separated
    assert_allclose(design.T @ (events - fit.predict(design)), [0, fit.coefficients[1]], atol=1e-7)


def test_running_out_of_iterations_is_reported():
    design, events, _ = sample()
    assert not fit_logit(design, events, max_iterations=2).converged


@given(st.integers(0, 10_000))
def test_the_start_and_row_order_do_not_matter(seed):
    design, events, _ = sample(seed, rows=300)
    order = np.random.default_rng(seed).permutation(300)
    other = fit_logit(design[order], events[order], start=np.array([3, -2, 0, 1, 1, 1.0]))
    assert_allclose(other.predict(design), fit_logit(design, events).predict(design), atol=1e-8)


@pytest.mark.parametrize(
    ("design", "events", "message"),
    [
        ([[1.0], [1.0]], [0, 2], "between 0"),
        ([[1.0], [np.nan]], [0, 1], "missing"),
        ([[1.0], [1.0]], [0], "2 values"),
        ([[0.0], [0.0]], [0, 1], "zero"),
    ],
)
def test_bad_input_is_refused(design, events, message):
    with pytest.raises(ValueError, match=message):
        fit_logit(design, events)


def test_a_step_limit_keeps_a_small_category_with_a_high_rate_from_overshooting():
    design = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]])
    events, trials = np.array([5000, 9000, 1]), np.array([10**7, 5 * 10**6, 3])
    fit = fit_logit(design, events, trials, max_step=3)
    assert fit.converged
    assert_allclose(fit.predict(design), events / trials)
