"""The search for a less discriminatory alternative."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from benchmarks.calibration import mortgage_credit as designs
from discrim_assets import analyze
from discrim_assets.mortgage_credit.data.sample import CALIBRATE, TEST, TRAIN, Feature
from discrim_assets.mortgage_credit.models.approvals import Rule
from discrim_assets.mortgage_credit.models.candidates import LEARNERS, PENALTIES, fit_candidates
from discrim_assets.mortgage_credit.models.influence import Panel
from discrim_assets.mortgage_credit.models.predictions import gather
from discrim_assets.mortgage_credit.models.search import Contest, Standing, run_search
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.commands.export import export_table
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.stats.estimate import Estimate
from tests.mortgage_credit.loans import build
from tests.studies import build_file

OPTIONS = MortgageOptions(boosting={"trees": 15, "learning_rate": 0.3})
FEATURES = [Feature(name, name) for name in ("score", "ltv", "income", "district")]
LOANS = designs.with_proxy(np.random.default_rng(0), 6000, effect=0).astype({"group": "category"})
LOANS["part"] = np.resize(np.array([TRAIN, TRAIN, CALIBRATE, TEST], dtype=np.int8), len(LOANS))


def searched(loans, reference="A"):
    groups = Groups(reference, tuple({"A", "B"} - {reference}))
    predictions = gather(loans, groups, [], {"new": loans["new"].to_numpy()}, (), ())
    candidates = fit_candidates(loans, FEATURES, predictions, OPTIONS)
    return candidates, run_search(candidates, predictions, OPTIONS)


@cache
def usual():
    return searched(LOANS)


def test_a_proxy_is_dropped_first_and_a_fairer_model_found():
    candidates, search = usual()
    assert next(name for name in candidates.risks if name.startswith("without")) == "without_district"
    assert search.contest.p_value < 0.05
    judged = LOANS[LOANS["part"] == TEST]
    risks = [judged["new"], pd.Series(candidates.risks[search.chosen])[judged.index]]
    rates = [(risk.rank() <= 0.7 * len(risk)).groupby(judged["group"]).mean() for risk in risks]
    old, new = (rate.min() / rate.max() for rate in rates)
    assert search.contest.gain.estimate == pytest.approx(new - old)
    before, after = (roc_auc_score(judged["outcome"], risk) for risk in risks)
    assert search.contest.cost.estimate == pytest.approx(before - after)


def test_the_judging_loans_outcomes_and_groups_change_no_score_and_no_choice():
    is_judged = LOANS["part"] == TEST
    other = LOANS.assign(
        outcome=LOANS["outcome"] ^ is_judged,
        group=LOANS["group"].mask(is_judged, LOANS["group"].to_numpy()[::-1]),
    )
    candidates, search = searched(other)
    assert search.chosen == usual()[1].chosen
    for name, risk in usual()[0].risks.items():
        assert_array_equal(candidates.risks[name], risk)


def test_the_search_is_the_same_whichever_group_is_the_reference():
    _, search = searched(LOANS, reference="B")
    assert search.contest.gain.estimate == pytest.approx(usual()[1].contest.gain.estimate)


@pytest.mark.parametrize("learner", [LEARNERS[0], LEARNERS[-1]], ids=lambda learner: learner.name)
def test_a_larger_penalty_narrows_the_gap_and_none_changes_nothing(learner):
    is_b = (LOANS["group"] == "B").to_numpy()
    shortfalls = (is_b - is_b.mean())[LOANS["part"] == TRAIN]
    risks = [
        learner.scores(LOANS, FEATURES, OPTIONS, penalty * shortfalls) for penalty in (0, *PENALTIES[1::2])
    ]
    assert_allclose(risks[0], learner.scores(LOANS, FEATURES, OPTIONS), atol=1e-6)
    assert (np.diff([risk[is_b].mean() - risk[~is_b].mean() for risk in risks]) < 0).all()


def test_the_allowance_for_noise_is_what_random_scores_gain():
    rng = np.random.default_rng(1)
    loans = designs.gap_in_risk_alone(rng, 200_000)
    risk = loans["new"].to_numpy()
    noisy = np.where(rng.random(len(risk)) < 0.1, rng.permutation(risk), risk)
    old, new = (Standing.of(Panel(loans), one, Rule(), Groups("A", ("B",)), "B") for one in (risk, noisy))
    contest = Contest.between(old, new, "B", tolerance=old.area.value - new.area.value)
    assert contest.by_noise == pytest.approx(contest.gain.estimate, rel=0.15)


@pytest.mark.parametrize(
    "flaw",
    [{"cost": Estimate.student(0.008, 0.002)}, {"gain": Estimate.student(0.03, 0.01)}, {"harmed": ("C",)}],
)
def test_a_claim_needs_every_condition(flaw):
    sound = Contest(Estimate.student(0.1, 0.01), Estimate.student(0, 0.002), 0.015, 0.01, ())
    assert sound.p_value < 0.05 < replace(sound, **flaw).p_value


@pytest.mark.slow
def test_the_exported_scores_give_the_frontier(tmp_path, monkeypatch):
    loans = designs.with_proxy(np.random.default_rng(0), designs.MANY, effect=0)
    loans = loans.rename(columns={"outcome": "bad", "group": "race"}).assign(id=lambda rows: rows.index + 500)
    parts = {"columns": 'scores = ["new"]\nloan = "id"', "options": "models = []\nalternatives = true"}
    built = build(tmp_path, loans, features=str([f.name for f in FEATURES]), **parts)
    for target in ("exhibits/alternatives", "private/alternative_scores"):
        build_file(tmp_path / "study.toml", target)
    assert built.estimate("alternative_gain")["verdict"] == "positive"
    monkeypatch.setenv("DISCRIM_HOME", str(tmp_path / "home"))
    export_table(
        str(tmp_path / "study.toml"), "mortgage_credit/private/alternative_scores", tmp_path / "out.csv"
    )
    scores = pd.read_csv(tmp_path / "out.csv")
    assert list(scores["loan"]) == list(loans["id"])
    is_judged = scores["used_for"] == "judging"
    for row in built.load("exhibits/alternatives").data[1:].itertuples():
        assert roc_auc_score(loans["bad"][is_judged], scores[row.candidate][is_judged]) == pytest.approx(
            row.auc, abs=1e-5
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["own split", "true, 3,000", "blind, each loan", "log odds, at a cut-off", "logit, 3,000"]
)
def test_the_calibrations_shortcut_agrees_with_analyze(name, monkeypatch):
    monkeypatch.setattr(designs, "average_over_fresh_fits", lambda *_: {})
    monkeypatch.setattr(designs, "truth_in_population", lambda *_, **__: {})
    (design,) = (one for one in designs.DESIGNS if name in one.name)
    trial = design.draw(np.random.default_rng(0))
    trial = replace(trial, arguments={**trial.arguments, "split_repeats": 3})
    whole = analyze("mortgage_credit", trial.data, seed=2, copies="keep", **trial.arguments)
    ours, theirs = (one.estimates.dropna(subset="verdict") for one in (design.shortcut(trial, 2), whole))
    assert list(ours["verdict"]) == list(theirs["verdict"]) != []
    assert_allclose(ours[["estimate", "lower", "upper"]], theirs[["estimate", "lower", "upper"]], atol=1e-9)
