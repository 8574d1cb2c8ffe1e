"""Results that would mislead without their caveat, and intervals for small groups."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets.mortgage_credit.data.sample import TEST
from discrim_assets.mortgage_credit.models.choices import RECOMMENDED
from discrim_assets.mortgage_credit.models.decomposition import decompose
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.market import Offers, summarise_offers
from discrim_assets.mortgage_credit.models.predictions import gather
from discrim_assets.mortgage_credit.results.estimates import equilibrium_rows
from discrim_assets.mortgage_credit.results.findings import decomposition_finding, equilibrium_finding
from discrim_assets.mortgage_credit.results.variants import compare_in_subsample
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import Estimate
from tests.mortgage_credit.loans import build, loan_book

LOANS = loan_book()
PAIR = ("logit", "random_forest")
LOGITS = 'models = ["logit", "nonlinear_logit"]\n'


@pytest.mark.slow
def test_a_caveat_about_the_data_reaches_the_winners_and_the_approvals(tmp_path):
    built = build(tmp_path, LOANS.assign(region=LOANS["race"].str.lower()), options=LOGITS)
    for model in ("nonlinear_logit", "nonlinear_logit_refitted"):
        for estimand in ("winner_gap", "adverse_impact_change"):
            assert "reveals the group" in built.estimate(estimand, group="B", model=model)["caveat"]


@pytest.mark.slow
def test_accuracy_on_few_outcomes_gets_a_caveat(tmp_path):
    scores = {"features": None, "columns": 'scores = ["old", "new"]'}
    assert "too narrow" in build(tmp_path / "few", LOANS[:150], **scores).estimate("auc_gain")["caveat"]
    areas = build(tmp_path, LOANS, "fairness/estimates", **scores).load("fairness/estimates")
    flagged = areas[areas["caveat"].notna()]
    assert set(zip(flagged["estimand"], flagged["group"], strict=True)) == {("group_auc", "C")}


@pytest.mark.slow
def test_the_equilibrium_waits_for_its_markets_settings_and_counts_unpriced_loans(tmp_path):
    loans = LOANS.assign(apr=LOANS["apr"].where(LOANS["debt"] > 0.2))
    market = "equilibrium.loss_given_default = 0.05\nequilibrium.highest_spread = 20\n"
    built = build(tmp_path, loans, "equilibrium/offers", columns='rate = "apr"', options=LOGITS + market)
    reason = built.load("equilibrium/offers")
    assert isinstance(reason, NotApplicable) and "funding_spread and lifetime_multiplier" in str(reason)
    market += "equilibrium.accept_defaults = true"
    built = build(tmp_path, loans, "equilibrium/offers", columns='rate = "apr"', options=LOGITS + market)
    tested = loans[built.load("clean/sample").part == TEST]
    caveats = " ".join(built.load("equilibrium/offers").caveats)
    assert f"{tested['apr'].isna().sum()} of the {len(tested)} loans" in caveats


@pytest.mark.slow
def test_the_out_of_time_winners_are_the_latest_loans_in_published_mode(tmp_path):
    built = build(tmp_path, LOANS, columns='period = "made"', options=LOGITS + 'mode = "published"')
    sample, whole, screening = map(built.load, ("clean/sample", "predictions", "clean/screening"))
    subsample, everyone = built.study.subsamples["out_of_time"], np.full(len(LOANS), True)
    later = compare_in_subsample(subsample, sample, whole, everyone, screening, {}, built.study.options)
    assert later.estimates.query("estimand == 'winner_share'")["n"].max() == later.test_loans


def test_a_gain_that_needs_the_group_is_not_called_triangulation():
    rng = np.random.default_rng(0)
    blind, is_b = rng.uniform(0.05, 0.2, 4000), rng.random(4000) < 0.3
    told = blind + 0.3 * is_b
    loans = pd.DataFrame(
        {"outcome": rng.random(4000) < told, "group": np.where(is_b, "b", "a"), "part": TEST}
    )
    predictions = gather(loans, Groups("a", ("b",)), [Fitted(k, k, None, blind) for k in PAIR], {}, (), ())
    names = ("logit_with_group", "logit_by_group", "random_forest_with_group")
    aware = [Fitted(name, name, None, told) for name in names]
    finding = decomposition_finding(
        decompose(predictions, aware, MortgageOptions(bootstrap_draws=50)), RECOMMENDED
    )
    assert "100%" in finding.text and finding.text.endswith("there is none to attribute.")
    assert "do not show that it infers it" in finding.caveats[0]


def market(**groups):
    """Each group's borrowers: accepted by both models, by the new one only, and by the old one only."""
    rows = [
        (group, *offers)
        for group, counts in groups.items()
        for offers, count in zip(((0.0, 0.0), (np.nan, 0.0), (0.0, np.nan)), counts, strict=True)
        for _ in range(count)
    ]
    group, old, new = zip(*rows, strict=True)
    spreads = dict(zip("wxyz", map(np.array, (old, new, old, new)), strict=True))
    return summarise_offers(Offers(pd.Series(group, dtype="category"), spreads, "all"), 100, 1)


def test_a_small_group_in_which_no_decision_changes_is_not_shown_to_fall_behind():
    outcomes = market(a=(1900, 100, 0), b=(8, 0, 0))
    rows = equilibrium_rows(outcomes, "a").query("group == 'b'").set_index("estimand")
    change = rows.loc["acceptance_rate_change"]
    assert (change["estimate"], change["upper"]) == pytest.approx((0, 1.959964 * np.sqrt(0.2 / 10)))
    assert rows.loc["acceptance_rate_gap_change", "estimate"] == pytest.approx(0.05)
    assert "Under 50 borrowers are accepted in b" in rows.loc["mean_spread_gap_change", "caveats"][0]
    assert "carries no verdict" in equilibrium_finding(outcomes, PAIR, "a").text


def test_a_group_that_is_shut_out_is_named_wherever_it_sorts():
    outcomes = market(**dict.fromkeys("abcdefgh", (100, 0, 0)), shut=(0, 0, 60))
    assert 'group "shut" changes by -100.0 points' in equilibrium_finding(outcomes, PAIR, "a").text


@pytest.mark.parametrize("size", [10, 40, 400])
def test_a_paired_change_covers_the_truth(size):
    draws = np.random.default_rng(0).multinomial(size, [0.06, 0.01, 0.93], 1000)
    found = [Estimate.paired_change(gained, lost, size) for gained, lost, _ in draws]
    assert np.mean([one.lower <= 0.05 <= one.upper for one in found]) > 0.93
