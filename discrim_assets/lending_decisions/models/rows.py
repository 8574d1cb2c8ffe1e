"""Rows of the estimates table, as every model here returns them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.stats.estimate import MEASURES, Estimate

GAPS = {"denied": "denial_gap", "price": "price_gap"}
Row = dict[str, Any]


def row(
    estimand: str,
    model: str,
    group: str | None,
    estimate: Estimate,
    *caveats: Caveat | None,
    p_value: float = np.nan,
) -> Row:
    """`p_value` is what a verdict on the row would rest on."""
    return {
        "estimand": estimand,
        "model": model,
        "group": group,
        **estimate.measures(),
        "n": estimate.n,
        "p_value": p_value,
        CAVEATS: gather_caveats(*caveats),
    }


def as_frame(rows: Iterable[Row]) -> pd.DataFrame:
    """The rows as a frame, which has its columns even when it is empty."""
    frame = pd.DataFrame(list(rows))
    return (
        frame if len(frame) else pd.DataFrame(columns=["estimand", "model", "group", *MEASURES, "n", CAVEATS])
    )
