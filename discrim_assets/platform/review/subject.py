"""The reading under review: the user's columns beside what they became."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from discrim_assets.platform.reading import ReadOptions, Role
from discrim_assets.platform.reading.filters import Node, column_references, parse_formula
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.records import RoleColumn, Typing
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.reading.text_sql import as_text
from discrim_assets.platform.runtime.database import Database, identifier

# Each column costs a few queries, and nobody reads a longer list.
MOST_COLUMNS = 150
_ID_WORDS = ("no", "num", "nbr", "number", "key", "identifier")
_MOST_BITS = 10**9  # that DuckDB gathers into one string


def words_of(name: str) -> list[str]:
    """The words of a column's name, whether it is written with spaces, underscores or capitals."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def mentions(name: str, stems: Sequence[str]) -> bool:
    """Whether a word of the name starts with one of the stems."""
    return any(word.startswith(tuple(stems)) for word in words_of(name))


def is_named_like_an_id(column: str) -> bool:
    """Such as "stop_id", "StopID" or "Case No"."""
    words = words_of(column)
    return bool(words) and (words[-1].endswith("id") or words[-1] in _ID_WORDS or "id" in words)


def columns_in(expression: Node, source: SourceTable) -> list[str]:
    """The columns that a filter or a `[derive]` line names, in order."""

    found = (source.find_column(name, "[derive]") for name in column_references(expression))
    return list(dict.fromkeys(filter(None, found)))


@dataclass
class Subject:
    """Has two views of the rows that passed the filter: `written` and `typed`."""

    typing: Typing
    options: ReadOptions
    database: Database

    def __post_init__(self) -> None:
        self.database.register("source", self.typing.source.rows)
        self.database.register("typed", self.typing.rows)
        self.database.connection.execute(f"create or replace view written as from source {self._narrowing()}")

    def _narrowing(self) -> str:
        """SQL that keeps the typed rows. Many queries use it, and a bit for each row spares them a join."""
        if len(self.typing.rows) == len(self.typing.source.rows):
            return ""
        last = self.database.value(f"select max({SOURCE_ROW}) from source")
        if last >= _MOST_BITS:
            return f"semi join typed using ({SOURCE_ROW})"
        bits = f"select bitstring_agg({SOURCE_ROW}, 0, {last}) from typed"
        self.database.connection.execute(f"set variable is_typed = ({bits})")
        return f"where get_bit(getvariable('is_typed'), {SOURCE_ROW}::integer) = 1"

    @property
    def formulas(self) -> Mapping[str, str]:
        return self.options.derive

    def is_identifying(self, column: RoleColumn) -> bool:
        """Whether a role's values come from a column of identifiers or of people's names."""
        identifiers = {
            name for one in self.typing.columns if one.role.kind == "id" for name in self.inputs_of(one)
        }
        return any(name in identifiers or self.options.is_private(name) for name in self.inputs_of(column))

    def is_rare(self, records: int) -> bool:
        """Whether so few records hold a value that quoting it could point to one of them."""
        return records < self.options.smallest_cell

    @property
    def columns(self) -> Sequence[RoleColumn]:
        return self.typing.columns[:MOST_COLUMNS]

    @cached_property
    def written_types(self) -> dict[str, pa.DataType]:
        return {field.name: field.type for field in self.typing.source.rows.schema}

    @cached_property
    def typed_types(self) -> dict[str, pa.DataType]:
        return {field.name: field.type for field in self.typing.rows.schema}

    @property
    def is_tallied(self) -> bool:
        """Whether `[data] count` has made several of these rows from one of the file's."""
        return self.options.count is not None

    def column_of(self, role: str) -> RoleColumn | None:
        return next((column for column in self.typing.columns if column.role.name == role), None)

    def inputs_of(self, column: RoleColumn) -> list[str]:
        """The file's own columns that a role's values come from."""
        return self.behind(column.sources)

    @cached_property
    def _read_by(self) -> dict[str, list[str]]:
        source = self.typing.source
        return {name: columns_in(parse_formula(name, text), source) for name, text in self.formulas.items()}

    def behind(self, names: Iterable[str]) -> list[str]:
        """The columns, with each derived one replaced by those that its formula reads."""
        found = []
        for name in names:
            if name in self.formulas:
                found += self.behind(self._read_by[name])
            else:
                found.append(name)
        return list(dict.fromkeys(found))

    def seen(self, role: Role) -> str:
        """SQL for the rows of `typed` in which the role can have a value."""
        decision = role.seen_when.removeprefix("not ")
        if self.column_of(decision) is None:
            return "true"
        return f"{identifier(decision)} = {decision == role.seen_when}"

    def text(self, name: str, view: str = "written") -> str:
        """SQL for one of the user's columns as trimmed text, empty where it is null."""
        value = f"{view}.{identifier(name)}"
        return f"coalesce(trim({as_text(value, self.written_types[name])}), '')"

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return self.database.connection.execute(query).fetchall()


def named(column: RoleColumn) -> str:
    """Such as `Column "age"`, to open a warning."""
    names = ", ".join(f'"{name}"' for name in column.sources)
    return f"Column{'s' * (len(column.sources) > 1)} {names}"
