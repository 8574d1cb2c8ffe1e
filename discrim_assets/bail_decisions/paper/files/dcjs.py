"""The paper's layout: four files from New York's Division of Criminal Justice Services."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow as pa

from discrim_assets.bail_decisions.data.cases import Cases, two_groups
from discrim_assets.bail_decisions.study import BailOptions
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import (
    ReadOptions,
    Records,
    Role,
    Source,
    matching_rows,
    read_table,
    select_roles,
)
from discrim_assets.platform.reading.private_columns import without_names
from discrim_assets.platform.reading.roles import Kind
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.platform.studies.settings import Options
from discrim_assets.platform.studies.study import Study


def _columns(needed: Mapping[str, Kind], may_be_empty: Mapping[str, Kind]) -> tuple[Role, ...]:
    return tuple(
        Role(name, kind, "a column of the dcjs layout", missing="drop" if name in needed else "keep")
        for name, kind in {**needed, **may_be_empty}.items()
    )


COLUMNS = {
    "names_bail": _columns(
        {
            "case_id": "id",
            "defendant_id": "id",
            "judge_id": "label",
            "arraignment_date": "date",
            "borough": "label",
            "courtroom": "label",
            "shift": "label",
        },
        {"bail_type": "label", "bail_amount": "number", "bail_posted": "flag"},
    ),
    "arraignment": _columns(
        {"case_id": "id", "arraignment_outcome": "label"},
        {
            "race": "label",
            "hispanic": "flag",
            "male": "flag",
            "birth_date": "date",
            "arrest_date": "date",
            "charge_class": "label",
            "n_charges": "number",
            "drug": "flag",
            "dui": "flag",
            "violent": "flag",
            "property": "flag",
            "disposition_date": "date",
        },
    ),
    "criminal_history": _columns(
        {"defendant_id": "id", "arrest_date": "date"},
        {"violent": "flag", "conviction_date": "date", "while_pending": "flag"},
    ),
    "warrant": _columns({"defendant_id": "id", "issue_date": "date"}, {"case_id": "id"}),
    "appointments": _columns({"judge_id": "label", "appointed": "date"}, {}),
}
CONTROLS = {
    "male": "Male",
    "age": "Age at arrest",
    "prior_rearrest": "Prior rearrest",
    "prior_fta": "Prior failure to appear",
    "felony": "Felony charge",
    "drug": "Drug charge",
    "dui": "DUI charge",
    "violent": "Violent charge",
    "property": "Property charge",
}
EXCLUSIONS = (
    "Neither felony nor misdemeanor",
    "Disposed at arraignment",
    "Adjourned in contemplation of dismissal",
    "Bail of $1",
    "No recorded decision",
)
_ALLOWED = {
    ("names_bail", "bail_type"): ("ror", "money", "other", "remand"),
    ("arraignment", "arraignment_outcome"): ("continued", "disposed", "acd"),
}
_NO_APPOINTMENTS = pa.schema({"judge_id": pa.string(), "appointed": pa.date32()}).empty_table()


def _check(database: Database, sources: Mapping[str, Source]) -> None:
    for (table, column), allowed in _ALLOWED.items():
        query = f"select min({column}) from {table} where not list_contains(?, lower({column}))"
        if value := database.value(query, list(allowed)):
            raise InputError(
                f'{sources[table].name}, column "{column}": "{value}" is not known. '
                f"Change it to one of: {', '.join(allowed)}."
            )
    if not (conflict := database.frame("from conflicts order by all limit 1")).empty:
        file, case = conflict.iloc[0]
        raise InputError(
            f'{file}, column "case_id": case "{case}" has rows that disagree. Keep one row for each case.'
        )
    if not database.value("select count(*) from hearings semi join charges using (case_id)"):
        example = database.value("select min(case_id) from hearings")
        raise InputError(
            f'No case_id of {sources["names_bail"].name}, such as "{example}", is in '
            f"{sources['arraignment'].name}. Write the identifiers the same way in both."
        )


def _paper_groups(sizes: Mapping[str, float], options: Options) -> Options:
    """White against Black, unless the study says otherwise."""
    groups = options.groups or tuple(name for name in sizes if name.casefold() in ("white", "black")) or None
    white = next((name for name in groups or () if name.casefold() == "white"), None)
    return Options.model_validate({"groups": groups, "reference_group": options.reference_group or white})


def _unmatched(
    database: Database, records: Mapping[str, Records], sources: Mapping[str, Source]
) -> list[Caveat]:
    """Outcomes that silently fail to join would read as good behaviour."""
    caveats = []
    for table, key in (("criminal_history", "defendant_id"), ("warrant", "case_id")):
        if not database.value(f"select count(*) from {table} semi join hearings using ({key})"):
            caveats.append(
                Caveat(
                    "unmatched_events",
                    f"No {key} of {sources[table].name} matches a case, so its events are all missed.",
                )
            )
        if lost := sources[table].attrition.remaining - records[table].attrition.remaining:
            caveats.append(
                Caveat(
                    "incomplete_events",
                    f"{lost:,} rows of {sources[table].name} lack a defendant or a date and are not counted.",
                )
            )
    unassigned = database.value(
        """select count(distinct w.source_row) from warrant as w join joined as c using (defendant_id)
        where w.case_id is null and w.issue_date > c.arraignment_date and w.issue_date < c.closed"""
    )
    if unassigned:
        caveats.append(
            Caveat(
                "unassigned_warrants",
                f"{unassigned:,} rows of {sources['warrant'].name} fall while a case was pending but have no "
                "case_id, so they are not counted as failures to appear.",
            )
        )
    return caveats


def read_columns(name: str, paths: Sequence[Path], options: ReadOptions) -> Records:
    """Those of one file's columns that the layout uses."""
    return select_roles(read_table(paths, options), COLUMNS[name], {}, options, by_name=True)


