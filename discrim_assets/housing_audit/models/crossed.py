"""Traits that were varied along with the group: each one's own effect, and the gap at each of its levels."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Pair
from discrim_assets.housing_audit.estimands import GAP_AT_LEVEL, INTERACTION, RATE_AT_LEVEL, TRAIT_GAP
from discrim_assets.housing_audit.models.caveats import FEW, FEW_DIFFERENCES
from discrim_assets.housing_audit.models.dependence import (
    DesignGap,
    baseline_contacts,
    design_gap,
    gap_columns,
    tester_caveat,
    varying_controls,
)
from discrim_assets.housing_audit.models.means import mean, wilson_interval
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats

NOT_CROSSED = Caveat(
    "not_crossed",
    "Some combination of the group and the trait was tested too few times.",
    withholds=True,
)


def _columns(audit: Audit, found: DesignGap, contacts: pd.DataFrame, cells: list[str]) -> dict:
    sizes = contacts.groupby(cells).size()
    thin = None
    if len(sizes) < 2 ** len(cells) or sizes.min() < max(FEW, audit.groups.smallest_cell):
        found = DesignGap()
        thin = NOT_CROSSED
    elif contacts["y"].isin((0, 1)).all():
        rate = contacts["y"].mean()
        thin = FEW_DIFFERENCES if sizes.min() * min(rate, 1 - rate) < FEW / 2 else None
    caveats = gather_caveats(thin, found.problem or tester_caveat(contacts), audit.general_caveats)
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


def _gap_at_level(audit: Audit, contacts: pd.DataFrame, column: str, level: str, pair: Pair) -> dict:
    """Within cases, if both groups came to them with this level of the trait."""
    contacts = contacts[contacts["group"].isin(pair) & (contacts[column] == level)]
    is_paired = audit.keeping(audit.contacts[column].isin([level]).to_numpy()).is_paired(pair)
    absorb = "case" if is_paired else "block"
    found = design_gap(contacts, contacts["group"] == pair[0], absorb, varying_controls(contacts, absorb))
    return _columns(audit, found, contacts, ["group"])


def _rate(audit: Audit, contacts: pd.DataFrame) -> dict:
    """Over contacts, with cases as clusters."""
    by_case = contacts.groupby("case").agg(y=("y", "mean"), weight=("weight", "sum"))
    found = mean(by_case["y"].to_numpy(float), by_case["weight"].to_numpy(float))
    lower, upper = wilson_interval(found)
    measures = replace(found, lower=lower, upper=upper).measures()
    return {**measures, "n": len(contacts), CAVEATS: audit.general_caveats}


def _level_rows(audit: Audit, contacts: pd.DataFrame, column: str) -> Iterator[dict]:
    for level, own in contacts.groupby(column):
        names = {"trait": audit.crossed[column], "level": level}
        for pair in audit.reference_pairs:
            found = _gap_at_level(audit, contacts, column, str(level), pair)
            yield {"estimand": GAP_AT_LEVEL, "group": pair[1], **names, **found}
        shown = [part for part in own.groupby("group") if len(part[1]) >= audit.groups.smallest_cell]
        # The rate over all groups would give away that of a group which is hidden.
        overall = [(None, own)] if len(shown) == own["group"].nunique() else []
        for group, part in (*shown, *overall):
            yield {"estimand": RATE_AT_LEVEL, "group": group, **names, **_rate(audit, part)}


def _trait_rows(audit: Audit, contacts: pd.DataFrame, column: str) -> Iterator[dict]:
    base, *levels = sorted(audit.contacts[column].dropna().unique()) or [""]
    for level in levels:
        own = contacts[contacts[column].isin([base, level])]
        names = {"trait": audit.crossed[column], "level": level, "base_level": base}
        yield {"estimand": TRAIT_GAP, "group": None, **names, **_own_effect(audit, own, column, base)}
        for pair in audit.reference_pairs:
            found = _interaction(audit, own, column, level, pair)
            yield {"estimand": INTERACTION, "group": pair[1], **names, **found}
    if levels:
        yield from _level_rows(audit, contacts, column)


def fit_crossed(audit: Audit) -> pd.DataFrame:
    """On the first outcome, each level of each trait: by itself, and against the first alphabetically."""
    if not audit.crossed:
        return pd.DataFrame()
    outcome = audit.outcomes[0]
    contacts = baseline_contacts(audit, outcome)
    rows = [row for column in audit.crossed for row in _trait_rows(audit, contacts, column)]
    return pd.DataFrame(rows).assign(outcome=outcome, arm=audit.control) if rows else pd.DataFrame()
