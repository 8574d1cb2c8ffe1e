"""The general layout, from a study file."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.api import families

from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.reading import ReadOptions, read_table
from discrim_assets.platform.runtime.scratch import scratch_under
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data.counts import clean_counts
from discrim_assets.speeding_penalties.data.reading import read_counts
from discrim_assets.speeding_penalties.models import fits
from discrim_assets.speeding_penalties.results.estimates import NO_CONTROL_GROUP
from discrim_assets.speeding_penalties.study import SpeedingOptions
from tests.forms import FORMS, write_form
from tests.studies import build_study

GROUPS = ['North, "old" $town$', "<b>Sud-Évry"]
GROUPED = 'group = "region"\ncontrols = ["road", "rain"]'


def table(dates=None, seed=0, effect=-0.3):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2018-01-01", "2021-12-31", freq="5D") if dates is None else dates
    rows = pd.MultiIndex.from_product([dates, GROUPS, ["urban", "rural"]], names=["date", "region", "road"])
    rows = rows.to_frame(index=False)
    rows["rain"] = rng.integers(0, 40, len(rows)) / 8
    rows["exposure"] = rng.integers(20_000, 40_000, len(rows))
    index = -6 + effect * (rows["date"] >= "2020-01-01") + 0.4 * (rows["road"] == "urban") + rows["rain"] / 20
    return rows.assign(events=rng.binomial(rows["exposure"], np.exp(index)))


def study(
    folder, rows, columns="", options="", target="findings", policy="policy_date = 2020-01-01", data=""
):
    folder.mkdir(exist_ok=True)
    rows.to_csv(folder / "counts.csv", index=False)
    text = f'method = "speeding_penalties"\n[data]\nlayout = "counts"\npath = "counts.csv"\n{data}\n'
    return build_study(folder, f"{text}[columns]\n{columns}\n[options]\n{policy}\n{options}", target)


@pytest.mark.slow
def test_groups_controls_and_subsamples_equal_a_binomial_model(tmp_path):
    rows = table()
    options = f"""reference_group = '{GROUPS[1]}'
    [subsamples]
    urban = "road = 'urban'"
    early = "year(date) < 2019"
    """
    built = study(tmp_path, rows, GROUPED, options, target=None)
    rows = rows.assign(policy=1.0 * (rows["date"] >= "2020-01-01"), rest=rows["exposure"] - rows["events"])
    formula = "events + rest ~ policy + rain + C(date.dt.month) + C(date.dt.day_of_week) + road"
    effects = []
    for group in GROUPS:
        own = rows[rows["region"] == group]
        for name, part in (("all", own), ("urban", own[own["road"] == "urban"])):
            row = built.estimate("policy_effect", name, model="logit", group=group)
            assert_allclose(
                row["estimate"], smf.glm(formula, part, family=families.Binomial()).fit().params["policy"]
            )
            assert row["lower"] < -0.3 < row["upper"]
            assert (row["n"], row["caveat"]) == (part["exposure"].sum(), NO_CONTROL_GROUP)
        effects.append(built.estimate("policy_effect", model="logit", group=group)["estimate"])
    assert (
        built.estimate("policy_effect_gap", model="logit", group=GROUPS[0])["estimate"]
        == effects[1] - effects[0]
    )
    assert isinstance(built.load("subsamples/estimates", "early"), NotApplicable)
    assert "was lower after the policy began on 1 January 2020" in built.load("findings")[0].text
    assert "<b>Sud" not in built.report
    for name in ("table_3", "table_6", "table_7", "figure_1", "figure_4", "leads", "placebo_sweep", "modes"):
        assert built.load(f"exhibits/{name}").data.notna().any().any()


@pytest.mark.slow
def test_two_rows_reach_a_report_with_the_errors_flagged(tmp_path):
    rows = pd.DataFrame({"date": ["2019-01-01", "2020-01-01"], "exposure": [1000, 2000], "events": [50, 60]})
    row = study(tmp_path, rows, target=None).estimate("policy_effect", model="lpm", group=None)
    assert_allclose(
        [row["estimate"], row["std_error"]], [-0.02, np.sqrt(0.05 * 0.95 / 1000 + 0.03 * 0.97 / 2000)]
    )
    assert fits.TOO_FEW_PERIODS in row["caveat"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2012-01-01", "2024-01-01", freq="YS"),
        pd.date_range("2019-12-10", "2020-01-25"),
        pd.date_range("2018-06-04", "2020-02-20", freq="7D"),
    ],
    ids=["years", "seven weeks", "weeks with a short end"],
)
def test_odd_series_with_broken_groups_reach_a_report(tmp_path, dates):
    rows = table(dates)
    quiet, late = (
        rows.assign(region="quiet", events=0),
        rows[rows["date"] >= "2020-01-01"].assign(region="late"),
    )
    built = study(tmp_path, pd.concat([rows, quiet, late]), GROUPED, target=None)
    assert built.estimate("policy_effect", model="logit", group=GROUPS[0])["estimate"] == pytest.approx(
        -0.3, abs=0.15
    )
    for group, reason in (("quiet", fits.CONSTANT), ("late", fits.ONE_SIDED)):
        row = built.estimate("policy_effect", model="lpm", group=group)
        assert np.isnan(row["estimate"])
        assert reason in row["caveat"]


def test_a_trend_is_not_passed_off_as_the_policy(tmp_path):
    dates = pd.date_range("2016-01-01", "2021-12-01", freq="MS")
    events = np.random.default_rng(0).poisson(5000 * np.exp(-0.01 * np.arange(len(dates))))
    built = study(tmp_path, pd.DataFrame({"date": dates, "exposure": 10**7, "events": events}))
    with_trend = built.estimate("policy_effect", model="trend")
    assert with_trend["lower"] < 0 < with_trend["upper"]
    assert with_trend["verdict"] == "unclear"
    assert "with and without a trend differ" in built.load("findings")[0].text


def test_no_clear_change_is_not_called_no_change(tmp_path):
    assert "do not rule it out" in study(tmp_path, table(effect=0)).load("findings")[0].text


def test_a_series_of_a_few_months_says_that_it_is_too_short(tmp_path):
    rows = table(pd.date_range("2019-11-01", "2020-02-29"))
    assert "too short to tell this from" in study(tmp_path, rows).load("findings")[0].text
    assert (
        fits.TOO_FEW_MONTHS in study(tmp_path, rows, target="data_check").load("data_check").supports.values()
    )


def test_an_event_study_without_later_months_shows_each_whole_change(tmp_path):
    rows = table(pd.date_range("2018-01-01", "2020-03-01", freq="MS"))
    built = study(tmp_path, rows, options="seasonality = []", target="exhibits/table_7")
    sums = rows.groupby(rows["date"].clip(lower=pd.Timestamp("2019-12-01")))[["events", "exposure"]].sum()
    rates = (sums["events"] / sums["exposure"]).to_numpy()
    assert_allclose(built.load("exhibits/table_7").data["lpm_estimate"], rates[1:] - rates[0])


@pytest.mark.parametrize("fewest", [0, 1])
def test_a_table_that_omits_its_rows_without_events_gets_a_caveat(tmp_path, fewest):
    rows = table()
    rows["events"] = np.random.default_rng(0).poisson(1.5, len(rows)) + (rows["road"] == "urban")
    row = study(tmp_path, rows[rows["events"] >= fewest], GROUPED, target="estimates").estimates.iloc[0]
    assert ("none has zero" in row["caveat"]) == fewest


def test_dropped_rows_and_warnings_are_reported(tmp_path):
    rows = table(pd.date_range("2019-07-15", "2020-06-15", freq="MS")).astype({"events": "Int64"})
    rows.loc[0, "events"], rows.loc[1, ["exposure", "events"]] = None, 0
    rows = rows[rows["date"] != "2019-10-01"]
    options, policy = "window = [2019-01-01, 2020-05-31]", "policy_date = 2020-01-15"
    check = study(tmp_path, rows, "", options, "data_check", policy, 'filter = "rain < 100"').load(
        "data_check"
    )
    dropped = {rule: count for rule, count in check.attrition[0].dropped if count}
    assert dropped == {
        "Missing events: events": 1,
        "Outside [options] window": 4,
        "No exposure": 1,
        "Periods in which the policy began or ended": 4,
    }
    for words in ("repeat the date", "season may explain"):
        assert any(words in warning for warning in check.warnings), words
    assert any("2019-10-01" in note for note in check.notes)


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"exposure": [0, 9] * 14}, {}, r'counts.csv, column "exposure": data row 1 has events but no exp'),
        ({}, {"columns": 'unit = "region"'}, "needs a yes/no column"),
        ({}, {"columns": 'events = "events"\noutcome = "rain"'}, "both events and outcome"),
        ({}, {"options": "policy_end = 2019-12-01"}, "policy_end comes before"),
        ({"on": [0, 1] * 14}, {"columns": 'policy = "on"'}, "disagree on whether the policy"),
        ({"on": 0}, {"columns": 'policy = "on"'}, "No row is under the policy"),
        ({"on": [0, 1] * 14}, {"columns": 'policy = "on"\nunit = "road"', "policy": ""}, "add the first day"),
        ({"exposure": -5}, {}, "negative exposure, -5"),
        ({"events": 0}, {}, "never varies"),
        ({}, {"policy": ""}, "policy_date is missing"),
        ({}, {"policy": "policy_date = 2030-01-01"}, "dates run from 2019-09-01 to 2020-03-01"),
        ({}, {"options": 'seasonality = ["month"]'}, "cannot be told apart"),
        ({}, {"options": 'seasonality = ["weekday"]'}, 'Remove "weekday"'),
        ({}, {"options": 'estimator = "synthetic"'}, "one unit has the policy and another has not"),
        ({}, {"options": 'estimator = "level"\ntrend = true'}, "contradicts"),
        ({}, {"policy": "policy_date = 7"}, "is a number, but"),
        ({"date": np.arange(28) // 4}, {}, "numbers its periods"),
        (
            {"law": ["2020-01-01", "2020-02-01"] * 14},
            {"columns": 'adopted = "law"', "policy": ""},
            "disagree on when",
        ),
        ({"law": ["soon"] + ["0"] * 27}, {"columns": 'adopted = "law"', "policy": ""}, "is not a date"),
        ({"on": 1}, {"columns": 'policy = "on"\nunit = "road"\ncluster = "region"'}, "another cluster"),
        ({}, {"options": "expiry_days = 365"}, "only to the layout"),
        ({}, {"options": 'groups = ["a"]'}, "need a group"),
        ({}, {"options": "placebo_date = 2020-02-01"}, "placebo_date"),
        ({}, {"options": 'stacks = [["crashes"]]'}, "stacks"),
    ],
)
def test_bad_input_gets_a_clear_message(tmp_path, changes, settings, message):
    rows = table(pd.date_range("2019-09-01", "2020-03-01", freq="MS")).assign(**changes)
    with pytest.raises(InputError, match=message):
        study(tmp_path, rows, target="data_check", **settings)


@pytest.mark.parametrize("form", FORMS)
def test_every_file_form_gives_the_same_rows(tmp_path, form):
    rows = table(pd.date_range("2019-12-20", "2020-01-15", freq="4D"))
    rows["region"] = rows["region"].map(dict(zip(GROUPS, ["North, old", "Évry"], strict=True)))
    saved = write_form(rows, form, tmp_path)
    reading, options = ReadOptions(**saved.options), SpeedingOptions(policy_date="2020-01-01")
    columns = {"group": "region", "controls": ("road", "rain")}
    with scratch_under(tmp_path):
        declared = Study("s", "speeding_penalties", "counts", options, read_options=reading, columns=columns)
        found = clean_counts(declared, read_counts(declared, read_table(saved.paths, reading))).rows.frame()
    names = ["date", "group", "controls:road", "controls:rain", "exposure", "events:all"]
    assert found[names].to_numpy().tolist() == rows.to_numpy().tolist()
