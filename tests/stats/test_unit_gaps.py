import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from benchmarks.gaps import CONTROLS, applications, rejection_rate
from discrim_assets.stats.gaps import group_gaps
from discrim_assets.stats.shrinkage import true_spread
from discrim_assets.stats.unit_gaps import compare_units, unit_gaps


def lenders(sizes, seed=0):
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame({"unit": unit, "group": rng.choice(["a", "b", "c"], len(unit))})
    frame["x"] = rng.normal(size=len(unit)) + (frame["group"] == "b")
    frame["kind"] = rng.choice(["p", "q"], len(unit))
    index = frame["x"] * (unit % 3 - 1) + 0.5 * (frame["group"] == "b") - 1
    return frame.assign(y=(rng.random(len(unit)) < expit(index)).astype(float))


def test_each_units_logit_equals_statsmodels():
    frame = lenders([2000, 3000, 13_000])  # the last is too long to be made dense
    found = unit_gaps(
        frame, "y", "group", "a", "unit", controls=["x", "kind"], model="logit", prior_sd=np.inf
    )
    for row in found.units.query("group == 'b'").itertuples():
        own = frame[frame["unit"] == row.unit]
        peer = smf.logit("y ~ C(group) + x + kind", own).fit(disp=0)
        null = smf.logit("y ~ I(group == 'c') + x + kind", own).fit(disp=0)
        gap = peer.predict(own.assign(group="a")).mean() - peer.predict(own.assign(group="b")).mean()
        assert row.estimate == pytest.approx(gap, abs=0.001 * row.std_error)
        assert row.odds_ratio == pytest.approx(np.exp(peer.params["C(group)[T.b]"]), rel=1e-4)
        # Ours allows for the coefficients fitted: 5 against some 500 events.
        padded = np.insert(null.params.to_numpy(), 1, 0)
        score = peer.model.score(padded)
        score_statistic = score @ np.linalg.solve(-peer.model.hessian(padded), score)
        smaller = min(2 * (peer.llf - null.llf), score_statistic)
        assert stats.chi2.isf(row.p_value, 1) == pytest.approx(smaller, rel=0.005)
        sandwich = group_gaps(own, "y", "group", "a", controls=["x", "kind"], model="logit")["b"]
        assert row.std_error == pytest.approx(sandwich.difference.std_error, rel=0.03)


def test_a_group_without_events_is_not_overrated():
    """The likelihood ratio alone gives a p-value several times smaller than the exact one."""
    frame = pd.DataFrame({"unit": 0, "group": ["a"] * 120 + ["b"] * 30, "y": [1] * 36 + [0] * 114})
    found = unit_gaps(frame, "y", "group", "a", "unit", model="logit").units["p_value"].item()
    exact = stats.fisher_exact([[36, 84], [0, 30]]).pvalue
    assert exact < found < 0.001


def test_each_units_least_squares_equals_statsmodels_and_the_general_fit():
    frame = lenders([150, 600, 13_000])
    frame["y"] += np.random.default_rng(1).lognormal(size=len(frame)) * (1 + (frame["group"] == "b"))
    frame.loc[0, "kind"] = "rare"
    found = unit_gaps(frame, "y", "group", "a", "unit", controls=["x", "kind"]).units
    assert found["p_value"].notna().all()
    for row in found.itertuples():
        own = frame[frame["unit"] == row.unit]
        peer = smf.ols("y ~ C(group) + x + kind", own).fit()
        assert row.estimate == pytest.approx(-peer.params[f"C(group)[T.{row.group}]"])
        general = group_gaps(own, "y", "group", "a", controls=["x", "kind"])[row.group].difference
        assert row.upper - row.lower == pytest.approx(general.upper - general.lower, rel=0.01)


def test_a_unit_with_one_price_for_all_gets_no_verdict():
    frame = lenders([300]).assign(y=0.1)
    units = unit_gaps(frame, "y", "group", "a", "unit", controls=["x"]).units
    assert units["problem"].tolist() == ["no_variation"] * 2


