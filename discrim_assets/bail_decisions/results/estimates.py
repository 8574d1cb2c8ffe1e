"""Rows of the estimates table, with their verdicts."""

import pandas as pd

from discrim_assets.bail_decisions.models.fit import FRAGILE_CAVEAT, Fit
from discrim_assets.bail_decisions.models.mean_risk import HEADLINE
from discrim_assets.bail_decisions.models.rows import NOISE_BIAS, qualified
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.platform.caveats import CAVEATS, has_code
from discrim_assets.platform.verdicts import with_verdicts


def table_rows(fit: Fit, design: DesignCaveats) -> pd.DataFrame:
    """A fit's results as the estimates table shows them. Where extrapolation fails, the bounds lead."""
    rows = qualified(fit.results.drop(columns=NOISE_BIAS, errors="ignore"), design.general, design.outcome)
    has_bounds = (rows["model"] == "bounds_95").any()
    leading_model = "bounds_95" if has_bounds and not fit.is_supported else HEADLINE
    is_impact = (rows["estimand"] == "disparate_impact") & (rows["model"] == leading_model)
    is_fragile = rows[CAVEATS].map(lambda own: has_code(own, FRAGILE_CAVEAT.code))
    p_values = pd.Series(1.0, index=rows.index).where(is_fragile)
    return with_verdicts(rows, is_impact | (rows["estimand"] == "release_gap"), p_values=p_values)
