"""Which cells the threshold test is fitted to."""

from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.reading import match_label
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.sample import (
    NO_SEARCHES,
    NO_STOPS,
    Sample,
    unit_names,
    why_no_hit_rates,
)
from discrim_assets.police_stops.data.small_cells import without_small_counts
from discrim_assets.police_stops.threshold.cells import geographies, unit_columns, why_not_identified

_FEWEST_SEARCHES = 30
_MOST_GROUPS = 20


@dataclass(frozen=True)
class ThresholdCells:
    """`cells` still has those without a search; `fitted` may leave them out."""

    cells: pd.DataFrame
    reference: str
    obstacle: str | None
    notes: tuple[str, ...] = ()
    keeps_unsearched: bool = True

    def fitted(self) -> pd.DataFrame:
        """The cells that a model is given."""
        if self.obstacle:
            raise NotApplicable(self.obstacle)
        return self.cells if self.keeps_unsearched else self.cells[self.cells["searches"] > 0]

    def shareable(self, options: Options) -> Self:
        return replace(self, cells=without_small_counts(self.cells, options))


def cells_of_sample(sample: Sample, counts: pd.DataFrame, reference: str, max_units: int) -> ThresholdCells:
    """`choose_cells`, for a sample that may lack stops or searches altogether."""
    if not (sample.has_stops and sample.has_searches):
        return ThresholdCells(counts.iloc[:0], reference, NO_SEARCHES if sample.has_stops else NO_STOPS)
    return choose_cells(counts, reference, max_units)


def choose_cells(counts: pd.DataFrame, reference: str, max_units: int) -> ThresholdCells:
    """The largest units, and the groups with enough searches whose outcome is known."""
    if obstacle := why_no_hit_rates(counts):
        return ThresholdCells(counts.iloc[:0], reference, obstacle)
    cells = _with_known_outcomes(counts.dropna(subset="unit"))
    notes = []
    size = cells.groupby([*unit_columns(cells)])["stops"].transform("sum")
    units = cells.assign(place=geographies(cells), size=size).drop_duplicates(unit_columns(cells))
    is_large = units.groupby("place")["size"].rank(method="min", ascending=False) <= max_units
    if not is_large.all():
        cells = cells.merge(units.loc[is_large, unit_columns(cells)])
        notes.append(
            f"The threshold test uses the {is_large.sum():,} largest of {len(units):,} units; "
            "[options] max_units changes that."
        )
    searched = cells.groupby("group")["searches"].agg(total="sum", units=lambda values: (values > 0).sum())
    searched = searched.reindex(sorted(set(counts["group"])), fill_value=0)
    thin = searched.index[
        (searched["total"] < _FEWEST_SEARCHES) | ((searched["units"] < 2) & (len(units) > 1))
    ]
    if len(thin):
        cells = cells[~cells["group"].isin(thin)]
        notes.append(
            f"The threshold test leaves out {listed(thin)}: a group needs {_FEWEST_SEARCHES} searches with "
            "a known outcome, in two or more units."
        )
    obstacle = why_not_identified(cells)
    if cells["group"].nunique() > _MOST_GROUPS:
        obstacle = (
            f"The threshold test takes at most {_MOST_GROUPS} groups. Choose some with [options] groups."
        )
    if not obstacle and reference not in set(cells["group"]):
        obstacle = f'The reference group, "{reference}", has too few searches for the threshold test.'
    if obstacle and len(thin):
        obstacle = f"{notes.pop()} {obstacle.replace('these data have', 'that leaves')}"
    return ThresholdCells(cells.reset_index(drop=True), reference, obstacle, () if obstacle else tuple(notes))


def require_focus_unit(name: str, counts: pd.DataFrame, chosen: ThresholdCells) -> None:
    """Refuse a unit that Figure 6 could not show, before the fit rather than after it."""
    cells = counts if chosen.obstacle else chosen.fitted()
    known = pd.concat([unit_names(cells), unit_names(counts)]).dropna().unique()
    unit = match_label(name, list(known), "[options] focus_unit")
    if not chosen.obstacle and chosen.reference not in set(cells.loc[unit_names(cells) == unit, "group"]):
        raise InputError(
            f'[options] focus_unit: the threshold test has no estimate for "{chosen.reference}" in "{unit}". '
            "Choose a larger unit, or raise [options] max_units."
        )


def _with_known_outcomes(cells: pd.DataFrame) -> pd.DataFrame:
    """Searches without an outcome go with their share of the stops, which leaves both rates as they were."""
    known = cells["searches"] - cells["unknown_outcomes"]
    stops = (cells["stops"] * (known / cells["searches"]).fillna(1)).round().astype("int64")
    return cells.assign(stops=stops, searches=known).drop(columns="unknown_outcomes")[stops > 0]
