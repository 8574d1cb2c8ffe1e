import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from discrim_assets.bail_decisions.models.extrapolation import SHAPE_CAVEAT
from discrim_assets.bail_decisions.paper.exhibits.rescaling import illustration
from discrim_assets.bail_decisions.study import BailOptions
from discrim_assets.platform.errors import InputError, NotApplicable
from tests.forms import FORMS, write_form
from tests.studies import build_study

PHILADELPHIA = """
[columns]
judge = "judge_id"
group = "race"
cell = ["month", "weekday", "shift"]
[options]
groups = ["white", "black"]
reference_group = "white"
"""
HARRIS = """
[columns]
judge = "court_id"
group = "race"
misconduct = "misconduct"
cell = "month"
[options]
groups = ["white", "black"]
reference_group = "white"
"""
PUBLISHED_JUDGES = """
[columns]
judge = "judge_id"
release_rate = ["release_white", "release_black"]
release_se = ["approx_se_release_white", "approx_se_release_black"]
misconduct_rate = ["misconduct_white", "misconduct_black"]
misconduct_se = ["approx_se_misconduct_white", "approx_se_misconduct_black"]
cases = "approx_cases"
[options]
reference_share = 0.4782
"""


def run_real(folder, shared_data, file, settings, target, layout="cases"):
    path = json.dumps(str(shared_data / "bail_decisions" / file))
    return build_study(
        folder, f'method = "bail_decisions"\n[data]\nlayout = "{layout}"\npath = {path}\n{settings}', target
    )


@pytest.mark.slow
def test_philadelphia_gives_its_adjusted_release_rates_and_no_impact(tmp_path, shared_data):
    built = run_real(tmp_path, shared_data, "philadelphia_cases.parquet", PHILADELPHIA, "findings")
    white = [0.6427, 0.6051, 0.6060, 0.6502, 0.6119, 0.6048, 0.6137, 0.6344]
    black = [0.5337, 0.4966, 0.5361, 0.5456, 0.5352, 0.5153, 0.5385, 0.5486]
    assert_allclose(built.load("first_step").release, [white, black], atol=5e-5)
    fit = built.load("fit")
    assert (fit.cases, fit.row("release_gap", "linear")["estimate"]) == (
        285_455,
        pytest.approx(0.0872, abs=5e-5),
    )
    assert "disparate_impact" not in set(fit.results["estimand"])
    assert "cannot measure disparate impact" in built.load("findings")[1].text


@pytest.mark.slow
def test_harris_county_gets_bounds_and_no_extrapolation(tmp_path, shared_data):
    for target in ("data_check", "findings", "exhibits/table_4"):
        built = run_real(tmp_path, shared_data, "harris_county_cases.csv", HARRIS, target)
    check = built.load("data_check")
    assert check.supports["Extrapolated disparate impact"]
    assert not any("extrapolation." in warning for warning in check.warnings)
    impact, *_ = built.load("findings")
    assert impact.answers[0].verdict == "unclear"
    risk = built.estimate("mean_risk", model="bounds", group="white")
    assert (risk["lower"], risk["upper"]) == pytest.approx((0.466 * 0.144, 0.466 * 0.144 + 0.534), abs=0.002)
    assert "cannot support" in built.estimate("disparate_impact", model="local_linear")["caveat"]
    assert isinstance(built.load("exhibits/table_4"), NotApplicable)


