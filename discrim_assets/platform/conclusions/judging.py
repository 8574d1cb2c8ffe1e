"""From a method's rows to their verdicts: all that the platform allows for, in one order."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.conclusions.margins import with_margins
from discrim_assets.platform.conclusions.verdicts import with_verdicts
from discrim_assets.platform.review.blanks import widened_for_blanks
from discrim_assets.platform.review.gaps import with_losses
from discrim_assets.platform.review.model import Review

LARGEST = "largest_possible"  # a working column: a row's own limit on its size, where the estimand has none


def judge(
    rows: pd.DataFrame,
    estimands: Estimands,
    review: Review | None = None,
    margins: Mapping[str, float] | None = None,
    subsamples: int = 1,
) -> pd.DataFrame:
    """`subsamples` counts those among which these rows' subsample is compared."""
    if undeclared := set(rows["estimand"].dropna()) - set(estimands):
        raise TypeError(
            f"These estimands are not declared in the method's estimands.py: {sorted(undeclared)}"
        )
    review = review or Review()
    rows = with_losses(rows.reset_index(drop=True), review.losses, estimands)
    rows = widened_for_blanks(rows, review.blanks, estimands)
    rows = _within_limits(with_verdicts(rows, subsamples), estimands)
    return with_margins(rows, margins or {}, estimands, review)


def _within_limits(rows: pd.DataFrame, estimands: Estimands) -> pd.DataFrame:
    """A model may put its estimate itself beyond the limits, and the interval then still reaches it."""
    limits = {name: estimand.limits for name, estimand in estimands.items()}
    lowest, highest = np.reshape([limits.get(name, (np.nan, np.nan)) for name in rows["estimand"]], (-1, 2)).T
    own = rows.reindex(columns=["estimate", LARGEST]).to_numpy(float, na_value=np.nan)
    estimate, largest = own.T
    lowest = np.fmin(np.fmax(lowest, -largest), estimate)
    highest = np.fmax(np.fmin(highest, largest), estimate)
    clipped = {name: rows[name].clip(lowest, highest) for name in ("lower", "upper")}
    return rows.drop(columns=LARGEST, errors="ignore").assign(**clipped)
