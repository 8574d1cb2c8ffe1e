"""What can be said of an audit before anything is fitted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import NO_CASE_COLUMN, Audit
from discrim_assets.platform.conclusions.phrases import listed

_FEW_CONTACTS = 30
IF_NAMES = 'If they are fictitious names and not people, set [options] testers_are = "names".'
LEAST_SHARED = 0.9  # of the cases, in blocks that hold both sides of a comparison
ONE_TESTER_A_GROUP = "Each group has one tester, so testers cannot be told apart from groups."


def _testers_by_group(audit: Audit) -> pd.Series:
    """Empty unless there are several testers."""
    if "tester" not in audit.contacts or audit.contacts["tester"].nunique() < 2:
        return pd.Series(dtype=int)
    return audit.contacts.groupby("group")["tester"].nunique()


def has_one_tester_a_group(audit: Audit) -> bool:
    """Whether testers and groups are the same thing."""
    return bool(_testers_by_group(audit).max() == 1)


def block_sizes(audit: Audit) -> pd.DataFrame:
    """Cases by block, in the blocks' order, and arm."""
    names = audit.cases["block"].groupby(audit.blocks).first()
    sizes = pd.crosstab(audit.blocks, audit.arm_codes).reindex(columns=range(len(audit.arms)), fill_value=0)
    return sizes.set_axis(list(audit.arms), axis=1).set_axis(pd.Index(names))


def _has_many_lone_cases(audit: Audit) -> bool:
    """Chance leaves a small block without an arm, which matters only if such blocks hold many cases."""
    sizes = block_sizes(audit)
    return sizes[(sizes > 0).all(axis=1)].to_numpy().sum() < LEAST_SHARED * len(audit.cases)


def _lone_blocks(audit: Audit) -> Iterator[str]:
    sizes = block_sizes(audit)
    if len(lacking := sizes.index[(sizes == 0).any(axis=1)]):
        yield (
            f"Blocks that lack an arm: {listed(lacking)}. A block adds nothing to a contrast unless it holds "
            "both of that contrast's arms."
        )
    if len(untreated := sizes.index[sizes[audit.control] == 0]):
        yield f"Blocks without a control case are not represented in the baseline gaps: {listed(untreated)}."


def data_warnings(audit: Audit) -> Iterator[str]:
    """What the data check warns of."""
    yield from audit.general_caveats
    if few := [group for group in audit.groups.all if audit.counts(group).sum() < _FEW_CONTACTS]:
        yield f"Fewer than {_FEW_CONTACTS} contacts: {listed(few)}. Their estimates are very uncertain."
    for outcome in audit.outcomes:
        if outcome in audit.measures and audit.measures[outcome].nunique() < 2:
            yield f'The outcome "{outcome}" never varies, so no gap in it can be tested.'
    testers = _testers_by_group(audit)
    if audit.samples_testers and len(lone := testers.index[testers < 2]):
        yield (
            f"Groups with fewer than two known testers: {listed(lone)}. Their gaps may be about "
            f"those individuals, and get no verdict. {IF_NAMES}"
        )
    if audit.arms and _has_many_lone_cases(audit):
        yield from _lone_blocks(audit)


def reading_notes(audit: Audit) -> Iterator[str]:
    """How the data were read and will be compared."""
    yield from audit.notes
    for first, second in () if NO_CASE_COLUMN in audit.notes else audit.reference_pairs:
        has_first = audit.counts(first) > 0
        has_second = audit.counts(second) > 0
        if not audit.is_paired((first, second)):
            yield f"Few or no cases hold both {first} and {second}, so they are compared unpaired."
        elif lone := int(np.sum(has_first != has_second)):
            yield f"{lone:,} cases hold only one of {first} and {second}. That gap leaves them out."
    if audit.traits.shape[1] and all(map(audit.is_paired, audit.pairs)) and not audit.owners:
        yield "No covariate varies within a case, so comparing within cases already holds them all fixed."
    if max(audit.counts(group).max() for group in audit.groups.all) > 1:
        yield "Some cases have several contacts from one group. These are averaged within the case."
    if audit.is_weighted:
        yield "Rates, gaps and effects use the sampling weights. Exact tests and odds ratios do not."
    if audit.arms and not _has_many_lone_cases(audit):
        yield from _lone_blocks(audit)
    if audit.arms and len(lone_blocks := (sizes := block_sizes(audit)).index[(sizes == 1).any(axis=1)]):
        yield (
            f"Blocks with one case in an arm: {listed(lone_blocks)}. The blocked difference borrows a "
            "variance "
            "for them from the other blocks."
        )
