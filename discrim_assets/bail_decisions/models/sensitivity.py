"""How far the local linear estimate moves with the bandwidth."""

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.models.fit import fit_rates
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR, Curve
from discrim_assets.bail_decisions.study import BailOptions

BANDWIDTHS = (0.03, 0.05, 0.08, 0.11, 0.15, 0.2, 0.3, 0.5)


def local_linear_curve(options: BailOptions) -> Curve:
    return Curve(LOCAL_LINEAR, options.bandwidth, options.min_bandwidth)


def chosen_bandwidths(rates: JudgeRates, options: BailOptions) -> np.ndarray:
    return local_linear_curve(options).width(rates.release, rates.misconduct, 1 / rates.variances[2:])


def by_bandwidth(rates: JudgeRates, options: BailOptions, choices: Choices) -> pd.DataFrame:
    fits = {
        width: fit_rates(rates, options, choices, [Curve(LOCAL_LINEAR, width)]).results
        for width in BANDWIDTHS
    }
    rows = pd.concat(fits, names=["bandwidth"]).reset_index("bandwidth")
    is_wanted = (rows["model"] == LOCAL_LINEAR) & rows["estimand"].isin(["mean_risk", "disparate_impact"])
    return rows.loc[
        is_wanted, ["bandwidth", "estimand", "group", "estimate", "std_error", "lower", "upper"]
    ].reset_index(drop=True)
