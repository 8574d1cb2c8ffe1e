"""How much testers would have to differ to explain a gap, and how many of them would settle it."""

import numpy as np
import pandas as pd
from scipy import special

from discrim_assets.housing_audit.models.dependence import DesignGap

POWER = 0.8
_MOST_TESTERS = 1000  # in each group


def _tester_share(contacts: pd.DataFrame, column: str) -> float:
    """The gap's variance per unit of variance in testers' own rates: 2/K for K equally busy ones a group."""
    loads = contacts.groupby(["group", column], dropna=False)["weight"].sum()
    return float(((loads / loads.groupby("group").transform("sum")) ** 2).sum())


def breakdown_spread(found: DesignGap, contacts: pd.DataFrame, column: str) -> float:
    """The standard deviation of testers' own rates above which the gap is unclear. NaN if it is anyway."""
    given = found.given_testers
    if not given.sign:
        return np.nan
    room = (given.estimate / special.stdtrit(given.df, 0.975)) ** 2 - given.std_error**2
    return float(np.sqrt(max(room, 0) / _tester_share(contacts, column)))


def testers_needed(found: DesignGap, contacts: pd.DataFrame) -> float:
    """The testers in each group, as busy as the present ones, who would find a gap of this size.

    NaN if no number would, as where the doubt comes from the firms.
    """
    present = contacts.groupby("group")["tester"].nunique().mean()
    if not found.by_tester.df > 0:
        return np.nan
    testers = np.arange(np.floor(present) + 1, _MOST_TESTERS + 1)
    between_firms = max(found.given_testers.std_error**2 - found.case_error**2, 0)
    variances = max(found.by_tester.std_error, found.case_error) ** 2 * present / testers + between_firms
    df = found.by_tester.df * (testers - 1) / (present - 1)
    reach = (special.stdtrit(df, 0.975) + special.stdtrit(df, POWER)) * np.sqrt(variances)
    enough = testers[reach < abs(found.difference.estimate)]
    return float(enough[0]) if len(enough) else np.nan
