"""The headline where the design asks for more than a plain gap: covariates, clusters or testers."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Contrast, Pair
from discrim_assets.housing_audit.estimands import TESTER_BREAKDOWN, TESTERS_NEEDED
from discrim_assets.housing_audit.models.comparisons import comparisons, labels
from discrim_assets.housing_audit.models.dependence import (
    NAME,
    DesignGap,
    arm_contacts,
    design_gap,
    gap_columns,
    shared_sources,
    tester_caveat,
    varying_controls,
)
from discrim_assets.housing_audit.models.tester_limits import breakdown_spread, testers_needed
from discrim_assets.platform.conclusions.caveats import CAVEATS, gather_caveats

ADJUSTED = "adjusted"
CLUSTERED = "clustered"


def _tester_columns(audit: Audit, found: DesignGap, contacts: pd.DataFrame) -> dict[str, float]:
    column = NAME if audit.testers_are_names else "tester"
    if column not in contacts or contacts[column].nunique() < 2:
        return {}
    needed = testers_needed(found, contacts) if audit.samples_testers else np.nan
    return {TESTER_BREAKDOWN: breakdown_spread(found, contacts, column), TESTERS_NEEDED: needed}


def _gap_rows(audit: Audit, contacts: pd.DataFrame, pair: Pair) -> Iterator[dict]:
    contacts = contacts[contacts["group"].isin(pair)]
    absorb = "case" if audit.is_paired(pair) else "block"
    models: dict[str, list[str]] = {CLUSTERED: []} if shared_sources(contacts) or NAME in contacts else {}
    if controls := varying_controls(contacts, absorb):
        models[ADJUSTED] = controls
    for model, held in models.items():
        found = design_gap(contacts, contacts["group"] == pair[0], absorb, held)
        yield {
            "model": model,
            "first": pair[0],
            "group": pair[1],
            **gap_columns(found),
            **_tester_columns(audit, found, contacts),
            CAVEATS: gather_caveats(found.problem or tester_caveat(contacts)),
        }


def fit_design_gaps(audit: Audit, every_arm: bool = True) -> pd.DataFrame:
    """The gaps as `clustered` and `adjusted`, where those apply. The later row is the better."""
    rows = []
    arms = audit.arms if every_arm and audit.arms else [audit.control]
    for outcome, arm in product(filter(audit.measures.__contains__, audit.outcomes), arms):
        contacts = arm_contacts(audit, outcome, arm)
        for pair in audit.pairs:
            rows += [{"outcome": outcome, "arm": arm, **row} for row in _gap_rows(audit, contacts, pair)]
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
