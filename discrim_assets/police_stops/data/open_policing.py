"""The Stanford Open Policing Project's files, 2017 and 2020, without a column mapping."""

from dataclasses import replace

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records, Role, SourceTable
from discrim_assets.platform.records import read_roles
from discrim_assets.platform.runtime.database import Database, identifier
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.study import STOP_ROLES, PoliceOptions, asks_only_about_stops

_COLUMNS = {  # the 2020 name, then the 2017 one
    "group": ("subject_race", "driver_race"),
    "searched": ("search_conducted",),
    "hit": ("contraband_found",),
    "date": ("date", "stop_date"),
    "time": ("time", "stop_time"),
    "age": ("subject_age", "driver_age"),
    "sex": ("subject_sex", "driver_gender"),
    "basis": ("search_basis", "search_type"),
    "reason": ("reason_for_stop", "violation"),
    "officer": ("officer_id_hash", "officer_id"),
    "latitude": ("lat",),
    "longitude": ("lng",),
    "kind": ("type",),
}
_OUTCOMES = ("arrest_made", "is_arrested", "citation_issued")
_FRISKS = {"searched": "frisk_performed", "hit": "contraband_weapons"}
_UNITS = (
    *("department_name", "police_department", "district", "precinct", "county_name", "police_district"),
    *("division", "service_area", "zone", "sector", "substation", "region", "beat", "neighborhood"),
)
_KIND = Role("kind", "label", "Vehicular or pedestrian", required=False, missing="keep")
_ENOUGH_UNITS = 5


def _best_unit(source: SourceTable) -> str | None:
    """The first place column that is mostly filled and has enough values, or else the one with most."""
    counts = {}
    with Database(source=source.rows) as database:
        for column in filter(None, (source.find_column(name, "[columns] unit") for name in _UNITS)):
            value = f"nullif(nullif(trim({identifier(column)}::varchar), 'NA'), '')"
            query = f"select count(distinct {value}) from source having 2 * count({value}) > count(*)"
            counts[column] = database.value(query) or 0
            if counts[column] >= _ENOUGH_UNITS:
                return column
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def required_basis(records: Records) -> str | None:
    """The 2020 files put the searches that officers do not choose under "other"; those of 2017 name them."""
    return "other" if records.sources.get("basis", ("",))[0].casefold() == "search_basis" else None


def read_open_policing(study: Study[PoliceOptions], source: SourceTable) -> tuple[Records, tuple[str, ...]]:
    """The setting's stops of people whose race is known, and notes on the choices made."""
    named = replace(source, derived=tuple(study.read_options.derive))
    found = {
        role: [name for name in names if named.find_column(name, role)] for role, names in _COLUMNS.items()
    }
    columns: dict[str, str | tuple[str, ...]] = {role: names[0] for role, names in found.items() if names}
    if outcomes := tuple(name for name in _OUTCOMES if named.find_column(name, "outcomes")):
        columns["outcomes"] = outcomes
    is_street = study.options.setting == "street"
    if is_street and all(named.find_column(name, role) for role, name in _FRISKS.items()):
        columns |= _FRISKS
        columns.pop("basis", None)  # it is the ground for a search, not for a frisk
    columns |= study.columns
    needs_searches = "searched" in columns or not asks_only_about_stops(study, study.columns)
    for role in ("group", "searched") if needs_searches else ("group",):
        if role not in columns:
            raise InputError(
                f"{source.name} has no column {' or '.join(_COLUMNS[role])}, so searches cannot be compared. "
                "Not every Open Policing place records it."
            )
    notes: tuple[str, ...] = ()
    if "unit" not in columns and (unit := _best_unit(source)):
        columns["unit"] = unit
        notes = (f'The units are the values of "{unit}". [columns] unit changes that.',)
    reading = study.read_options
    if "NA" not in reading.not_missing:  # the format's own spelling, so there is nothing to ask the user
        reading = reading.model_copy(update={"missing": (*reading.missing, "NA")})
    roles = [role for role in (*STOP_ROLES, _KIND) if needs_searches or role.name != "searched"]
    records = read_roles(study, source, roles, columns=columns, options=reading)
    if records.has("kind"):
        other = "vehicular" if is_street else "pedestrian"
        with Database(records=records.rows) as database:
            kept = database.bulk(f"from records where lower(kind) is distinct from '{other}'")
        if count := len(records.rows) - len(kept):
            attrition = records.attrition.drop(f"{other.title()} stops", count)
            records = replace(records, rows=kept, attrition=attrition)
    return records, notes
