"""The general layouts: from typed records to the sample."""

import re
from dataclasses import replace

from discrim_assets.platform.conclusions.groups import choose_groups
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records, Role, Source, SourceTable
from discrim_assets.platform.reading.text_sql import is_text
from discrim_assets.platform.records import read_roles
from discrim_assets.platform.review.controls import require_room_for_controls
from discrim_assets.platform.runtime.database import Database, identifier
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.discretion import with_discretion
from discrim_assets.police_stops.data.open_policing import read_open_policing, required_basis
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.study import LAYOUTS, PoliceOptions, asks_only_about_stops

_FURTHER_ROLES = ("discretionary", "reason", "basis", "officer", "population", "period")
_OFFICER = re.compile(r"(?i)(reporting)?[\W_]*(officer|badge)[\W_]*(id.*|no|num.*|name|hash)?")


def read_records(study: Study[PoliceOptions], source: SourceTable, counts_every_search: bool) -> Records:
    """The columns that the study uses, in any layout of one table."""
    notes: tuple[str, ...]
    also_required = None
    if study.layout == "open_policing":
        records, notes = read_open_policing(study, source)
        also_required = required_basis(records)
    else:
        records = read_roles(study, source, _roles_to_read(study, source))
        notes = _unused_officers(study, source)
    require_room_for_controls(records, ["controls", "reason"] if records.has("outcomes") else ["controls"])
    if not counts_every_search:
        records, discretion = with_discretion(records, study.options.smallest_cell, also_required)
        notes += discretion
    return replace(records, source=replace(records.source, notes=(*records.source.notes, *notes)))


def clean_records(study: Study[PoliceOptions], records: Records, counts_every_search: bool) -> Sample:
    """The rows of the chosen groups, in the columns that every layout shares."""
    source = records.source
    notes: tuple[str, ...] = ()
    has_stops = study.layout != "searches"
    has_searches = not has_stops or records.has("searched") or records.has("searches")
    with Database(records=records.rows) as database:
        if records.has("stops"):
            _check_counts(database, records, source)
        size = "sum(stops)" if records.has("stops") else "count(*)"
        sizes = dict(
            database.frame(f'select "group", {size} from records group by 1 having {size} > 0').to_numpy()
        )
        groups = choose_groups(sizes, study.options, counts_records=True)
        database.run(
            "police_stops/standardise.sql",
            groups=list(groups.all),
            is_search=not has_stops,
            has_age_bands=records.has("age") and is_text(records.rows.schema.field("age").type),
            counts_every_search=counts_every_search,
        )
        rows = database.bulk("from standardised order by source_row")
        warnings = (
            *records.warnings,
            *_stray_hits(database, records),
            *_unknown_discretion(database, records),
            *_frisks_judged_by_other_finds(records),
        )
    attrition = records.attrition
    if len(rows) < attrition.remaining:
        attrition = attrition.drop("Other groups", attrition.remaining - len(rows))
    roles = [role for role in _FURTHER_ROLES if records.has(role)]
    if counts_every_search and "discretionary" in roles:
        roles.remove("discretionary")
        notes += ("The published mode counts every search, so [columns] discretionary is not used.",)
    if _is_of_frisks(records):
        roles.append("frisked")
    notes = (*source.notes, *notes, *groups.notes)
    return Sample(rows, groups, (attrition,), warnings, notes, tuple(roles), has_stops, has_searches)


def _roles_to_read(study: Study[PoliceOptions], source: SourceTable) -> list[Role]:
    """Searches may be absent from a study that asks something else of its stops."""
    roles = list(LAYOUTS[study.layout].roles)
    named = replace(source, derived=tuple(study.read_options.derive))
    searches = "searches" if study.layout == "counts" else "searched"
    if searches in study.columns or named.find_column(searches, "[columns]"):
        return roles
    if asks_only_about_stops(study, study.columns):
        return [replace(role, required=False) if role.name == searches else role for role in roles]
    if "hit" in study.columns:
        hint = 'Whether there was a search; if every row is one, set [data] layout = "searches"'
        return [replace(role, description=hint) if role.name == "searched" else role for role in roles]
    return roles


def _unused_officers(study: Study[PoliceOptions], source: SourceTable) -> tuple[str, ...]:
    if study.layout == "counts" or "officer" in study.columns:
        return ()
    return tuple(
        f'Column "{name}" seems to name the officer. As [columns] officer, it would show how much of a gap '
        "lies within each officer's own stops, and which officers stand out from their peers."
        for name in [name for name in source.columns if _OFFICER.fullmatch(name)][:1]
    )


def _is_of_frisks(records: Records) -> bool:
    sources = records.sources.get("searched", ())
    return bool(sources) and all("frisk" in name.casefold() for name in sources)


def _frisks_judged_by_other_finds(records: Records) -> list[str]:
    others = [name for name in records.sources.get("hit", ()) if re.search("contrab|drug", name.casefold())]
    others = [name for name in others if "weapon" not in name.casefold()]
    if not (others and _is_of_frisks(records)):
        return []
    return [
        f"A frisk is a pat-down for weapons, but [columns] hit counts {listed(others)}. Name only the "
        "columns that record a weapon."
    ]


def _unknown_discretion(database: Database, records: Records) -> list[str]:
    searches = "searched" if records.has("searched") else "true"
    if records.has("discretionary") and (
        count := database.value(f"select count(*) from records where {searches} and discretionary is null")
    ):
        return [f"{count:,} searches do not record whether the officer chose them. They count as chosen."]
    return []


def _check_counts(database: Database, records: Records, source: Source) -> None:
    for part, whole in (("searches", "stops"), ("hits", "searches")):
        if not (records.has(part) and records.has(whole)):
            continue
        wrong = database.frame(f"from records where {part} > {whole} order by source_row limit 1")
        for row in wrong.to_dict("records"):
            raise InputError(
                f"{source.name}, {source.locate(row['source_row'])} ({row['unit']}, {row['group']}): {part} "
                f"({row[part]:,}) exceed {whole} ({row[whole]:,}). Correct the row, or check that [columns] "
                f"{part} and {whole} are not swapped."
            )
    keys = ", ".join(
        identifier(role) for role in ("geography", "unit", "group", "period") if records.has(role)
    )
    repeats = f"select {keys}, min(source_row) as one, max(source_row) as other from records group by all"
    for row in database.frame(f"{repeats} having count(*) > 1 order by one limit 1").to_dict("records"):
        raise InputError(
            f'{source.name} has duplicate cells: "{row["unit"]}" and "{row["group"]}" are in both '
            f"{source.locate(row['one'])} and {source.locate(row['other'])}. Remove one, or name the column "
            "that tells them apart: [columns] geography for places, or period for rows to be added up."
        )


def _stray_hits(database: Database, records: Records) -> list[str]:
    if (
        records.has("hit")
        and records.has("searched")
        and (count := database.value("select count(*) from records where hit and not searched"))
    ):
        stops = "1 stop records" if count == 1 else f"{count:,} stops record"
        return [f"{stops} contraband but no search. Such a stop counts as neither a search nor a hit."]
    return []