def test_the_published_judges_run_as_they_are(tmp_path, shared_data):
    built = run_real(
        tmp_path, shared_data, "published_judge_estimates.csv", PUBLISHED_JUDGES, "estimates", "judges"
    )
    assert built.estimate("mean_risk", model="linear", group="white")["estimate"] == pytest.approx(
        0.338, abs=0.001
    )
    assert built.estimate("mean_risk", model="linear", group="black")["estimate"] == pytest.approx(
        0.400, abs=0.001
    )
    assert built.estimate("disparate_impact", model="local_linear")["estimate"] == pytest.approx(
        0.041, abs=0.001
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_file_gives_the_same_sample(form, tmp_path, small_cases):
    frame = small_cases[["judge", "group", "released", "misconduct"]].head(300)
    saved = write_form(frame, form, tmp_path)
    data = "\n".join(
        f"{key} = {json.dumps(value)}" for key, value in {"path": saved.pattern, **saved.options}.items()
    )
    text = (
        f'method = "bail_decisions"\n[data]\nlayout = "cases"\n{data}\n[columns]\nmisconduct = "misconduct"'
    )
    found = build_study(tmp_path, text, "clean/cases").load("clean/cases").rows.frame()
    pd.testing.assert_frame_equal(found[frame.columns].astype(frame.dtypes), frame)


@pytest.mark.slow
def test_misconduct_of_the_detained_is_ignored_with_a_caveat(run_cases, small_cases):
    expected = run_cases(small_cases).estimates
    built = run_cases(small_cases.fillna({"misconduct": True}))
    assert_allclose(built.estimates[["estimate", "lower"]], expected[["estimate", "lower"]])
    assert (
        "cases that were not released, such as data row"
        in built.estimate("disparate_impact", model="bounds_95")["caveat"]
    )
    assert pd.isna(built.estimate("release_gap")["caveat"])
    assert "Those values are ignored" in built.load("findings")[0].caveats[0]


def test_the_illustration_shows_the_papers_numbers():
    table = illustration(SimpleNamespace(options=BailOptions()))
    assert list(table.data.query("row == 'Released, rescaled'")["value"].round(9)) == [40, 10, 40, 10]
    assert "gap is 0.300. After rescaling it is 0.000" in table.notes[1]


def test_unknown_outcomes_widen_the_bounds(run_cases, small_cases):
    cases = small_cases.assign(misconduct=small_cases["misconduct"].mask(small_cases["dui"]))
    bounds = run_cases(cases).estimate("mean_risk", model="bounds", group="White")
    assert bounds["upper"] - bounds["lower"] == pytest.approx(
        cases["misconduct"][cases["group"] == "White"].isna().mean()
    )
    assert "missing at random" in bounds["caveat"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda c: c.assign(group=c["group"].mask(c["dui"], "Asian")),
            r'has 3 groups.*groups = \["White", "Black"\]',
        ),
        (lambda c: c.assign(group="White"), "needs 2 groups"),
        (lambda c: c.assign(released=True), "Every case in the sample is released"),
        (lambda c: c.assign(judge=c["person"]), "Judge has under 20 cases: 4,000"),
        (lambda c: c.assign(cell=c["group"]), "two groups are not linked by any cell"),
    ],
)
def test_bad_cases_get_a_clear_message(run_cases, small_cases, change, message):
    with pytest.raises(InputError, match=message):
        run_cases(change(small_cases))


def test_judges_who_share_no_cells_get_no_extrapolation(run_cases, small_cases):
    built = run_cases(small_cases.assign(cell=small_cases["judge"]))
    row = built.estimate("disparate_impact", model="linear")
    assert np.isnan(row["estimate"])
    assert "no two judges share a cell" in row["caveat"]
    assert "8 sets that share no cells" in built.estimate("release_gap")["caveat"]
    check = run_cases(small_cases.assign(cell=small_cases["judge"]), target="data_check").load("data_check")
    assert "8 sets that share no cells" in check.supports["Extrapolated disparate impact"]


@pytest.mark.slow
def test_subsamples_and_sites_say_what_they_leave_out(run_cases):
    rng, count = np.random.default_rng(0), 9000
    judge, potential = rng.integers(0, 18, count), rng.random(count) < 0.35
    cases = pd.DataFrame({"judge": judge, "group": rng.choice(["a", "b"], count), "site": judge % 3})
    cases["released"] = potential + rng.normal(size=count) < 0.6 + judge / 12
    cases["misconduct"] = potential & cases["released"] & (cases["site"] != 2)
    cases["is_rare"] = (judge < 9) | (np.arange(count) < 200)
    cases["site"] = cases["site"].astype("Int64").mask(np.arange(count) < 500)
    more = '[options]\nreference_group = "a"\nbootstrap_draws = 20\n[subsamples]\nrare = "is_rare"'
    for target in ("estimates", "subsamples/estimates"):
        built = run_cases(cases, f'{more}\ncalm = "site = 2"', target, ("misconduct", "site"))

    risk = built.estimate("mean_risk", "by_site", model="linear", group="a")
    assert risk["n"] == cases["site"].isin([0, 1]).sum()
    for words in ("linear estimate are left out: 2.", "500 of 9,000 cases are left out", SHAPE_CAVEAT):
        assert words in risk["caveat"]
    lost = (cases["is_rare"] & (judge >= 9)).sum()
    assert f"(Judge has under 25 cases: {lost})" in built.estimate("release_gap", "rare")["caveat"]
    assert "no usable record of misconduct" in built.estimate("release_gap", "calm")["caveat"]
    assert "noise_bias" not in built.estimates


@pytest.mark.slow
def test_assignment_that_is_not_random_is_flagged(run_cases, small_cases):
    roles = ("misconduct", "cell", "controls")
    assert pd.isna(
        run_cases(small_cases.assign(controls=small_cases["felony"]), roles=roles).estimate("release_gap")[
            "caveat"
        ]
    )
    steered = small_cases.groupby("judge")["released"].transform("mean") + np.random.default_rng(0).normal(
        0, 0.02, 4000
    )
    assert (
        "balance test fails"
        in run_cases(small_cases.assign(controls=steered), roles=roles).estimate("release_gap")["caveat"]
    )


