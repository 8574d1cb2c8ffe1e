"""Rows of the estimates table, with their verdicts."""

import pandas as pd

from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.lenient import LENIENT
from discrim_assets.bail_decisions.models.rows import NOISE_BIAS, qualified
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.platform.caveats import has_code
from discrim_assets.platform.verdicts import with_verdicts


def table_rows(fit: Fit, design: DesignCaveats) -> pd.DataFrame:
    """A fit's results as the estimates table shows them.

    The lenient judges give the verdict on disparate impact. Where their cases cannot stand for everyone's,
    because they are few, unlinked or visibly not assigned at random, the bounds at the average judge do.
    """
    rows = qualified(fit.results.drop(columns=NOISE_BIAS, errors="ignore"), design.general, design.outcome)
    is_impact = rows["estimand"] == "disparate_impact"
    can_lead = (is_impact & (rows["model"] == LENIENT)).any() and not has_code(design.general, "unbalanced")
    is_leading = rows["model"] == (LENIENT if can_lead else "bounds_95")
    return with_verdicts(rows, (is_impact & is_leading) | (rows["estimand"] == "release_gap"))
