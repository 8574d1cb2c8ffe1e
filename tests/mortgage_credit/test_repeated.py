"""The headline over many fits: its parts against known truths, and the rows that it gives."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from discrim_assets.mortgage_credit.data.sample import TEST
from discrim_assets.mortgage_credit.models import repeated, split_noise
from discrim_assets.mortgage_credit.models.metrics import score_models
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.errors import NotApplicable
from tests.mortgage_credit.loans import build, loan_book

LOANS = loan_book()
PAIR = 'models = ["logit", "random_forest"]\n'
HEADLINE = "random_forest_refitted"


def test_folds_and_shares_are_even_within_strata():
    rng = np.random.default_rng(0)
    strata = rng.choice(5, 1000, p=[0.6, 0.3, 0.08, 0.015, 0.005])
    fold = split_noise.deal_folds(strata, 3, rng)
    is_drawn = split_noise.draw_share(strata, 0.3, rng)
    for is_member in strata == np.arange(5)[:, None]:
        assert np.ptp(np.bincount(fold[is_member], minlength=3)) <= 1
        assert abs(is_drawn[is_member].sum() - 0.3 * is_member.sum()) < 1


def test_the_gain_in_auc_matches_scikit_learn_and_its_error_the_bootstrap():
    outcome = LOANS["bad"].to_numpy()
    risks = {name: LOANS[name].round(2).to_numpy() for name in ("old", "new")}
    old, new = (split_noise.placements(outcome, risk) for risk in risks.values())
    gain, variance = split_noise.area_and_variance(new[0] - old[0], new[1] - old[1])
    assert gain == pytest.approx(roc_auc_score(outcome, risks["new"]) - roc_auc_score(outcome, risks["old"]))
    resampled = score_models(outcome, risks, 1000, 1).gain("old", "new", "auc")
    assert np.sqrt(variance) == pytest.approx(resampled.std_error, rel=0.1)


@pytest.mark.parametrize("fitting_noise", [0, 1, 5])
def test_cross_fitted_intervals_cover_whatever_the_noise_of_fitting(fitting_noise):
    """A fold's measure is its own mean, plus a mean over its training rows. The truth is zero."""
    rng = np.random.default_rng(1)
    strata = np.zeros(300, dtype=int)
    found = []
    for _ in range(400):
        tested, learned = rng.normal(size=(2, 300))
        values = []
        for _ in range(4):
            fold = split_noise.deal_folds(strata, 3, rng)
            for held_out in range(3):
                training = rng.permutation(learned[fold != held_out])[:140]
                values.append(tested[fold == held_out].mean() + fitting_noise * training.mean())
        found.append(split_noise.over_folds(np.array(values), np.full(12, 1 / 100), 3, 140 / 300))
    assert np.mean([one.sign == 0 for one in found]) > 0.92
    spread = np.std([one.estimate for one in found])
    assert np.mean([one.std_error for one in found]) == pytest.approx(spread, rel=0.2)


def test_halves_cover_when_fitting_is_the_larger_noise():
    rng = np.random.default_rng(2)
    signs = []
    for _ in range(400):
        learned = rng.normal(0, 30, 100)
        tested = rng.normal()
        halves = np.concatenate([rng.permutation(learned).reshape(2, 50).mean(axis=1) for _ in range(6)])
        signs.append(split_noise.over_halves(tested + learned.mean(), 1, tested + halves).sign)
    assert np.mean(np.abs(signs)) < 0.05


def test_larger_samples_are_refitted_less_often():
    sizes = (999_999, 1_000_000, 9_400_000)
    assert [repeated.fits_wanted(size, MortgageOptions()) for size in sizes] == [12, 6, 3]
    assert repeated.fits_wanted(9_400_000, MortgageOptions(split_repeats=30)) == 30


@pytest.fixture
def splits(monkeypatch):
    """Every split on which the pair is refitted."""
    seen = []
    fit_and_measure = repeated.fit_and_measure

    def record(loans, *rest):
        seen.append(loans["part"])
        return fit_and_measure(loans, *rest)

    monkeypatch.setattr(repeated, "fit_and_measure", record)
    return seen


def test_every_loan_is_tested_once_a_round_and_only_those_rows_have_verdicts(tmp_path, splits):
    built = build(tmp_path, LOANS, options=PAIR)
    assert (sum(part == TEST for part in splits) == 1).all()
    rows = built.estimates
    assert set(rows.loc[rows["verdict"].notna(), "model"]) == {HEADLINE}
    assert built.estimate("winner_gap", model=HEADLINE, group="B")["n"] == (LOANS["race"] == "B").sum()
    assert "one split" in built.estimate("winner_gap", model="random_forest", group="B")["caveat"]


def test_the_files_own_test_loans_stay_fixed_and_the_interval_widens(tmp_path, splits):
    is_test = np.arange(len(LOANS)) % 3 == 0
    loans = LOANS.assign(part=np.where(is_test, "test", "train"))
    built = build(tmp_path, loans, columns='split = "part"', options=PAIR)
    assert all(list(part.index[part == TEST]) == list(np.flatnonzero(is_test)) for part in splits)
    assert set(splits[0].index) & set(splits[1].index) == set(np.flatnonzero(is_test))
    fixed, widened = (built.estimate("winner_gap", model=m, group="B") for m in ("random_forest", HEADLINE))
    assert widened["estimate"] == pytest.approx(fixed["estimate"])
    assert widened["std_error"] > fixed["std_error"]


@pytest.mark.slow
def test_published_mode_refits_nothing_and_says_what_it_leaves_out(tmp_path):
    built = build(tmp_path, LOANS, "findings", options=PAIR + 'mode = "published"')
    assert isinstance(built.load("repeated_fits"), NotApplicable)
    assert set(built.load("estimates").dropna(subset="verdict")["model"]) == {"random_forest"}
    assert "one split" in " ".join(built.load("findings")[0].caveats)


@pytest.mark.slow
def test_a_studys_subsample_is_refitted_and_a_built_in_variant_has_no_verdict(tmp_path):
    more = "[subsamples]\nindebted = 'debt > 0.3'"
    built = build(tmp_path, LOANS, "subsamples/estimates", options=PAIR, more=more)
    own, variant = (
        built.load("subsamples/estimates", name)
        .query("estimand == 'auc_gain'")
        .dropna(subset="verdict")
        .iloc[0]
        for name in ("indebted", "without_key_feature")
    )
    assert (own["model"], own["n"]) == (HEADLINE, (LOANS["debt"] > 0.3).sum())
    assert own["verdict"] != "withheld"
    assert variant["verdict"] == "withheld"


def test_a_groups_few_test_loans_are_hidden(tmp_path):
    built = build(tmp_path, LOANS, options=PAIR + "smallest_cell = 100")
    hidden = built.estimate("winner_gap", model="random_forest", group="C")
    assert hidden[["estimate", "n"]].isna().all()
    assert built.estimate("winner_gap", model=HEADLINE, group="C")["n"] >= 100
