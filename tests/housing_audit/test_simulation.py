"""Over many simulated experiments, estimates centre on the truth and intervals cover it."""

from collections import defaultdict

import numpy as np
import pytest

from discrim_assets.housing_audit.models import trial_estimators as estimators
from discrim_assets.housing_audit.models.means import mean
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.housing_audit.paper.files import simulator as audits
from discrim_assets.housing_audit.study import Dials

RUNS = 400


@pytest.mark.slow
def test_estimates_are_unbiased_and_intervals_cover():
    dials, errors, covered = Dials(), defaultdict(list), defaultdict(list)
    truth = audits.truth(dials).query("outcome == 'callback' and group == 'Hispanic'")
    itt = truth.set_index("contrast")["truth"]["punitive vs control"]
    assert itt == pytest.approx(0.725 * -0.08 + 0.085 * -0.03)
    for seed in range(RUNS):
        cases = audits.draw_cases(dials, np.random.default_rng(seed))
        y, arm, block, ipw, heard = cases[["ncb_wh", "TA", "block", "ipw", "TD"]].to_numpy(float).T
        either = np.where(cases["regime"] == 2, 0.75, 2 / 3) * ipw
        punitive, monitoring = (
            Trial.of(y, arm == k, block, np.where(np.isin(arm, (0, k)), either, np.nan)) for k in (2, 1)
        )
        covariates = cases[["callorder.wh", "numbr", "broker"]].to_numpy(float)[punitive.rows]
        fits = {
            "gap": (mean(y[arm == 0], ipw[arm == 0]), dials.hispanic_gap),
            "main": (estimators.weighted_effect(punitive, True), itt),
            "three_arm": (estimators.all_arms_effect(y, arm, (2, 0), block, ipw, True), itt),
            "blocked": (estimators.blocked_difference(punitive), itt),
            "interacted": (estimators.interacted_effect(punitive, covariates), itt),
            "complier": (
                estimators.complier_effect(monitoring, heard[monitoring.rows], True),
                dials.monitoring_effect,
            ),
        }
        for name, (fit, true) in fits.items():
            errors[name].append(fit.estimate - true)
            covered[name].append(fit.lower <= true <= fit.upper)
    for name, error in errors.items():  # both bands are three Monte Carlo standard errors wide
        assert abs(np.mean(error)) < 3 * np.std(error) / np.sqrt(RUNS), name
        assert np.mean(covered[name]) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / RUNS)), name


def test_impossible_rates_are_refused():
    with pytest.raises(ValueError, match="must stay between"):
        Dials(hispanic_gap=0.5)
