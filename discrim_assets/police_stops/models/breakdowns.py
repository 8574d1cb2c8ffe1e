"""Rates and gaps by year, by the reason for the stop and by the basis of the search."""

from dataclasses import dataclass

import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.privacy.small_cells import blanked, small_cells
from discrim_assets.police_stops.data.sample import COUNTS, Sample, count_cells, why_no_hit_rates
from discrim_assets.police_stops.models.rate_gaps import HITS, SEARCHES, compare_rates
from discrim_assets.police_stops.study import PoliceOptions

OTHER_LEVELS = "All others"
_MOST_LEVELS = 12
_LIMITS = {"estimate": "", "lower": "_lower", "upper": "_upper"}


@dataclass(frozen=True)
class Breakdowns:
    """`rows` has one for each way of splitting (`by`), `level` and group, with small cells already hidden.

    Beside the counts and the group's `share` of the level's, it has `search_rate`, `search_gap`,
    `hit_rate` and `hit_gap` where they apply, each with `_lower` and `_upper`.
    """

    reference: str
    rows: pd.DataFrame

    def of(self, by: str) -> pd.DataFrame:
        return self.rows[self.rows["by"] == by].drop(columns="by").dropna(axis=1, how="all")


def pooled_levels(sizes: pd.Series, smallest_cell: int) -> dict[str, str]:
    """What each level is shown as, the largest first. The very rare are pooled, as are all but a dozen."""
    sizes = sizes.sort_index().sort_values(ascending=False, kind="stable")
    most = len(sizes) if len(sizes) <= _MOST_LEVELS else _MOST_LEVELS - 1
    return {
        str(level): str(level) if place < most and size >= smallest_cell else OTHER_LEVELS
        for place, (level, size) in enumerate(sizes.items())
    }


def _largest_levels(cells: pd.DataFrame, smallest_cell: int) -> pd.DataFrame:
    shown = pooled_levels(cells.groupby("level")["stops"].sum(), smallest_cell)
    order = list(dict.fromkeys(shown.values()))
    cells = cells.assign(level=cells["level"].map(shown))
    pooled = cells.groupby([name for name in cells if name not in COUNTS], dropna=False)[COUNTS].sum()
    return pooled.reset_index().sort_values(
        "level", key=lambda levels: levels.map(order.index), kind="stable"
    )


def _split(sample: Sample, by: str, reference: str, options: PoliceOptions) -> pd.DataFrame | None:
    # Every basis is shown, those of searches that officers do not choose included.
    cells = count_cells(sample.rows, {"by": by, "all_searches": True} if by == "basis" else {"by": by})
    cells = cells.dropna(subset="level")
    if cells["level"].nunique() < 2:
        return None
    cells = (
        cells.sort_values("level", kind="stable")
        if by == "year"
        else _largest_levels(cells, options.smallest_cell)
    )
    measures = [SEARCHES] if sample.has_stops and sample.has_searches and by != "basis" else []
    measures += [] if why_no_hit_rates(cells) else [HITS]
    levels = []
    for level, own in cells.groupby("level", sort=False):
        table = own.groupby("group")[COUNTS].sum()
        table = table.reindex([group for group in sample.groups.all if group in table.index])
        for measure in measures:
            compared = compare_rates(own, reference, measure)
            for kind, found in (("rate", compared.rates), ("gap", compared.gaps.query("is_headline"))):
                names = {column: f"{measure.name}_{kind}{suffix}" for column, suffix in _LIMITS.items()}
                table = table.join(found.set_index("group")[list(names)].astype(float).rename(columns=names))
        levels.append(table.reset_index().assign(by=by, level=level))
    return _without_small_cells(pd.concat(levels, ignore_index=True), reference, options)


def _without_small_cells(rows: pd.DataFrame, reference: str, options: PoliceOptions) -> pd.DataFrame:
    """A share is of the level's shown stops, so it gives no hidden cell away. Groups' totals are public."""
    totals = [rows["group"]]
    numbers = [name for name in rows if name not in ("by", "level", "group")]
    about_hits = [name for name in numbers if name.startswith("hit")]
    few_stops = small_cells(rows["stops"], options, totals)
    few_searches = small_cells(rows["searches"], options, totals)
    for is_small, columns in ((few_stops, numbers), (few_searches, about_hits)):
        lacks_reference = (is_small & (rows["group"] == reference)).groupby(rows["level"]).transform("any")
        rows = blanked(rows, is_small, columns)
        rows = blanked(rows, lacks_reference, [name for name in columns if "_gap" in name])
    shown = rows["stops"].astype(float)
    return rows.assign(share=shown / shown.groupby(rows["level"]).transform("sum"))


def break_down(sample: Sample, reference: str, options: PoliceOptions) -> Breakdowns:
    """Every split that the records allow. Gaps are within units where there are several."""
    splits = [_split(sample, by, reference, options) for by in ("year", "reason", "basis")]
    if all(split is None for split in splits):
        raise NotApplicable("The records hold only one year, and no reason for a stop or basis of a search.")
    rows = pd.concat(splits, ignore_index=True)
    first = ["by", "level", "group"]
    return Breakdowns(reference, rows[[*first, *rows.columns.drop(first)]])
