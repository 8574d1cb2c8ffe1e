"""The verdict on disparate impact, and the sample rules that could mislead it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.calibration.bail_decisions import DESIGNS
from benchmarks.calibration.designs import run_trial
from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.bail_decisions.data.links import breakable_links, linked_networks
from discrim_assets.bail_decisions.data.rates import JointRates
from discrim_assets.bail_decisions.method import METHOD
from discrim_assets.bail_decisions.models.band import Band
from discrim_assets.bail_decisions.models.fit import fit_rates
from discrim_assets.bail_decisions.models.judge_rates import estimate_rates
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.bail_decisions.results.estimates import RESTS_ON_ASSUMPTION, table_rows
from discrim_assets.bail_decisions.study import BailOptions
from discrim_assets.platform.commands.init import init_study
from discrim_assets.platform.conclusions.caveats import has_code
from discrim_assets.platform.conclusions.verdicts import with_verdicts
from discrim_assets.platform.report.contents import Wording
from tests.studies import build_study


@pytest.fixture
def cases_folder(shared_data):
    return shared_data.parent / "cases" / "bail_decisions"


def build_case(folder, home, without=""):
    (study,) = folder.glob("*.toml")
    text = study.read_text(encoding="utf-8").replace(without, "")
    text = text.replace('path = "', f'path = "{folder.as_posix()}/')
    return build_study(home, text, "estimates")


def test_the_real_judges_show_an_impact_with_and_without_the_assumption(published_rates):
    fit = fit_rates(published_rates, BailOptions())
    found = [fit.row("disparate_impact", model) for model in ("lenient_judges", "lenient_judges_bounds")]
    band, bounds = ([row["lower"], row["upper"]] for row in found)
    assert bounds == pytest.approx([0.011, 0.089], abs=0.002)  # a separate prototype's
    assert bounds[0] < band[0] < 0.042 < 0.054 < band[1] < bounds[1]  # the paper's estimates
    assert np.isnan(fit.row("impact_breakdown", "lenient_judges")["estimate"])


def exact_band(risk, without, with_, unknown=None):
    """One judge with endless cases. Each argument is by group, and `unknown` is a share of the offenders."""
    risk, without, with_ = map(np.array, (risk, without, with_))
    shares = [(1 - risk) * without + risk * with_, risk * with_]
    if unknown is not None:
        shares = [shares[0], shares[1] * (1 - np.array(unknown)), shares[1] * unknown]
    values = np.concatenate(shares)[:, None]
    rates = JointRates(values, Covariance.independent(0 * values), np.ones((2, 1)), np.zeros(1, int))
    return Band.of(rates, values + 1e-9 * np.random.default_rng(0).normal(size=(5, *values.shape)))


RATES = st.lists(st.floats(0.1, 0.9), min_size=2, max_size=2)


@given(RATES, RATES, RATES, st.none() | RATES)
def test_the_band_holds_the_impact_at_the_true_factor(risk, without, with_, unknown):
    def odds(rates):
        return np.array(rates) / (1 - np.array(rates))

    # The odds of misconduct among the detained, over those among the released, by Bayes' rule.
    selection = odds(without) / odds(with_)
    factor = np.exp(abs(np.log(selection[1] / selection[0])))
    truth = (1 - np.mean(risk)) * (without[0] - without[1]) + np.mean(risk) * (with_[0] - with_[1])
    band = exact_band(risk, without, with_, unknown)
    for found in (band.impact(factor), band.bounds()):
        assert found.least - 0.002 <= truth <= found.greatest + 0.002  # the grid's step


def test_the_breakdown_point_is_where_the_interval_reaches_zero_whichever_group_is_first():
    bench = np.array([[0.3, 0.35], [0.9, 0.85], [0.6, 0.55]])
    band, swapped = exact_band(*bench), exact_band(*bench[:, ::-1])
    factor = band.breakdown()
    assert band.impact(0.99 * factor).lower > 0 >= band.impact(factor).lower
    assert swapped.breakdown() == pytest.approx(factor)
    assert swapped.impact(3).upper == pytest.approx(-band.impact(3).lower, abs=1e-7)
    assert exact_band([0.1, 0.4], [0.9, 0.9], [0.6, 0.6]).breakdown() == 1


def test_outcomes_that_are_missing_for_one_groups_offenders_cannot_accuse():
    """The judges are blind and release almost everyone, so the known outcomes alone would give a sign."""
    rng, count = np.random.default_rng(0), 60_000
    is_other, is_risky = rng.random((2, count)) < [[0.5], [0.4]]
    released = rng.random(count) < np.where(is_risky, 0.97, 0.99)
    cases = pd.DataFrame({"judge": rng.integers(6, size=count), "cell": 0, "person": range(count)})
    cases = cases.assign(group=np.where(is_other, "b", "a"), released=released, misconduct=is_risky * 1.0)
    lost = cases.assign(misconduct=cases["misconduct"].mask(is_other & is_risky & (rng.random(count) < 0.5)))
    whole, partial = (
        fit_rates(estimate_rates(frame, ("a", "b")), BailOptions(bootstrap_draws=50))
        for frame in (cases, lost)
    )
    for model in ("lenient_judges", "lenient_judges_bounds", "bounds_95"):
        risk = partial.row("mean_risk", model)
        assert risk["lower"] < 0.21 and risk["upper"] > 0.4
        narrow, wide = (fit.row("disparate_impact", model) for fit in (whole, partial))
        assert wide["lower"] < min(narrow["lower"] + 0.001, 0) and wide["upper"] > max(
            narrow["upper"] - 0.001, 0
        )


def test_judges_of_different_years_are_not_compared(cases_folder, tmp_path):
    built = build_case(cases_folder / "judges-of-different-years", tmp_path)
    impact = built.estimate("disparate_impact", model="lenient_judges")
    assert impact["verdict"] == "unclear"
    assert "6 sets" in impact["caveat"]


@pytest.mark.parametrize(("days", "cells", "is_balanced"), [(1000, 33, True), (30, 1, False)])
def test_dates_split_the_cells_and_what_is_left_of_them_is_tested(run_cases, days, cells, is_balanced):
    """Each judge sits on a third of the days, and later judges are more lenient."""
    rng, count = np.random.default_rng(0), 6000
    judge = rng.integers(20, size=count)
    day = (days * (judge / 30 + rng.random(count) / 3)).astype(int) + (days > 30) * rng.integers(
        33, size=count
    )
    cases = pd.DataFrame({"judge": judge, "group": rng.choice(["a", "b"], count)})
    cases["released"] = rng.random(count) < 0.4 + judge / 40
    cases["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")
    built = run_cases(cases, roles=("date",), target="design/balance")
    assert built.load("clean/cases").rows.frame()["cell"].nunique() == cells
    assert has_code(built.load("design/balance").caveats, "unbalanced") != is_balanced


def test_sparse_records_are_split_by_a_longer_period(run_cases):
    rng, count = np.random.default_rng(0), 500
    cases = pd.DataFrame({"judge": rng.integers(3, size=count), "group": rng.choice(["a", "b"], count)})
    cases["released"] = rng.random(count) < 0.5
    cases["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(1400, size=count), "D")
    found = run_cases(cases, roles=("date",), target="clean/cases").load("clean/cases").rows.frame()
    assert found["cell"].nunique() == 16


def test_blind_judges_get_no_sign_and_no_extrapolation_among_the_main_estimates(cases_folder, tmp_path):
    for name in ("sign-rests-on-assumption", "paper-estimate-shown"):
        estimates = build_case(cases_folder / name, tmp_path / name).estimates
        main = Wording.of(METHOD).leading(estimates).query("estimand == 'disparate_impact'")
        assert main["verdict"].dropna().tolist() == ["unclear"]
        assert ((main["lower"] < 0) & (main["upper"] > 0)).all()
        assert "local_linear" in set(Wording.of(METHOD).leading(estimates.assign(mode="published"))["model"])


def test_race_blind_judges_with_low_risks_are_not_accused(cases_folder, tmp_path):
    built = build_case(cases_folder / "race-blind-low-risk", tmp_path)
    impact = built.estimate("disparate_impact", model="lenient_judges")
    assert impact["verdict"] == "unclear"
    assert impact["lower"] < 0 < impact["upper"]
    assert pd.isna(built.estimate("disparate_impact", model="local_linear")["verdict"])
    for group, truth in {"White": 0.1, "Black": 0.2}.items():
        risk = built.estimate("mean_risk", model="lenient_judges", group=group)
        assert risk["lower"] < truth < risk["upper"]


@pytest.mark.slow
def test_naming_an_outcome_changes_neither_the_gap_nor_the_cases(cases_folder, tmp_path):
    folder = cases_folder / "judges-dropped-on-their-decisions"
    named = build_case(folder, tmp_path / "named")
    unnamed = build_case(folder, tmp_path / "unnamed", 'misconduct = "defaulted"')
    gap, plain = (built.estimate("release_gap") for built in (named, unnamed))
    assert gap["verdict"] == "unclear"
    assert gap[["estimate", "lower", "n"]].tolist() == pytest.approx(
        plain[["estimate", "lower", "n"]].tolist()
    )
    bounds = named.estimate("disparate_impact", model="bounds_95")
    assert bounds["n"] == gap["n"]
    assert bounds["lower"] < 0 < bounds["upper"]


def test_one_case_does_not_link_two_courts(cases_folder, tmp_path):
    built = build_case(cases_folder / "one-case-links-two-courts", tmp_path)
    assert "2 sets that share no cells" in built.estimate("release_gap")["caveat"]
    assert built.load("first_step").misconduct.min() > 0


@pytest.mark.slow
def test_new_yorks_public_file_reads_from_init_alone(cases_folder, tmp_path):
    study = tmp_path / "study.toml"
    init_study("bail_decisions", cases_folder / "new-york-public-layout" / "arraignments.csv", study, [])
    built = build_study(tmp_path, study.read_text(encoding="utf-8"), "estimates")
    cases = built.load("clean/cases").rows.frame()
    released = cases.groupby("group")["released"].mean()
    assert released[["White", "Black"]].tolist() == pytest.approx([0.878, 0.879], abs=5e-4)
    assert not built.load("clean/name_key")["name"].str.contains("Clerk|Visiting|TBD").any()
    gap = built.estimate("release_gap")
    assert gap["verdict"] == "unclear"
    assert "other shifts or rooms" in gap["caveat"]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=2, max_size=14))
def test_breakable_links_are_the_cases_whose_loss_splits_the_judges(pairs):
    unit, cell = np.array(pairs).T
    expected = []
    for case in range(len(pairs)):
        others = np.arange(len(pairs)) != case
        networks = linked_networks(unit[others], cell[others], 6)
        neighbours = unit[others & (cell == cell[case])]
        is_linking = len(neighbours) > 0 and (unit[others] == unit[case]).any()
        expected.append(bool(is_linking and networks[neighbours[0]] != networks[unit[case]]))
    assert breakable_links(unit, cell, 6).tolist() == expected


@pytest.mark.parametrize("name", ["risks of 10%", "different years, risk falling"])
def test_the_calibrations_shortcut_agrees_with_analyze(name):
    (design,) = [design for design in DESIGNS if name in design.name]
    quick = run_trial("bail_decisions", design, 3)
    whole = run_trial("bail_decisions", replace(design, shortcut=None), 3)
    pd.testing.assert_frame_equal(quick, whole)


def test_a_sign_that_needs_the_assumption_carries_a_caveat(published_rates):
    (design,) = [design for design in DESIGNS if design.name == "An impact of 2.5 points"]
    resting = design.shortcut(design.draw(np.random.default_rng(0)), 1).estimates
    sound = with_verdicts(table_rows(fit_rates(published_rates, BailOptions()), DesignCaveats((), ())))
    for rows, is_expected in ((resting, True), (sound, False)):
        (caveats,) = rows.query("estimand == 'disparate_impact' and model == 'lenient_judges'")["caveats"]
        assert has_code(caveats, RESTS_ON_ASSUMPTION) == is_expected
