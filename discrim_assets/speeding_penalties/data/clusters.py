"""The level at which the policy was set, which is where chance acted."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records, Source, SourceTable
from discrim_assets.platform.review.subject import MOST_COLUMNS, mentions
from discrim_assets.platform.runtime.database import Database, identifier
from discrim_assets.platform.studies.study import Study

_JURISDICTIONS = ("state", "province", "country")
_TELLING = 7  # disagreements that chance would give; finding none then has a chance under 1 in 1,000
_EXCEPTIONS = 0.1  # of those, which a place's own laws or a missing date may account for
_COUNTY_CODES = (1001, 78999)  # FIPS: two digits for the state, and three for the county


def with_units(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    """With `unit`, if there are clusters. Rows about people who are seen once belong to their cluster."""
    if "cluster" not in rows:
        return rows
    if "unit" not in rows or (rows.groupby("unit")["date"].nunique() == 1).all():
        return rows.assign(unit=rows["cluster"]).drop(columns="cluster")
    pairs = rows.drop_duplicates(["unit", "cluster"])
    if len(strays := pairs[pairs.duplicated("unit")]):
        raise InputError(
            f"{source.name}: the unit in {source.locate(strays['source_row'].iloc[0])} also occurs in "
            'another cluster. If two places share a name, list both: [columns] unit = ["state", "county"].'
        )
    return rows


def with_policy_level(study: Study, source: SourceTable, records: Records) -> Records:
    """Stop if a column that is coarser than the unit says who had the policy and when.

    Where the units are county codes, and their states do so, those become the clusters.
    """
    dismissed = [source.find_column(name, "[data] unused") for name in study.read_options.unused]
    dismissed += [name for role, own in records.sources.items() if "controls" not in role for name in own]
    names = [name for name in source.columns if name not in dismissed][:MOST_COLUMNS]
    codes = [name for name in records.sources["unit"] if name in source.columns][:1]
    units = _by_unit(source, records, [*names, *codes])
    for name, values in _candidates(units, names):
        if _explains(values, units["start"], mentions(name, _JURISDICTIONS)):
            raise InputError(
                f'Column "{name}" gathers the {len(units):,} units into {values.nunique():,} sets, within '
                "which the policy came at the same time or not at all. If it was set at that level, errors "
                f'by unit are too small: add [columns] cluster = "{name}". If each unit decided for itself, '
                "list the column in [data] unused."
            )
    states = _states(units[str(len(names))]) if codes and len(records.sources["unit"]) == 1 else None
    if states is None or not _explains(states, units["start"], is_jurisdiction=False):
        return records
    with Database(records=records.rows, states=units[["unit"]].assign(cluster=states)) as database:
        rows = database.bulk("from records join states using (unit) order by source_row")
    note = (
        f'The units in "{codes[0]}" look like county codes, and the policy followed their {states.nunique()} '
        f'states, so errors are clustered by state. [columns] cluster = "{codes[0]}" clusters by unit.'
    )
    return replace(records, rows=rows, source=replace(records.source, notes=(*records.source.notes, note)))


def _by_unit(source: SourceTable, records: Records, names: list[str]) -> pd.DataFrame:
    """Each unit's `start`, and under each column's position, its value if it has only one."""
    start = "min(typed.adopted)" if records.has("adopted") else "min(typed.date) filter (typed.policy)"
    columns = [f"written.{identifier(name)}" for name in names]
    values = [
        f'if(min({one}) = max({one}), min({one})::varchar, null) as "{at}"' for at, one in enumerate(columns)
    ]
    span = ["min(typed.date) as first_date", "max(typed.date) as last_date"]
    selected = ", ".join(["typed.unit", f"{start} as began", *span, *values])
    with Database(written=source.rows, typed=records.rows) as database:
        units = database.frame(f"select {selected} from typed join written using (source_row) group by 1")
    began = units["began"]
    starts = began.astype(str).where(began.notna(), "never")
    if records.has("adopted"):
        return units.assign(start=starts)
    # The rows of a unit that left early, or came with the policy, do not show its start.
    left_early = began.isna() & (units["last_date"] < began.max())
    came_late = (began == units["first_date"]) & (began > units["first_date"].min())
    return units.assign(start=starts.mask(left_early | came_late))


def _candidates(units: pd.DataFrame, names: list[str]) -> Iterator[tuple[str, pd.Series]]:
    """The columns that are fixed within nearly all units, those named like a jurisdiction first."""
    for at, name in sorted(enumerate(names), key=lambda pair: not mentions(pair[1], _JURISDICTIONS)):
        values = units[str(at)].replace("", None)
        if values.notna().mean() >= 1 - _EXCEPTIONS:
            yield name, values


def _explains(values: pd.Series, starts: pd.Series, is_jurisdiction: bool) -> bool:
    """Whether units that share a value share their start, far more often than chance would have it.

    A value that holds all the units with its start may only restate the policy, as a column of adoption
    dates does. It is no evidence, unless the column is named like a jurisdiction.
    """
    pairs = pd.DataFrame({"value": values, "start": starts}).value_counts()
    sizes = pairs.groupby("value").sum()
    by_start = pairs.groupby("start").sum()
    if not is_jurisdiction:
        is_whole = pairs == by_start[pairs.index.get_level_values("start")].to_numpy()
        sizes = sizes[~is_whole.groupby("value").all()]
    by_chance = (sizes - 1).sum() * (1 - ((by_start / by_start.sum()) ** 2).sum())
    found = (sizes - (pairs**2).groupby("value").sum() / sizes).sum()
    return bool(by_chance >= _TELLING and found <= _EXCEPTIONS * by_chance)


def _states(codes: pd.Series) -> pd.Series | None:
    """None unless they could be county codes, which are sparse where serial numbers are not."""
    numbers = pd.to_numeric(codes, errors="coerce")
    if not numbers.between(*_COUNTY_CODES).all() or (numbers % 1).any():
        return None
    if (numbers % 1000 == 0).any() or (numbers % 2).mean() < 0.75:  # counties have odd numbers, as a rule
        return None
    return (numbers // 1000).astype(int).astype(str)
