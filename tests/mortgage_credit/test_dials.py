"""The simulator's three dials, each recovered by the statistic that is meant to measure it."""

from dataclasses import replace
from functools import cache

import pytest

from discrim_assets.mortgage_credit.models.choices import RECOMMENDED
from discrim_assets.mortgage_credit.models.decomposition import decompose
from discrim_assets.mortgage_credit.models.fitting import Recipe, fit_model
from discrim_assets.mortgage_credit.models.metrics import METRICS
from discrim_assets.mortgage_credit.models.predictions import gather
from discrim_assets.mortgage_credit.paper.exhibits.yardsticks import spread_slope
from discrim_assets.mortgage_credit.paper.files import columns as fixed
from discrim_assets.mortgage_credit.paper.files.population import CAUSAL_SLOPE
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.stats.estimate import Estimate
from tests.mortgage_credit.loans import simulated

pytestmark = pytest.mark.xdist_group("mortgage_dials")
OPTIONS = MortgageOptions(bootstrap_draws=100, forest={"trees": 50, "min_leaf": 40, "feature_share": 0.3})
AT_ZERO = {
    "default_rate": 0.06,
    "minority_share": 0.2,
    "flexibility": 0,
    "triangulation": 0,
    "pricing_bias": 0,
}


@cache
def decomposed(**dials):
    loans = simulated(loans=50_000, **AT_ZERO | dials)
    recipes = [
        Recipe(kind, fixed.FEATURES, fixed.CONVENTIONS) for kind in ("nonlinear_logit", "random_forest")
    ]
    aware = [*(replace(recipe, with_group=True) for recipe in recipes), replace(recipes[0], by_group=True)]
    blind = gather(
        loans, Groups(fixed.REFERENCE, ()), [fit_model(r, loans, OPTIONS) for r in recipes], {}, (), ()
    )
    return decompose(blind, [fit_model(recipe, loans, OPTIONS) for recipe in aware], OPTIONS)


@pytest.mark.slow
def test_with_every_dial_at_zero_the_forest_does_not_win():
    found = decomposed()
    for metric in METRICS:
        assert found.scorecard.gain("nonlinear_logit", "random_forest", metric).sign < 1
    assert found.table()["estimate"].isna().all()
    assert "no gain to decompose" in found.caveats[-1]


@pytest.mark.slow
def test_flexibility_moves_the_technology_share():
    found = decomposed(flexibility=1.2)
    assert found.share(found.triangulation("auc", RECOMMENDED), "auc").upper < 0.2
    assert found.table().groupby(["ordering", "metric"])["estimate"].sum()[
        "group_first", "auc"
    ] == pytest.approx(1)


@pytest.mark.slow
def test_triangulation_moves_the_group_share():
    found = decomposed(triangulation=1.5)
    assert found.share(found.triangulation("auc", RECOMMENDED), "auc").lower > 0.8
    assert Estimate.from_draws(decomposed().triangulation("auc", RECOMMENDED)).upper < 0.005


@pytest.mark.parametrize("bias", [0, 0.411, 0.6])
def test_pricing_bias_is_the_non_causal_share_of_the_fitted_slope(bias):
    loans = simulated(loans=300_000, **AT_ZERO | {"pricing_bias": bias, "default_rate": 0.15})
    fit = fit_model(Recipe("nonlinear_logit", fixed.FEATURES, with_rate=True), loans, OPTIONS)
    # The slope's standard error is 0.025, and hidden risk flattens a logit by up to 3%.
    assert spread_slope(fit) == pytest.approx(CAUSAL_SLOPE / (1 - bias), abs=0.075 + 0.1 * bias)
