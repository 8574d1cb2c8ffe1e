"""Adverse impact: its figures against other libraries, and its errors against simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.meta_analysis import effectsize_smd
from statsmodels.stats.proportion import confint_proportions_2indep

from benchmarks.calibration.mortgage_credit import two_scores
from discrim_assets.mortgage_credit.data.sample import TEST, Feature
from discrim_assets.mortgage_credit.models.approvals import Rule
from discrim_assets.mortgage_credit.models.drivers import split_gaps
from discrim_assets.mortgage_credit.models.fairness import adverse_impact, standardised_gap
from discrim_assets.mortgage_credit.models.influence import Panel
from discrim_assets.mortgage_credit.models.measures import impact_measures
from discrim_assets.mortgage_credit.models.moves import rank_alike
from discrim_assets.mortgage_credit.models.predictions import gather
from discrim_assets.platform.conclusions.groups import Groups
from tests.mortgage_credit.loans import build, loan_book

GROUPS = Groups("A", ("B",))
LOANS = two_scores(np.random.default_rng(0), 2000, tilt=0.3)
IS_B = (LOANS["group"] == "B").to_numpy()


def impact(rule):
    scores = {name: LOANS[name].to_numpy() for name in ("old", "new")}
    predictions = gather(LOANS.assign(part=TEST), GROUPS, [], scores, (), ())
    return adverse_impact(predictions, dict.fromkeys(scores, rule)).set_index(["estimand", "model", "group"])


def test_the_ratio_and_its_change_equal_fairlearns():
    from fairlearn.metrics import demographic_parity_ratio

    old, new = (
        demographic_parity_ratio(
            LOANS["outcome"], LOANS[name].rank() <= 1200, sensitive_features=LOANS["group"]
        )
        for name in ("old", "new")
    )
    found = impact(Rule(0.6))["estimate"]
    assert found["adverse_impact_ratio", "new", "B"] == pytest.approx(new)
    assert found["adverse_impact_change", "new", "B"] == pytest.approx(new - old)


def test_at_a_fixed_cut_off_the_ratios_interval_is_katzs():
    is_approved = (LOANS["new"] <= 0.2).to_numpy()
    counts = [is_approved[IS_B].sum(), IS_B.sum(), is_approved[~IS_B].sum(), (~IS_B).sum()]
    ours = impact(Rule(cutoff=0.2)).loc["adverse_impact_ratio", "new", "B"]
    peer = confint_proportions_2indep(*counts, compare="ratio", method="log")
    assert_allclose(ours[["lower", "upper"]].astype(float), peer, rtol=1e-3)


@pytest.mark.parametrize("grades", [0, 5])
def test_errors_at_a_quota_match_the_spread_over_fresh_samples(grades):
    rng = np.random.default_rng(1)
    found = []
    for _ in range(300):
        loans = two_scores(rng, 1000, tilt=0.5, grades=grades)
        approvals = {name: Rule().apply(loans[name].to_numpy()) for name in ("old", "new")}
        measures = impact_measures(Panel(loans), approvals, [("old", "new")], GROUPS)
        found.append([(measure.value, measure.variance) for _, measure in measures])
    values, variances = np.transpose(found)
    assert_allclose(np.sqrt(variances.mean(axis=1)), values.std(axis=1), rtol=0.13)  # 3 simulation errors


def test_the_standardised_difference_equals_statsmodels_in_any_units():
    risk = np.random.default_rng(3).normal(0.8 * IS_B)  # the peer's error assumes equal, normal spreads
    moments = [(own.mean(), own.std(ddof=1), len(own)) for own in (risk[~IS_B], risk[IS_B])]
    gap, variance = effectsize_smd(*moments[0], *moments[1])
    for scale in (1e-6, 1, 1e3):
        ours = standardised_gap(Panel(LOANS), scale * risk, "A", "B")
        assert (ours.estimate, ours.std_error) == (
            pytest.approx(gap, rel=2e-3),
            pytest.approx(variance**0.5, rel=0.1),
        )


def test_a_gap_is_laid_on_the_feature_that_both_differs_and_is_used():
    rng = np.random.default_rng(2)
    columns = {"carrier": rng.normal(IS_B), "unused": rng.normal(IS_B), "even": rng.normal(size=len(IS_B))}
    approved = (columns["carrier"] + columns["even"] < 1).astype(float)
    features = [Feature(name, name) for name in columns]
    parts = split_gaps(LOANS.assign(**columns), features, {"model": approved}, GROUPS, 20)
    gap = approved[IS_B].mean() - approved[~IS_B].mean()
    assert parts["difference"].sum() == pytest.approx(gap)
    assert_allclose(parts["difference"] / gap, [1, 0, 0, 0], atol=0.12)


def test_two_scores_rank_alike_unless_even_a_small_group_moves():
    old = LOANS["old"].to_numpy()
    group = pd.Series(np.where(np.arange(len(old)) < 10, "small", "large"))
    assert rank_alike(old, (old**2).round(6), group)
    assert not rank_alike(old, np.where(group == "small", 1, old), group)
    assert not rank_alike(np.zeros(len(old)), old > 0.3, group)


@pytest.mark.slow
@pytest.mark.parametrize("cutoff", ["{score = 680, new = 0.2}", "{score = 680}"])
def test_each_score_has_a_cut_off_in_its_own_units_or_approves_as_many(tmp_path, cutoff):
    loans = loan_book()
    options = f'higher_is_safer = "score"\ncutoff = {cutoff}'
    built = build(tmp_path, loans, features=None, columns='scores = ["score", "new"]', options=options)
    old = loans["score"] >= 680
    new = loans["new"] <= 0.2 if "new" in cutoff else loans["new"].rank() <= old.sum()
    for model, is_approved in (("score", old), ("new", new)):
        share = built.estimate("approval_share", model=model, group="B")["estimate"]
        assert share == pytest.approx(is_approved[loans["race"] == "B"].mean(), abs=0.003)


@pytest.mark.slow
def test_a_lone_scores_ratio_is_in_a_finding(tmp_path):
    loans = LOANS.rename(columns={"outcome": "bad", "group": "race"})
    built = build(
        tmp_path, loans, "findings", features=None, columns='scores = ["new"]', options="approval_rate = 0.6"
    )
    ratio = impact(Rule(0.6))["estimate"]["adverse_impact_ratio", "new", "B"]
    text = built.load("findings")[0].text
    assert f"{ratio:.2f}" in text and "four-fifths" in text


@pytest.mark.slow
def test_a_cut_off_that_approves_nobody_withholds_the_verdict(tmp_path):
    options = 'models = ["logit", "nonlinear_logit"]\ncutoff = 0'
    built = build(tmp_path, loan_book(), "findings", options=options)
    assert {one.verdict for one in built.load("findings")[0].answers} == {"withheld"}
