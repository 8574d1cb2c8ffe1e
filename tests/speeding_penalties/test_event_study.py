"""The event study, its covariance and the breakdown values; and the regressions beside pyfixest's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.calibration.policy_designs import regional_laws
from discrim_assets.speeding_penalties.models import breakdown
from discrim_assets.speeding_penalties.models.fixed_effects import Course, TwoWay, is_predictable
from discrim_assets.stats.wandering import Effect
from tests.speeding_penalties.test_designs import estimate_of, run_case
from tests.speeding_penalties.test_impacts import case, run
from tests.speeding_penalties.test_panels import found, simulated

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")


def counties():
    """Unbalanced, with a control that varies and one that does not."""
    rng = np.random.default_rng(0)
    rows = regional_laws(rng, -0.1, 12, 12).data.sample(frac=0.9, random_state=0).sort_index()
    began = rows["date"].where(rows["policy"]).groupby(rows["unit"]).transform("min").dt.year
    return rows.assign(
        y=np.log(rows["events"] / rows["exposure"]),
        on=1 * rows["policy"],
        year=rows["date"].dt.year,
        since=(rows["date"].dt.year - began).fillna(-1).astype(int),
        rain=rng.normal(size=len(rows)),
        size=np.log(rows["exposure"]),
    )


def amounts(rows):
    return rows.assign(events=rows["y"], exposure=1.0)


def test_germany_s_event_study_is_the_synthetic_one_and_averages_to_the_headline():
    results, _, main = run_case("event-study-of-rejected-model")
    steps = estimate_of(results, "policy_effect_in_period")
    later = steps[steps["period"] > 0]
    assert set(steps["model"]) == {"synthetic"}
    assert np.average(later["estimate"], weights=later["n"]) == pytest.approx(main.estimate)
    assert main.estimate == pytest.approx(-1555, rel=0.06)
    covariance = steps.filter(like="covariance_").to_numpy()
    assert_allclose(np.diag(covariance), steps["std_error"] ** 2)
    assert np.linalg.eigvalsh(covariance).min() > -1e-6


@pytest.mark.parametrize("estimator", ["imputation", "synthetic"])
def test_the_steps_and_their_covariance_add_up_to_the_headline(estimator):
    rows = simulated(40, 40)
    rows = rows.assign(events=np.log(rows["events"]), exposure=1.0)
    result = found(rows, is_count=False, estimator=estimator, reach=4)
    weights = result.steps["weight"] / result.steps["weight"].sum()
    covariance = result.steps.filter(like="covariance_").to_numpy()
    assert weights @ result.steps["estimate"] == pytest.approx(result.headline.effect.estimate)
    assert np.sqrt(weights @ covariance @ weights) == pytest.approx(
        result.headline.effect.std_error, rel=0.03
    )


def test_a_gap_before_the_policy_is_drawn_at_its_full_size():
    rows = pd.MultiIndex.from_product([range(12), range(8)], names=["unit", "t"]).to_frame(index=False)
    rows = rows.assign(date=pd.to_datetime((2000 + rows["t"]).astype(str)), exposure=1.0)
    rows = rows.assign(
        policy=(rows["unit"] < 6) & (rows["t"] >= 4), events=1.0 * (rows["unit"] < 6) * (rows["t"] == 3)
    )
    steps = found(rows, is_count=False, reach=12).steps
    assert steps["estimate"].tolist() == pytest.approx([-0.25] * 3 + [0.75] + [-0.25] * 4)


def test_medicaid_breaks_down_where_honestdid_says():
    data = case("never-treated-dropped")[0].query("year <= 2014 and yexp2 != 2015")
    results, _, main = run(data, {"date": "year", "outcome": "dins", "unit": "stfips", "adopted": "yexp2"})
    # The package's README has lower limits of 0.00824 at 1.5 and -0.000916 at 2.
    assert estimate_of(results, "breakdown_magnitude")["estimate"] == pytest.approx(1.95, abs=0.1)
    drift = estimate_of(results, "breakdown_trend")["estimate"]
    drifted = data.assign(dins=data["dins"] - drift * (data["year"] - 2008) * (data["yexp2"] == 2014))
    rows = drifted.rename(columns={"stfips": "unit", "dins": "events"}).assign(exposure=1.0)
    rows = rows.assign(date=pd.to_datetime(rows["year"].astype(str)), policy=rows["year"] >= rows["yexp2"])
    assert main.lower > 0.03
    assert found(rows, is_count=False).headline.effect.lower == pytest.approx(0, abs=1e-4)


def test_the_breakdown_value_equals_a_search():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6)) / 10
    covariance = root @ root.T
    estimates = np.array([0.2, -0.1, 0.1, 0, -3, -4])
    steps = pd.DataFrame({"period": [-4, -3, -2, -1, 1, 2], "estimate": estimates, "span": 1})
    steps = steps.assign(length=steps["period"], weight=[0, 0, 0, 0, 1, 1])
    steps = steps.join(pd.DataFrame(covariance).add_prefix("covariance_"))
    moves = np.diff(np.eye(6), axis=0)[:3]
    for factor in np.arange(0, 10, 0.001):
        tests = np.array([0, 0, 0, 1, -0.5, -0.5]) - 1.5 * factor * np.vstack([moves, -moves])
        if (tests @ estimates / np.sqrt(np.diag(tests @ covariance @ tests.T))).min() < stats.t.ppf(0.95, 30):
            break
    assert breakdown.relative_magnitude(steps, Effect.student(-3.5, 0.2, 30)) == pytest.approx(
        factor, abs=0.002
    )


def test_courses_equal_their_dummies():
    rng = np.random.default_rng(0)
    weights = rng.random((9, 8)) * (rng.random((9, 8)) < 0.8)
    courses = (Course(rng.normal(size=9), np.arange(8)), Course(1.0 * (np.arange(9) < 3), np.arange(8) % 4))
    control, values = rng.normal(size=(2, 9, 8))
    blocks = [
        np.kron(np.eye(9), np.ones((8, 1))),
        np.kron(np.ones((9, 1)), np.eye(8)),
        control.reshape(-1, 1),
    ]
    blocks += [np.kron(one.loadings[:, None], np.eye(one.levels.max() + 1)[one.levels]) for one in courses]
    matrix = np.hstack(blocks)
    root = np.sqrt(weights.ravel())
    expected = matrix @ np.linalg.lstsq(matrix * root[:, None], values.ravel() * root)[0]
    is_known = is_predictable(weights > 0, courses)
    assert is_known[weights > 0].all()
    fitted = TwoWay(weights, control[None], courses).fitted(weights * values)
    assert_allclose(fitted[is_known], expected[is_known.ravel()], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("is_count", [False, True])
@pytest.mark.parametrize(
    ("controls", "terms"), [((), ""), (("rain", "size"), " + rain + i(year, size, ref=2010)")]
)
def test_two_way_effects_equal_pyfixest_s(is_count, controls, terms):
    import pyfixest  # slow to import

    rows = counties()
    errors = {"CRV1": "cluster"}
    if is_count:
        peer = pyfixest.fepois(f"events ~ on{terms} | unit + year", rows, vcov=errors, offset="size")
    else:
        peer = pyfixest.feols(f"y ~ on{terms} | unit + year", rows, vcov=errors)
    own = found(rows if is_count else amounts(rows), controls, is_count).rows[1].effect
    assert (own.estimate, own.std_error) == pytest.approx((peer.coef()["on"], peer.se()["on"]), rel=1e-4)


@pytest.mark.slow
def test_the_event_studies_equal_pyfixest_s():
    import pyfixest

    rows = counties()
    usual = found(amounts(rows), is_count=False, estimator="two_way", reach=20).steps.query("period != -1")
    peer = pyfixest.feols("y ~ i(since, ref=-1) | unit + year", rows, vcov={"CRV1": "cluster"})
    assert_allclose(usual["estimate"], peer.coef(), atol=1e-6)
    is_clustered = (usual["period"].abs() <= 3).to_numpy()  # the far steps have too few states
    covariance = usual.filter(like="covariance_").drop(columns="covariance_before_1").to_numpy()
    inner = np.ix_(is_clustered, is_clustered)
    assert_allclose(covariance[inner], peer._vcov[inner], rtol=1e-4)

    steps = found(amounts(rows), is_count=False, reach=20).steps.set_index("period")["estimate"]
    lags = pyfixest.did2s(rows, "y", "~ 0 | unit + year", "~ i(since, ref=-1)", "on", "cluster").coef()
    assert_allclose(steps.loc[1:], lags[-len(steps.loc[1:]) :], atol=1e-6)
    leads = pyfixest.feols("y ~ i(since, ref=-1) | unit + year", rows[rows["on"] == 0]).coef()
    assert_allclose(steps.loc[:-2] - steps[-1], leads, atol=1e-6)
