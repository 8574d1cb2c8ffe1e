"""Tables with a row per judge, as they may be shared."""

import pandas as pd

from discrim_assets.bail_decisions.data.names import in_label_order
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.platform.privacy.small_cells import blanked

_FLAGS = ["is_small_reference", "is_small_other"]


def shareable(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Without the figures of a judge who saw very few people of either group: a gap would give them away."""
    table = in_label_order(table.drop(columns=_FLAGS, errors="ignore"))
    is_small = table["judge"].isin(fit.judges.loc[fit.judges[_FLAGS].any(axis=1), "judge"])
    return blanked(
        table, is_small, [name for name in table if name != "judge" and not name.startswith("cases")]
    )
