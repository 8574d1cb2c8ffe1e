"""A table of the user's own columns, and how to find a column or a row in it."""

from bisect import bisect_left
from dataclasses import dataclass, field, fields
from functools import cached_property

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.labels import as_words, fold, tidy
from discrim_assets.platform.runtime.database import BulkTable, Database


@dataclass(frozen=True, kw_only=True)
class Source:
    """Where some rows came from. It holds none of their values, so it can be stored."""

    name: str
    attrition: Attrition
    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    file_ends: tuple[int, ...] = ()  # the last source_row of each file
    # After a tally or a join: each row of the files (`file_row`), and the last source_row that it became.
    row_ends: BulkTable | None = None

    def locate(self, source_row: int) -> str:
        """Where a user finds this row, for a message. Data rows count from the first below the header."""
        row = source_row
        if self.row_ends is not None:
            with Database(ends=self.row_ends) as db:
                row = db.value("select min(file_row) from ends where last_row >= ?", int(source_row))
        if len(self.files) < 2:
            return f"data row {row}"
        at = bisect_left(self.file_ends, row)
        return f"data row {row - (self.file_ends[at - 1] if at else 0)} of {self.files[at]}"


@dataclass(frozen=True, kw_only=True)
class SourceTable(Source):
    """All the user's columns, as text or in the format's own types, plus `source_row`. It is never stored."""

    rows: BulkTable
    renamed: dict[str, str] = field(default_factory=dict)  # column -> its header, where headers clash
    absent_from: dict[str, str] = field(default_factory=dict)  # column -> a file that lacks it
    value_codes: dict[str, dict[str, float]] = field(default_factory=dict)  # column -> label -> code
    delimiters: tuple[str, ...] = ()  # of each file; empty for one that is not text
    stored_as_numbers: dict[str, tuple[int, ...]] = field(default_factory=dict)  # text column -> such files
    joined: dict[str, str] = field(default_factory=dict)  # "<join>.<its column>" -> the column here
    joined_from: dict[str, str] = field(default_factory=dict)  # a joined column -> its own table's name
    has_header_row: bool = True  # as text files and workbooks have; the others store their columns' names
    derived: tuple[str, ...] = ()  # the [derive] columns, once typing starts; `rows` may lack them

    @cached_property
    def columns(self) -> list[str]:
        return [name for name in dict.fromkeys([*self.rows.columns, *self.derived]) if name != SOURCE_ROW]

    def in_file(self, index: int) -> str:
        """SQL for the rows that came from one of the files."""
        first, last = (self._last_row_of(at) for at in (index - 1, index))
        return f"({SOURCE_ROW} > {first} and {SOURCE_ROW} <= {last})"

    def _last_row_of(self, index: int) -> int:
        row = self.file_ends[index] if index >= 0 else 0
        if self.row_ends is None:
            return row
        with Database(ends=self.row_ends) as db:
            return db.value("select coalesce(max(last_row), 0) from ends where file_row <= ?", row)

    def without_rows(self) -> Source:
        return Source(**{one.name: getattr(self, one.name) for one in fields(Source)})

    def find_column(self, wanted: str, key: str) -> str | None:
        """The column that a user means, whatever its case and spacing. `key` is where they name it."""
        columns = self.columns
        if wanted in columns:
            return wanted
        if joined := next((own for name, own in self.joined.items() if fold(name) == fold(wanted)), None):
            return joined
        for same in (str, tidy, fold, as_words):
            found = [name for name in columns if same(self.renamed.get(name, name)) == same(wanted)]
            if len(found) > 1:
                choices = " or ".join(f'"{name}"' for name in found)
                raise InputError(
                    f'{self.name} has several columns called "{wanted}". For {key}, write {choices}.'
                )
            if found:
                return found[0]
        return next((name for name in columns if fold(name) == fold(wanted)), None)

    def require_column(self, wanted: str, key: str) -> str:
        """As `find_column`, but a column that is not there is an error."""
        if (name := self.find_column(wanted, key)) is None:
            raise InputError(self.no_such_column(wanted, key))
        return name

    def no_such_column(self, wanted: str, key: str) -> str:
        message = f'{self.name} has no column "{wanted}" ({key}). {did_you_mean(wanted, self.columns)}'
        if not self.has_header_row:
            return message
        if len(self.columns) == 1:
            return f'{message} Only one column was found; [data] delimiter = "..." says what separates them.'
        if "Did you mean" not in message:
            return f"{message} If these are not the column names, set [data] header_row or column_names."
        return message
