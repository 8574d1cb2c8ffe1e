"""From North Carolina's archive to all its stops, and to the paper's sample."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.groups import choose_groups
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.raw import RawFiles
from discrim_assets.platform.reading import matching_rows, unpack
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.platform.runtime.scratch import scratch_folder
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.paper.files.fixed_width import COLUMNS_READ, StateTable, read_state_table
from discrim_assets.police_stops.study import PoliceOptions

PATROL = "NC State Highway Patrol"
_PAPER_GROUPS = ("White", "Black", "Hispanic", "Asian")
_RULES = ("State Highway Patrol", "Missing department", "No driver, or no race or ethnicity", "Other groups")


@dataclass(frozen=True)
class AllStops:
    rows: BulkTable
    attrition: tuple[Attrition, ...]


def unpacked(files: RawFiles) -> RawFiles:
    """The ten text files, whether they came loose or in an archive."""
    names = [f"{table}{ending}" for table in COLUMNS_READ for ending in (".txt", "_format.txt")]
    if not files.matching("STOP.txt").paths:
        archives = files.require("STOP.txt", "*.tar.gz", "*.tgz", "*.tar", "*.zip").paths
        files = RawFiles(tuple(path for archive in archives for path in unpack(archive, scratch_folder())))
    for name in names:
        if len(files.require(name).paths) > 1:
            raise InputError(f"[data] path gives several files named {name}. Point it at one delivery.")
    return files.matching(*names)


def state_table(files: RawFiles, name: str, ragged_rows: str | None = None) -> StateTable:
    """One of the five tables, read by its format file."""
    file = files.require(f"{name}.txt").paths[0]
    format_file = files.require(f"{name}_format.txt").paths[0]
    return read_state_table(name, file, format_file, ragged_rows)


def join_tables(tables: Mapping[str, StateTable]) -> AllStops:
    views = {name.lower().replace("searchbasis", "basis"): table.rows for name, table in tables.items()}
    with Database(**views) as database:
        database.run("police_stops/join_archive.sql")
        for view, problem in (
            ("stop", "STOP.txt lists stop {} twice"),
            ("drivers", "PERSON.txt gives stop {} two drivers"),
        ):
            repeated = database.value(
                f"select min(StopID) from (select StopID from {view} group by 1 having count(*) > 1)"
            )
            if repeated is not None:
                raise InputError(
                    f"{problem.format(repeated)}, so it would count twice. Remove the wrong row."
                )
        unmatched = {
            "PERSON": ("Passengers, or no type", "person where Type <> 'D'"),
            "SEARCH": ("No such stop", "search anti join stop using (StopID)"),
            "SEARCHBASIS": ("No such search", "basis anti join search using (StopID, SearchID)"),
            "CONTRABAND": ("No such search", "contraband anti join search using (StopID, SearchID)"),
        }
        attrition = []
        for name, table in tables.items():
            lines = len(table.rows) + table.truncated_rows + table.ragged_rows
            record = Attrition(lines, label=f"Rows of {name}.txt")
            if table.ragged_rows:
                record = record.drop("Rows with too few or too many values", table.ragged_rows)
            if table.truncated_rows:
                record = record.drop("Truncated last row", table.truncated_rows)
            if name in unmatched and (count := database.value(f"select count(*) from {unmatched[name][1]}")):
                record = record.drop(unmatched[name][0], count)
            attrition.append(record)
        return AllStops(database.bulk("from all_stops"), tuple(attrition))


def paper_sample(
    stops: AllStops, options: PoliceOptions, condition: str | None, counts_every_search: bool
) -> Sample:
    rows = stops.rows
    attrition = stops.attrition[0]
    if condition:
        rows = matching_rows(rows, condition)
        attrition = attrition.drop(f"Outside the filter {condition}", len(stops.rows) - len(rows))
    with Database(all_stops=rows) as database:
        sizes = dict(database.frame('select "group", count(*) from all_stops group by 1').dropna().to_numpy())
        if options.groups is None:
            sizes = {group: size for group, size in sizes.items() if group in _PAPER_GROUPS}
        groups = choose_groups(sizes, options, counts_records=True)
        database.run(
            "police_stops/archive_sample.sql",
            patrol=PATROL,
            groups=list(groups.all),
            max_units=options.max_units,
            counts_every_search=counts_every_search,
        )
        dropped = dict(database.frame("from dropped").to_numpy())
        for rule in (*_RULES, "Missing gender", "Smaller departments"):
            attrition = attrition.drop(rule, dropped.get(rule, 0))
        if not attrition.remaining:
            raise InputError(
                "No stop by a local department is left. Check [data] filter and [options] groups."
            )
        others = tuple(record for record in stops.attrition[1:] if record.dropped)
        rows = database.bulk("from sample")
        roles = ("reason", "basis") if counts_every_search else ("reason", "basis", "discretionary")
        return Sample(rows, groups, (attrition, *others), notes=groups.notes, roles=roles)


def archive_facts(stops: AllStops, cells: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """What the paper quotes about all stops, and the kinds of contraband found by group."""
    with Database(all_stops=stops.rows) as database:
        largest, groups = (list(cells[column].unique()) for column in ("unit", "group"))
        database.run("police_stops/archive_facts.sql", patrol=PATROL, largest=largest, groups=groups)
        return database.frame("from facts").iloc[0], database.frame("from contraband_kinds")
