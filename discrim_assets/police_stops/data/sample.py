"""The cleaned stops of any layout, and their counts by unit and group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.stats.intervals import wilson_limits

COUNTS = ["stops", "searches", "hits", "unknown_outcomes"]
ONE_UNIT = "All stops"
OUTCOME = "outcomes:"
CONTROL = "controls:"
NO_SEARCHES = "These data do not record whether there was a search."
NO_STOPS = "These data record only searches, and not the stops that led to none."


@dataclass(frozen=True)
class Sample:
    """A row stands for `stops` stops: one, except in the counts layout.

    `roles` names the optional roles that the rows fill. Without `has_stops`, every row is a search. Without
    `has_searches`, the records do not say who was searched.
    """

    rows: BulkTable
    groups: Groups
    attrition: tuple[Attrition, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()
    has_stops: bool = True
    has_searches: bool = True

    @property
    def outcomes(self) -> list[str]:
        """The names of what may follow a stop. Each has the column `outcomes:<name>`."""
        return [name.removeprefix(OUTCOME) for name in self.rows.columns if name.startswith(OUTCOME)]


def count_cells(rows: BulkTable, selection: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """[geography], unit, group and the counts. The unit is null for stops that lack one.

    `selection` holds the variables of count_cells.sql, such as `{"year": 2012}`. With `by`, the cells are
    split further into the column `level`.
    """
    with Database(sample=rows) as database:
        database.run("police_stops/count_cells.sql", **(selection or {}))
        cells = database.frame("from cells")
    cells = cells.astype(dict.fromkeys(("geography", "unit", "group", "level"), "str"))
    if "by" not in (selection or {}):
        cells = cells.drop(columns="level")
    if cells["unit"].isna().all():
        cells["unit"] = ONE_UNIT
    return cells.drop(columns="geography") if cells["geography"].isna().all() else cells


def unit_names(cells: pd.DataFrame) -> pd.Series:
    if "geography" in cells and cells["geography"].nunique() > 1:
        return cells["unit"] + ", " + cells["geography"]
    return cells["unit"]


def why_no_hit_rates(cells: pd.DataFrame) -> str | None:
    searches, hits, unknown = (int(cells[name].sum()) for name in COUNTS[1:])
    if not searches:
        return "No stop in these data led to a search."
    if unknown == searches:
        return "These data do not record whether searches found contraband."
    if not hits:
        return (
            "No search is recorded as finding contraband, which suggests that the column was never filled in."
        )
    if hits + unknown == searches:
        return (
            "No search is recorded as finding nothing. If a blank means that nothing was found, "
            "fill the blanks with no."
        )
    return None


def per_resident(events: pd.Series, residents: pd.Series) -> pd.DataFrame:
    """A rate that may pass one, with its exact Poisson interval; missing without residents."""
    from scipy.special import gammaincinv

    residents = residents.where(residents > 0)
    return pd.DataFrame(
        {
            "estimate": events / residents,
            "std_error": np.sqrt(events) / residents,
            "lower": gammaincinv(events, 0.025).fillna(0) / residents,
            "upper": gammaincinv(events + 1, 0.975) / residents,
        }
    )


def wilson(events: pd.Series, trials: pd.Series) -> pd.DataFrame:
    """A rate with its Wilson score interval; missing without trials."""
    sizes = trials.to_numpy(float, na_value=np.nan)  # arithmetic on a short series is many times slower
    sizes = np.where(sizes > 0, sizes, np.nan)
    rate = events.to_numpy(float, na_value=np.nan) / sizes
    lower, upper = wilson_limits(rate, sizes)
    error = np.sqrt(rate * (1 - rate) / sizes)
    return pd.DataFrame({"estimate": rate, "std_error": error, "lower": lower, "upper": upper}, events.index)
