"""Which rows of the headline carry a verdict, and the part that the exact test plays in it."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.caveats import FEW_DIFFERENCES
from discrim_assets.housing_audit.models.levels import rows_of_arm
from discrim_assets.platform.caveats import CAVEATS, Caveat, caveats_by_row, with_caveats
from discrim_assets.platform.verdicts import FALSE_VERDICT_RATE

EXACT_TEST_DISAGREES = Caveat(
    "exact_test_disagrees", "The interval leaves out zero, but an exact test does not reject equal treatment."
)
_KEYS = ["outcome", "first", "group"]


def is_quoted(rows: pd.DataFrame, audit: Audit) -> pd.Series:
    """The reference group's comparisons, on the outcomes that are recorded for each contact."""
    return (rows["first"] == audit.groups.reference) & rows["outcome"].isin(audit.measures.columns)


def baseline_exact_p_values(exact: pd.DataFrame, audit: Audit) -> dict[tuple[str, str, str], float]:
    """By outcome and pair."""
    baseline = exact[rows_of_arm(exact, audit.control)]
    return dict(zip(baseline[_KEYS].itertuples(index=False, name=None), baseline["p_exact"], strict=True))


def with_exact_tests(gaps: pd.DataFrame, exact: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """Mark the headline gaps, and give them the p-value for a verdict: both tests must reject.

    Where too few cases differ for the interval, an exact test that rejects still allows a verdict. That
    needs one contact per group in a case, or a single landlord could decide it.
    """
    p_values = baseline_exact_p_values(exact, audit)
    is_headline = is_quoted(gaps, audit) & rows_of_arm(gaps, audit.control)
    keys = gaps[_KEYS].itertuples(index=False, name=None)
    p_exact = pd.Series([p_values.get(key, np.nan) for key in keys], index=gaps.index).where(is_headline)
    has_single_contacts = {group: audit.counts(group).max() <= 1 for group in audit.groups.all}
    # The gaps that stay withheld drop out of Holm's correction, so this bar must count them itself.
    is_settled = p_exact * is_headline.sum() < FALSE_VERDICT_RATE
    is_settled &= gaps["first"].map(has_single_contacts) & gaps["group"].map(has_single_contacts)
    caveats = [
        tuple(one.withholding(False) if settled and one.code == FEW_DIFFERENCES.code else one for one in own)
        for own, settled in zip(caveats_by_row(gaps), is_settled, strict=True)
    ]
    gaps = gaps.assign(
        **{CAVEATS: pd.Series(caveats, index=gaps.index, dtype=object)},
        is_headline=is_headline,
        p_for_verdict=np.fmax(gaps["p_two_sided"], p_exact),
    )
    is_borderline = (gaps["p_two_sided"] < FALSE_VERDICT_RATE) & (p_exact >= FALSE_VERDICT_RATE)
    return with_caveats(gaps, EXACT_TEST_DISAGREES, where=is_borderline & ~gaps["is_thin"])
