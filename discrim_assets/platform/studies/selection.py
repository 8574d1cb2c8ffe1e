"""The rows of a subsample."""

from dataclasses import dataclass

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.row_warnings import collecting_row_warnings, warn_about_rows
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.reading import ReadOptions, Records, SourceTable, matching_rows
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.private_columns import without_names
from discrim_assets.platform.reading.records import Matches
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.platform.studies.subsample import FilterError, Subsample


@dataclass(frozen=True)
class Selection:
    """The sample's rows that a subsample keeps, or else why it has no results."""

    kept: BulkTable | None
    obstacle: str = ""

    @property
    def rows(self) -> BulkTable:
        if self.kept is None:
            raise NotApplicable(self.obstacle)
        return self.kept


def place_of(subsample: Subsample) -> str:
    return f"[subsamples] {subsample.name}"


def try_filter(table: BulkTable | SourceTable, condition: str, options: ReadOptions) -> Matches:
    """From the user's own table, only `source_row` is kept. A fault waits for the step that uses it."""
    columns = [SOURCE_ROW] if isinstance(table, SourceTable) else []
    try:
        with collecting_row_warnings() as doubts:
            return Matches(matching_rows(table, condition, options, columns), tuple(doubts))
    except InputError as error:
        return Matches(None, error=str(error))


def filter_rows(
    rows: BulkTable, condition: str, place: str, records: Records | None, options: ReadOptions
) -> tuple[BulkTable, tuple[str, ...]]:
    """The rows that one of the study's filters keeps, and the doubts about it.

    With `records`, the filter has read the user's own columns. Without, it reads the columns of `rows`.
    """
    matches = records.matches[place] if records else try_filter(rows, condition, options)
    if matches.rows is None:
        raise FilterError(f"{place}: {matches.error}")
    if records is None:
        return matches.rows, matches.doubts
    with Database(cleaned=rows, kept=matches.rows) as database:
        query = f"from cleaned semi join kept using ({SOURCE_ROW}) order by {SOURCE_ROW}"
        return database.bulk(query), matches.doubts


def select_subsample(
    subsample: Subsample,
    rows: BulkTable,
    records: Records | None,
    options: ReadOptions,
    size: str | None = "count(*)",
) -> Selection:
    """`size` is SQL for the number of records in some rows, or None where they are not about people."""
    assert subsample.filter is not None
    kept, doubts = filter_rows(rows, subsample.filter, place_of(subsample), records, options)
    if not len(kept):
        condition = without_names(subsample.filter, options)
        return Selection(None, " ".join([f"No row of the sample meets the filter {condition}.", *doubts]))
    warn_about_rows(doubts)
    if size is None or subsample.kind != "filter":
        return Selection(kept)
    return _without_telling_groups(rows, kept, size, options.smallest_cell)


def _without_telling_groups(whole: BulkTable, kept: BulkTable, size: str, smallest_cell: int) -> Selection:
    """The whole sample's figures less the subsample's are those of the records that it leaves out."""
    with Database(whole=whole, kept=kept) as database:
        sizes = [
            database.frame(f'select "group", {size} as n from {view} group by 1')
            for view in ("whole", "kept")
        ]
        everyone, inside = (frame.dropna().set_index("group")["n"] for frame in sizes)
        outside = everyone.sub(inside, fill_value=0)
        is_telling = (outside > 0) & (outside < smallest_cell) & outside.index.isin(inside.index)
        telling = sorted(outside.index[is_telling & (everyone >= smallest_cell)])
        if 0 < outside.sum() < smallest_cell or len(telling) == len(inside):
            return Selection(
                None,
                f"Its results are hidden: beside the whole sample's, they would describe fewer than "
                f"{smallest_cell} records that it leaves out. [options] smallest_cell changes that.",
            )
        if not telling:
            return Selection(kept)
        warn_about_rows(
            [
                f"This subsample is shown without {listed(telling)}: beside the whole sample's, those "
                f"figures would describe fewer than {smallest_cell} records. [options] smallest_cell "
                "changes that."
            ]
        )
        return Selection(
            database.bulk('from kept where "group" is null or not list_contains(?, "group")', telling)
        )