def read_dcjs(study: Study[BailOptions], records: Mapping[str, Records]) -> Cases:
    """Every arraignment, with `exclusion` numbering the first of `EXCLUSIONS` that applies to it."""
    sources = {name: found.source for name, found in records.items()}
    tables: dict[str, BulkTable | pa.Table] = {name: found.rows for name, found in records.items()}
    with Database(**{"appointments": _NO_APPOINTMENTS} | tables) as database:
        database.run("bail_decisions/dcjs_join.sql")
        _check(database, sources)
        database.run("bail_decisions/dcjs_cases.sql")
        rows = database.bulk("from cases")
        hearings = database.value("select count(*) from hearings")
        open_cases = database.value(
            "select count(*) from joined where disposition_date is null and arraignment_outcome = 'continued'"
        )
        caveats = _unmatched(database, records, sources)
    attrition = records["names_bail"].attrition
    attrition = attrition.drop("Repeated rows", attrition.remaining - hearings)
    attrition = attrition.drop("No usable row in the Arraignment file", hearings - len(rows))
    if study.filter:
        rows = matching_rows(rows, study.filter, study.read_options)
        condition = without_names(study.filter, study.read_options)
        attrition = attrition.drop(f"Outside the filter {condition}", attrition.remaining - len(rows))
    sizes = {str(name): float(size) for name, size in rows.frame(["group"])["group"].value_counts().items()}
    place = f'{sources["arraignment"].name}, column "race",'
    groups = two_groups(sizes, _paper_groups(sizes, study.options), place)
    notes = [f"{open_cases:,} cases have no disposition date, so every later event counts."] * bool(
        open_cases
    )
    return Cases(
        rows,
        (groups.reference, groups.others[0]),
        attrition,
        CONTROLS,
        notes=(*groups.notes, *notes),
        warnings=tuple(warning for found in records.values() for warning in found.warnings),
        outcome_caveats=tuple(caveats),
    )
