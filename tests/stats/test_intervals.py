from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.intervals import newcombe_limits, wilson_limits

fractions = st.integers(1, 5000).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))


def proportion(events, trials):
    lower, upper = wilson_limits(events / trials, trials)
    return SimpleNamespace(estimate=events / trials, lower=lower, upper=upper)


@given(fractions, fractions)
def test_intervals_equal_statsmodels(first, second):
    one, other = proportion(*first), proportion(*second)
    assert (one.lower, one.upper) == pytest.approx(proportion_confint(*first, method="wilson"), abs=1e-12)
    expected = confint_proportions_2indep(*first, *second, method="newcomb")
    assert newcombe_limits(one, other) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("resamples", [50, 500])
def test_limits_from_few_resamples_still_hold_95_percent(resamples):
    draws = np.random.default_rng(0).random((2000, 1 + resamples))
    held = [one.upper - one.lower for one in map(Estimate.from_draws, draws)]
    assert np.mean(held) == pytest.approx(0.95, abs=0.002)
