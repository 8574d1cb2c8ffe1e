"""Which rows of the headline carry a verdict, and the part that the exact test plays in it."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.balance import imbalance_caveats
from discrim_assets.housing_audit.models.caveats import FEW_DIFFERENCES, IGNORES_CLUSTERS
from discrim_assets.housing_audit.models.comparisons import KEYS
from discrim_assets.housing_audit.models.design_gaps import CLUSTERED
from discrim_assets.housing_audit.models.levels import rows_of_arm
from discrim_assets.housing_audit.models.refits import DesignFits
from discrim_assets.platform.conclusions.caveats import (
    CAVEATS,
    Caveat,
    caveats_by_row,
    gather_caveats,
    with_caveats,
)
from discrim_assets.platform.conclusions.verdicts import FALSE_VERDICT_RATE

EXACT_TEST_DISAGREES = Caveat(
    "exact_test_disagrees", "The interval leaves out zero, but an exact test does not reject equal treatment."
)
IGNORES_TESTERS = Caveat(
    "ignores_testers", "This interval is about these testers, and not about their groups."
)
IS_SUPERSEDED = "is_superseded"  # a working column: a row has the same estimate, with a sounder interval
_KEYS = ["outcome", "first", "group"]


def is_quoted(rows: pd.DataFrame, audit: Audit) -> pd.Series:
    """The reference group's comparisons, on the outcomes that are recorded for each contact."""
    return (rows["first"] == audit.groups.reference) & rows["outcome"].isin(audit.measures.columns)


def baseline_exact_p_values(exact: pd.DataFrame, audit: Audit) -> dict[tuple[str, str, str], float]:
    """By outcome and pair."""
    if audit.is_weighted:
        return {}
    baseline = exact[rows_of_arm(exact, audit.control)]
    return dict(zip(baseline[_KEYS].itertuples(index=False, name=None), baseline["p_exact"], strict=True))


def with_exact_tests(gaps: pd.DataFrame, exact: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """Mark the headline gaps, and give them the p-value for a verdict: both tests must reject.

    Where too few cases differ for the interval, an exact test that rejects still allows a verdict. That
    needs one contact per group in a case, or a single landlord could decide it. The exact test knows nothing
    of sampling weights, so it has no say on a weighted gap.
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


def counts_testers(design: DesignFits, audit: Audit) -> bool:
    """Whether the headline allows for the sampling of testers."""
    return bool(len(design.gaps)) and audit.samples_testers


def _is_among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> np.ndarray:
    own, theirs = (list(map(tuple, frame[keys].to_numpy(object, na_value=""))) for frame in (rows, others))
    known = set(theirs)
    return np.array([key in known for key in own], dtype=bool)


def _superseded(plain: pd.DataFrame, better: pd.DataFrame, keys: list[str]) -> tuple[pd.DataFrame, ...]:
    """Both sets of rows, with the verdict passed to the last better row of each comparison.

    A better row keeps its plain row's sample and doubts. Too few differing cases always withhold its verdict,
    since the exact test that can settle a plain gap takes cases to be independent and alike.
    """
    inherited = plain[[*keys, "n", "is_headline", CAVEATS]].rename(columns={CAVEATS: "inherited"})
    better = better.merge(inherited, on=keys)
    mended = (IGNORES_CLUSTERS.code, EXACT_TEST_DISAGREES.code)
    caveats = [
        gather_caveats(
            own,
            (
                FEW_DIFFERENCES if one.code == FEW_DIFFERENCES.code else one
                for one in old
                if one.code not in mended
            ),
        )
        for own, old in zip(caveats_by_row(better), better.pop("inherited"), strict=True)
    ]
    better[CAVEATS] = pd.Series(caveats, index=better.index, dtype=object)
    better["is_headline"] &= ~better.duplicated(keys, keep="last")
    sounder = better[(better["model"] == CLUSTERED) & better["lower"].notna()]
    plain = plain.assign(is_headline=plain["is_headline"] & ~_is_among(plain, better, keys))
    plain[IS_SUPERSEDED] = _is_among(plain, sounder, keys)
    return plain, better.assign(p_for_verdict=better["p_two_sided"])


def with_design_gaps(
    gaps: pd.DataFrame, exact: pd.DataFrame, design: DesignFits, audit: Audit
) -> pd.DataFrame:
    """Add the gaps that allow for covariates, clusters and testers, which take over the verdicts."""
    if design.gaps.empty:
        return gaps
    as_text = {"arm": "str"}
    plain, better = _superseded(gaps.astype(as_text), design.gaps.astype(as_text), [*_KEYS, "arm"])
    p_values = baseline_exact_p_values(exact, audit)
    keys = better[_KEYS].itertuples(index=False, name=None)
    # The exact test is of the raw gap, so it has no say on an adjusted one.
    p_exact = pd.Series([p_values.get(key, np.nan) for key in keys])
    p_exact = p_exact.where((better["model"] == CLUSTERED) & rows_of_arm(better, audit.control))
    better = better.assign(p_for_verdict=np.fmax(better["p_two_sided"], p_exact))
    is_borderline = (better["p_two_sided"] < FALSE_VERDICT_RATE) & (p_exact >= FALSE_VERDICT_RATE)
    better = with_caveats(better, EXACT_TEST_DISAGREES, where=is_borderline)
    plain = with_caveats(plain, IGNORES_TESTERS if counts_testers(design, audit) else None)
    rows = pd.concat([plain, better], ignore_index=True)
    for group, caveat in imbalance_caveats(design.balance).items():
        is_concerned = (rows["first"] == audit.groups.reference) & (rows["group"] == group)
        rows = with_caveats(rows, caveat, where=is_concerned)
    return rows


def with_clustered_effects(effects: pd.DataFrame, design: DesignFits) -> pd.DataFrame:
    """Add the effects with errors by cluster, which take over the verdicts."""
    if design.effects.empty:
        return effects
    return pd.concat(_superseded(effects, design.effects, KEYS), ignore_index=True)
