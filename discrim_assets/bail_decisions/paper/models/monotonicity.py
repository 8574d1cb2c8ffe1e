"""The fit test of Frandsen, Lefgren and Leslie (2023): do all judges lie on one curve?

If judges differed only in leniency, the share released with misconduct would be a function of the release
rate.
"""

import numpy as np
import pandas as pd
from scipy import linalg, special

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.stats.threads import one_thread

KNOTS = (5, 10, 15, 20)
_MIN_FREEDOM = 5


def _statistic(rates: JudgeRates, group: int, knots: int) -> tuple[float, int]:
    from scipy.interpolate import BSpline

    judges = len(rates.judges)
    release = rates.release[group]
    misconduct = rates.misconduct[group]
    places = np.unique(np.quantile(release, np.linspace(0, 1, knots + 2)))
    spline = BSpline(np.pad(places, 2, mode="edge"), np.eye(len(places) + 1), 2)
    basis = spline(release)
    slopes = spline(release, 1)
    covariance = rates.covariance.reshape(4, judges, 4, judges)
    through = np.zeros(judges)
    for _ in range(
        2
    ):  # error in the release rate matters through the curve's slope, which the first pass finds
        errors = np.outer(release, release) * covariance[2 + group, :, 2 + group]
        errors += np.outer(through, through) * covariance[group, :, group]
        values, vectors = linalg.eigh(errors)
        whiten = vectors.T / np.sqrt(np.maximum(values, 1e-9 * values[-1]))[:, None]
        target = whiten @ (release * misconduct)
        coefficients, _, rank, _ = np.linalg.lstsq(whiten @ basis, target)
        through = misconduct - np.clip(slopes @ coefficients, 0, 1)
    return float(((target - whiten @ basis @ coefficients) ** 2).sum()), judges - int(rank)


def monotonicity_tests(rates: JudgeRates) -> pd.DataFrame:
    """A row per group and number of knots, as far as there are judges enough."""
    with one_thread():
        rows = [
            (name, knots, *_statistic(rates, group, knots))
            for group, name in enumerate(rates.groups)
            for knots in KNOTS
            if len(rates.judges) - knots - 3 >= _MIN_FREEDOM and np.ptp(rates.release[group]) > 1e-6
        ]
    tests = pd.DataFrame(rows, columns=["group", "knots", "statistic", "df"])
    return tests.assign(p=[special.chdtrc(df, statistic) for *_, statistic, df in rows])
