"""The fit test of Frandsen, Lefgren and Leslie (2023): do all judges lie on one curve?

If judges differed only in leniency, the share released with misconduct would be a function of the release
rate.
"""

import numpy as np
import pandas as pd
from scipy import linalg, special

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.first_step import MOST_EXACT_JUDGES
from discrim_assets.platform.errors import NotApplicable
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
    of_release, of_misconduct = (
        rates.covariance.part(row * judges, (row + 1) * judges).matrix() for row in (group, 2 + group)
    )
    through = np.zeros(judges)
    # Error in the release rate matters through the curve's slope, which the first pass finds.
    for _ in range(2):
        errors = np.outer(release, release) * of_misconduct
        errors += np.outer(through, through) * of_release
        values, vectors = linalg.eigh(errors)
        whiten = vectors.T / np.sqrt(np.maximum(values, 1e-9 * values[-1]))[:, None]
        target = whiten @ (release * misconduct)
        coefficients, _, rank, _ = np.linalg.lstsq(whiten @ basis, target)
        through = misconduct - np.clip(slopes @ coefficients, 0, 1)
    return float(((target - whiten @ basis @ coefficients) ** 2).sum()), judges - int(rank)


def monotonicity_tests(rates: JudgeRates) -> pd.DataFrame:
    """A row per group and number of knots, as far as there are judges enough."""
    if len(rates.judges) > MOST_EXACT_JUDGES:
        raise NotApplicable(f"The test of monotonicity takes at most {MOST_EXACT_JUDGES} decision-makers.")
    with one_thread():
        rows = [
            (name, knots, *_statistic(rates, group, knots))
            for group, name in enumerate(rates.groups)
            for knots in KNOTS
            if len(rates.judges) - knots - 3 >= _MIN_FREEDOM and np.ptp(rates.release[group]) > 1e-6
        ]
    tests = pd.DataFrame(rows, columns=["group", "knots", "statistic", "df"])
    return tests.assign(p=[special.chdtrc(df, statistic) for *_, statistic, df in rows])
