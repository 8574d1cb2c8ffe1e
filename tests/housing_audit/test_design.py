"""Gaps that allow for covariates, testers and firms; crossed traits; pairs; and what a report may show."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.housing_audit import analyze_in_memory, as_audit
from benchmarks.calibration.housing_audit import audit as draw
from discrim_assets import InputError, analyze
from discrim_assets.housing_audit.models.choices import RECOMMENDED
from discrim_assets.housing_audit.models.clusters import fit_cluster_gaps
from discrim_assets.housing_audit.models.crossed import fit_crossed
from discrim_assets.housing_audit.models.design_gaps import fit_design_gaps
from discrim_assets.housing_audit.models.levels import fit_levels
from tests.housing_audit.audits import EXPERIMENT, contacts, contacts_study


def drawn(seed=0, **dials):
    return draw(np.random.default_rng(seed), **dials)


def headline(estimates, estimand="net_gap"):
    (row,) = estimates[estimates["verdict"].notna() & (estimates["estimand"] == estimand)].to_dict("records")
    return row


def case_frame(shared_data, name):
    return pd.read_csv(shared_data.parent / "cases" / "housing_audit" / name / "data.csv")


def test_a_covariate_that_explains_the_gap_takes_the_verdict_away(shared_data):
    columns = {"case": "job", "group": "name", "outcome": "callback", "covariates": ["local_experience"]}
    results = analyze("housing_audit", case_frame(shared_data, "gap-ignores-covariates"), columns)
    row = headline(results.estimates)
    assert (row["model"], row["verdict"]) == ("adjusted", "unclear")
    assert row["estimate"] == pytest.approx(0.014, abs=5e-4)
    # The jackknife's interval is a little wider than HC1's on the jobs' differences, −0.057 to 0.085.
    assert 1 <= (row["upper"] - row["lower"]) / (0.085 + 0.057) < 1.03
    assert "−14.4 percentage points" in results.findings[0].text
    assert any('differ in "local_experience"' in warning for warning in results.warnings)
    assert round(results.estimates.query("estimand == 'odds_ratio'")["estimate"].item(), 2) == 0.89


def test_one_tester_a_group_gives_a_gap_and_no_verdict(shared_data):
    columns = {"case": "listing", "group": "group", "outcome": "callback", "tester": "tester"}
    results = analyze("housing_audit", case_frame(shared_data, "one-tester-per-group"), columns)
    assert headline(results.estimates)["verdict"] == "withheld"
    assert re.search(r" 15\.[23] percentage points \(95%", results.findings[0].text)  # 61 of 400
    assert "single tester" in results.findings[0].caveats[0]


def test_pairs_in_one_row_are_read_as_matched(shared_data):
    pairs = pd.read_csv(shared_data / "housing_audit/urban_institute_pairs.csv")
    row = headline(analyze("housing_audit", pairs, {"outcomes": ["w", "b"]}, reference_group="w").estimates)
    assert (row["estimate"], row["std_error"], row["n"]) == pytest.approx((0.132780, 0.031046, 241), abs=5e-7)


def test_pairs_with_testers_equal_the_same_contacts():
    frame = drawn(testers=3, cases=120).data
    wide = frame.pivot(index="case", columns="group", values=["outcome", "tester"])
    wide = wide["outcome"].astype(int).join(wide["tester"].add_prefix("by "))
    found = analyze("housing_audit", wide, {"outcomes": ["A", "B"], "testers": ["by A", "by B"]})
    expected = headline(analyze_in_memory(frame).estimates)
    assert headline(found.estimates)["upper"] == pytest.approx(expected["upper"])
    with pytest.raises(InputError, match="a column for each group"):
        analyze("housing_audit", wide, {"outcomes": ["A"]}, layout="pairs")


@pytest.mark.slow
def test_canadian_resumes(shared_data):
    rows = pd.read_csv(shared_data / "housing_audit/oreopoulos_resumes.csv.gz")
    rows = rows.assign(**{f"type{code}": rows["type"] == code for code in (2, 3, 4)})
    columns = {"case": "firmid", "group": "name_ethnicity", "outcome": "callback"}

    def gaps(*covariates):
        options = {"reference_group": "Canada", "groups": ["Canada", "Indian"], "categories": ["type"]}
        estimates = analyze("housing_audit", rows, {**columns, "covariates": covariates}, **options).estimates
        return estimates[estimates["estimand"] == "net_gap"].set_index("model")

    found = gaps("type2", "type3", "type4")[["estimate", "std_error"]]
    assert found.to_numpy().ravel() == pytest.approx([0.066528, 0.007634, 0.046779, 0.009926], abs=5e-6)
    collinear = gaps("type").loc["adjusted"]
    assert np.isnan(collinear["estimate"])
    assert 'cannot be told apart from "type"' in collinear["caveat"]


@pytest.mark.slow
def test_large_employers(shared_data):
    rows = pd.read_csv(shared_data / "housing_audit/krw_applications.csv.gz")
    group = rows["race"].map({"White": "A", "Black": "B"})
    frame = pd.DataFrame({"case": rows["job_id"], "group": group, "outcome": rows["cb"]})
    frame["cluster"] = rows["firm_id"].astype(str)
    gaps = analyze_in_memory(frame).estimates.query("estimand == 'net_gap'")
    assert gaps["estimate"].tolist() == pytest.approx([0.020436], abs=5e-7)
    assert gaps["std_error"].tolist() == pytest.approx([0.002504], rel=0.005)
    assert fit_levels(as_audit(frame), RECOMMENDED).gaps["std_error"].item() == pytest.approx(
        0.001685, rel=0.005
    )
    firms = fit_cluster_gaps(as_audit(frame))
    assert (firms.units["p_value"].count(), (firms.units["p_value"] < 0.05).sum()) == (108, 22)
    assert firms.summary["spread"].item() == pytest.approx(0.0186, abs=5e-5)
    assert firms.summary["positive"].item() == 3


def test_firms_are_not_chosen_by_their_outcomes():
    frame = drawn(firms=6).data
    frame.loc[frame["cluster"] == "F5", "outcome"] = False
    frame.loc[frame["cluster"] == "F4", "outcome"] = frame["group"] == "A"
    units = fit_cluster_gaps(as_audit(frame)).units.set_index("unit")
    assert units.loc[["F5", "F4"], "sign"].tolist() == [0, 1]
    assert units["shrunk"].notna().all()


def test_errors_by_firm_are_those_of_the_firms_own_means():
    frame = drawn(cases=400).data
    frame["cluster"] = (frame["case"] % 8).astype(str)
    frame.loc[(frame["cluster"] < "3") & (frame["group"] == "B"), "outcome"] = False
    means = frame.pivot_table("outcome", "cluster", "group").eval("A - B")
    row = fit_design_gaps(as_audit(frame)).iloc[0]
    assert (row["estimate"], row["std_error"]) == pytest.approx((means.mean(), means.sem()))


@pytest.mark.slow
def test_the_quick_calibration_is_what_analyze_gives():
    trial = drawn(testers=3, firms=8, is_unbalanced=True, cases=200)
    whole = headline(analyze("housing_audit", trial.data, **trial.arguments).estimates)
    quick = headline(analyze_in_memory(trial.data).estimates)
    assert (whole["model"], whole["verdict"]) == (quick["model"], quick["verdict"])
    assert (whole["lower"], whole["upper"]) == pytest.approx((quick["lower"], quick["upper"]))


def test_crossed_traits_are_differences_of_the_four_cells():
    rng = np.random.default_rng(2)
    cells = pd.MultiIndex.from_product([range(200), [*"AB"], [*"fm"]], names=["case", "group", "crossed:sex"])
    frame = cells.to_frame(index=False)
    frame["outcome"] = rng.random(800) < 0.5 - 0.3 * ((frame["group"] == "B") & (frame["crossed:sex"] == "m"))
    found = fit_crossed(replace(as_audit(frame), contacts=frame)).set_index("estimand")
    wide = frame.pivot_table("outcome", "case", ["group", "crossed:sex"])
    by_sex = wide["A"] - wide["B"]
    interaction = by_sex["m"] - by_sex["f"]
    own = (wide["A"] + wide["B"]).eval("f - m") / 2
    expected = [own, interaction, by_sex["f"], by_sex["m"]]
    gaps = found.drop("rate_at_level")
    assert gaps["estimate"].tolist() == pytest.approx([one.mean() for one in expected])
    assert gaps["std_error"].tolist() == pytest.approx([one.sem() for one in expected], rel=0.01)


@pytest.mark.slow
def test_a_whole_report_follows_firms_and_names_no_tester(tmp_path):
    rng = np.random.default_rng(1)
    rows = contacts(480)
    rows["firm"] = "Firm " + (rows["case"] % 6).astype(str)
    rows["tester"] = "Zebulon " + rows["group"] + rng.integers(3, size=len(rows)).astype(str)
    rows["sex"] = rng.choice(["f", "m"], len(rows))
    rows["rent"] = np.where(rows["outcome"], rng.normal(size=len(rows)), np.nan)
    rows = pd.concat([rows, rows.head(1).assign(group="Samoan", tester="Zebulon alone")])
    columns = f'{EXPERIMENT}cluster = "firm"\ntester = "tester"\ncrossed = ["sex"]\nother_outcomes = ["rent"]'
    rest = '[subsamples]\nsmall = "size < 0"\ntiny = "case < 3"'.replace("case <", '\\"case\\" <')
    built = contacts_study(tmp_path, rows, columns, target=None, rest=rest)
    assert built.load("clean/name_key")["name"].str.startswith("Zebulon").sum() == 7
    for file in filter(lambda path: path.is_file(), built.project.home.root.rglob("*")):
        if {"tables", "reports", "exhibits"} & set(file.parts):
            text = (
                str(pd.read_parquet(file).to_dict()).encode()
                if file.suffix == ".parquet"
                else file.read_bytes()
            )
            assert b"Zebulon" not in text, file
    estimates = built.estimates
    assert "Samoan" not in set(estimates["group"])
    assert estimates.query("subsample == 'tiny'")["estimate"].isna().all()
    assert built.estimate("odds_ratio", "small")["estimate"] < 1
    assert "recorded depends on" in built.estimate("net_gap", outcome="rent", model="adjusted")["caveat"]
    clustered = built.estimate("itt", outcome="outcome")
    assert (clustered["model"], pd.isna(clustered["verdict"])) == ("clustered", False)
    assert clustered["estimate"] == pytest.approx(built.load("fits/effects")["estimate"].iloc[0])
    assert not {"wls_classical", "wls_hc2"} & set(estimates["model"])
    gap = built.estimate("net_gap", outcome="outcome", model="adjusted")
    drawn = built.load("exhibits/figure_1a").data
    for rows, judged in (
        (drawn.query("quadrant == 'gaps' and arm == 'control'"), gap),
        (drawn.query("quadrant == 'effects' and model != 'blocked'"), clustered),
        (built.load("exhibits/equal_treatment").data.query("arm == 'control'"), gap),
    ):
        assert rows[["lower", "upper"]].to_numpy().tolist() == [[judged["lower"], judged["upper"]]]
    answers = [one for finding in built.load("findings") for one in finding.answers]
    assert len(answers) == estimates.query("subsample == 'all'")["verdict"].count() == 8
    assert len(built.load("exhibits/cluster_gaps").data) == 6
