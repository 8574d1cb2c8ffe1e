"""Files that once gave a wrong answer: ties, losers, leaks, denials and a deciding seed."""

import re

import numpy as np
import pandas as pd
import pytest

from discrim_assets.mortgage_credit.models.moves import moves_in_rank, moves_in_value
from discrim_assets.platform.errors import InputError, NotApplicable
from tests.mortgage_credit.loans import build, loan_book
from tests.studies import build_study

LOANS = loan_book(3000)
NOISE = np.random.default_rng(1).random((3, len(LOANS)))


@pytest.fixture
def case(shared_data, tmp_path):
    def built(name, target, options="", study="*", data=""):
        folder = shared_data.parent / "cases/mortgage_credit" / name
        if not folder.exists():
            pytest.skip("The shared cases are absent.")
        text = next(folder.glob(f"{study}.toml")).read_text()
        text = re.sub(r'"(\w+\.csv)"', lambda name: f"'{folder / name[1]}'\n{data}", text)
        return build_study(tmp_path, text + options, target)

    return built


def check_of(folder, loans, **parts):
    return build(folder, loans, "data_check", **parts).load("data_check")


@pytest.mark.slow
@pytest.mark.parametrize("study", ["seed_decides", "seed_decides_24"])
def test_neither_seed_finds_a_gap(case, study):
    built = case("seed-decides", "estimates", "forest.trees = 25\nsplit_repeats = 18", study)
    assert built.estimate("winner_gap", model="random_forest_refitted")["verdict"] == "unclear"


def test_one_worse_grade_makes_one_loser_and_no_winner(case):
    built = case("tied-grades", "estimates")
    assert built.estimate("winner_share", group=None)["estimate"] == 0
    assert built.estimate("loser_share", group=None)["estimate"] == pytest.approx(1 / 3000)
    assert set(built.estimates["verdict"].dropna()) == {"unclear"}


@pytest.mark.slow
def test_a_stricter_rule_has_clear_losers(case):
    built = case("only-losers", "findings")
    gap = built.estimate("loser_gap")
    assert (gap["estimate"], gap["verdict"]) == (pytest.approx(417 / 2235 - 184 / 765), "negative")
    assert built.estimate("unchanged_share", group="B")["estimate"] == pytest.approx(1 - 184 / 765)
    ratio = built.estimate("adverse_impact_ratio", model="new_decline", approval_rate="at the cut-off")
    loans = built.load("clean/sample").load(["scores:old_decline", "scores:new_decline"])
    approved = 1 - loans.filter(like="scores").groupby(loans["group"]).mean()
    old, new = approved.loc["B"] / approved.loc["A"]
    assert ratio["estimate"] == pytest.approx(new)
    approvals, losers, *_ = (finding.answers[0] for finding in built.load("findings"))
    assert (approvals.verdict, approvals.estimate) == ("negative", pytest.approx(new - old))
    assert "24.1% of B" in losers.figures and "18.7% of A" in losers.figures


@pytest.mark.slow
def test_copies_of_a_loan_do_not_flatter_trees(case):
    built = case("repeated-loans-reverse-verdict", "estimates", "split_repeats = 9\nboosting.trees = 40")
    assert built.load("clean/sample").loan.max() + 1 == pytest.approx(800, abs=10)
    assert built.estimate("auc_gain", model="boosted_trees_refitted")["estimate"] < 0


@pytest.mark.slow
def test_scores_that_rank_alike_are_said_to_and_approve_the_same_people(case):
    built = case("same-ranking-signed-verdict", "findings")
    alike, approvals, *rest = built.load("findings")
    assert "rank the loans alike" in alike.text and "alike" in approvals.answers[0].sentence
    for score in ("champion", "recalibrated"):
        ratio = built.estimate("adverse_impact_ratio", model=score, approval_rate="70%")
        assert ratio["estimate"] == pytest.approx(0.64, abs=0.005)
    change = built.estimate("adverse_impact_change", approval_rate="70%")
    assert (change["estimate"], change["verdict"]) == (0, "unclear")
    assert rest[0].answers[0].caveats[0].code == "same_ranking"
    assert "0.000" not in rest[-1].text


@pytest.mark.slow
def test_a_rivals_gap_has_the_findings_sign_and_every_score_is_judged(case):
    built = case("caveat-sign-reversed", "findings")
    (winners,) = (one for one in built.load("findings") if "-9.4 points" in one.text)
    assert "+21.9 points" in " ".join(winners.caveats)
    judged = built.estimates.query("estimand == 'adverse_impact_change'").dropna(subset="verdict")
    assert list(judged["model"]) == ["challenger", "alternative"]
    assert judged["verdict"].iloc[1] == "positive"


