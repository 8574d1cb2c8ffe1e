"""The headline over many fits: its parts against known truths, and the rows that it gives."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from discrim_assets.mortgage_credit.data.sample import CALIBRATE, TEST
from discrim_assets.mortgage_credit.models import repeated, split_noise
from discrim_assets.mortgage_credit.models.influence import Panel, placements
from discrim_assets.mortgage_credit.models.metrics import score_models
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.errors import NotApplicable
from tests.mortgage_credit.loans import build, loan_book, study_text
from tests.studies import build_study

LOANS = loan_book()
PAIR = 'models = ["logit", "random_forest"]\n'
HEADLINE = "random_forest_refitted"


def test_folds_are_even_within_strata():
    rng = np.random.default_rng(0)
    strata = rng.choice(5, 1000, p=[0.6, 0.3, 0.08, 0.015, 0.005])
    fold = split_noise.deal_folds(strata, 3, rng)
    for is_member in strata == np.arange(5)[:, None]:
        assert np.ptp(np.bincount(fold[is_member], minlength=3)) <= 1


def test_the_gain_in_auc_matches_scikit_learn_and_its_error_the_bootstrap():
    outcome = LOANS["bad"].to_numpy()
    risks = {name: LOANS[name].round(2).to_numpy() for name in ("old", "new")}
    panel = Panel(LOANS.assign(outcome=outcome, group="A"))
    old, new = (panel.area(placements(outcome, risk)) for risk in risks.values())
    gain = new.minus(old).estimate()
    assert gain.estimate == pytest.approx(
        roc_auc_score(outcome, risks["new"]) - roc_auc_score(outcome, risks["old"])
    )
    resampled = score_models(outcome, risks, 1000, 1).gain("old", "new", "auc")
    assert gain.std_error == pytest.approx(resampled.std_error, rel=0.1)


def rotated(rng, fitting, calibrating):
    """A fit's figure is its test rows' mean, plus noise from the rows used and from its turn."""
    tested, learned = rng.normal(size=(2, 300))
    by_fit = np.zeros((12, 3, 3))
    by_fit[..., split_noise.VARIANCE] = 1 / 100
    for folds in np.split(by_fit, 4):
        fold = rng.permutation(300) % 3
        for held_out, fits in enumerate(folds):
            shared = tested[fold == held_out].mean() + fitting * learned[fold != held_out].mean()
            turns = calibrating * rng.normal(size=3)
            fits[:, split_noise.VALUE] = shared + turns - turns.mean()
    whole = np.array([by_fit[..., split_noise.VALUE].mean(), 1 / 300, 0])
    return split_noise.over_folds(whole, by_fit.mean(axis=1), by_fit, 3)


@pytest.mark.parametrize(("fitting", "calibrating"), [(1, 0), (5, 0), (1, 0.2)])
def test_cross_fitted_errors_hold_the_noise_of_fitting_and_not_that_which_turns_cancel(fitting, calibrating):
    rng = np.random.default_rng(1)
    found = [rotated(rng, fitting, calibrating) for _ in range(400)]
    assert np.mean([one.sign == 0 for one in found]) > 0.92
    truth = np.sqrt((1 + fitting**2) / 300)
    assert np.mean([one.std_error for one in found]) == pytest.approx(truth, rel=0.2)


def test_without_noise_of_fitting_the_interval_errs_on_the_wide_side():
    """That noise is estimated, and an estimate below zero counts as none."""
    rng = np.random.default_rng(1)
    errors = [rotated(rng, 0, 0).std_error for _ in range(100)]
    assert min(errors) == pytest.approx(np.sqrt(1 / 300))


def test_halves_cover_when_fitting_is_the_larger_noise():
    rng = np.random.default_rng(2)
    signs = []
    for _ in range(400):
        learned = rng.normal(0, 30, 100)
        tested = rng.normal()
        halves = np.concatenate([rng.permutation(learned).reshape(2, 50).mean(axis=1) for _ in range(6)])
        signs.append(split_noise.over_halves(np.array([tested + learned.mean(), 1, 0]), tested + halves).sign)
    assert np.mean(np.abs(signs)) < 0.05


def test_larger_samples_are_refitted_less_often():
    sizes = (9_999, 10_000, 9_400_000)
    assert [repeated.plan_for(size, MortgageOptions()).fits for size in sizes] == [36, 18, 3]
    assert repeated.plan_for(9_400_000, MortgageOptions(split_repeats=30)).fits == 36
    assert repeated.plan_for(100, MortgageOptions(split={"calibrate": 0})).turns == 1


@pytest.fixture
def splits(monkeypatch):
    """Every split on which the pair is refitted."""
    seen = []
    marks = repeated.Refitter.marks

    def record(refitter, loans):
        seen.append(loans["part"])
        return marks(refitter, loans)

    monkeypatch.setattr(repeated.Refitter, "marks", record)
    return seen


def test_a_round_tests_and_calibrates_with_every_loan_and_only_its_rows_have_verdicts(tmp_path, splits):
    LOANS.to_csv(tmp_path / "loans.csv", index=False)
    built = build_study(tmp_path, study_text(options=PAIR).replace("repeats = 3", "repeats = 9"), "estimates")
    assert (sum(part == TEST for part in splits) == 3).all()
    assert (sum(part == CALIBRATE for part in splits) == 2).all()
    rows = built.estimates
    assert set(rows.loc[rows["verdict"].notna(), "model"]) == {HEADLINE}
    assert built.estimate("winner_gap", model=HEADLINE, group="B")["n"] == (LOANS["race"] == "B").sum()
    assert "one split" in built.estimate("winner_gap", model="random_forest", group="B")["caveat"]


@pytest.mark.slow
@pytest.mark.parametrize("columns", ["", 'split = "part"'])
def test_a_loans_rows_are_never_parted(tmp_path, splits, columns):
    loans = LOANS.assign(
        id=np.arange(len(LOANS)) // 3, part=np.resize(["train", "test", "train", "train"], len(LOANS))
    )
    built = build(tmp_path, loans, columns=f'loan = "id"\n{columns}', options=PAIR)
    for part in [*splits, pd.Series(built.load("clean/sample").part)]:
        by_loan = part.groupby(loans["id"])
        assert (by_loan.nunique() == 1).all() and (by_loan.size()[lambda size: size > 0] == 3).all()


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