def test_a_group_that_is_always_released_has_a_known_risk(run_cases, small_cases):
    cases = small_cases[small_cases["released"] | (small_cases["group"] == "Black")]
    bounds = run_cases(cases).estimate("mean_risk", model="bounds", group="White")
    assert_allclose([bounds["lower"], bounds["upper"]], cases["misconduct"][cases["group"] == "White"].mean())


def test_a_tiny_group_gets_a_caveat(run_cases, small_cases):
    cases = small_cases.assign(group=np.where(np.arange(4000) < 40, "Black", "White"))
    assert "under 10 Black defendants" in run_cases(cases).estimate("release_gap")["caveat"]


def test_an_outcome_that_never_varies_is_set_aside(run_cases, small_cases):
    built = run_cases(small_cases.assign(misconduct=False))
    assert "never varies" in built.load("clean/sample").warnings[0]
    assert "mean_risk" not in set(built.estimates["estimand"])


@pytest.mark.slow
def test_the_report_speaks_of_loans_when_asked_and_names_no_judge(run_cases, small_cases):
    labels = '[options.labels]\njudge = "loan officer"\npeople = "applicants"'
    labels += '\nrelease = "approval"\nreleased = "approved"\nmisconduct = "default"'
    cases = small_cases.replace({"group": {"White": 'A "$5", <b>'}})
    cases["judge"] = "Planted" + cases["judge"].astype(str)
    built = run_cases(cases, f'{labels}\n[subsamples]\nmen = "male"', None, ("misconduct", "cell", "site"))
    assert "Planted" not in built.report
    assert built.load("clean/name_key")["name"].str.startswith("Planted").all()
    for name in ("judges", "judge_traits"):
        assert "Planted" not in built.load(name).to_csv()
    assert built.load("judge_traits")["site"].notna().all()
    texts = [f"{one.text} {one.assumes} {one.caveats}" for one in built.load("findings")]
    for name in (
        "table_1",
        "table_2",
        "table_3",
        "table_a3",
        "table_a4",
        "figure_1",
        "figure_2",
        "quoted_numbers",
        "support",
    ):
        exhibit = built.load(f"exhibits/{name}")
        texts += [
            exhibit.caption,
            *exhibit.notes,
            *exhibit.caveats,
            "" if exhibit.display is None else exhibit.display.to_csv(),
        ]
    assert "only 8 loan officers" in " ".join(texts)
    assert not re.findall("judge|defendant|release|misconduct", " ".join(texts), re.IGNORECASE)
    assert "<b>" not in built.report
    assert built.estimate("release_gap", "men")["n"] == cases["male"].sum()


JUDGE_ROLES = {role: role for role in ("group", "misconduct_rate", "misconduct_se", "cases")}


@pytest.fixture
def judge_rows():
    rng = np.random.default_rng(0)
    release = rng.uniform(0.6, 0.95, 60)
    rows = {
        "judge": np.tile(range(30), 2),
        "group": np.repeat(["a", "b"], 30),
        "cases": np.repeat([600, 400], 30),
    }
    return pd.DataFrame(rows).assign(
        release_rate=release, release_se=0.02, misconduct_rate=0.4 * release, misconduct_se=0.02
    )


def test_long_and_wide_judge_files_agree(run_cases, judge_rows):
    long = run_cases(judge_rows, roles=JUDGE_ROLES, layout="judges").estimates
    wide = judge_rows.pivot(index="judge", columns="group")
    roles = {role: [f"{role}_b", f"{role}_a"] for role in wide.columns.levels[0]}
    wide.columns = wide.columns.map("_".join)
    found = run_cases(
        wide.reset_index(),
        '[options]\ngroups = ["a", "b"]\nreference_group = "a"',
        roles=roles,
        layout="judges",
    )
    pd.testing.assert_frame_equal(found.estimates, long)
    assert found.estimate("mean_risk", model="linear", group="a")["estimate"] == pytest.approx(0.4)
    with pytest.raises(InputError, match="opposite order"):
        run_cases(
            wide.reset_index(), roles=roles | {"release_se": roles["release_se"][::-1]}, layout="judges"
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(release_rate=73), "has 73. Give a fraction"),
        (lambda rows: rows.assign(misconduct_se=0), "has 0. Give a positive fraction"),
        (lambda rows: rows.assign(judge=rows["judge"] // 2), 'repeats judge "0"'),
        (lambda rows: rows.assign(judge=range(60)), "No judge has rows for both"),
    ],
)
def test_bad_judge_files_get_a_clear_message(run_cases, judge_rows, change, message):
    with pytest.raises(InputError, match=message):
        run_cases(change(judge_rows), roles=JUDGE_ROLES, layout="judges")