@pytest.mark.slow
def test_denials_get_no_equilibrium_and_a_pointer(case):
    built = case(
        "denials-with-rate",
        "findings",
        "split_repeats = 3\nforest.trees = 10",
        data='categories = ["loan_purpose"]',
    )
    assert isinstance(built.load("models/with_rate/baseline"), NotApplicable)
    assert not built.load("clean/screening").group_leaks
    assert "debt_to_income_ratio" in built.load("clean/screening").rules[0]
    assert built.estimate("outcome_gap")["estimate"] == pytest.approx(398 / 1852 - 196 / 648)
    findings = built.load("findings")
    assert "predicted denial risk" in findings[1].text
    assert "skipped" in findings[-1].text and "lending_decisions" in findings[-1].text


def test_dummies_of_the_group_and_an_appraisal_for_a_rate(case):
    check = case("group-dummies", "data_check").load("data_check")
    (leak,) = (warning for warning in check.warnings if "reveals the group" in warning)
    assert '"black"' in leak and '"hispanic"' in leak and '"ratio"' not in leak
    assert "implausible" in check.supports["Equilibrium"]


@pytest.mark.parametrize("seed", range(5))
def test_no_loan_moves_unless_its_order_changes(seed):
    rng = np.random.default_rng(seed)
    score = rng.normal(size=1000)
    grades, others = (np.digitize(score, np.sort(rng.normal(size=count))) for count in (4, 7))
    for before, after in ((score, grades), (grades, score), (grades, others), (score, np.exp(score))):
        assert not moves_in_rank(before, after).any()


@pytest.mark.parametrize("step", [1, 200])
def test_one_loan_that_passes_all_the_others_makes_no_winners(step):
    before = np.arange(1000) // step
    after = np.append(5000, before[1:])
    assert list(moves_in_rank(before, after)) == [1] + [0] * 999
    assert list(moves_in_rank(after, before)) == [-1] + [0] * 999


def test_rounding_is_no_move():
    assert list(moves_in_value(np.array([0.3, 0.3, 0.3]), np.array([0.1 + 0.2, 0.29, 0.31]))) == [0, -1, 1]


def test_columns_that_leak_only_together_are_named(tmp_path):
    lent = 1 + NOISE[0]
    loans = LOANS.assign(lent=lent, repaid=lent - 0.2 * LOANS["bad"])
    with pytest.raises(InputError, match='leak the outcome: "lent" and "repaid"'):
        check_of(tmp_path, loans, features='["region", "lent", "repaid"]')


def test_every_leak_is_listed_and_blanks_are_screened(tmp_path):
    copies = {f"copy{number}": LOANS["bad"] + NOISE[0] / (number + 2) for number in range(4)}
    loans = LOANS.assign(**copies, recovered=np.where(LOANS["bad"] & (NOISE[1] < 0.3), NOISE[2], np.nan))
    names = [*copies, "recovered"]
    with pytest.raises(InputError) as stop:
        check_of(tmp_path, loans, features=str(["score", *names]))
    assert all(f'"{name}"' in str(stop.value) for name in names)
    assert '"score"' not in str(stop.value)


def test_a_cut_off_is_a_rule_only_where_the_outcome_is_a_decision(tmp_path):
    loans = LOANS.assign(bad=LOANS["bad"] | (LOANS["debt"] > 0.85))
    assert '"debt"' in " ".join(check_of(tmp_path, loans, options='outcome_name = "denial"').notes)
    with pytest.raises(InputError, match="leak the outcome"):
        check_of(tmp_path, loans, options='outcome_name = "default"')


@pytest.mark.parametrize("rate", [LOANS["apr"].mask(LOANS["bad"]), LOANS["apr"].mask(LOANS["bad"], 0)])
def test_a_rate_that_tells_the_outcome_is_not_used(tmp_path, rate):
    check = check_of(tmp_path, LOANS.assign(apr=rate), columns='rate = "apr"\nltv = "debt"')
    assert "gives the outcome away" in check.supports["Equilibrium"]


@pytest.mark.parametrize("is_selected", [True, False])
def test_unscored_loans_that_end_differently_get_a_warning(tmp_path, is_selected):
    is_blank = pd.Series(NOISE[0] < 0.2) & (LOANS["bad"] | (not is_selected))
    loans = LOANS.assign(new=LOANS["new"].mask(is_blank))
    check = check_of(tmp_path, loans, features=None, columns='scores = ["old", "new"]')
    assert ("selected sample" in " ".join(check.warnings)) == is_selected
