"""A study states its design: where the policy was set, when it began, and what its absent dates mean."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from benchmarks.calibration import policy_designs
from discrim_assets import InputError
from discrim_assets.speeding_penalties.models.panel_building import build_panel
from discrim_assets.speeding_penalties.models.plan import Plan
from tests.speeding_penalties.test_impacts import case, cells, monthly, run
from tests.speeding_penalties.test_panels import found, simulated

MEASURES = ["estimate", "lower", "upper"]


def run_case(name, columns=(), **changes):
    data, own, options = case(name)
    return run(data, own | dict(columns), **options | changes)


def codes(results):
    return {caveat.code for caveat in results.findings[0].caveats}


def estimate_of(results, estimand):
    return results.estimates.set_index("estimand").loc[estimand]


def test_counties_under_state_laws_get_errors_by_state():
    data, columns, options = case("policy-set-above-unit")
    by_code = run(data, columns, **options)[2]
    data = data.assign(st=data["countyreal"] // 1000)
    with pytest.raises(InputError, match='cluster = "st"'):
        run(data, columns, **options)
    by_state, by_county = (
        run(data, columns | {"cluster": one}, **options)[2] for one in ("st", "countyreal")
    )
    assert (by_state.estimate, by_state.std_error) == pytest.approx((-0.048, 0.0246), abs=0.0006)
    assert by_state.verdict == "unclear"
    assert by_code.std_error == pytest.approx(by_state.std_error)
    assert by_county.std_error == pytest.approx(0.0135, abs=0.0001)


def test_only_a_column_that_says_more_than_the_policy_brings_the_question():
    rows = policy_designs.regional_laws(np.random.default_rng(0), 0, 10, 20).data.rename(
        columns={"cluster": "area"}
    )
    columns = {"unit": "unit", "policy": "policy"}
    with pytest.raises(InputError, match='cluster = "area"'):
        run(rows, columns)
    began = rows["date"].where(rows["policy"]).groupby(rows["unit"]).transform("min")
    others = rows.assign(ever=began.notna(), began=began.dt.year.fillna(0), soil=rows["unit"] % 7)
    assert run(others, columns, unused=["area"])[2].n == len(rows)


def test_a_few_clusters_count_as_a_few_units():
    rows = policy_designs.regional_laws(np.random.default_rng(0), -0.1, 2, 20).data
    states = rows.groupby(["cluster", "date", "policy"], as_index=False)[["events", "exposure"]].sum()
    by_county, by_state = found(rows).headline, found(states.rename(columns={"cluster": "unit"})).headline
    assert by_county.model == "synthetic"
    assert (by_county.effect.lower, by_county.effect.upper) == pytest.approx(
        (by_state.effect.lower, by_state.effect.upper)
    )


def test_a_limit_in_alternate_weeks_is_compared_with_every_week_without_it():
    data, columns, _ = case("on-off-policy")
    for rows in (data, data[7:]):
        main = run(rows, columns)[2]
        assert np.expm1([main.estimate, main.lower, main.upper]) == pytest.approx(
            [-0.188, -0.215, -0.159], abs=0.003
        )


def test_a_policy_that_switches_daily_for_years_is_found_in_a_series_and_in_a_panel():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=900), "policy": rng.random(900) < 0.5})
    rows = rows.assign(unit="a", events=rng.poisson(np.where(rows["policy"], 40, 50)))
    other = rows.assign(unit="b", policy=False, events=rng.poisson(50, 900))
    for data in (rows, pd.concat([rows, other])):
        main = run(data, {"unit": "unit", "policy": "policy"})[2]
        assert main.lower < np.log(0.8) < main.upper < -0.15


def test_an_effect_that_outlasts_the_policy_is_whole_once_the_study_says_so():
    data = monthly(-0.2 * (np.arange(96) >= 36))
    dates = {"policy_date": "2013-01-01", "policy_end": "2015-06-30"}
    assert "effect_may_last" in codes(run(data, **dates)[0])
    assert run(data, effect_lasts=True, **dates)[2].estimate == pytest.approx(-0.2, abs=0.02)


def test_a_repeal_shows_the_effect_too():
    data = monthly(-0.2 * (np.arange(72) < 36)).assign(law=np.arange(72) < 36)
    main = run(data, {"policy": "law"})[2]
    assert main.lower < -0.2 < main.upper < 0


def test_resort_towns_are_compared_with_their_own_summers():
    main = run_case("resort-towns")[2]
    assert main.verdict == "unclear"
    assert main.estimate == pytest.approx(-0.034, abs=0.015)
    assert run_case("resort-towns", seasonality=[])[2].estimate == pytest.approx(0.092, abs=0.001)


@pytest.mark.parametrize(("treated", "model"), [(10, "imputation"), (2, "synthetic")])
def test_any_seasons_of_a_cohort_leave_its_effect_as_it_was(treated, model):
    rows = policy_designs.resorts(np.random.default_rng(0), 0, treated, 3, has_winter=True).data
    rows = rows.assign(events=np.log(rows["events"]), exposure=1.0)
    seasons = np.random.default_rng(1).normal(size=(2, 13))[rows["unit"] % 2, rows["date"].dt.month]
    moved = rows.assign(events=rows["events"] + seasons * (rows["unit"] < treated))
    plain, seasonal = (found(one, is_count=False, own_seasons=("month",)).headline for one in (rows, moved))
    assert plain.model == model
    assert seasonal.effect.estimate == pytest.approx(plain.effect.estimate, abs=1e-4)


def test_the_worst_sites_are_compared_with_sites_of_the_same_record():
    results, models, main = run_case("worst-sites")
    assert (main.verdict, codes(results)) == ("unclear", {"chosen_for_record"})
    data = case("worst-sites")[0]
    years = data.pivot(index="unit", columns="date", values="events").to_numpy()
    sites = pd.DataFrame({"before": years[:, :3].sum(1), "last": years[:, 2], "after": years[:, 3:].sum(1)})
    sites["camera"] = data.groupby("unit")["policy"].max()
    peer = smf.wls("after ~ camera + before + last", sites, weights=1 / (sites["before"] + 5)).fit(
        cov_type="HC3"
    )
    own = models.loc["same_record"]
    assert own["estimate"] / own["std_error"] == pytest.approx(peer.tvalues["camera"], abs=0.1)


def test_a_control_that_is_fixed_within_units_gets_its_own_course():
    _, models, main = run_case("fixed-control-not-held")
    assert models.loc["two_way", MEASURES].tolist() == pytest.approx([0.07, -0.40, 0.53], abs=0.005)
    data = case("fixed-control-not-held")[0]
    areas = data.groupby("area").agg(
        change=("jobs", lambda jobs: jobs.diff().iloc[-1]), urban=("urban", "max"), on=("policy", "max")
    )
    expected = areas[areas["on"] == 0].groupby("urban")["change"].mean()
    treated = areas[areas["on"] == 1]
    assert main.estimate == pytest.approx((treated["change"] - treated["urban"].map(expected)).mean())
    assert main.verdict == "unclear"


def test_an_absorbed_control_is_not_said_to_be_held():
    rows = simulated().assign(
        coast=lambda rows: rows["unit"] < 8, fuel=lambda rows: rows["date"].dt.month % 5
    )
    results, _, main = run(rows, {"unit": "unit", "policy": "policy", "controls": ["coast", "fuel"]})
    assert main.estimate == pytest.approx(run(rows, {"unit": "unit", "policy": "policy"})[2].estimate)
    assert "control_not_held" in codes(results)
    assert not {"coast", "fuel"} & set(results.findings[0].text.split())


def test_the_year_in_which_the_policy_began_is_left_out():
    results, _, main = run_case("straddling-period")
    assert np.expm1(main.estimate) == pytest.approx(-0.3, abs=0.005)
    assert (main.verdict, main.n, results.attrition["dropped"].sum()) == ("negative", 11, 1)


@pytest.mark.parametrize("day", [0, 14, -1])
def test_a_month_is_left_out_whichever_of_its_days_dates_it(day):
    data = monthly(-0.2 * np.isin(np.arange(60), range(36, 54)))
    dated = data.assign(date=data["date"] + (pd.offsets.MonthEnd(0) if day < 0 else pd.Timedelta(days=day)))
    split = run(dated, policy_date="2013-01-20", policy_end="2014-06-10")[2]
    expected = run(data.drop([36, 53]), policy_date="2013-02-01", policy_end="2014-05-31")[2]
    assert (split.n, split.estimate) == pytest.approx((58, expected.estimate), abs=1e-3)
    assert run(dated, policy_date="2013-01-01")[2].n == 60


def test_absent_days_are_asked_about_where_they_may_be_zeros():
    with pytest.raises(InputError, match="absent_dates"):
        run_case("missing-zero-days")
    zero, missing = (run_case("missing-zero-days", absent_dates=choice)[2] for choice in ("zero", "missing"))
    assert np.expm1([zero.estimate, missing.estimate]) == pytest.approx([-0.48, -0.11], abs=0.005)
    assert zero.verdict == "negative"


def test_a_series_with_a_break_just_runs():
    results, _, main = run(monthly(np.zeros(60)).drop(range(10, 16)), policy_date="2013-01-01")
    assert (main.n, results.warnings) == (54, ())


def test_absent_cells_of_a_panel_are_filled_as_they_were():
    rows = simulated(6, 6).assign(events=lambda rows: np.random.default_rng(0).poisson(1.5, len(rows)))
    rows["began"] = rows["date"].where(rows["policy"]).groupby(rows["unit"]).transform("min")
    columns = {"unit": "unit", "adopted": "began"}
    whole = run(rows, columns)[1]
    filled = run(rows[rows["events"] > 0], columns, absent_dates="zero")[1]
    assert filled[MEASURES].to_numpy() == pytest.approx(whole[MEASURES].to_numpy(), nan_ok=True)


def test_units_without_a_policy_value_are_not_dropped_in_silence():
    results = run_case("never-treated-dropped")[0]
    assert "units_without_policy" in codes(results)
    assert any("16 of 46" in warning for warning in results.warnings)


@pytest.mark.parametrize(("shift", "never"), [(0, np.nan), (0, 0), (2007, 0), (2007, np.inf), (2014, np.nan)])
def test_adoption_dates_keep_the_never_treated_in_years_or_numbered_periods(shift, never):
    data = case("never-treated-dropped")[0]
    data = data.assign(year=data["year"] - shift, yexp2=(data["yexp2"] - shift).fillna(never))
    columns = {"date": "year", "outcome": "dins", "unit": "stfips", "adopted": "yexp2"}
    if shift == 2014:  # period 0 is then a real start
        with pytest.raises(InputError, match="0 as never"):
            run(data, columns)
        return
    main = run(data, columns)[2]
    assert (main.estimate, main.lower, main.upper) == pytest.approx((0.0734, 0.057, 0.090), abs=0.0005)
    assert main.n == 552


def test_a_series_may_have_numbered_periods():
    data = monthly(-0.2 * (np.arange(40) >= 20))
    numbered = run(data.assign(date=np.arange(40) - 5), policy_date=15, window=[-3, 30])[2]
    yearly = run(
        data.assign(date=np.arange(40) + 1970), policy_date="1990-01-01", window=["1972-01-01", "2005-01-01"]
    )[2]
    assert (numbered.estimate, numbered.lower) == pytest.approx((yearly.estimate, yearly.lower), abs=1e-4)


@pytest.mark.parametrize("role", ["policy", "adopted"])
def test_anticipation_leaves_out_the_periods_in_which_the_effect_came_early(role):
    rows = pd.MultiIndex.from_product([range(12), range(1, 11)], names=["unit", "date"]).to_frame(index=False)
    rows["adopted"] = np.array([5, 6, 7, 7, 8, 8, *[0] * 5, 11 * (role == "adopted")])[rows["unit"]]
    rows["policy"] = (rows["adopted"] > 0) & (rows["date"] >= rows["adopted"])
    rows["y"] = (
        rows["unit"] + rows["date"] ** 2 + 3 * ((rows["adopted"] > 0) & (rows["date"] >= rows["adopted"] - 2))
    )
    columns = {"unit": "unit", "outcome": "y", role: role}
    assert run(rows, columns, anticipation=2)[2].estimate == pytest.approx(3)
    assert run(rows, columns, anticipation=1)[2].estimate < 2.9


def people(states, waves, size=60):
    """Those sampled under the policy are older, and age raises the outcome. The effect is 1."""
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product(
        [range(states), range(1, waves + 1), range(size)], names=["state", "date", "id"]
    )
    rows = rows.to_frame(index=False).assign(id=lambda rows: rows.index)
    rows["on"] = 1 * ((rows["state"] < states / 2) & (rows["date"] > waves / 2))
    rows["age"] = rng.normal(40 + 5 * rows["on"], 10)
    return rows.assign(
        y=rows["state"] + rows["date"] + rows["on"] + 0.3 * rows["age"] + rng.normal(size=len(rows))
    )


@pytest.mark.parametrize(
    "places", [{"unit": "state"}, {"cluster": "state"}, {"unit": "id", "cluster": "state"}]
)
def test_people_seen_once_are_compared_given_their_own_controls(places):
    rows = people(12, 4)
    results, _, main = run(rows, {"outcome": "y", "policy": "on", "controls": ["age"], **places})
    slope = smf.ols("y ~ age + C(state) * C(date)", rows).fit().params["age"]
    peer = smf.ols("rest ~ on + C(state) + C(date)", rows.assign(rest=rows["y"] - slope * rows["age"])).fit()
    assert main.estimate == pytest.approx(peer.params["on"])
    assert (main.verdict, main.n, results.warnings) == ("positive", len(rows), ())


def test_two_groups_in_two_periods_get_the_textbook_interval_and_no_verdict():
    rows = people(2, 2, 400)
    _, models, main = run(rows, {"outcome": "y", "policy": "on", "unit": "state", "controls": ["age"]})
    peer = smf.ols("y ~ on + age + state + date", rows).fit(cov_type="HC2")
    assert main.verdict == "withheld"
    assert models.at["textbook", "estimate"] == pytest.approx(peer.params["on"])
    assert models.at["textbook", "std_error"] == pytest.approx(peer.bse["on"], rel=0.005)
    counts = rows.groupby(["state", "date", "on"], as_index=False).size().assign(size=[90, 60, 200, 210])
    textbook = run(counts, {"events": "size", "policy": "on", "unit": "state"})[1].loc["textbook"]
    assert textbook["std_error"] == pytest.approx(np.sqrt((1 / counts["size"]).sum()), rel=1e-4)


def test_two_waves_give_the_error_of_a_regression_on_the_changes():
    _, models, main = run_case("two-way-error-inflated")
    assert models.at["two_way", "std_error"] == pytest.approx(1.338, abs=0.001)
    assert (main.estimate, main.lower, main.upper) == pytest.approx((2.75, 0.09, 5.41), abs=0.005)


def test_states_with_many_earlier_years_get_their_test_of_trends():
    results, _, main = run_case("false-too-few-dates")
    assert "trends_untested" not in codes(results)
    assert estimate_of(results, "earlier_trend_gap")["p_value"] > 0.05
    assert main.n == 1683


def test_kansas_gets_a_synthetic_comparison_unless_the_study_chooses_another():
    _, models, main = run_case("synthetic-cannot-be-chosen")
    assert (main.model, main.estimate) == ("synthetic", pytest.approx(-0.029, abs=0.005))
    _, same, chosen = run_case("synthetic-cannot-be-chosen", estimator="imputation")
    assert (chosen.model, chosen.estimate) == ("imputation", pytest.approx(0.023, abs=0.001))
    assert same.at["synthetic", "estimate"] == pytest.approx(models.at["synthetic", "estimate"])


def test_a_synthetic_comparison_that_cannot_be_made_is_withheld():
    headline = found(simulated(3, 3), estimator="synthetic").headline
    assert [(caveat.code, caveat.withholds) for caveat in headline.caveats] == [("no_synthetic", True)]


def test_two_way_effects_get_no_verdict_that_is_only_the_seasons():
    results, _, main = run_case("resort-towns", estimator="two_way")
    assert (main.model, main.verdict) == ("two_way", "withheld")
    assert "two_way_misleads" in codes(results)


def test_one_unit_that_drifts_from_its_one_comparison_is_seldom_an_effect():
    rng = np.random.default_rng(0)
    dates = pd.date_range("2000-01-01", periods=6, freq="YS")
    policy = np.array([[False] * 3 + [True] * 3, [False] * 6])
    signs = 0
    for _ in range(100):
        paths = np.cumsum(rng.normal(size=(2, 1)) + rng.normal(size=(2, 6)), axis=1)
        rows = policy_designs.as_trial(dates, 0, policy=policy, events=paths, exposure=np.ones(1)).data
        signs += found(cells(rows), is_count=False).headline.effect.p_value < 0.05
    assert signs <= 8


def test_residuals_get_back_what_fixed_controls_took_from_the_comparisons():
    rows = policy_designs.with_traits(np.random.default_rng(0), 0, 2, 12).data
    traits = tuple(rows.filter(like="trait_"))
    plan = Plan(date.min, traits, is_count=False)
    panel = build_panel(rows.assign(**{"events:all": rows["outcome"], "exposure": 1.0}), plan).panel
    others = rows.drop_duplicates("unit")[2:]
    hat = smf.ols(f"outcome ~ {' + '.join(traits)}", others).fit().get_influence().hat_matrix_diag
    assert panel.unshrunk(np.ones((14, 1)))[:, 0] == pytest.approx([1, 1, *(1 - hat + 1 / 12) ** -0.5])
