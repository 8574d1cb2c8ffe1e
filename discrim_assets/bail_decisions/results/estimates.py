"""Rows of the estimates table, with their verdicts."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.bail_decisions.models.rows import NOISE_BIAS, with_caveats


def table_rows(results: pd.DataFrame, caveats: Sequence[str], outcome_caveats: Sequence[str]) -> pd.DataFrame:
    """A fit's results as the estimates table shows them."""
    return with_caveats(results.drop(columns=NOISE_BIAS, errors="ignore"), caveats, outcome_caveats)
