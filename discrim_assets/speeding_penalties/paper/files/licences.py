"""Annual licence counts, interpolated to days."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, Records, Role, SourceTable, select_roles
from discrim_assets.platform.runtime.database import Database
from discrim_assets.speeding_penalties.data.sample import OLDEST, band_labels
from discrim_assets.speeding_penalties.data.timeline import Window
from discrim_assets.speeding_penalties.study import SEXES

_SEXES = {"m": "Male", "male": "Male", "f": "Female", "female": "Female", "t": "Total", "total": "Total"}


@dataclass(frozen=True)
class Licences:
    """`days` has `date`, `sex`, `age_grp`, its number `band`, and `licensed`."""

    days: pd.DataFrame
    attrition: Attrition
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _years(columns: Iterable[str]) -> dict[int, str]:
    return {int(found[1]): name for name in columns if (found := re.fullmatch(r"(?i)yr[_ .]?(\d{4})", name))}


def read_licences(source: SourceTable, options: ReadOptions) -> Records:
    """The age band, the sex and each year's count."""
    years = _years(source.columns)
    if not years:
        raise InputError(f"{source.name} has no column of licence counts. Name them like yr_2008.")
    roles = [
        Role("age_group", "label", "The age band, such as 20-24", missing="error"),
        Role("sex", "label", "M, F, or T for both", missing="keep"),
        Role("licensed", "count", "Licence holders on 1 June", many=True, missing="error"),
    ]
    keeping_totals = options.model_copy(update={"totals_rows": "keep"})
    return select_roles(source, roles, {"licensed": list(years.values())}, keeping_totals)


def daily_licences(records: Records, window: Window, age_bands: Sequence[int]) -> Licences:
    source = records.source
    years = _years(column.partition(":")[2] for column in records.columns_of("licensed"))
    if (window.last_day.year, window.last_day.month, window.last_day.day) > (max(years), 6, 1):
        raise InputError(
            f"{source.name} ends on {max(years)}-06-01, before the window's last day, {window.last_day}. "
            f"Add the column yr_{max(years) + 1}, or shorten [options] window."
        )
    rows = records.rows.frame().rename(columns={f"licensed:{name}": year for year, name in years.items()})
    rows["sex"] = rows["sex"].fillna("").mask(rows["age_group"].str.casefold() == "total", "T")
    sexes = rows["sex"].str.casefold().map(_SEXES)
    if sexes.isna().any():
        raise InputError(
            f'{source.name}, column "sex": "{rows["sex"][sexes.isna()].iloc[0]}" is not M, F or T.'
        )
    is_total = sexes == "Total"
    rows = rows.assign(sex=sexes)[~is_total]
    rows["youngest"] = _youngest_ages(rows, source.name, age_bands)
    annual = rows.melt(["sex", "youngest"], list(years), var_name="year", value_name="licensed")
    with Database(annual=annual.astype({"year": "int64"})) as database:
        database.run(
            "speeding_penalties/licence_days.sql",
            first_day=window.first_day,
            last_day=window.last_day,
            edges=[0, *age_bands],
            age_labels=band_labels(age_bands, OLDEST),
        )
        days = database.frame("from licence_days")
    warnings = list(records.warnings)
    if (window.first_day.year, window.first_day.month) < (min(years), 6):
        warnings.append(f"{source.name} starts on {min(years)}-06-01; earlier days take that day's counts.")
    attrition = Attrition(records.attrition.rows_read, records.attrition.dropped, "Licence rows read")
    return Licences(days, attrition.drop("Totals rows", is_total.sum()), source.notes, tuple(warnings))


def _youngest_ages(rows: pd.DataFrame, file: str, age_bands: Sequence[int]) -> pd.Series:
    """Each sex must have bands that follow one another, and the model's bands must be unions of them."""
    limits = rows["age_group"].str.extract(r"^(\d+)\s*(?:[-–]\s*(\d+)|\+)$").astype("float64")
    if limits[0].isna().any():
        example = rows["age_group"][limits[0].isna()].iloc[0]
        raise InputError(
            f'{file}, column "age_group": "{example}" is not a band. Write it like 20-24 or 90+.'
        )
    for sex in SEXES:
        own = limits[rows["sex"] == sex].sort_values(0)
        if own.empty:
            raise InputError(f"{file} has no rows for the sex {sex[0]}. Add one for each age band.")
        if len(breaks := own[own[0] != own[1].shift() + 1].iloc[1:]):
            raise InputError(
                f'{file}, column "age_group": the band "{rows["age_group"][breaks.index[0]]}" for {sex[0]} '
                "does not start where the one before it ends. List every band once."
            )
        if strays := [edge for edge in age_bands if edge not in set(own[0])]:
            raise InputError(
                f"[options] age_bands has {strays[0]}, but the bands of {file} start at "
                f"{', '.join(f'{age:.0f}' for age in own[0])}. Choose among those."
            )
    return limits[0].astype("int64")
