import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from discrim_assets.platform.conclusions.verdicts import with_verdicts
from discrim_assets.police_stops.data.sample import wilson
from discrim_assets.police_stops.models.across_units import across_units
from discrim_assets.police_stops.models.rate_gaps import gap_within_units, newcombe, ratio_within_units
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
    pooled = tests.gaps[~tests.gaps["is_headline"]].set_index("measure")
    assert pooled.loc["search", "upper"] < 0 < pooled.loc["hit", "lower"]
    assert overall_verdict(tests, "b") == INCONCLUSIVE


def test_the_ratio_within_units_is_statsmodels_and_its_interval_covers():
    rng = np.random.default_rng(2)
    covered = []
    for _ in range(400):
        rate, n, m = rng.uniform(0.05, 0.3, 8), *rng.integers(20, 200, (2, 8))
        a, b = rng.binomial(n, rate), rng.binomial(m, 2 * rate)
        ratio = ratio_within_units(pairs(a, n, b, m))
        covered.append(ratio["lower"] < 2 < ratio["upper"])
    assert ratio["estimate"] == pytest.approx(
        StratifiedTable(np.array([[b, m - b], [a, n - a]])).riskratio_pooled
    )
    assert 0.928 <= np.mean(covered) <= 0.972  # 0.95, within two standard errors


def test_one_odd_unit_gives_the_department_a_gap_and_is_the_only_one_flagged():
    rows = [(unit, group, 5000, 200, 100) for unit in "cdefg" for group in "ab"]
    tests = rate_tests(cells(*rows, ("odd", "a", 5000, 200, 100), ("odd", "b", 5000, 1500, 150)), "a")
    assert tests.overall("search").loc["b", "estimate"] == pytest.approx(-1300 / 5000 / 6)
    assert overall_verdict(tests, "b") == AGAINST
    assert list(tests.units.query("verdict == @AGAINST")["unit"]) == ["odd"]


@pytest.mark.parametrize(
    ("units", "unevenness", "spread"), [(6, 0, 0.04), (8, 1, 0.04), (60, 1.5, 0.04), (60, 1.5, 0.06)]
)
def test_the_interval_across_units_covers_gaps_that_scatter_about_zero(units, unevenness, spread):
    rng = np.random.default_rng(6)
    covered = []
    for _ in range(400):
        trials, theirs = 1 + rng.poisson(rng.lognormal(5, unevenness, units), (2, units))
        events = rng.poisson(trials * (0.3 + rng.normal(0, spread, units)))
        counts = pairs(rng.poisson(0.3 * theirs), theirs, events, trials)
        size = trials * theirs / (trials + theirs)
        plain = {
            "estimate": np.average(counts["their_events"] / theirs - events / trials, weights=size),
            "std_error": np.sqrt(0.3 / size.sum()),
        }
        gap = across_units(plain, counts)
        covered.append(gap["lower"] < 0 < gap["upper"])
    assert 0.928 <= np.mean(covered) < 1  # 0.95, less two standard errors
