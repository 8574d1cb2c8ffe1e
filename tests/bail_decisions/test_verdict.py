"""The verdict on disparate impact, and the sample rules that could mislead it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.calibration.bail_decisions import DESIGNS
from benchmarks.calibration.designs import run_trial
from discrim_assets.bail_decisions.data.links import breakable_links, linked_networks
from discrim_assets.bail_decisions.models.fit import fit_rates
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.bail_decisions.results.estimates import RESTS_ON_ASSUMPTION, table_rows
from discrim_assets.bail_decisions.study import BailOptions
from discrim_assets.platform.commands.init import init_study
from discrim_assets.platform.conclusions.verdicts import with_verdicts
from tests.studies import build_study


@pytest.fixture
def cases_folder(shared_data):
    return shared_data.parent / "cases" / "bail_decisions"


def build_case(folder, home, without=""):
    text = (folder / "study.toml").read_text(encoding="utf-8").replace(without, "")
    text = text.replace('path = "', f'path = "{folder.as_posix()}/')
    return build_study(home, text, "estimates")


def test_the_real_judges_show_an_impact_with_and_without_the_assumption(published_rates):
    fit = fit_rates(published_rates, BailOptions())
    found = [fit.row("disparate_impact", model) for model in ("lenient_judges", "lenient_judges_bounds")]
    limits = [row[end] for row in found for end in ("lower", "upper")]
    assert limits == pytest.approx([0.011, 0.079, 0.011, 0.089], abs=0.002)  # a separate prototype's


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


def test_the_calibrations_shortcut_agrees_with_analyze():
    quick = run_trial("bail_decisions", DESIGNS[0], 3)
    whole = run_trial("bail_decisions", replace(DESIGNS[0], shortcut=None), 3)
    pd.testing.assert_frame_equal(quick, whole)


def test_a_sign_that_needs_the_assumption_carries_a_caveat(published_rates):
    (design,) = [design for design in DESIGNS if design.breaks]
    broken = design.shortcut(design.draw(np.random.default_rng(0)), 1).estimates
    sound = with_verdicts(table_rows(fit_rates(published_rates, BailOptions()), DesignCaveats((), ())))
    for rows, is_expected in ((broken, True), (sound, False)):
        (caveats,) = rows.query("estimand == 'disparate_impact' and model == 'lenient_judges'")["caveats"]
        assert (RESTS_ON_ASSUMPTION in caveats) == is_expected


@pytest.mark.slow
def test_no_judge_is_named_in_what_is_shared(run_cases, small_cases):
    cases = small_cases.assign(judge="Planted" + small_cases["judge"].astype(str))
    built = run_cases(cases, roles=("misconduct", "cell", "site"), target=None)
    assert "Planted" not in built.report
    assert built.load("clean/name_key")["name"].str.startswith("Planted").all()
    for name in ("judges", "judge_traits"):
        assert "Planted" not in built.load(name).to_csv()
    assert built.load("judge_traits")["site"].notna().all()
