from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit

from discrim_assets.mortgage_credit.models.equilibrium import (
    break_even_spreads,
    lifetime_multiplier,
    spread_grid,
)
from discrim_assets.mortgage_credit.models.market import Offers, decompose_outcomes, summarise_offers
from discrim_assets.mortgage_credit.models.pricing import POWERS, fit_pricing_curve
from discrim_assets.mortgage_credit.study import EquilibriumSettings
from discrim_assets.platform.errors import InputError


def solve(risk_at, ltv, **settings):
    chosen = EquilibriumSettings(**settings)
    risk = np.array([[risk_at(spread) for spread in spread_grid(chosen)]])
    return break_even_spreads(risk, np.array([risk_at(0.0)]), np.array([4.3]), np.array([ltv]), chosen)[0]


def rising(risk):
    return lambda spread: expit(logit(risk) + 0.8 * spread)


@pytest.mark.parametrize(
    ("risk_at", "ltv", "settings", "expected"),
    [
        (lambda _: 0.0, 80, {}, -0.3),
        (lambda _: 0.005, 60, {}, -0.090973),
        (lambda _: 0.005, 80, {}, 0.132317),
        (rising(0.005), 80, {}, 0.168504),
        (rising(0.005), 80, {"non_causal_share": 0}, 0.214067),
        (rising(0.02), 95, {}, np.nan),
    ],
)
def test_cases_confirmed_against_the_authors_solver(risk_at, ltv, settings, expected):
    assert solve(risk_at, ltv, **settings) == pytest.approx(expected, abs=1e-6, nan_ok=True)


def test_the_lifetime_multiplier():
    assert lifetime_multiplier(EquilibriumSettings()) == pytest.approx(0.531 / 0.126)
    assert lifetime_multiplier(EquilibriumSettings(hazard={"observed": 15})) == pytest.approx(0.531 / 0.0225)
    assert lifetime_multiplier(EquilibriumSettings(hazard={"observed": 360})) == pytest.approx(1)


def test_the_first_crossing_counts():
    assert solve(lambda spread: 0.5 if 0.25 < spread < 1.2 else 0.005, 80) == pytest.approx(
        0.132317, abs=1e-6
    )


def test_certain_default_is_rejected():
    assert np.isnan(solve(lambda _: 1.0, 80))


def test_a_grid_that_starts_too_high_is_refused():
    with pytest.raises(InputError, match="starts too high"):
        solve(lambda _: 0.0, 80, lowest_spread=0)


@given(st.floats(0.001, 0.2), st.floats(0.05, 0.9))
def test_a_constant_loss_has_a_closed_form(risk, loss):
    settings = {"loss_given_default": loss, "lifetime_multiplier": 1, "highest_spread": 40}
    expected = 100 * ((1.04 - risk * (1 - loss)) / (1 - risk) - 1) - 4.3
    assert solve(lambda _: risk, 80, **settings) == pytest.approx(expected, abs=1e-8)


def test_summaries_equal_a_direct_calculation():
    rng = np.random.default_rng(0)
    group = pd.Series(rng.choice(["a", "b", "c"], 900, p=[0.6, 0.3, 0.1]), dtype="category")
    spreads = {
        name: np.where(
            rng.random(900) < 0.1 + shift / 2, np.nan, rng.normal(shift * (1 + group.cat.codes), 0.3)
        )
        for name, shift in zip("wxyz", (0, 0.3, 0.1, 0.5), strict=True)
    }
    outcomes = summarise_offers(Offers(group, spreads, "all"), 100, 1)
    offers = pd.Series(spreads["x"])
    expected = {
        ("acceptance_rate", "b"): offers[group == "b"].notna().mean(),
        ("mean_spread", "c"): offers[group == "c"].mean(),
        ("spread_sd", None): offers.std(),
        ("acceptance_cross_group_sd", None): offers.notna().groupby(group).transform("mean").std(),
        ("spread_cross_group_sd", None): offers.groupby(group).transform("mean").std(),
    }
    for cell, value in expected.items():
        assert outcomes.draws("x", *cell)[0] == pytest.approx(value)
    assert outcomes.draws("x", "mean_spread")[1:].std() == pytest.approx(offers.sem(), rel=0.25)
    shares = (
        decompose_outcomes(outcomes)
        .query("metric == 'mean_spread'")
        .set_index(["ordering", "step"])["estimate"]
    )
    means = {name: np.nanmean(values) for name, values in spreads.items()}
    assert shares["group_first", "group"] == pytest.approx(
        (means["y"] - means["w"]) / (means["z"] - means["w"])
    )
    assert shares["technology_first"].sum() == pytest.approx(1)


def test_the_pricing_curve_is_the_best_of_all_pairs():
    rng = np.random.default_rng(0)
    risk = rng.uniform(0.001, 0.2, 500)
    spread = 0.3 + 2 * risk**0.5 + 0.9 * risk**0.5 * np.log(risk)
    curve = fit_pricing_curve(risk, spread)
    assert curve.powers == (0.5, 0.5)
    assert curve(np.array([0.04]))[0] == pytest.approx(0.7 + 0.18 * np.log(0.04))

    noisy, errors = spread + rng.normal(0, 0.1, 500), {}
    for pair in combinations_with_replacement(POWERS, 2):
        first, second = (np.log(risk) if power == 0 else risk**power for power in pair)
        design = np.column_stack(
            [np.ones(500), first, second * np.log(risk) if pair[0] == pair[1] else second]
        )
        errors[pair] = np.linalg.lstsq(design, noisy)[1][0]
    assert fit_pricing_curve(risk, noisy).powers == min(errors, key=errors.get)
