"""Rows of the estimates table, with their verdicts."""

import pandas as pd

from discrim_assets.bail_decisions.estimands import BREAKDOWN
from discrim_assets.bail_decisions.models.band import LENIENT
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.rows import NOISE_BIAS, qualified
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.platform.conclusions.caveats import Caveat, has_code, with_caveats
from discrim_assets.platform.conclusions.verdicts import as_headlines

RESTS_ON_ASSUMPTION = "rests_on_assumption"


def _rests_on_assumption(factor: float) -> Caveat:
    return Caveat(
        RESTS_ON_ASSUMPTION,
        "Nobody saw how those who were refused would have behaved. The gap would be unclear if the groups' "
        f"difference in the odds of a bad outcome were {factor:.1f} times larger, or smaller, among them "
        "than among the rest.",
    )


def table_rows(fit: Fit, design: DesignCaveats) -> pd.DataFrame:
    """A fit's results as the estimates table shows them.

    The lenient judges give the verdict on disparate impact. Where their cases are visibly not assigned at
    random, and so cannot stand for everyone's, the bounds at the average judge do.
    """
    rows = qualified(fit.results.drop(columns=NOISE_BIAS, errors="ignore"), design.general, design.outcome)
    is_impact = rows["estimand"] == "disparate_impact"
    is_signed = is_impact & (rows["model"] == LENIENT) & (rows["lower"] * rows["upper"] > 0)
    for factor in rows.loc[rows["estimand"] == BREAKDOWN, "estimate"].dropna():
        rows = with_caveats(rows, _rests_on_assumption(factor), where=is_signed)
    is_leading = rows["model"] == ("bounds_95" if has_code(design.general, "unbalanced") else LENIENT)
    return as_headlines(rows, (is_impact & is_leading) | (rows["estimand"] == "release_gap"))
