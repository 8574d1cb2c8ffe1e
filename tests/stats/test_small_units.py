"""The conditional logit, the exact test and the comparison with peers, against statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from discrim_assets.stats.conditional_logit import conditional_odds_ratios
from discrim_assets.stats.exact import fisher_p_values
from discrim_assets.stats.gap_sample import gap_sample
from discrim_assets.stats.peers import Differences, beside_peers, standing_out


def strata(sizes):
    rng = np.random.default_rng(0)
    unit = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x = rng.normal(size=len(unit))
    member = rng.random(len(unit)) < expit(x)
    y = rng.random(len(unit)) < expit(rng.normal(-0.5, 1, len(sizes))[unit] + x + member)
    return pd.DataFrame({"unit": unit, "x": x, "member": member * 1.0, "y": y * 1.0})


def odds_ratio(frame):
    frame = frame.assign(group=np.where(frame["member"], "B", "A"))
    sample = gap_sample(frame, "y", "group", "A", ["x"], ["unit"], None, None, "logit")
    return conditional_odds_ratios(sample)["B"]


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("sizes", [[2] * 200, [1, 3, 5, 12] * 15, [150, 40, 4]])
def test_the_conditional_logit_equals_statsmodels(sizes):
    from statsmodels.discrete.conditional_models import ConditionalLogit

    frame = strata(sizes)
    peer = ConditionalLogit(frame["y"], frame[["member", "x"]], groups=frame["unit"]).fit(disp=0)
    ours = odds_ratio(frame)
    assert np.log(ours.estimate) == pytest.approx(peer.params["member"], abs=2e-3)  # its optimiser's limit
    assert ours.std_error / ours.estimate == pytest.approx(peer.bse["member"], rel=0.02)


def test_a_group_without_events_has_no_odds_ratio():
    frame = strata([20] * 10)
    assert np.isnan(odds_ratio(frame.assign(y=frame["y"] * (1 - frame["member"]))).estimate)


def test_the_exact_test_equals_scipys():
    rng = np.random.default_rng(0)
    total, other = rng.integers(1, 40, (2, 100))
    events, other_events = rng.binomial(total, 0.3), rng.binomial(other, 0.5)
    tables = np.array([[events, total - events], [other_events, other - other_events]]).transpose(2, 0, 1)
    expected = [stats.fisher_exact(table).pvalue for table in tables]
    assert fisher_p_values(events, total, other_events, other) == pytest.approx(expected)


def test_with_precise_units_the_comparison_is_students_prediction_interval():
    values = np.random.default_rng(0).normal(5, 1, 8)
    first = beside_peers(values, np.full(8, 1e-6), ~np.eye(8, dtype=bool)).iloc[0]
    error = values[1:].std(ddof=1) * np.sqrt(1 + 1 / 7)
    assert first["estimate"] == pytest.approx(values[0] - values[1:].mean())
    assert first["upper"] - first["estimate"] == pytest.approx(stats.t.ppf(0.975, 6) * error, rel=1e-3)
    assert first["p_value"] == pytest.approx(2 * stats.t.sf(abs(first["estimate"]) / error, 6), rel=1e-3)


def test_units_that_stand_out_do_not_hide_each_other():
    values = np.append(np.random.default_rng(0).normal(size=40), [8] * 5)
    found = standing_out(values, np.full(45, 0.5), Differences(values, np.full(45, 0.5), np.ones(45)))
    assert list(np.flatnonzero(found["p_value"] < 0.05 / 45)) == [40, 41, 42, 43, 44]


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_units_get_no_test(count):
    found = beside_peers(np.arange(count) * 1.0, np.ones(count), ~np.eye(count, dtype=bool))
    assert found["p_value"].isna().all()
