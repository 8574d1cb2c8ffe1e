"""Benches that treat both groups exactly alike, where only noise could suggest otherwise."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.choices import RECOMMENDED
from discrim_assets.bail_decisions.models.extrapolation import NOISE_CAVEAT
from discrim_assets.bail_decisions.models.first_step import first_step
from discrim_assets.bail_decisions.models.fit import fit_rates
from discrim_assets.bail_decisions.models.judge_rates import estimate_rates
from discrim_assets.bail_decisions.models.mean_risk import Curve
from discrim_assets.bail_decisions.models.rows import NOISE_BIAS, average_results, estimate_row
from discrim_assets.bail_decisions.paper.choices import PUBLISHED
from discrim_assets.bail_decisions.study import BailOptions

GROUPS = ("many", "few")
OPTIONS = BailOptions(bootstrap_draws=40)


def counted_rates(rng, cases):
    """Simple means with their own binomial variances. Mean risk is 0.35 in both groups."""
    release = rng.uniform(0.6, 0.92, cases.shape[1])
    released = np.maximum(rng.binomial(cases, release), 1)
    values = np.vstack([released / cases, rng.binomial(released, 0.35 * release) / released])
    variances = np.maximum(values * (1 - values), 0.05) / np.vstack([cases, released])
    names = tuple(map(str, range(cases.shape[1])))
    return JudgeRates(
        names, GROUPS, values, Covariance.independent(variances), cases, None, np.zeros(len(names), int)
    )


@pytest.mark.slow
def test_a_small_group_is_not_found_to_be_wronged_by_its_noise():
    rng, found = np.random.default_rng(0), {"corrected": [], "published": []}
    for _ in range(20):
        rates = counted_rates(rng, np.outer([9, 1], rng.integers(20, 80, 400)))
        for choices, rows in zip((RECOMMENDED, PUBLISHED), found.values(), strict=True):
            rows.append(
                fit_rates(rates, OPTIONS, choices, [Curve("linear")]).row("disparate_impact", "linear")
            )
    corrected, published = map(pd.DataFrame, found.values())
    assert list(corrected["estimate"]) == list(published["estimate"])
    accused = published[published["lower"] > 0]
    assert len(accused) >= 4  # the fault is there to be mended
    assert accused["caveats"].map(lambda own: NOISE_CAVEAT in own).mean() > 0.5
    assert (corrected["lower"] > 0).sum() <= 2


def test_luck_in_small_caseloads_is_not_a_spread_between_judges():
    rng, clear = np.random.default_rng(0), 0
    for _ in range(20):
        rates = counted_rates(rng, np.outer([20, 1], rng.integers(8, 40, 200)))
        clear += (
            fit_rates(rates, OPTIONS, curves=[Curve("linear")]).row("judge_gap_sd", "linear")["lower"] > 0
        )
    assert clear <= 2


def coin_flips(rng, cell_size, count=1200):
    columns = {"judge": rng.integers(0, 4, count), "group": rng.choice(GROUPS, count)}
    columns |= {"cell": np.arange(count) // cell_size, "person": np.arange(count)}
    return pd.DataFrame(columns).assign(released=rng.random(count) < 0.7, misconduct=rng.random(count) < 0.3)


@pytest.mark.slow
def test_variances_match_the_spread_when_cells_are_small():
    rng = np.random.default_rng(0)
    fits = [estimate_rates(coin_flips(rng, 3), GROUPS) for _ in range(150)]
    gaps = np.array([fit.values[::2] - fit.values[1::2] for fit in fits])
    contrasts = np.kron(np.eye(2), [1, -1])
    claimed = np.mean(
        [np.einsum("ra,jab,rb->r", contrasts, fit.blocks, contrasts) / 4 for fit in fits], axis=0
    )
    assert gaps.var(axis=(0, 2)) == pytest.approx(
        claimed, rel=0.15
    )  # uncorrected, they are 1.5 times or more


def test_large_cells_keep_the_covariance_of_least_squares():
    cases = coin_flips(np.random.default_rng(0), 100)
    assert estimate_rates(cases, GROUPS).blocks == pytest.approx(first_step(cases, GROUPS).blocks)


def test_bias_does_not_average_out_over_sites():
    row = estimate_row("disparate_impact", "linear", "few", 0.1, 0.05) | {NOISE_BIAS: 0.04, "n": 10}
    found = average_results({site: pd.DataFrame([row]) for site in "abcdefghi"}).iloc[0]
    assert found["std_error"] == pytest.approx(np.hypot(0.03 / 3, 0.04))
