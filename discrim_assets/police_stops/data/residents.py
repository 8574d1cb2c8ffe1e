"""The people who could have been stopped: from a benchmark, or a column that repeats them on every row."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from discrim_assets.platform.benchmark import labelled_as_in
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records, Role, SourceTable, select_roles
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.sample import COUNTS, ONE_UNIT, unit_names

_TALLIED_ROLES = (
    Role("unit", "label", "The unit"),
    Role("group", "label", "The group"),
    Role("population", "number", "The residents"),
)


def residents_in_tallies(study: Study, untallied: SourceTable, records: Records) -> pd.DataFrame:
    """unit, group and size. A row that stands for no stop leaves no record, yet it has its residents."""
    names = [role.name for role in _TALLIED_ROLES]
    columns = {name: study.columns.get(name, name) for name in names}
    recode = {name: own for name, own in study.recode.items() if name in names}
    options = study.read_options.model_copy(update={"count": None})
    read = select_roles(untallied, _TALLIED_ROLES, columns, options, recode, study.filter)
    people = labelled_as_in(records, study, read.rows.frame(names))
    return people.groupby(["unit", "group"], as_index=False).agg(size=("population", "mean"))


def beside_benchmark(cells: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """The cells with `population`, and a cell of no stops wherever `people` live and nobody was stopped.

    All units are pooled unless both tables have them.
    """
    if "unit" not in people or cells["unit"].eq(ONE_UNIT).all():
        cells = cells.assign(unit=ONE_UNIT)
        people = people.assign(unit=ONE_UNIT)
    keys = ["unit", "group"]
    people = people[people["group"].isin(cells["group"]) & (people["size"] > 0)]
    sizes = people.groupby(keys, as_index=False).agg(population=("size", "sum"))
    joined = cells.groupby(keys, as_index=False, dropna=False)[COUNTS].sum().merge(sizes, how="outer")
    return joined.fillna(dict.fromkeys(COUNTS, 0)).astype(dict.fromkeys(COUNTS, "int64"))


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


def unseen_residents(cells: pd.DataFrame, reference: str) -> dict[str, Caveat]:
    """By group, where the records lack the residents of units that stopped none of them, and it matters.

    The units that remain were chosen for having a stop, which inflates a Poisson count by a known amount.
    """
    known = cells.dropna(subset=["unit", "population"])
    totals = known.groupby("group")[["stops", "population"]].sum()
    if reference not in totals.index or (known["stops"] == 0).any():
        return {}
    rates = totals["stops"] / totals["population"]
    expected = known["population"] * known["group"].map(rates.clip(upper=rates[reference]))
    inflation = (expected * np.exp(-expected) / -np.expm1(-expected)).groupby(known["group"]).sum()
    lacking = unit_names(known).nunique() - known.groupby("group").size()
    is_telling = (lacking > 0) & (inflation > np.sqrt(totals["stops"]) / 2)
    return {
        str(group): Caveat(
            "unseen_residents",
            f"{count:,} units stopped nobody of the group {group}, so their residents are missing, and its "
            "rate is too high. Give every unit's residents in [benchmark].",
            withholds=True,
        )
        for group, count in lacking[is_telling].items()
    }


def odd_populations(cells: pd.DataFrame) -> Iterator[str]:
    """Warnings on the cells' `population`."""
    if lacking := int(cells.loc[cells["population"].isna(), "stops"].sum()):
        yield f"{lacking:,} stops have no population above zero. Rates per resident leave them out."
    units = cells.groupby(unit_names(cells)).agg(
        sizes=("population", "nunique"),
        groups=("population", "count"),
        people=("population", "sum"),
        stops=("stops", "sum"),
    )
    if len(same := units.index[(units["sizes"] == 1) & (units["groups"] > 1)]):
        yield (
            f"Every group has the same population in {listed(same, 3)}. It should count the group's "
            "residents, not the whole unit's."
        )
    if len(empty := units[units["stops"] == 0]):
        yield (
            f"Nobody was stopped in {listed(empty.index, 3)}, where "
            f"{percent(empty['people'].sum() / units['people'].sum())} of the people live. They count in the "
            "rates. If the records do not cover those places, leave them out of the population."
        )
