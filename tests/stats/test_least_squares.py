import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from discrim_assets.stats.least_squares import demean, least_squares

RTOL = 1e-9  # both sides solve directly


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    n = 600
    first, second = rng.integers(30, size=n), rng.integers(200, size=n)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 3)) + rng.normal(size=(30, 3))[first]])
    y = x @ [1, 0.2, 0, -0.1] + rng.normal(size=30)[first] + rng.normal(size=n) * (1 + x[:, 1] ** 2)
    return x, y, rng.uniform(0.2, 3, n), first, second


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("kind", ["classical", "hc0", "hc1", "hc2", "one_way", "two_way"])
def test_matches_statsmodels(data, kind, is_weighted):
    x, y, weights, first, second = data
    weights = weights if is_weighted else np.ones(len(y))
    clusters = {"one_way": [first], "two_way": [first, second]}.get(kind, [])
    fit = least_squares(x, y, weights=weights, covariance="cluster" if clusters else kind, clusters=clusters)
    model = sm.WLS(y, x, weights)
    if clusters:
        groups = np.column_stack(clusters).squeeze()
        peer = model.fit(cov_type="cluster", cov_kwds={"groups": groups}, use_t=True)
    else:
        peer = model.fit(cov_type="nonrobust" if kind == "classical" else kind.upper(), use_t=True)
    assert_allclose(fit.coefficients, peer.params, rtol=RTOL)
    assert_allclose(fit.covariance, peer.cov_params(), rtol=RTOL)
    assert_allclose(fit.p_values, peer.pvalues, rtol=1e-7)
    assert_allclose(np.column_stack(fit.interval()), peer.conf_int(), rtol=1e-7)
    assert fit.r_squared == pytest.approx(peer.rsquared)
    test, expected = fit.wald(["2", "3"]), peer.f_test(np.eye(4)[2:])
    assert (test.statistic, test.p_value) == pytest.approx((expected.fvalue, expected.pvalue))
    contrast = np.array([0.0, 1, -1, 0])
    assert fit.wald(contrast, 0.1).p_value == pytest.approx(peer.f_test((contrast, [0.1])).pvalue)


@pytest.mark.parametrize("kind", ["classical", "hc1"])
def test_absorbed_effects_equal_dummies(data, kind):
    x, y, weights, first, _ = data
    dummies = least_squares(
        np.column_stack([x[:, 1:], np.eye(30)[first]]), y, weights=weights, covariance=kind
    )
    within = demean(np.column_stack([x[:, 1:], 0.1 * first]), first, weights)
    fit = least_squares(within, demean(y, first, weights), weights=weights, covariance=kind, absorbed=30)
    assert fit.dropped == ("3",)
    assert_allclose(fit.table().iloc[:3], dummies.table().iloc[:3], rtol=1e-7)


def test_the_later_of_collinear_columns_is_dropped(data):
    x, y, *_ = data
    design = np.column_stack([x[:, :2], 1e6 * (x[:, 0] - x[:, 1]), np.zeros(len(y)), 1e-9 * x[:, 2]])
    fit = least_squares(design, y, names=["one", "a", "copy", "empty", "tiny"])
    assert fit.dropped == ("copy", "empty")
    assert_allclose(fit.coefficients[[0, 1, 4]] * [1, 1, 1e-9], sm.OLS(y, x[:, :3]).fit().params)
    assert fit.wald(["a", "copy"]).restrictions == 1
    assert np.isnan(fit.wald(np.array([0.0, 1, 1, 0, 0])).p_value)


def test_no_error_is_claimed_without_degrees_of_freedom(data):
    x, y, *_ = data
    assert np.isnan(least_squares(x[:4], y[:4]).std_errors).all()
    assert np.isnan(least_squares(x, y, covariance="cluster", clusters=[np.zeros(len(y))]).p_values).all()
    few = least_squares(x, y, covariance="cluster", clusters=[np.arange(len(y)) % 2])
    assert np.isnan(few.wald(["1", "2", "3"]).p_value)


@pytest.mark.parametrize(
    "arguments",
    [
        {"covariance": "cluster"},
        {"covariance": "hc3"},
        {"covariance": "hc2", "absorbed": 2},
        {"names": ["a"]},
    ],
)
def test_unsupported_requests_raise(data, arguments):
    with pytest.raises(ValueError, match=r"\w"):
        least_squares(*data[:2], **arguments)
