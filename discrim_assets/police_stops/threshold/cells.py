"""The counts a threshold model is fitted to: checked, keyed by label and put in one order."""

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.police_stops.threshold.variants import Weighting

COUNTS = ("stops", "searches", "hits")
MIN_UNITS = 5
_LARGEST_COUNT = 2**31 - 1  # Stan's integers have 32 bits


def unit_columns(cells: pd.DataFrame) -> list[str]:
    """What names a unit. County names repeat across states, so a geography is part of the name."""
    return ["geography", "unit"] if "geography" in cells else ["unit"]


def unit_index(cells: pd.DataFrame) -> np.ndarray:
    """Each cell's unit, numbered from zero in order of appearance."""
    return cells.groupby(unit_columns(cells), sort=False).ngroup().to_numpy()


def geographies(cells: pd.DataFrame) -> pd.Series:
    return cells["geography"] if "geography" in cells else pd.Series("", index=cells.index)


def prepare_cells(counts: pd.DataFrame) -> pd.DataFrame:
    """[geography], unit, group, stops, searches, hits: the largest unit first, then by label.

    A column called `state` stands for `geography`. Cells without a stop say nothing and are left out.
    """
    if "geography" not in counts:
        counts = counts.rename(columns={"state": "geography"})
    keys = [*unit_columns(counts), "group"]
    if missing := [name for name in (*keys, *COUNTS) if name not in counts]:
        raise InputError(f'The threshold test needs a column "{missing[0]}" in its counts.')
    counts = counts.reset_index(drop=True)
    cells = counts[keys].astype(str)

    def refuse(is_bad: pd.Series, problem: str) -> None:
        if is_bad.any():
            row = counts.loc[is_bad.idxmax(), [*keys, *COUNTS]]
            example = ", ".join(f"{name} = {value}" for name, value in row.items())
            raise InputError(f"{is_bad.sum():,} of the cells {problem}, such as: {example}.")

    refuse(counts[keys].isna().any(axis=1), "lack a label")
    for name in COUNTS:
        values = pd.to_numeric(counts[name], errors="coerce").astype(float)
        is_count = values.between(0, _LARGEST_COUNT) & (values % 1 == 0)
        refuse(~is_count, f"have {name} that are not a whole number from 0 to {_LARGEST_COUNT:,}")
        cells[name] = values.astype("int64")
    refuse(cells["searches"] > cells["stops"], "have more searches than stops")
    refuse(cells["hits"] > cells["searches"], "have more hits than searches")
    refuse(cells.duplicated(keys), "repeat an earlier unit and group; add them together")
    cells = cells[cells["stops"] > 0]
    size = cells.groupby(unit_columns(cells))["stops"].transform("sum")
    return cells.assign(size=-size).sort_values(["size", *keys]).drop(columns="size").reset_index(drop=True)


def why_not_identified(counts: pd.DataFrame) -> str | None:
    """A plain reason why the counts cannot determine thresholds, or None if they can.

    A cell with a search gives two rates and costs one threshold; each group, and each unit but one, costs
    two more unknowns. So a unit with g searched groups has g − 2 rates to spare, and R groups need
    2(R − 1) of them. For complete tables that is D(R − 2) ≥ 2(R − 1). Five such units are asked for
    besides, as in the authors' later work, and a group needs two of them for its own two unknowns.
    """
    cells = prepare_cells(counts)
    groups = sorted(set(cells["group"]))
    if len(groups) < 3:
        return (
            f"The threshold test needs at least three groups, and these data have {len(groups)}. With fewer, "
            "a difference in thresholds cannot be told from a difference in risk, and the answer would come "
            "from the model's priors alone."
        )
    searched = cells[cells["searches"] > 0]
    if not 0 < searched["hits"].sum() < searched["searches"].sum():
        return "The threshold test needs some searches that found contraband and some that did not."
    group_count = searched.groupby(unit_columns(cells))["group"].transform("size")
    compared = searched[group_count >= 3]
    units = len(compared.drop_duplicates(unit_columns(cells)))
    if units < MIN_UNITS:
        return (
            f"The threshold test needs at least {MIN_UNITS} units (departments or districts) that each "
            f"searched three or more groups, and these data have {units}. It learns about risk by comparing "
            "the same groups across units."
        )
    for group in groups:
        if (compared["group"] == group).sum() < 2:
            return (
                f'The group "{group}" was searched alongside two other groups in fewer than two units, so '
                "its threshold cannot be told from its risk. Leave it out with the option groups."
            )
    if len(compared) - 2 * units < 2 * (len(groups) - 1):
        return (
            f"The threshold test has more unknowns than these data have rates: too few units searched enough "
            f"of the {len(groups)} groups. Keep fewer groups with the option groups."
        )
    return None


def aggregation_weights(cells: pd.DataFrame, weighting: Weighting = "unit_stops") -> pd.DataFrame:
    """A row per cell and a column per group, in sort order; each column sums to one.

    `unit_stops` weights a cell by its unit's stops of all groups, so that every group is averaged over the
    same mix of units. `geographies_equally` weights by the cell's own stops within each geography.
    """
    if weighting == "unit_stops":
        weight = cells.groupby(unit_columns(cells))["stops"].transform("sum")
    else:
        weight = cells["stops"] / cells.groupby([geographies(cells), "group"])["stops"].transform("sum")
    weights = pd.get_dummies(cells["group"], dtype=float).mul(weight, axis=0)
    return weights / weights.sum()
