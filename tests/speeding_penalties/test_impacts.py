"""The headline for one series, through `analyze`: trends, rate ratios, amounts and policies that end."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.api import families

from benchmarks.calibration.designs import run_trial
from benchmarks.calibration.speeding_penalties import DESIGNS
from benchmarks.harness import SHARED_DATA
from discrim_assets import analyze
from discrim_assets.speeding_penalties.models import interrupted
from discrim_assets.speeding_penalties.models.headline import find_effect, series_of
from discrim_assets.speeding_penalties.models.plan import Plan

START = pd.Timestamp("2013-01-01").date()
PLAN = Plan(START, seasonality=("month",))


def shared(path, **reading):
    if not (file := SHARED_DATA.parent / path).exists():
        pytest.skip(f"{path} is not among the shared files")
    return tomllib.loads(file.read_text()) if file.suffix == ".toml" else pd.read_csv(file, **reading)


def run(data, columns=None, **options):
    """The results, their `policy_effect` rows by model, and the headline."""
    results = analyze("speeding_penalties", data, columns, origin="simulated", **options)
    rows = results.estimates
    (main,) = rows[rows["verdict"].notna()].itertuples()
    assert [one.verdict for finding in results.findings for one in finding.answers] == [main.verdict]
    return results, rows[rows["estimand"] == "policy_effect"].set_index("model"), main


def case(name):
    folder = f"cases/speeding_penalties/{name}"
    file = next((SHARED_DATA.parent / folder).glob("*.toml"), Path("study.toml"))
    study = shared(f"{folder}/{file.name}")
    options = study.get("options", {}) | ({"derive": study["derive"]} if "derive" in study else {})
    return shared(f"{folder}/{study['data']['path']}"), study["columns"], options


def monthly(index, seed=0, events=4000):
    dates = pd.date_range("2010-01-01", periods=len(index), freq="MS")
    counts = np.random.default_rng(seed).poisson(events * np.exp(index))
    return pd.DataFrame({"date": dates, "exposure": 1e6, "events": counts})


def cells(rows):
    return rows.rename(columns={"events": "events:all"})


def test_sicily_s_smoking_ban_cut_admissions():
    data = shared("data/speeding_penalties/sicily_smoking_ban.csv")
    columns = {"date": ["year", "month"], "events": "aces", "exposure": "stdpop", "policy": "smokban"}
    _, _, main = run(data, columns)
    assert np.exp(main.estimate) == pytest.approx(0.885, abs=0.02)
    assert main.verdict == "negative"


@pytest.mark.parametrize(
    ("name", "change", "verdict"),
    [("trend-hides-policy", -0.116, "negative"), ("trend-read-as-policy", 0.015, "unclear")],
)
def test_a_trend_neither_hides_a_policy_nor_passes_for_one(name, change, verdict):
    data, columns, options = case(name)
    results, _, main = run(data, columns, **options)
    assert np.expm1(main.estimate) == pytest.approx(change, abs=0.01)
    assert (main.model, main.verdict) == ("trend", verdict)
    assert "with and without a trend differ" in results.findings[0].text


def test_a_date_may_come_in_two_columns():
    data, columns, options = case("year-and-month-columns")
    dated = data.assign(
        date=pd.to_datetime(data[["year", "month"]].assign(day=1)), exposure=data["population"]
    )
    expected = find_effect(cells(dated), PLAN).headline.effect.estimate
    assert run(data, columns, **options)[2].estimate == pytest.approx(expected)


def test_the_unit_of_exposure_does_not_matter_and_years_are_called_years():
    data, columns, options = case("exposure-in-millions")
    results, models, _ = run(data, columns, **options)
    assert np.expm1(models.at["level", "estimate"]) == pytest.approx(-0.152, abs=0.0005)
    assert "month" not in " ".join(finding.text for finding in results.findings)
    other, rescaled, _ = run(data.assign(million_km=data["million_km"] / 1000), columns, **options)
    measures = ["estimate", "lower", "upper"]
    assert_allclose(rescaled[measures], models.loc[["trend", "level"], measures], atol=1e-7)
    assert any("more events than exposure" in warning for warning in other.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({"trend": False}, "level"),
        ({"estimator": "level"}, "level"),
        ({"mode": "published", "estimator": "trend"}, "trend"),
        ({"mode": "published"}, "logit"),
        ({"mode": "published", "trend": True}, "trend"),
    ],
)
def test_the_options_choose_the_headline(options, model):
    assert run(monthly(np.zeros(60)), policy_date=START, **options)[2].model == model


def test_without_exposure_a_policy_that_ends_leaves_nothing_behind():
    t = np.arange(72)
    data = monthly(-0.2 * ((t >= 36) & (t < 54)) + 0.002 * t).drop(columns="exposure")
    results, _, main = run(data, policy_date=START, policy_end="2014-06-30")
    after = results.estimates.set_index("estimand").loc["effect_after_end"]
    assert main.lower < -0.2 < main.upper < 0
    assert after["lower"] < 0 < after["upper"]
    assert "number of events was lower while the policy was in force" in results.findings[0].text


@pytest.mark.parametrize("months_with_policy", [72, 20])
def test_a_group_that_began_with_the_policy_is_withheld_and_the_other_is_answered(months_with_policy):
    month = np.arange(72)
    later = monthly(np.log(0.8) * (month >= 36)).assign(group="later", law=month >= 36)
    always = monthly(0 * month, seed=1).assign(group="always", law=month < months_with_policy)
    columns = {"group": "group", "policy": "law"}
    both = pd.concat([later, always])
    results = analyze("speeding_penalties", both, columns, origin="simulated", effect_lasts=True)
    headlines = results.estimates.dropna(subset="verdict").set_index("group")
    assert headlines["verdict"].to_dict() == {"later": "negative", "always": "withheld"}
    _, _, alone = run(later.drop(columns="group"), {"policy": "law"})
    assert headlines.at["later", "estimate"] == pytest.approx(alone.estimate)


def test_an_amount_is_estimated_in_its_own_units():
    t = np.arange(60)
    data = monthly(0 * t).assign(speed=0.1 * t - 4 * (t >= 36) + np.random.default_rng(1).normal(0, 0.5, 60))
    results, models, main = run(data, {"outcome": "speed"}, policy_date=START)
    plain = smf.ols("speed ~ on + C(date.dt.month)", data.assign(on=1.0 * (t >= 36))).fit()
    assert models.at["level", "estimate"] == pytest.approx(plain.params["on"])
    assert main.lower < -4 < main.upper < 0
    assert results.findings[0].answers[0].question.scale == "amount"


def test_a_change_of_slope_is_found():
    t = np.arange(72)
    slope = interrupted.slope_change(series_of(cells(monthly(-0.1 * np.maximum(t - 36, 0) / 12)), PLAN)[0])
    assert slope.lower < -0.1 < slope.upper < 0


def test_without_a_trend_the_estimate_is_poisson_s_even_with_zeros():
    data = monthly(np.zeros(60), events=1.5).assign(exposure=np.linspace(1, 2, 60))
    data["on"] = 1.0 * (data["date"] >= "2013")
    poisson = smf.glm(
        "events ~ on + C(date.dt.month)", data, family=families.Poisson(), exposure=data["exposure"]
    ).fit()
    level = find_effect(cells(data), PLAN).rows[1].effect
    assert (data["events"] == 0).any()
    assert level.estimate == pytest.approx(poisson.params["on"], abs=1e-5)
    assert level.std_error >= poisson.bse["on"] * 0.999


@pytest.mark.parametrize("is_count", [True, False])
def test_a_shift_towards_a_riskier_category_is_not_an_effect(is_count):
    rows = pd.concat([monthly(np.zeros(60)).assign(road=road) for road in ("rural", "urban")])
    is_urban = rows["road"] == "urban"
    rows["exposure"] = np.where(is_urban == (rows["date"] >= "2013"), 3e6, 1e6)
    rows["events"] = np.random.default_rng(2).poisson(rows["exposure"] * np.where(is_urban, 0.004, 0.001))
    held, ignored = (
        find_effect(cells(rows), Plan(START, controls, is_count=is_count)).headline.effect
        for controls in (("road",), ())
    )
    assert held.lower < 0 < held.upper < ignored.lower


def test_false_dates_equal_refits_of_the_headline():
    rows = cells(monthly(np.zeros(60)))
    day = np.datetime64("2011-07-01")
    (swept,) = interrupted.false_changes(series_of(rows, PLAN)[0], [day], True)
    refitted = find_effect(rows[:36], Plan(day.item(), seasonality=("month",))).headline.effect
    assert swept.estimate == pytest.approx(refitted.estimate, abs=1e-3)


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        (monthly(np.zeros(60))[24:48], "confounded"),
        (monthly(np.where(np.arange(60) < 36, 0, -50)), "one_sided_events"),
        (monthly(np.zeros(60))[12:60:12], "few_periods"),
    ],
)
def test_a_series_that_cannot_answer_is_withheld(rows, code):
    assert [
        caveat.code for caveat in find_effect(cells(rows), PLAN).headline.caveats if caveat.withholds
    ] == [code]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "Random walk, 48 months, 10% cut",
        "Panel, 1 treated, 48 months, 10% cut",
        "Regional laws, 10 of 30 states",
        "On and off by the quarter, one series",
    ],
)
def test_the_quick_calibration_gives_what_analyze_gives(name):
    (design,) = (one for one in DESIGNS if one.name == name)
    whole = run_trial("speeding_penalties", replace(design, shortcut=None), 0)
    quick = run_trial("speeding_penalties", design, 0)
    assert_allclose(quick[["lower", "upper"]], whole[["lower", "upper"]], atol=1e-6)
    assert quick["verdict"].tolist() == whole["verdict"].tolist()
