"""The study's two summaries of the five subjective items."""

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.platform.errors import NotApplicable


def _control_z_scores(items: pd.DataFrame, is_control: pd.Series) -> pd.DataFrame:
    """An item that never varies among controls has no scale, and is left out."""
    spread = items[is_control].std()
    return (items - items[is_control].mean()) / spread.where(spread > 0)


def tester_index(items: pd.DataFrame, is_control: pd.Series) -> pd.Series:
    """By contact: the mean of the known z-scores in control standard deviations, and 0 with none known."""
    average = _control_z_scores(items, is_control).mean(axis=1)
    spread = average[is_control].std()
    return (average / spread if spread > 0 else average).fillna(0.0)


def net_index(net_items: pd.DataFrame, is_control: pd.Series) -> pd.Series:
    """By case: the mean z-score of the net items. A reconstruction, for files that lack the authors' own."""
    return _control_z_scores(net_items, is_control).mean(axis=1)


def require_index(audit: Audit) -> None:
    """Decline an exhibit that needs the subjective index."""
    if "index" not in audit.outcomes or "tester index" not in audit.measures:
        raise NotApplicable("This needs the case file's columns for the five subjective items.")
