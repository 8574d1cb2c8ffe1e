"""A variant's priors and a table of cells as data for the Stan program."""

from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.police_stops.threshold.cells import COUNTS, geographies, unit_columns, unit_index
from discrim_assets.police_stops.threshold.signals import SIGNALS
from discrim_assets.police_stops.threshold.variants import Term, Variant


def _indicators(cells: pd.DataFrame, term: Term) -> np.ndarray:
    labels = pd.DataFrame({"intercept": "", "geography": geographies(cells), "group": cells["group"]})
    levels = labels.groupby(term.split("_by_")).ngroup().to_numpy()
    columns = np.eye(levels.max() + 1)[levels]
    return columns[:, 1:] if term == "geography_by_group" else columns


def model_data(cells: pd.DataFrame, variant: Variant) -> dict[str, Any]:
    """Everything that defines the posterior. Groups are numbered in sort order."""
    unit = unit_index(cells)
    group = cells.groupby("group").ngroup().to_numpy()
    units = int(unit.max()) + 1
    groups = int(group.max()) + 1
    blocks = [_indicators(cells, term) for term in variant.terms]
    priors = np.repeat(np.array(list(variant.terms.values()), float), [b.shape[1] for b in blocks], axis=0)
    is_reference = np.zeros(units)
    if variant.reference_unit == "largest":
        is_reference[0] = 1
    elif variant.reference_unit == "first":
        is_reference[unit[cells.sort_values(unit_columns(cells)).index[0]]] = 1
    cut_mean_mean, cut_mean_sd = variant.cut_mean or (0, 1)
    return {
        "N": len(cells),
        "D": units,
        "R": groups,
        "unit": unit + 1,
        "group": group + 1,
        **{name: cells[name].to_numpy() for name in COUNTS},
        "family": list(SIGNALS).index(variant.family) + 1,
        "P": len(priors),
        "design": np.hstack(blocks),
        "coefficient_mean": priors[:, :, 0].T,
        "coefficient_sd": priors[:, :, 1].T,
        "T": groups if variant.cut_mean else 0,
        "cut_mean_mean": cut_mean_mean,
        "cut_mean_sd": cut_mean_sd,
        "S": groups if variant.has_cut_sd_per_group else 1,
        "cut_sd_scale": variant.cut_sd_scale,
        "has_effect": np.ones(units) if variant.estimates_units else 1 - is_reference,
        "unit_scale": np.array(variant.unit_scale, float),
        "U": 2 * variant.estimates_units,
        "is_reference": is_reference,
        "unit_mean_sd": variant.unit_mean_sd,
    }
