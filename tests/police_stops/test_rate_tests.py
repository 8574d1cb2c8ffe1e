import numpy as np
import pandas as pd
import pytest
from discrim_assets.police_stops.models.clustering import across_units
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from discrim_assets.platform.conclusions.verdicts import with_verdicts
from discrim_assets.police_stops.data.sample import wilson
from discrim_assets.police_stops.models.rate_gaps import SEARCHES, compare_rates, gap_within_units, newcombe
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, INCONCLUSIVE, rate_tests
from discrim_assets.police_stops.results.estimates import Analyses, estimate_rows, robust_verdicts
from discrim_assets.police_stops.study import PoliceOptions

fractions = st.integers(1, 5000).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))


def cells(*rows):
    return pd.DataFrame(rows, columns=["unit", "group", "stops", "searches", "hits"]).assign(
        unknown_outcomes=0
    )


def overall_verdict(tests, group):
    return robust_verdicts(with_verdicts(estimate_rows(Analyses(tests), (), PoliceOptions())))[group]


@given(fractions, fractions)
def test_intervals_equal_statsmodels(first, second):
    one, other = (wilson(pd.Series([events]), pd.Series([trials])) for events, trials in (first, second))
    assert one.loc[0, ["lower", "upper"]].tolist() == pytest.approx(
        proportion_confint(*first, method="wilson"), abs=1e-12
    )
    expected = confint_proportions_2indep(*first, *second, method="newcomb")
    assert newcombe(one, other).loc[0, ["lower", "upper"]].tolist() == pytest.approx(expected, abs=1e-12)


def pairs(*counts):
    return pd.DataFrame(dict(zip(["their_events", "their_trials", "events", "trials"], counts, strict=True)))


def test_the_within_unit_gap_is_mantel_and_haenszels():
    rng = np.random.default_rng(0)
    n, m = rng.integers(2, 300, (2, 15))
    a, b = rng.binomial(n, 0.3), rng.binomial(m, 0.2)
    weights = n * m / (n + m) / np.sum(n * m / (n + m))
    p, q = (a + 0.5) / (n + 1), (b + 0.5) / (m + 1)
    variance = weights**2 @ (p * (1 - p) / (n - 1) + q * (1 - q) / (m - 1))
    gap = gap_within_units(pairs(a, n, b, m))
    assert [gap["estimate"], gap["std_error"]] == pytest.approx([weights @ (a / n - b / m), variance**0.5])


@pytest.mark.parametrize("size", [8, 400])
def test_the_within_unit_interval_covers_a_known_gap(size):
    rng, covered = np.random.default_rng(3), []
    for _ in range(200):
        rate, n, m = rng.uniform(0.15, 0.5, 12), 1 + rng.poisson(size, 12), 1 + rng.poisson(size / 2, 12)
        gap = gap_within_units(pairs(rng.binomial(n, rate + 0.05), n, rng.binomial(m, rate), m))
        covered.append(gap["lower"] <= 0.05 <= gap["upper"])
    assert 0.92 <= np.mean(covered) <= 0.995  # 0.95, less two standard errors; small cells are conservative


@pytest.mark.parametrize(
    ("searches", "hits", "verdict"),
    [(900, 180, AGAINST), (250, 150, FAVOURS), (900, 500, INCONCLUSIVE), (510, 198, INCONCLUSIVE)],
)
def test_the_robust_test_concludes_only_when_both_tests_agree(searches, hits, verdict):
    tests = rate_tests(cells(("town", "a", 10_000, 500, 200), ("town", "b", 10_000, searches, hits)), "a")
    assert overall_verdict(tests, "b") == tests.units["verdict"][0] == verdict


def test_the_robust_p_value_is_that_of_the_weaker_exact_test():
    tests = rate_tests(cells(("town", "a", 900, 40, 18), ("town", "b", 800, 70, 19)), "a")
    benchmark = fisher_exact([[70, 730], [40, 860]], alternative="greater").pvalue
    outcome = fisher_exact([[19, 51], [18, 22]], alternative="less").pvalue
    assert tests.units["p_value"][0] == pytest.approx(2 * max(benchmark, outcome))


