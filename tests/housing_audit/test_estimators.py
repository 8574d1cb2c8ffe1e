"""Each estimator against statsmodels, scipy or brute force on the same rows."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.stats.proportion import proportion_confint

from discrim_assets.housing_audit.models import permutation
from discrim_assets.housing_audit.models import trial_estimators as estimators
from discrim_assets.housing_audit.models.choices import RECOMMENDED
from discrim_assets.housing_audit.models.compliers import fit_compliers
from discrim_assets.housing_audit.models.conditional_logit import conditional_logit
from discrim_assets.housing_audit.models.exact import conditional_p_value
from discrim_assets.housing_audit.models.intent_to_treat import ALTERNATIVES, fit_effects
from discrim_assets.housing_audit.models.means import mean, wilson_interval
from discrim_assets.housing_audit.models.mixed import fit_mixed
from discrim_assets.housing_audit.models.randomisation_check import multinomial_log_likelihood
from discrim_assets.housing_audit.models.t_tests import difference, t_test_columns
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.housing_audit.paper.choices import PUBLISHED
from discrim_assets.housing_audit.paper.models.phone import equal_means_test
from discrim_assets.housing_audit.paper.models.posterior import smoothed_share_below_zero
from discrim_assets.stats.estimate import Estimate

pytestmark = pytest.mark.xdist_group("housing_nyc")
PUNITIVE = "first == 'White' and group == 'Hispanic' and treated == 'punitive' and comparison == 'control'"


@pytest.fixture(scope="module")
def cases(nyc_paths):
    rows = pd.read_csv(nyc_paths[0]).rename(columns=lambda name: name.replace(".", "_")).copy()
    return rows.assign(z=(rows["TA"] == 2) * 1, w=np.where(rows["regime"] == 2, 0.75 * rows["ipw"], 2))


def one(rows, outcome="callback", also="model == model"):
    (row,) = rows.query(f"{PUNITIVE} and outcome == '{outcome}' and {also}").itertuples()
    return row


def random_trial(seed, n=60, blocks=4):
    rng = np.random.default_rng(seed)
    block, treated = np.arange(n) % blocks, rng.random(n) < 0.4
    return Trial.of(rng.normal(size=n), treated, block, rng.uniform(1, 3, (2, blocks))[treated * 1, block])


@pytest.mark.parametrize(("choices", "errors"), [(PUBLISHED, "nonrobust"), (RECOMMENDED, "HC2")])
def test_regressions_equal_statsmodels(audit, cases, choices, errors):
    ours, two = (
        fit_effects(audit, replace(choices, one_sided=True), ("wls", *ALTERNATIVES)),
        cases[cases["TA"] != 1],
    )
    for outcome, column in (("callback", "ncb_wh"), ("index", "index_wh")):
        for model, rows, weights in (("wls", two, "w"), ("three_arm", cases, "ipw")):
            rows = rows.dropna(subset=column)
            formula = f"{column} ~ C(TA) + C(block)"
            peer = smf.wls(formula, rows, weights=rows[weights]).fit(cov_type=errors, use_t=True)
            row, term = one(ours, outcome, f"model == '{model}'"), "C(TA)[T.2]"
            expected = (peer.params[term], peer.bse[term], peer.df_resid, *peer.conf_int().loc[term])
            assert_allclose((row.estimate, row.std_error, row.df, row.lower, row.upper), expected)
            assert row.p_two_sided == pytest.approx(peer.pvalues[term])
    assert one(ours, also="model == 'wls'").p_value == pytest.approx(
        stats.t.cdf(*[getattr(one(ours, also="model == 'wls'"), k) for k in ("t", "df")])
    )


def test_interacted_regression_equals_statsmodels(audit, cases):
    two = cases[cases["TA"] != 1].assign(female=lambda rows: (rows["team_gender"] == "female") * 1)
    names = ["partnered", "female", "numbr", "broker", "callorder_wh", "incrank_wh_gt"]
    two = two.assign(**{name: two[name] - np.average(two[name], weights=two["w"]) for name in names})
    peer = smf.wls(f"ncb_wh ~ z * ({' + '.join(names)}) + C(block)", two, weights=two["w"]).fit(
        cov_type="HC2"
    )
    row = one(fit_effects(audit, RECOMMENDED, ["interacted"]))
    assert_allclose((row.estimate, row.std_error), (peer.params["z"], peer.bse["z"]))


def test_complier_effect_equals_statsmodels(audit, cases):
    two = cases[cases["TA"] != 1]
    root, blocks = np.sqrt(two[["w"]].to_numpy()), pd.get_dummies(two["block"]).to_numpy(float)
    classical, robust = (
        fit_compliers(audit, replace(choices, one_sided=True, compliers_all_one_sided=choices is PUBLISHED))
        for choices in (PUBLISHED, RECOMMENDED)
    )
    for bound, received in (("upper", two["TD"] == 2), ("lower", two["TD"] > 0)):
        x, z = (root * np.column_stack([first, blocks]) for first in (received, two["z"]))
        peer = IV2SLS(root[:, 0] * two["ncb_wh"].to_numpy(), x, z).fit()
        row = one(classical, also=f"bound == '{bound}'")
        assert_allclose((row.estimate, row.std_error), (peer.params[0], peer.bse[0]))
        # The robust error is that of the effect on y − estimate × receipt, over the effect on receipt.
        rest = sm.OLS(root[:, 0] * (two["ncb_wh"] - row.estimate * received).to_numpy(), z).fit(
            cov_type="HC2"
        )
        assert one(robust, also=f"bound == '{bound}'").std_error == pytest.approx(rest.bse[0] / row.delivery)


def test_blocked_difference_and_its_rules_for_lone_cases():
    def blocked(cells):
        rows = [(y, z, block) for block, arms in enumerate(cells) for z, ys in enumerate(arms) for y in ys]
        y, z, block = np.array(rows).T
        return estimators.blocked_difference(Trial.of(y, z > 0, block, np.ones(len(y))))

    full = ([0, 2], [1, 3, 8])
    assert vars(blocked([full, ([5], [])])) == pytest.approx(
        vars(Estimate.student(3, np.sqrt(2 / 2 + 13 / 3), 3, 5))
    )
    # The lone treated case borrows the other block's treated variance, 13.
    variance = (5 / 8) ** 2 * (2 / 2 + 13 / 3) + (3 / 8) ** 2 * (8 / 2 + 13 / 1)
    assert vars(blocked([full, ([0, 4], [7])])) == pytest.approx(
        vars(Estimate.student(3.75, np.sqrt(variance), 4, 8))
    )
    pairs = blocked([([0], [1]), ([2], [6]), ([1], [0]), ([3], [5])])
    assert pairs.p_value() == pytest.approx(stats.ttest_1samp([1, 4, -1, 2], 0).pvalue)


def test_means_equal_scipy():
    a, b = np.random.default_rng(0).normal(size=(2, 30))
    assert difference([mean(a), mean(3 * b[:9])]).p_value() == pytest.approx(
        stats.ttest_ind(a, 3 * b[:9], equal_var=False).pvalue
    )
    assert np.isnan(mean(np.zeros(40)).lower)
    assert_allclose(
        wilson_interval(mean(np.zeros(40))), proportion_confint(0, 40, method="wilson"), atol=1e-12
    )
    assert equal_means_test(np.column_stack([a, b]), True).p_value == pytest.approx(
        stats.ttest_rel(a, b).pvalue
    )
    assert equal_means_test(np.column_stack([a, b]), False).p_value == pytest.approx(
        stats.f_oneway(a, b).pvalue
    )


@given(st.integers(0, 400), st.integers(1, 400), st.integers(0, 20))
def test_exact_test_is_mcnemars_for_pairs(first_only, second_only, both):
    first, second = (np.repeat(won, [first_only, second_only, both]) for won in ([1, 0, 1], [0, 1, 1]))
    ones = np.ones(len(first))
    expected = stats.binomtest(first_only, first_only + second_only).pvalue
    assert conditional_p_value(ones, ones, first, second) == pytest.approx(expected, rel=1e-7, abs=1e-140)


def test_exact_test_is_fishers_for_one_stratum():
    expected = 2 * stats.fisher_exact([[12, 8], [5, 25]], alternative="greater").pvalue
    assert conditional_p_value(*np.array([[20], [30], [12], [5]])) == pytest.approx(expected)


def test_conditional_logit_equals_statsmodels():
    rng = np.random.default_rng(3)
    case = rng.permutation(np.repeat(np.arange(80), rng.integers(2, 7, 80)))
    x = rng.normal(size=(len(case), 2))
    y = (rng.logistic(size=len(case)) < x @ [0.8, -0.3]) * 1.0
    used = pd.Series(y).groupby(case).transform("nunique").to_numpy() == 2
    x, y, case = x[used], y[used], case[used]
    peer = ConditionalLogit(y, x, groups=case).fit(method="newton", disp=False)
    coefficients, errors = conditional_logit(np.column_stack([x, case, x[:, 0]]), y, case)
    assert_allclose(coefficients, [*peer.params, np.nan, np.nan], rtol=1e-5)
    assert_allclose(errors[:2], peer.bse, rtol=1e-4)


@given(st.integers(0, 1000))
def test_reassigned_effects_are_the_main_estimator(seed):
    trial = random_trial(seed, n=30, blocks=5)
    sums = np.array([[trial.cell_sums(trial.y**power)[1]] for power in (1, 2)])
    (effect,), (variance,) = permutation.effects_under(trial, sums)
    main = estimators.weighted_effect(trial, "hc2")
    assert_allclose((effect, np.sqrt(variance)), (main.estimate, main.std_error))


def test_permutation_p_value_matches_enumeration():
    y, block = np.array([3, 1, 0, 1, 2, 7, 5, 6, 4.0]), np.repeat([0, 1], [5, 4])

    def trial(rows):
        treated = np.isin(np.arange(9), rows)
        return Trial.of(y, treated, block, np.where(treated, 3, 1.5))

    every = [(*a, *b) for a, b in product(combinations(range(5), 2), combinations(range(5, 9), 2))]
    sizes = np.array(
        [abs(t_test_columns(estimators.weighted_effect(trial(rows), True))["t"]) for rows in every]
    )
    ours = permutation.permutation_p_value([trial(every[0])], 40_000, np.random.default_rng(0))
    assert ours == pytest.approx(np.mean(sizes >= sizes[0] - 1e-9), abs=0.01)


def test_multinomial_logit_equals_statsmodels():
    rng = np.random.default_rng(1)
    x, arm, weight = (
        sm.add_constant(rng.normal(size=(150, 3))),
        rng.integers(0, 3, 150),
        rng.integers(1, 4, 150),
    )
    peer = sm.MNLogit(np.repeat(arm, weight), np.repeat(x, weight, axis=0)).fit(disp=False)
    assert multinomial_log_likelihood(x, arm, weight, 1e-9) == pytest.approx(peer.llf)


def test_smoothed_posterior_matches_simulation():
    rng = np.random.default_rng(0)
    draws = -0.066 + 0.041 * rng.standard_t(461, 400_000) + rng.normal(0, 0.01, 400_000)
    expected = np.mean(draws[(draws > -0.17) & (draws < 0.1)] < 0)
    assert smoothed_share_below_zero(Estimate.student(-0.066, 0.041, 461)) == pytest.approx(
        expected, abs=0.002
    )


def test_mixed_model_equals_statsmodels():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame(
        {"a": rng.integers(0, 12, 200), "b": rng.integers(0, 5, 200), "x": rng.normal(size=200)}
    )
    rows["y"] = (
        rng.normal(0, 0.7, 12)[rows["a"]]
        + rng.normal(0, 0.9, 5)[rows["b"]]
        + rows["x"]
        + rng.normal(size=200)
    )
    crossed = {"a": "0 + C(a)", "b": "0 + C(b)"}
    peer = smf.mixedlm("y ~ x", rows, groups=np.zeros(200), vc_formula=crossed, re_formula="0").fit(gtol=1e-8)
    ours = fit_mixed(rows["y"].to_numpy(), rows[["x"]].to_numpy(), rows[["a", "b"]])
    assert ours.converged
    assert_allclose(list(ours.variances.values()), [*peer.vcomp, peer.scale], rtol=1e-3)
    assert_allclose(ours.effects["effect"], peer.random_effects[0], atol=1e-3)
    assert_allclose(ours.effects["conditional_sd"] ** 2, np.diag(peer.random_effects_cov[0]), rtol=2e-3)
