"""Planned power is that of the real headline, and the sheet reads back as a study."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from typer.testing import CliRunner

from benchmarks.calibration.housing_audit import as_audit
from discrim_assets import InputError
from discrim_assets.cli import app
from discrim_assets.housing_audit.models.design_gaps import fit_design_gaps
from discrim_assets.housing_audit.models.exact import exact_tests
from discrim_assets.housing_audit.simulate.planning import read_plan
from discrim_assets.housing_audit.simulate.power import (
    Plan,
    draw_tallies,
    effect_power,
    gap_p_values,
    gap_power,
)
from tests.studies import build_study


@pytest.mark.parametrize(("rate", "gap", "cases"), [(0.25, 0.05, 1100), (0.4, 0.1, 400), (0.1, 0.03, 1400)])
def test_power_agrees_with_the_formula_for_paired_proportions(rate, gap, cases):
    differing = 2 * rate - gap - 2 * rate * (rate - gap)
    formula = ndtr((gap * np.sqrt(cases) - 1.96 * np.sqrt(differing)) / np.sqrt(differing - gap**2))
    assert gap_power(Plan(base_rate=rate, gap=gap), cases, 20_000) == pytest.approx(formula, abs=0.03)


def test_the_power_for_an_effect_agrees_with_two_samples():
    plan = Plan(base_rate=0.3, gap=0.1, arms=("control", "letter"))
    formula = ndtr(0.1 / np.sqrt((3 * 0.21 + 0.16) / 500) - 1.96)
    assert effect_power(plan, 500, 20_000) == pytest.approx(formula, abs=0.015)


@pytest.mark.parametrize("testers", [2, 7])
def test_simulated_audits_get_the_headlines_p_values(testers):
    plan = Plan(base_rate=0.4, gap=0.15, testers=testers, correlation=0.3)
    tallies = draw_tallies(plan, 151, 3, np.random.default_rng(0))
    for run, quick in enumerate(gap_p_values(tallies, has_testers=True)):
        rows = []
        for team, size in enumerate(tallies.cases):
            ahead = tallies.first_favoured[run, team]
            behind = tallies.second_favoured[run, team]
            for at in range(size):
                rows.append((f"{team} {at}", "A", f"A{tallies.first[team]}", at < ahead))
                rows.append((f"{team} {at}", "B", f"B{tallies.second[team]}", ahead <= at < ahead + behind))
        audit = as_audit(pd.DataFrame(rows, columns=["case", "group", "tester", "outcome"]))
        clustered = fit_design_gaps(audit)["p_two_sided"].item()
        assert quick == pytest.approx(max(clustered, exact_tests(audit)["p_exact"].item()))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"base_rate": 25}, "--base-rate"),
        ({"gap": 0.5}, "--gap must"),
        ({"testers": 1}, "--testers"),
        ({"arms": "x"}, "--arms"),
    ],
)
def test_an_impossible_plan_names_its_flag(flags, message):
    with pytest.raises(InputError, match=message):
        read_plan({"base_rate": 0.25, "gap": 0.05, **flags})


@pytest.mark.slow
def test_the_sheet_is_balanced_and_reads_back(tmp_path):
    file = tmp_path / "sheet.csv"
    command = (
        "plan housing_audit --base-rate 0.5 --gap 0.2 --testers 4 --arms none,letter --cases 192 --blocks 3"
    )
    command = [*command.split(), "--chart", str(tmp_path / "power.png"), "--sheet", str(file)]
    assert "With 192 cases, the chance is" in CliRunner().invoke(app, command, catch_exceptions=False).output
    assert (tmp_path / "power.png").stat().st_size
    sheet = pd.read_csv(file)
    assert set(sheet.groupby(["block", "arm", "group"]).size()) == {32}
    assert set(sheet.groupby(["arm", "tester"]).size()) == {24}
    is_answered = (sheet["group"] == "A") | (np.random.default_rng(0).random(len(sheet)) < 0.3)
    sheet.assign(outcome=np.where(is_answered, "yes", "no")).to_csv(file, index=False)
    built = build_study(tmp_path, file.with_suffix(".toml").read_text(), "estimates")
    assert built.estimate("net_gap", model="clustered")["verdict"] == "positive"
    with pytest.raises(InputError, match="may hold your results"):
        CliRunner().invoke(app, command, catch_exceptions=False)
