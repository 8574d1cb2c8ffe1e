"""The headline where the design asks for more than a plain gap: covariates, clusters or testers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Contrast, Pair
from discrim_assets.housing_audit.models.caveats import FEW
from discrim_assets.housing_audit.models.comparisons import comparisons, labels
from discrim_assets.housing_audit.models.dependence import (
    DesignGap,
    baseline_contacts,
    design_gap,
    gap_columns,
    shared_sources,
    varying_controls,
)
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats

ADJUSTED = "adjusted"
CLUSTERED = "clustered"

FEW_TESTERS = Caveat(
    "few_testers",
    f"A group has fewer than {FEW} testers or names. The interval allows for their being unusual, which "
    "makes it wide.",
)


def _gap_rows(audit: Audit, contacts: pd.DataFrame, pair: Pair) -> Iterator[dict]:
    contacts = contacts[contacts["group"].isin(pair)]
    absorb = "case" if audit.is_paired(pair) else "block"
    sources = shared_sources(contacts)
    models: dict[str, list[str]] = {CLUSTERED: []} if sources else {}
    if controls := varying_controls(contacts, absorb):
        models[ADJUSTED] = controls
    has_few = "tester" in sources and contacts.groupby("group")["tester"].nunique().min() < FEW
    for model, held in models.items():
        found = design_gap(contacts, contacts["group"] == pair[0], absorb, held)
        caveats = gather_caveats(found.problem or (FEW_TESTERS if has_few else None))
        yield {"model": model, "first": pair[0], "group": pair[1], **gap_columns(found), CAVEATS: caveats}


def fit_design_gaps(audit: Audit) -> pd.DataFrame:
    """The baseline gaps as `clustered` and `adjusted`, where those apply. The later row is the better."""
    rows = []
    for outcome in (name for name in audit.outcomes if name in audit.measures):
        contacts = baseline_contacts(audit, outcome)
        for pair in audit.pairs:
            rows += [{"outcome": outcome, **row} for row in _gap_rows(audit, contacts, pair)]
    return pd.DataFrame(rows)


def _clustered_effect(audit: Audit, y: np.ndarray, contrast: Contrast) -> DesignGap:
    cases = pd.DataFrame(
        {
            "y": y,
            "case": np.arange(len(y)),
            "block": audit.blocks,
            "cluster": audit.cases["cluster"].to_numpy(),
            "weight": audit.contrast_weights(contrast),
            "is_treated": audit.in_arm(contrast[0]),
        }
    ).dropna()
    if not (cases.groupby("block")["is_treated"].nunique() > 1).any():
        return DesignGap()
    return design_gap(cases, cases["is_treated"], "block")


def fit_clustered_effects(audit: Audit) -> pd.DataFrame:
    """The main estimator of each effect, with errors by cluster. Empty without arms and clusters.

    Testers serve in every arm, so their own appeal drops out of an effect.
    """
    rows = []
    for contrast, pair, outcome in comparisons(audit) if audit.has_clusters else ():
        sides = [_clustered_effect(audit, y, contrast) for y in audit.sides(outcome, pair)]
        found = sides[0] if len(sides) == 1 else DesignGap(sides[0].difference.minus(sides[1].difference))
        caveats = gather_caveats(side.problem for side in sides)
        rows.append(
            {"model": CLUSTERED, **labels(contrast, pair, outcome), **gap_columns(found), CAVEATS: caveats}
        )
    return pd.DataFrame(rows)
