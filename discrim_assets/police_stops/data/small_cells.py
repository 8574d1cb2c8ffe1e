"""The police tables as they may be shared: without what rests on very few stops or searches."""

import pandas as pd

from discrim_assets.platform.privacy.small_cells import blanked, small_cells
from discrim_assets.platform.studies.settings import Options

_LABELS = ("geography", "unit", "group", "level", "model")


def _figures(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.select_dtypes("number") if name not in _LABELS]


def without_small_counts(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """For a row per unit and group with `stops` and `searches`, and perhaps one for each `model`."""
    totals = [cells["model"] + "/" + cells["group"] if "model" in cells else cells["group"]]
    figures = _figures(cells)
    finds = [name for name in figures if name.startswith("hit") or name == "unknown_outcomes"]
    shown = blanked(cells, small_cells(cells["searches"], options, totals), finds)
    return blanked(shown, small_cells(cells["stops"], options, totals), figures)


def without_small_rates(
    rates: pd.DataFrame, gaps: pd.DataFrame, by: str, reference: str, options: Options
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For a row per group and value of `by`. A gap would give away the rate on either side of it."""
    is_small = small_cells(rates["n"], options)
    small = set(zip(rates.loc[is_small, by], rates.loc[is_small, "group"], strict=True))
    pairs = zip(gaps[by], gaps["group"], strict=True)
    reveals = pd.Series([not small.isdisjoint([(name, group), (name, reference)]) for name, group in pairs])
    return blanked(rates, is_small, _figures(rates)), blanked(gaps, reveals, _figures(gaps))


def without_small_units(units: pd.DataFrame, options: Options) -> pd.DataFrame:
    """For a row per unit and group that also holds the reference group's figures in that unit."""
    shown = units
    numbers = [name for name in units if name not in ("unit", "group")]
    for size, about in (("stops", numbers), ("searches", [name for name in numbers if "hit" in name])):
        reference = units.drop_duplicates("unit").set_index("unit")[f"reference_{size}"]
        theirs = units["unit"].map(small_cells(reference, options, [pd.Series(0, reference.index)]))
        own = small_cells(units[size], options, [units["group"]])
        shown = blanked(shown, own, [name for name in about if not name.startswith("reference_")])
        shown = blanked(shown, theirs, [name for name in about if "reference_" in name or "gap" in name])
        shown = blanked(shown, own | theirs, [name for name in numbers if "p_value" in name])
    return shown
