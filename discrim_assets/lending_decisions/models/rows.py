"""Rows of the estimates table, as every model here returns them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.stats.estimate import MEASURES, Estimate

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


def stacked(*parts: pd.DataFrame | None) -> pd.DataFrame:
    """The rows of those parts that have any."""
    present = [part for part in parts if part is not None and len(part)]
    return pd.concat(present, ignore_index=True) if present else as_frame([])


def rows_about(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Those of one of several prices or programmes. Without a name, those that name none."""
    return rows[rows.reindex(columns=["outcome"])["outcome"].astype("str").fillna("") == name]