def test_pooling_units_cannot_manufacture_a_verdict():
    """Both groups fare alike in each town, but b is stopped mostly where searches are many and poor."""
    rows = [("calm", "a", 90_000, 1800, 900), ("calm", "b", 10_000, 200, 100)]
    rows += [("keen", "a", 10_000, 1000, 100), ("keen", "b", 90_000, 9000, 900)]
    tests = rate_tests(cells(*rows), "a")
    pooled = tests.gaps[~tests.gaps["within_units"]].set_index("measure")
    assert pooled.loc["search", "upper"] < 0 < pooled.loc["hit", "lower"]
    assert overall_verdict(tests, "b") == INCONCLUSIVE


def by_officer(rng, officers=12):
    """Each officer treats both groups alike, but they differ in habits and in whom they stop."""
    stops = rng.integers(50, 3000, (officers, 2))
    searches = rng.binomial(stops, rng.uniform(0.02, 0.2, (officers, 1)))
    keys = pd.MultiIndex.from_product([range(officers), ["a", "b"]], names=["level", "group"]).to_frame(
        index=False
    )
    return keys.assign(
        unit="town",
        stops=stops.ravel(),
        searches=searches.ravel(),
        hits=searches.ravel() // 3,
        unknown_outcomes=0,
    )


def pooled(officers):
    return officers.drop(columns="level").groupby(["unit", "group"], as_index=False).sum()


def test_officers_widen_the_interval_to_about_that_of_leaving_each_out():
    officers = by_officer(np.random.default_rng(1), 40)

    def gap(rows):
        totals = rows.groupby("group")[["stops", "searches"]].sum()
        return -(totals["searches"] / totals["stops"]).diff().iloc[1]

    left_out = np.array([gap(officers[officers["level"] != one]) for one in range(40)])
    plain, clustered = compare_rates(pooled(officers), "a", SEARCHES, officers)[1].to_dict("records")
    assert clustered["estimate"] == plain["estimate"] == pytest.approx(gap(officers))
    assert clustered["std_error"] == pytest.approx(np.sqrt(39 * left_out.var()), rel=0.06)
    assert clustered["std_error"] > 2 * plain["std_error"]


def test_a_gap_that_rests_on_one_officer_is_withheld_and_flags_no_unit():
    officers = cells(("town", "a", 9000, 400, 200), ("town", "b", 9000, 900, 180)).assign(level="only")
    tests = rate_tests(pooled(officers), "a", officers=officers)
    assert overall_verdict(tests, "b") == "withheld"
    assert tests.units["verdict"][0] == INCONCLUSIVE


def test_one_odd_unit_among_many_is_no_overall_verdict():
    rows = [(unit, group, 5000, 200, 100) for unit in "cdefg" for group in "ab"]
    tests = rate_tests(cells(*rows, ("odd", "a", 5000, 200, 100), ("odd", "b", 5000, 1500, 150)), "a")
    assert (
        tests.gaps.query("within_units and clustered_by.isna() and measure == 'search'")["upper"].item() < 0
    )
    assert overall_verdict(tests, "b") == INCONCLUSIVE
    assert list(tests.units.query("verdict == @AGAINST")["unit"]) == ["odd"]


@pytest.mark.parametrize(
    ("units", "unevenness", "spread"), [(6, 0, 0.04), (8, 1, 0.04), (60, 1.5, 0.04), (60, 1.5, 0.06)]
)
def test_the_interval_across_units_covers_gaps_that_scatter_about_zero(units, unevenness, spread):
    rng = np.random.default_rng(6)
    covered = []
    for _ in range(400):
        trials, theirs = 1 + rng.poisson(rng.lognormal(5, unevenness, units), (2, units))
        events = rng.binomial(trials, 0.3 + rng.normal(0, spread, units))
        pairs = pd.DataFrame({"their_events": rng.binomial(theirs, 0.3), "their_trials": theirs})
        pairs = pairs.assign(events=events, trials=trials)
        size = trials * theirs / (trials + theirs)
        plain = {
            "estimate": np.average(pairs["their_events"] / theirs - events / trials, weights=size),
            "std_error": np.sqrt(0.21 / size.sum()),
        }
        covered.append(across_units(plain, pairs).difference.sign == 0)
    assert 0.928 <= np.mean(covered) < 1  # 0.95, less two standard errors
