"""Gaps in the New York study's phone calls, before any visit."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, pair_label
from discrim_assets.housing_audit.paper.files import columns as nyc
from discrim_assets.housing_audit.paper.models.unweighted import compare_means
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.least_squares import WaldTest, demean, least_squares


def require_columns(rows: pd.DataFrame, *columns: str) -> None:
    """Decline what needs a column that the file lacks."""
    if absent := [column for column in columns if rows[column].isna().all()]:
        raise NotApplicable(f"This needs the column {absent[0]}, which the file lacks.")


def _phone_rows(audit: Audit, listings: pd.DataFrame, measures: Mapping[str, str]) -> Iterator[dict]:
    for pair in audit.pairs:
        for stem, measure in measures.items():
            first, second = (listings[f"{stem}_{nyc.SUFFIXES[group]}"].to_numpy(float) for group in pair)
            yield {"pair": pair_label(*pair), "measure": measure, **compare_means(first, second, paired=True)}


def equal_means_test(wide: np.ndarray, within_cases: bool) -> WaldTest:
    """The F test that the columns of (cases, groups) have one mean."""
    wide = wide[~np.isnan(wide).any(axis=1)]
    cases, groups = wide.shape
    if cases < 2:
        return WaldTest(np.nan, groups - 1, np.nan, np.nan)
    block = np.repeat(np.arange(cases), groups) * within_cases
    dummies = demean(np.tile(np.eye(groups)[:, 1:], (cases, 1)), block)
    fit = least_squares(
        dummies, demean(wide.ravel(), block), covariance="classical", absorbed=block.max() + 1
    )
    return fit.wald(fit.names)


def early_stage_gaps(audit: Audit, listings: pd.DataFrame) -> pd.DataFrame:
    """Gaps in reaching the landlord and getting an appointment, with F tests that all groups are alike."""
    require_columns(listings, *nyc.per_tester(*nyc.EARLY_STAGE))
    rows = pd.DataFrame(_phone_rows(audit, listings, nyc.EARLY_STAGE))
    for stem, measure in nyc.EARLY_STAGE.items():
        wide = listings[[f"{stem}_{nyc.SUFFIXES[group]}" for group in audit.groups.all]].to_numpy(float)
        for name, within_cases in {"stacked": False, "within_cases": True}.items():
            test = equal_means_test(wide, within_cases)
            rows.loc[rows["measure"] == measure, [f"f_{name}", f"p_{name}"]] = (test.statistic, test.p_value)
    return rows


def phone_gaps(audit: Audit, listings: pd.DataFrame) -> pd.DataFrame:
    """Gaps in what was said on the phone, in each sample."""
    require_columns(listings, *nyc.per_tester("numattr"), "insamp", "TA")
    admitted = listings[listings["insamp"] == 1]
    samples = {
        "Audit sample": listings,
        "Experiment": admitted,
        "Control cases": admitted[admitted["TA"] == 0],
    }
    rows = [
        {"sample": name, **row}
        for name, own in samples.items()
        for row in _phone_rows(audit, own, nyc.PHONE_MEASURES)
    ]
    return pd.DataFrame(rows)