@pytest.mark.parametrize("model", ["linear", "logit"])
def test_clustered_units_equal_their_own_gaps(model):
    frame = lenders([400, 500]).assign(job=lambda frame: frame.index // 20)
    frame = frame.query("unit == 1 or group != 'c'")
    settings = {"controls": ["x"], "absorb": ["kind"], "cluster": "job", "model": model}
    units = unit_gaps(frame, "y", "group", "a", "unit", **settings).units
    assert units["problem"].fillna("").tolist() == ["", "too_small", "", ""]
    for row in units.dropna(subset="sign").itertuples():
        gap = group_gaps(frame[frame["unit"] == row.unit], "y", "group", "a", **settings)[row.group]
        assert_allclose([row.estimate, row.p_value], [gap.difference.estimate, gap.p_value], rtol=1e-6)


def test_small_units_get_no_verdict_and_change_nothing():
    frame = lenders([900] * 6 + [20] * 50)
    whole = unit_gaps(frame, "y", "group", "a", "unit")
    large = unit_gaps(frame[frame["unit"] < 6], "y", "group", "a", "unit")
    pd.testing.assert_frame_equal(whole.units[:12], large.units)
    pd.testing.assert_frame_equal(whole.summary, large.summary)
    assert whole.units["sign"][12:].isna().all() and (whole.units["problem"][12:] == "too_small").all()


def test_a_unit_that_denies_a_whole_group_is_flagged():
    frame = lenders([600] * 3)
    frame.loc[(frame["unit"] == 0) & (frame["group"] == "c"), "y"] = 1
    units = unit_gaps(frame, "y", "group", "a", "unit", controls=["x"], model="logit").units
    row = units.set_index(["unit", "group"]).loc[0, "c"]
    assert row["sign"] == -1 and row["estimate"] < row["upper"] < -0.3 and np.isnan(row["odds_ratio"])


@pytest.mark.parametrize("model", ["linear", "logit"])
def test_a_control_that_stands_for_the_group_is_named_in_every_unit(model):
    frame = lenders([600] * 3).assign(proxy=lambda frame: frame["group"] == "b")
    units = unit_gaps(frame, "y", "group", "a", "unit", controls=["x", "proxy"], model=model).units
    assert units["problem"].fillna("").tolist() == ["collinear", ""] * 3
    assert units["explanation"].dropna().str.contains('"proxy"').all()


@pytest.mark.parametrize("scale", [1e-7, 1, 1e6])
def test_shrinkage_recovers_the_spread_and_beats_the_raw_gaps(scale):
    rng = np.random.default_rng(0)
    truth, errors = rng.normal(2, 1, 1000) * scale, rng.uniform(0.3, 3, 1000) * scale
    estimates = rng.normal(truth, errors)
    p_values = 2 * stats.norm.sf(abs(estimates / errors))
    found = compare_units(
        pd.DataFrame({"group": "b", "estimate": estimates, "std_error": errors, "p_value": p_values})
    )
    summary, misses = found.summary.iloc[0], found.units["shrunk"] - truth
    assert summary["spread_lower"] < scale < summary["spread_upper"] < 1.3 * scale
    assert abs(summary["mean"] - 2 * scale) < 2.5 * summary["mean_std_error"]
    assert np.mean(misses**2) < np.mean((estimates - truth) ** 2) / 3
    assert np.mean(abs(misses) < 1.96 * found.units["shrunk_sd"]) == pytest.approx(0.95, abs=0.02)
    assert_allclose(found.units["q_value"], stats.false_discovery_control(p_values))


@pytest.mark.parametrize("units", [8, 100])
def test_the_spread_is_covered_when_larger_gaps_have_larger_errors(units):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(1000, units))
    errors = np.exp(0.3 * truth)
    spreads = map(true_spread, rng.normal(truth, errors), errors**2)
    assert np.mean([one.lower <= 1 <= one.upper for one in spreads]) == pytest.approx(0.95, abs=0.025)


@pytest.mark.slow
def test_fair_lenders_have_uniform_p_values():
    frame = applications(300_000, 500, seed=0)
    units = unit_gaps(frame, "denied", "group", "reference", "lender", controls=CONTROLS, model="logit").units
    p_values = units["p_value"].dropna()
    assert len(p_values) > 300 and stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("design", ["2 testers a group", "5 equal firms, logit"])
def test_few_clusters_give_few_false_verdicts(design):
    assert 0.01 < rejection_rate(design, 200) < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 200)


@pytest.mark.parametrize("model", ["linear", "logit"])
def test_a_long_table_gives_the_same_digits_on_any_number_of_threads(model, monkeypatch):
    frame = lenders([60_000, 30_000, 9000, 2000, 500, 500])
    found = []
    for cores in (1, 2):
        monkeypatch.setattr("discrim_assets.stats.threads.usable_cores", lambda cores=cores: cores)
        arguments = {"controls": ["x", "kind"], "model": model}
        overall = group_gaps(frame, "y", "group", "a", absorb=["unit"], cluster="unit", **arguments)
        by_unit = unit_gaps(frame, "y", "group", "a", "unit", **arguments).units
        found.append([*(gap.p_value for gap in overall.values()), *by_unit["p_value"]])
    assert found[0] == found[1]
