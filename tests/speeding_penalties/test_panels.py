"""Comparison areas and staggered adoption, against pyfixest, statsmodels and published figures."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.api import families

from benchmarks.calibration.speeding_penalties import panel
from discrim_assets.speeding_penalties.models import differences, panel_errors
from discrim_assets.speeding_penalties.models.headline import find_effect
from discrim_assets.speeding_penalties.models.panel_building import build_panel
from discrim_assets.speeding_penalties.models.plan import Plan
from tests.speeding_penalties.test_counts import study
from tests.speeding_penalties.test_impacts import case, cells, run, shared

CASTLE = {"date": "year", "unit": "sid", "policy": "post", "outcome": "l_homicide"}


def simulated(treated=8, others=8, effect=-0.1, seed=0, **dials):
    return panel(np.random.default_rng(seed), treated, 24, effect, others, **dials).data


def found(rows, controls=(), is_count=True, own_seasons=(), **choices):
    plan = Plan(
        date.min, controls, is_count=is_count, has_comparison=True, own_seasons=own_seasons, **choices
    )
    return find_effect(cells(rows), plan)


def imputed(rows):
    matrices = build_panel(cells(rows), Plan(date.min, is_count=False, own_seasons=())).panel
    return matrices, differences.mean_effect(matrices, differences.untreated_fit(matrices))


def test_castle_doctrine_gives_the_known_two_way_figure():
    _, models, main = run(shared("data/speeding_penalties/castle_doctrine.csv"), CASTLE)
    assert models.loc["two_way", ["estimate", "std_error"]].tolist() == pytest.approx(
        [0.069398, 0.055860], abs=1e-6
    )
    assert (main.model, main.verdict) == ("imputation", "unclear")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_castle_doctrine_equals_pyfixest_s_two_stage_estimator():
    import pyfixest  # slow to import, and only this test needs it

    data = shared("data/speeding_penalties/castle_doctrine.csv")
    peer = pyfixest.did2s(data, "l_homicide", "~ 0 | sid + year", "~ post", "post", "sid")
    rows = data.rename(columns={"sid": "unit", "post": "policy", "l_homicide": "events:all"})
    _, contrast = imputed(rows.assign(date=pd.to_datetime(data["year"].astype(str), format="%Y"), exposure=1))
    assert contrast.estimate == pytest.approx(peer.coef()["post"], abs=1e-6)
    assert np.linalg.norm(contrast.scores) == pytest.approx(peer.se()["post"], abs=1e-6)


def test_proposition_99_gets_a_synthetic_comparison_and_no_clustered_interval():
    data = shared("data/speeding_penalties/california_prop99.csv", sep=";")
    columns = {"date": "Year", "unit": "State", "policy": "treated", "outcome": "PacksPerCapita"}
    results, models, main = run(data, columns)
    assert models.at["two_way", "estimate"] == pytest.approx(-27.349, abs=0.0005)
    assert models.loc["two_way", ["std_error", "lower", "upper"]].isna().all()
    assert main.model == "synthetic"
    assert main.estimate == pytest.approx(-15.6, abs=0.05)  # Arkhangelsky and others (2021), Table 1
    rank = results.estimates.set_index("estimand").loc["placebo_rank"]
    assert (rank["estimate"], rank["p_value"]) == (1, 1 / 39)  # Abadie, Diamond and Hainmueller (2010)


def test_a_comparison_area_is_not_reported_as_treated():
    data, columns, options = case("comparison-area")
    columns |= {"unit": columns.pop("group"), "policy": "on"}
    design = {"derive": {"on": "area = 'treated'"}, "policy_date": options["policy_date"]}
    results, _, main = run(data, columns, **design)
    shared_seasons = run(data, columns, seasonality=[], **design)[2]
    assert np.expm1(shared_seasons.estimate) == pytest.approx(-0.097, abs=0.0005)
    assert main.verdict == "negative"
    assert "No control group" not in main.caveat
    assert "1 treated place with 1 untreated place" in results.findings[0].text


def test_unbalanced_counts_with_a_control_equal_poisson_regressions():
    rows = simulated().sample(frac=0.9, random_state=1)
    rows = rows.assign(rain=np.random.default_rng(1).normal(size=len(rows)), on=1.0 * rows["policy"])

    def poisson(data, terms=""):
        formula = f"events ~ rain + C(unit) + C(date){terms}"
        return smf.glm(formula, data, family=families.Poisson(), exposure=data["exposure"]).fit()

    treated = rows[rows["policy"]]
    expected = poisson(rows[~rows["policy"]]).predict(treated, exposure=treated["exposure"])
    imputation, two_way, *_ = found(rows, ("rain",)).rows
    assert imputation.effect.estimate == pytest.approx(
        np.log(treated["events"].sum() / expected.sum()), abs=1e-6
    )
    assert two_way.effect.estimate == pytest.approx(poisson(rows, " + on").params["on"], abs=1e-6)


def test_a_growing_effect_misleads_two_way_effects_but_not_the_headline():
    rows = simulated(12, 0).assign(exposure=1.0)
    since = rows.groupby("unit")["policy"].cumsum()
    rows["events"] = rows["unit"] + rows["date"].dt.month + since
    is_compared = rows["policy"] & rows["date"].isin(rows["date"][~rows["policy"]])
    imputation, two_way, *_ = found(rows, is_count=False).rows
    assert imputation.effect.estimate == pytest.approx(since[is_compared].mean())
    assert two_way.effect.estimate < imputation.effect.estimate / 2
    assert "left_out" in [caveat.code for caveat in imputation.caveats]
    steps = found(rows, is_count=False, reach=12).steps
    assert steps["estimate"].tolist() == pytest.approx(steps["period"].clip(lower=0).tolist(), abs=1e-6)


def test_a_unit_whose_policy_ended_is_a_comparison_unless_the_effect_lasts():
    rows = simulated()
    has_ended = rows["policy"] & (rows["date"] >= "2011-09-01") & (rows["unit"] < 3)
    rows["policy"] &= ~has_ended
    changed = rows.assign(events=rows["events"] * np.where(has_ended, 5, 1))
    lasting, passing = (
        [found(one, effect_lasts=lasts).headline.effect.estimate for one in (rows, changed)]
        for lasts in (True, False)
    )
    assert lasting[0] == pytest.approx(lasting[1])
    assert passing[1] < passing[0] - 0.1


def test_a_drift_that_began_earlier_is_not_called_an_effect():
    rows = found(simulated(20, 20, 0, drift=-0.2)).rows
    trend = next(row.effect for row in rows if row.estimand == "earlier_trend_gap")
    assert trend.lower < -0.2 < trend.upper < 0
    assert any(caveat.withholds for caveat in rows[0].caveats)


def test_a_control_that_stands_for_the_policy_withholds_the_verdict():
    rows = simulated()
    assert (
        found(rows.assign(camera=1.0 * rows["policy"]), ("camera",)).headline.caveats[0].code == "confounded"
    )


def test_two_periods_give_welch_s_error():
    from scipy.stats import ttest_ind

    rows = simulated(6, 9).assign(exposure=1.0)
    rows = rows[rows["date"].isin(rows["date"].agg(["min", "max"]))]
    changes = rows.groupby("unit")["events"].diff().dropna().to_numpy()
    effect = panel_errors.clustered(*imputed(rows))
    welch = ttest_ind(changes[:6], changes[6:], equal_var=False)
    assert effect.estimate / effect.std_error == pytest.approx(welch.statistic)


@pytest.mark.slow
def test_a_panel_reaches_a_report_that_names_no_unit(tmp_path):
    rows = simulated()
    rows["unit"] = "Plantedname " + rows["unit"].astype(str)
    options = "[subsamples]\nlate = \"date >= '2010-03-01'\""
    built = study(tmp_path, rows, 'unit = "unit"\npolicy = "policy"', options, target=None, policy="")
    assert built.estimate("policy_effect", "late", model="imputation")["verdict"] == "negative"
    path = built.load("exhibits/counterfactual").data.query("share_treated == 1")
    assert (path["observed"] / path["without"]).mean() == pytest.approx(0.9, abs=0.05)
    assert len(built.load("exhibits/leads").data) == 24
    weights = built.load("exhibits/synthetic_weights").data
    sums = weights.groupby(["began", weights["unit"].isna()])["weight"].sum()
    assert sums.tolist() == pytest.approx([1] * 6, abs=1e-4)
    files = [
        file for file in (tmp_path / "home").rglob("*") if {"tables", "reports", "exhibits"} & set(file.parts)
    ]
    assert files
    assert not [file for file in files if file.is_file() and b"Plantedname" in file.read_bytes()]


def odd_rows(rng):
    """A few units and dates, with holes, zeros, a control, and a policy that may come and go."""
    dates = pd.date_range(
        "2010-01-01", periods=rng.choice([2, 3, 5, 9, 30]), freq=rng.choice(["D", "7D", "MS", "YS"])
    )
    units = rng.choice([1, 2, 3, 7, 14, 30])
    rows = pd.MultiIndex.from_product([range(units), dates], names=["unit", "date"]).to_frame(index=False)
    starts = rng.integers(0, len(dates) + 3, units)[rows["unit"]]
    since = np.tile(np.arange(len(dates)), units) - starts
    rows = rows.assign(
        policy=(since >= 0) & (since < rng.choice([2, 99])),
        exposure=rng.lognormal(0, rng.choice([0, 2]), len(rows)),
        events=rng.poisson(rng.choice([0.2, 3, 500]), len(rows)),
        rain=rng.integers(0, 3, len(rows)),
        urban=rows["unit"] % 2,
        cluster=rows["unit"] // rng.choice([1, 2]),
    )
    if rng.random() < 0.3:
        rows = pd.concat([rows, rows.assign(rain=rng.integers(0, 3, len(rows)))], ignore_index=True)
    return rows.sample(frac=rng.choice([0.7, 1]), random_state=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_odd_small_tables_give_an_interval_or_a_reason():
    rng = np.random.default_rng(0)
    for _ in range(150):
        rows = odd_rows(rng)
        controls = ("rain", "urban")[rng.integers(2) : rng.integers(3)]
        estimator = rng.choice([None, None, "two_way", "synthetic"])
        plan = Plan(date.min, controls, (), *map(bool, rng.integers(0, 2, 4)), estimator, reach=3)
        main = find_effect(cells(rows), plan).headline
        effect = main.effect
        assert np.isfinite(effect.estimate) or any(caveat.withholds for caveat in main.caveats)
        assert np.isnan(effect.lower) or effect.lower < effect.estimate < effect.upper
