"""Traits that were varied along with the group: each one's own effect, and how the gap depends on it."""

from collections.abc import Iterator

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Pair
from discrim_assets.housing_audit.estimands import INTERACTION, TRAIT_GAP
from discrim_assets.housing_audit.models.caveats import FEW, FEW_DIFFERENCES
from discrim_assets.housing_audit.models.dependence import (
    DesignGap,
    baseline_contacts,
    design_gap,
    gap_columns,
    varying_controls,
)
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats

NOT_CROSSED = Caveat(
    "not_crossed",
    f"Some combination of the group and the trait has fewer than {FEW} contacts.",
    withholds=True,
)


def _columns(audit: Audit, found: DesignGap, contacts: pd.DataFrame, cells: list[str]) -> dict:
    sizes = contacts.groupby(cells).size()
    thin = None
    if len(sizes) < 2 ** len(cells) or sizes.min() < FEW:
        found = DesignGap()
        thin = NOT_CROSSED
    elif contacts["y"].isin((0, 1)).all():
        rate = contacts["y"].mean()
        thin = FEW_DIFFERENCES if sizes.min() * min(rate, 1 - rate) < FEW / 2 else None
    caveats = gather_caveats(thin, found.problem, audit.general_caveats)
    return {**gap_columns(found), "n": contacts["case"].nunique(), CAVEATS: caveats}


def _own_effect(audit: Audit, contacts: pd.DataFrame, column: str, base: str) -> dict:
    """Within cases, if the trait varies in a fifth of them; the group is held fixed."""
    varies = contacts.groupby("case")[column].nunique() > 1
    absorb = "case" if varies.mean() >= 0.2 else "block"
    controls = ["group", *(name for name in varying_controls(contacts, absorb) if name != column)]
    found = design_gap(contacts, contacts[column] == base, absorb, controls)
    return _columns(audit, found, contacts, [column])


def _interaction(audit: Audit, contacts: pd.DataFrame, column: str, level: str, pair: Pair) -> dict:
    """The pair's gap at this level of the trait, less its gap at the base level."""
    contacts = contacts[contacts["group"].isin(pair)]
    absorb = "case" if audit.is_paired(pair) else "block"
    controls = ["group", *varying_controls(contacts, absorb)]
    is_both = (contacts["group"] == pair[0]) & (contacts[column] == level)
    return _columns(audit, design_gap(contacts, is_both, absorb, controls), contacts, ["group", column])


def _trait_rows(audit: Audit, contacts: pd.DataFrame, column: str) -> Iterator[dict]:
    base, *levels = sorted(audit.contacts[column].dropna().unique()) or [""]
    for level in levels:
        own = contacts[contacts[column].isin([base, level])]
        names = {"trait": audit.crossed[column], "level": level, "base_level": base}
        yield {"estimand": TRAIT_GAP, "group": None, **names, **_own_effect(audit, own, column, base)}
        for pair in audit.reference_pairs:
            found = _interaction(audit, own, column, level, pair)
            yield {"estimand": INTERACTION, "group": pair[1], **names, **found}


def fit_crossed(audit: Audit) -> pd.DataFrame:
    """On the first outcome, each level of each crossed trait against the first in alphabetical order."""
    if not audit.crossed:
        return pd.DataFrame()
    outcome = audit.outcomes[0]
    contacts = baseline_contacts(audit, outcome)
    rows = [row for column in audit.crossed for row in _trait_rows(audit, contacts, column)]
    return pd.DataFrame(rows).assign(outcome=outcome, arm=audit.control) if rows else pd.DataFrame()
