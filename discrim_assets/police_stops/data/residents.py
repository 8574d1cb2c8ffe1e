"""The residents of each unit and group, from a column that repeats them on every row."""

from collections.abc import Iterator

import pandas as pd

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.police_stops.data.sample import ONE_UNIT, unit_names


def with_residents(cells: pd.DataFrame, rows: BulkTable) -> pd.DataFrame:
    """The cells with `population`, which is averaged over years or periods if it changes between them."""
    with Database(sample=rows) as database:
        database.run("police_stops/residents.sql")
        residents = database.frame("from residents").astype(
            {"geography": "str", "unit": "str", "group": "str"}
        )
    if residents["unit"].isna().all():
        residents["unit"] = ONE_UNIT
    residents = residents.dropna(subset="unit")
    for row in residents[residents["varies"] | (residents["least"] < 0)].head(1).to_dict("records"):
        problem = "is negative" if row["least"] < 0 else "differs between rows of one year"
        raise InputError(
            f'[columns] population {problem} for "{row["group"]}" in "{row["unit"]}". Every row should hold '
            "the number of its unit's residents who are of its group."
        )
    keys = [name for name in ("geography", "unit", "group") if name in cells]
    return cells.merge(residents.loc[residents["population"] > 0, [*keys, "population"]], how="left")


def odd_populations(cells: pd.DataFrame) -> Iterator[str]:
    """Warnings on the cells' `population`, if they have it."""
    if "population" not in cells:
        return
    if lacking := int(cells.loc[cells["population"].isna(), "stops"].sum()):
        yield f"{lacking:,} stops have no population above zero. Rates per resident leave them out."
    units = cells.groupby(unit_names(cells))["population"].agg(["nunique", "count"])
    if len(same := units.index[(units["nunique"] == 1) & (units["count"] > 1)]):
        yield (
            f"Every group has the same population in {listed(same, 3)}. [columns] population should count "
            "the group's residents, not the whole unit's."
        )
