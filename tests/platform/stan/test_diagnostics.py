import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from discrim_assets.platform.stan import Diagnostics, diagnose


def autoregression(correlation, shape=(4, 1000), seed=0):
    return lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=shape), axis=1)


def caveats(values, divergences=0, depth_hits=0):
    return Diagnostics(diagnose({"x": values}), *values.shape[:2], divergences, depth_hits).caveats()


@pytest.mark.parametrize("correlation", [-0.6, 0, 0.5, 0.95, 0.999])
@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 20)])
@pytest.mark.parametrize("has_ties", [False, True])
def test_statistics_match_arviz(correlation, shape, has_ties):
    values = autoregression(correlation, (*shape, 5))
    values = values.round(1) if has_ties else values
    table = diagnose({"x": values})
    axes = {"chain_axis": 0, "draw_axis": 1}
    np.testing.assert_allclose(table.r_hat, array_stats.rhat(values, **axes), rtol=1e-9)
    np.testing.assert_allclose(table.ess_bulk, array_stats.ess(values, method="bulk", **axes), rtol=1e-9)
    tail = array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes)
    np.testing.assert_allclose(table.ess_tail, tail, rtol=1e-9)


def test_elements_are_named_as_stan_names_them():
    table = diagnose({"a": autoregression(0), "b": autoregression(0, (4, 50, 2, 2))})
    assert list(table.quantity) == ["a", "b[1,1]", "b[1,2]", "b[2,1]", "b[2,2]"]


def test_good_chains_beside_a_constant_have_no_caveat():
    assert caveats(np.stack([autoregression(0), np.zeros((4, 1000))], axis=2)) == ()


def test_minor_variables_have_looser_limits():
    values = autoregression(0) + 0.15 * np.arange(4)[:, None]
    found = Diagnostics(diagnose({"x": values}), 4, 1000, 0, 0)
    assert 1.01 < found.max_r_hat < 1.05
    assert found.caveats() != found.caveats(minor=["x"]) == ()


def test_each_failure_has_its_sentence():
    good = autoregression(0)
    assert "chains disagree" in caveats(good + np.arange(4)[:, None])[0]
    assert "chains disagree" in caveats(good * np.array([1, 1, 1, 5])[:, None])[0]
    assert "chains disagree" in caveats(np.ones((4, 100)) * np.arange(4)[:, None])[0]
    assert "chains disagree" in caveats(np.where(good > 3, np.nan, good))[0]
    assert "never moved" in caveats(np.ones((4, 100)))[0]
    assert "too few independent draws" in caveats(good[:, :50])[-1]
    assert "Only one chain" in caveats(good[:1])[0]
    assert "3 of 4,000 draws diverged" in caveats(good, divergences=3)[0]
    assert [caveats(good, divergences=count)[0].withholds for count in (1, 10, 11)] == [False, False, True]
    assert "largest tree depth" in caveats(good, depth_hits=1000)[0]
