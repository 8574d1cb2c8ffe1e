"""The general layouts: from typed records to the sample."""

from discrim_assets.platform.database import Database, identifier
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.groups import choose_groups
from discrim_assets.platform.raw import read_roles
from discrim_assets.platform.reading import Records, SourceTable
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.open_policing import read_open_policing
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.study import LAYOUTS, PoliceOptions


def clean_records(study: Study[PoliceOptions], source: SourceTable) -> Sample:
    notes: tuple[str, ...] = ()
    if study.layout == "open_policing":
        records, notes = read_open_policing(study, source)
    else:
        records = read_roles(study, source, LAYOUTS[study.layout].roles)
    with Database(records=records.rows) as database:
        if records.has("stops"):
            _check_counts(database, records, source)
        size = "sum(stops)" if records.has("stops") else "count(*)"
        sizes = dict(
            database.frame(f'select "group", {size} from records group by 1 having {size} > 0').to_numpy()
        )
        groups = choose_groups(sizes, study.options)
        database.run("police_stops/standardise.sql", groups=list(groups.all))
        rows = database.bulk("from standardised order by source_row")
        warnings = (*records.warnings, *_stray_hits(database, records))
    attrition = records.attrition
    if len(rows) < attrition.remaining:
        attrition = attrition.drop("Other groups", attrition.remaining - len(rows))
    return Sample(rows, groups, (attrition,), warnings, (*source.notes, *notes, *groups.notes))


def _check_counts(database: Database, records: Records, source: SourceTable) -> None:
    for part, whole in (("searches", "stops"), ("hits", "searches")):
        if not records.has(part):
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
    if records.has("hit") and (
        count := database.value("select count(*) from records where hit and not searched")
    ):
        return [f"{count:,} stops record contraband but no search. They count as neither searches nor hits."]
    return []
