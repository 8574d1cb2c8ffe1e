"""Rows of the estimates table, with their verdicts."""

import pandas as pd

from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.lenient import LENIENT, LENIENT_BOUNDS
from discrim_assets.bail_decisions.models.rows import NOISE_BIAS, qualified
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.platform.conclusions.caveats import Caveat, has_code, with_caveats
from discrim_assets.platform.conclusions.verdicts import as_headlines

RESTS_ON_ASSUMPTION = Caveat(
    "rests_on_assumption",
    "This conclusion needs those whom even the most lenient refuse to be at least as risky as borderline "
    "cases. That can fail if the lenient are much less skilled, and without it the interval includes zero.",
)


def table_rows(fit: Fit, design: DesignCaveats) -> pd.DataFrame:
    """A fit's results as the estimates table shows them.

    The lenient judges give the verdict on disparate impact. Where their cases cannot stand for everyone's,
    because they are few, unlinked or visibly not assigned at random, the bounds at the average judge do.
    """
    rows = qualified(fit.results.drop(columns=NOISE_BIAS, errors="ignore"), design.general, design.outcome)
    is_impact = rows["estimand"] == "disparate_impact"
    can_lead = (is_impact & (rows["model"] == LENIENT)).any() and not has_code(design.general, "unbalanced")
    is_signed = is_impact & (rows["lower"] * rows["upper"] > 0)
    if not (is_signed & (rows["model"] == LENIENT_BOUNDS)).any():
        rows = with_caveats(rows, RESTS_ON_ASSUMPTION, where=is_signed & (rows["model"] == LENIENT))
    is_leading = rows["model"] == (LENIENT if can_lead else "bounds_95")
    return as_headlines(rows, (is_impact & is_leading) | (rows["estimand"] == "release_gap"))
