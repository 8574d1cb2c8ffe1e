from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.bail_decisions.models import first_step as regressions
from discrim_assets.bail_decisions.models.first_step import first_step
from discrim_assets.bail_decisions.models.refits import time_regressors

GROUPS = ("White", "Black")
ATOL = 1e-10  # both sides solve directly


def dummy_regression(cases, outcome, extra=None):
    units = pd.get_dummies((cases["group"] == "Black") * 1000 + cases["judge"], dtype=float).to_numpy()
    others = pd.get_dummies(cases["cell"], dtype=float, drop_first=True).to_numpy()
    others = others if extra is None else np.column_stack([others, extra])
    return sm.OLS(outcome.to_numpy(dtype=float), np.column_stack([units, others - others.mean(axis=0)]))


@pytest.mark.parametrize("has_controls", [False, True])
@pytest.mark.parametrize("is_clustered", [False, True])
@pytest.mark.parametrize("cells", [5, 25], ids=["fewer_cells_than_units", "more"])
def test_equals_explicit_dummy_regressions(small_cases, is_clustered, has_controls, cells):
    small_cases["cell"] %= cells
    cases = small_cases if is_clustered else small_cases.assign(person=np.arange(len(small_cases)))
    controls = cases[["male", "felony"]].to_numpy(dtype=float)
    with_a_copy = sparse.csr_array(np.column_stack([controls, 3 * controls[:, 0], np.ones(len(cases))]))
    rates = first_step(cases, GROUPS, (lambda rows: with_a_copy[rows]) if has_controls else None)
    size, influences = 2 * len(rates.judges), []
    for at, (rows, name) in enumerate([(cases["cell"] >= 0, "released"), (cases["released"], "misconduct")]):
        model = dummy_regression(cases[rows], cases.loc[rows, name], controls[rows] if has_controls else None)
        people = {"groups": cases.loc[rows, "person"].to_numpy(), "use_correction": False}
        peer = model.fit(cov_type="cluster", cov_kwds=people) if is_clustered else model.fit(cov_type="HC0")
        own = slice(at * size, (at + 1) * size)
        assert_allclose(rates.values.ravel()[own], peer.params[:size], atol=ATOL)
        assert_allclose(rates.covariance.matrix()[own, own], peer.cov_params()[:size, :size], atol=ATOL)
        scores = pd.DataFrame(model.pinv_wexog[:size].T * peer.resid[:, None]).groupby(people["groups"]).sum()
        influences.append(scores.reindex(cases["person"].unique(), fill_value=0).to_numpy())
    assert_allclose(rates.covariance.matrix()[:size, size:], influences[0].T @ influences[1], atol=ATOL)


def test_judges_who_share_no_cells_are_centred_separately(small_cases):
    first, second = small_cases.iloc[:1500], small_cases.iloc[1500:]
    second = second.assign(judge=second["judge"] + 100, cell=second["cell"] + 1000)
    together = first_step(pd.concat([first, second]), GROUPS)
    apart = [first_step(part, GROUPS) for part in (first, second)]
    assert len(set(together.networks)) == 2
    assert_allclose(together.values, np.hstack([part.values for part in apart]), atol=ATOL)
    assert_allclose(together.variances, np.hstack([part.variances for part in apart]), atol=ATOL)


def test_row_order_and_the_choice_of_reference_change_nothing(small_cases):
    rates = first_step(small_cases, GROUPS)
    swapped = first_step(small_cases.sample(frac=1, random_state=0), GROUPS[::-1])
    assert_allclose(swapped.values[[1, 0, 3, 2]], rates.values, atol=ATOL)
    assert_allclose(swapped.variances[[1, 0, 3, 2]], rates.variances, atol=ATOL)


def test_a_judge_without_misconduct_does_not_take_all_the_weight(small_cases):
    cases = small_cases.assign(cell=0)
    cases.loc[(cases["judge"] == 1) & cases["released"], "misconduct"] = False
    seen = cases[cases["released"] & (cases["group"] == "White")]
    share = seen["misconduct"].mean()
    expected = share * (1 - share) / (seen["judge"] == 1).sum() / 4
    assert first_step(cases, GROUPS).variances[2, 0] == pytest.approx(expected)


@pytest.mark.parametrize("by_group", [False, True])
@pytest.mark.parametrize("terms", ["trend", "trend_squared", "year_and_month"])
def test_a_trend_shared_by_all_judges_stays_with_the_cells(small_cases, terms, by_group):
    """Judges' slopes add up to a function of the cell, so an arbitrary solution would move their levels."""
    level = 0.6 + 0.02 * small_cases["judge"] - 0.05 * (small_cases["group"] == "Black")
    time = small_cases["date"].dt.year + small_cases["date"].dt.month / 12
    cases = small_cases.assign(released=level + 0.03 * (time - time.mean())).drop(columns="misconduct")
    rates = first_step(cases, GROUPS, time_regressors(cases, terms, by_group))
    assert_allclose(rates.release, 0.6 + 0.02 * np.arange(1, 9) - np.array([[0], [0.05]]), atol=1e-7)


def test_noise_has_the_covariance_even_when_it_is_singular(small_cases):
    rates = first_step(small_cases, GROUPS)
    root = np.random.default_rng(0).normal(size=(rates.values.size, 3))
    for covariance in (rates.covariance.matrix(), root @ root.T):
        draws = replace(rates, covariance=Covariance.of_matrix(covariance)).noise(
            np.random.default_rng(1), 20_000
        )
        scale = np.sqrt(np.outer(*[np.diag(covariance)] * 2))
        assert_allclose(np.cov(draws.reshape(len(draws), -1).T) / scale, covariance / scale, atol=0.04)


def test_the_wild_bootstrap_of_many_judges_has_the_exact_covariance(small_cases, monkeypatch):
    exact = first_step(small_cases, GROUPS)
    monkeypatch.setattr(regressions, "MOST_EXACT_JUDGES", 0)
    monkeypatch.setattr(regressions, "_ERROR_DRAWS", 10_000)
    sampled = first_step(small_cases, GROUPS)
    assert_allclose(sampled.values, exact.values)
    scale = np.sqrt(np.outer(exact.variances, exact.variances))
    redrawn = np.cov(sampled.noise(np.random.default_rng(1), 10_000).reshape(10_000, -1).T)
    for found in (sampled.covariance.matrix(), redrawn):  # four errors of a variance from 10,000 draws
        assert_allclose(found / scale, exact.covariance.matrix() / scale, atol=0.057)
