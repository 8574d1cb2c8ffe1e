"""The user's columns as a method's roles: typed, recoded, and with every dropped row counted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.reading.categories import Recode, flag_sql, id_sql, is_flag_like, label_sql
from discrim_assets.platform.reading.columns import Column, Reading, Typed, Value
from discrim_assets.platform.reading.combining import combined_sql
from discrim_assets.platform.reading.derive import add_derived, open_reading, with_derived_stored
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.labels import fold
from discrim_assets.platform.reading.local_time import date_sql, time_sql
from discrim_assets.platform.reading.merging import merged, record_members
from discrim_assets.platform.reading.numbers import looks_numeric, number_sql
from discrim_assets.platform.reading.private_columns import without_names
from discrim_assets.platform.reading.roles import Role
from discrim_assets.platform.reading.row_selection import filtered
from discrim_assets.platform.reading.settings import DEFAULT_OPTIONS, ReadOptions
from discrim_assets.platform.reading.source import Source, SourceTable
from discrim_assets.platform.reading.text_sql import is_numeric
from discrim_assets.platform.reading.totals import totals_condition
from discrim_assets.platform.runtime.database import BulkTable, identifier

_SUPPRESSED = "is_suppressed:"
_MOST_WORDS = 5000


@dataclass(frozen=True)
class Matches:
    """The `source_row` of each row that a filter keeps and the doubts about it, or else why it fails."""

    rows: BulkTable | None
    doubts: tuple[str, ...] = ()
    error: str = ""


@dataclass(frozen=True)
class Records:
    """`source_row` and a typed column for each mapped role, in file order. No other column is kept.

    `names` has the `role`, `name` and `label` of each person whom a neutral label stands for. `matches` has
    the rows of the study's further filters, by the place of each in the study file.
    """

    rows: BulkTable
    attrition: Attrition
    source: Source
    warnings: tuple[str, ...] = ()
    sources: dict[str, tuple[str, ...]] = field(default_factory=dict)  # column -> the user's, or derived ones
    names: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["role", "name", "label"], dtype="str")
    )
    matches: dict[str, Matches] = field(default_factory=dict)

    def columns_of(self, role: str) -> list[str]:
        """The role's own column, or for a role of many columns, each `<role>:<name>`."""
        return [name for name in self.rows.columns if name == role or name.startswith(f"{role}:")]

    def has(self, role: str) -> bool:
        return bool(self.columns_of(role))


@dataclass(frozen=True)
class RoleColumn:
    """A typed column, and the user's columns that it was read from."""

    role: Role
    sources: tuple[str, ...]
    output: str


@dataclass(frozen=True)
class Typing:
    """For the review: one typed row per row that passed the filter, before any is dropped.

    Where several rows may be one record, `members` says which, and `records` has them merged.
    """

    source: SourceTable
    rows: BulkTable
    columns: tuple[RoleColumn, ...]
    records: BulkTable
    members: BulkTable | None

    @property
    def is_suppressed(self) -> str | None:
        """SQL for the rows that go because a figure in them is suppressed, if there are any."""
        return identifier(_SUPPRESSED) if _SUPPRESSED in self.rows.columns else None


def _map_role(
    source: SourceTable, role: Role, given: str | Sequence[str] | None, by_name: bool
) -> list[RoleColumn]:
    key = f"[columns] {role.name}"
    if given is None:
        found = source.find_column(role.name, key) if role.required or by_name else None
        if found is None and role.required:
            usual = [name for name in source.columns if fold(name) in map(fold, role.aliases)]
            hint = did_you_mean(usual[0] if usual else role.name, source.columns)
            raise InputError(
                f'{source.name} has no column "{role.name}" ({role.description.rstrip(".")}). '
                f'Name yours with {key} = "...". {hint}'
            )
        given = [] if found is None else [role.name]
    names = [given] if isinstance(given, str) else list(given)
    role.check_column_count(len(names))
    if not names and role.required:
        raise InputError(f"{key} is empty. Name at least one column.")
    name_by_column: dict[str, str] = {}
    folded_names = set()
    for name in names:
        column = source.require_column(name, key)
        if column in name_by_column or fold(name) in folded_names:
            raise InputError(f'{key} lists "{name}" twice. Remove one.')
        name_by_column[column] = name
        folded_names.add(fold(name))
    if role.many:
        return [RoleColumn(role, (column,), f"{role.name}:{name}") for column, name in name_by_column.items()]
    return [RoleColumn(role, tuple(name_by_column), role.name)] if names else []


def _words_and_numbers(column: Column) -> tuple[list[Value], int]:
    """The first values that are not plain numbers, and how many rows hold one that is."""
    is_plain = "coalesce(isfinite(try_cast(cell as double)), false)"
    # A cast that fails is slow, so each distinct value is tried once.
    db = column.reading.db
    db.connection.execute(
        f"create or replace table cells as select *, {is_plain} as is_plain from ("
        f"select coalesce({column.text}, '') as cell, count(*) as size, {column.first_row} as first_row "
        f"from {column.reading.view} group by 1)"
    )
    query = f"select cell, size, first_row from cells where not is_plain order by 3 limit {_MOST_WORDS}"
    words = [Value(*row) for row in db.connection.execute(query).fetchall()]
    numeric_rows = int(db.value("select coalesce(sum(size), 0) from cells where is_plain"))
    if not numeric_rows and len(words) < _MOST_WORDS:
        column.remember_values(words)
    return words, numeric_rows


def _auto_sql(column: Column, role: Role, recode: Recode) -> Typed:
    source = column.reading.source
    key = "[data] categories"
    if column.name in (source.find_column(name, key) for name in column.options.categories):
        return Typed(label_sql(column, Recode(role.name, {}) if recode.is_flag else recode))
    # One recode table serves all of a role's columns, so there it leaves amounts alone.
    applies = bool(recode) and not role.many
    if is_numeric(column.type) and not applies:
        return number_sql(column)
    words, numeric_rows = _words_and_numbers(column)
    present = [value for value in words if not column.is_missing(value.text)]
    strays = [value for value in present if not looks_numeric(value.text)]
    if recode and (applies or any(recode.new_value(column, value.text) is not None for value in strays)):
        return Typed(f"{flag_sql(column, recode)}::double" if recode.is_flag else label_sql(column, recode))
    numeric_rows += sum(value.rows for value in present) - sum(value.rows for value in strays)
    if not strays and (numeric_rows or all(not value.text.strip() for value in words)):
        return number_sql(column)
    if is_flag_like(column, words) and is_flag_like(column, column.values()):
        return Typed(f"{flag_sql(column, Recode(role.name, {}))}::double")
    if numeric_rows > sum(value.rows for value in strays):
        try:
            if not column.codes:
                return number_sql(column)
            raise column.unreadable(strays[0], "a number, unlike most of the column")
        except InputError as error:
            raise InputError(f'{error} If the column holds labels, set {key} = ["{column.name}"].') from None
    return Typed(label_sql(column, Recode(role.name, {}) if recode.is_flag else recode))


def _typed(reading: Reading, mapped: RoleColumn, recode: Recode) -> Typed:
    role = mapped.role
    if recode and role.kind not in ("label", "id", "flag", "auto"):
        raise InputError(f"{recode.key}: only labels and yes/no values can be recoded, not a {role.kind}.")
    is_optional = not role.required and role.missing == "keep" and role.kind != "count"
    if len(mapped.sources) == 1:
        reading = reading.holding(mapped.sources[0])
    columns = [Column(reading, name, role.name, is_optional) for name in mapped.sources]
    for column in columns:
        column.declared_missing.update(role.blanks)
    if len(columns) > 1:
        return Typed(combined_sql(columns, role, recode))
    typed = _typed_alone(columns[0], role, recode)
    as_labels = f' If the column holds labels, set [data] categories = ["{columns[0].name}"].'
    columns[0].warn_of_bad_values(as_labels if role.kind == "auto" else "")
    return typed


def _typed_alone(column: Column, role: Role, recode: Recode) -> Typed:
    match role.kind:
        case "count" | "number":
            return number_sql(column, is_count=role.kind == "count")
        case "auto":
            return _auto_sql(column, role, recode)
        case "flag":
            return Typed(flag_sql(column, recode, drops_missing=role.missing == "drop"))
        case "date":
            return Typed(date_sql(column))
        case "time":
            return Typed(time_sql(column))
        case "id" if not recode:
            return Typed(id_sql(column))
        case _:
            return Typed(label_sql(column, recode))


def _check_keys(roles: Sequence[Role], keys: Mapping[str, Sequence[str]]) -> None:
    known = [role.name for role in roles]
    for place, names in keys.items():
        for name in names:
            if name not in known:
                raise InputError(
                    f'{place}: "{name}" is not a role of this layout. {did_you_mean(name, known)}'
                )


def _check_files(reading: Reading, mapped: Sequence[RoleColumn]) -> None:
    source = reading.source
    for name in reading.options.categories:
        source.require_column(name, "[data] categories")
    roles_of_columns = [(column, each.role) for each in mapped for column in each.sources]
    for column, role in roles_of_columns:
        if file := source.absent_from.get(column):
            message = f'{file} has no column "{column}", which the other files have.'
            if role.required and role.missing != "keep":
                raise InputError(f"{message} Give it the same name there, or leave the file out.")
            reading.warnings.append(f"{message} It is missing for all of that file's rows.")


def _keep(reading: Reading, query: str, rule: str, attrition: Attrition) -> Attrition:
    """Narrow the rows that will be typed."""
    reading.redefine(query)
    return attrition.drop(
        rule, attrition.remaining - reading.db.value(f"select count(*) from {reading.view}")
    )


def _first_copies(reading: Reading) -> str:
    if reading.options.count:
        raise InputError(
            '[data] copies = "drop" would undo [data] count, whose rows stand for copies. Remove one.'
        )
    added = (SOURCE_ROW, reading.options.file_column)
    own = ", ".join(identifier(name) for name in reading.source.rows.columns if name not in added)
    firsts = f"select min({SOURCE_ROW}) from {reading.view} group by {own}"
    return f"from {reading.view} where {SOURCE_ROW} in ({firsts}) order by {SOURCE_ROW}"


def _select_rows(reading: Reading, mapped: Sequence[RoleColumn], where: str | None) -> Attrition:
    attrition = reading.source.attrition
    if reading.options.copies == "drop":
        attrition = _keep(reading, _first_copies(reading), "Exact copies of an earlier row", attrition)
    if where:
        rule = f"Outside the filter {without_names(where, reading.options)}"
        attrition = _keep(reading, filtered(reading, where), rule, attrition)
    add_derived(reading, reading.source.derived)
    has_counts = bool(reading.options.count) or any(each.role.kind == "count" for each in mapped)
    naming = [name for each in mapped if each.role.kind in ("label", "id", "date") for name in each.sources]
    labels = [name for each in mapped if each.role.kind == "label" for name in each.sources]
    if totals := totals_condition(reading, naming, has_counts, labels):
        attrition = _keep(reading, f"from {reading.view} where not ({totals})", "Totals rows", attrition)
    return attrition


def _drop_incomplete(
    reading: Reading, typed: BulkTable, mapped: Sequence[RoleColumn], attrition: Attrition
) -> tuple[BulkTable, Attrition]:
    """Each dropped row is counted once, under the first rule that it breaks."""
    db = reading.db
    source = reading.source
    db.register("typed", typed)
    has_suppressed = _SUPPRESSED in typed.columns
    rules = {"Suppressed figures": identifier(_SUPPRESSED)} if has_suppressed else {}
    for each in mapped:
        if each.role.missing == "drop":
            rules[f"Missing {each.output.replace(':', ': ', 1)}"] = f"{identifier(each.output)} is null"
    kept = " and ".join(["true", *(f"not ({condition})" for condition in rules.values())])
    for each in mapped:
        query = f"select min({SOURCE_ROW}) from typed where {identifier(each.output)} is null and {kept}"
        if each.role.missing == "error" and (row := db.value(query)):
            raise InputError(
                f'{source.name}, column "{each.sources[0]}": {source.locate(row)} has no value, and '
                f"{each.role.name} needs one in every row. Fill it in, or remove the row."
            )
    if rules:
        cases = " ".join(f"when {condition} then {at}" for at, condition in enumerate(rules.values()))
        counts = dict(
            db.connection.execute(f"select case {cases} end, count(*) from typed group by 1").fetchall()
        )
        for at, rule in enumerate(rules):
            attrition = attrition.drop(rule, counts[at]) if at in counts else attrition
    if has_suppressed or attrition.remaining < len(typed):
        outputs = ", ".join([SOURCE_ROW, *(identifier(each.output) for each in mapped)])
        typed = db.bulk(f"select {outputs} from typed where {kept}")
    return typed, attrition


def _labels(mapped: Sequence[RoleColumn]) -> dict[str, str]:
    return {each.output: listed(f'"{name}"' for name in each.sources) for each in mapped}


def select_roles(
    source: SourceTable,
    roles: Sequence[Role],
    columns: Mapping[str, str | Sequence[str]],
    options: ReadOptions = DEFAULT_OPTIONS,
    recode: Mapping[str, Mapping[str, Sequence[str]]] = MappingProxyType({}),
    where: str | None = None,
    *,
    by_name: bool = False,
    observe: Callable[[Typing], None] | None = None,
) -> Records:
    """Type the columns that play each role.

    A role that `columns` leaves out is looked up under its own name if it is required or `by_name` is
    set. The `where` filter applies first, so bad values in the rows that it excludes do no harm.
    """
    _check_keys(roles, {"[columns]": list(columns), "[recode]": list(recode)})
    recodes = {role.name: Recode(role.name, recode.get(role.name, {})) for role in roles}
    if not len(source.rows):
        raise InputError(f"{source.name} has column names but no rows. Export it again.")
    with open_reading(source, options) as reading:
        mapped = [
            each
            for role in roles
            for each in _map_role(reading.source, role, columns.get(role.name), by_name)
        ]
        _check_files(reading, mapped)
        attrition = _select_rows(reading, mapped, where)
        selected = [SOURCE_ROW]
        suppressed = []
        for each in mapped:
            typed = _typed(reading, each, recodes[each.role.name])
            selected.append(f"{typed.sql} as {identifier(each.output)}")
            suppressed += [typed.is_suppressed] if typed.is_suppressed != "false" else []
        if suppressed:
            selected.append(f"{' or '.join(suppressed)} as {identifier(_SUPPRESSED)}")
        rows = reading.db.bulk(f"select {', '.join(selected)} from {reading.view}")
        members = record_members(reading)
        records = merged(reading, rows, members, _labels(mapped)) if members is not None else rows
        if members is not None:
            attrition = attrition.drop("Further rows of the same record", len(rows) - len(records))
        if observe and len(rows):
            # The review shows a derived column by its inputs, and needs its own values only under a recode.
            recoded = {name for each in mapped if recodes[each.role.name] for name in each.sources}
            shown = with_derived_stored(reading) if recoded & set(options.derive) else reading.source
            observe(Typing(shown, rows, tuple(mapped), records, members))
        rows, attrition = _drop_incomplete(reading, records, mapped, attrition)
        unmet = [warning for table in recodes.values() for warning in table.warnings()]
    if not attrition.remaining:
        reasons = "; ".join(f"{rule}: {count:,}" for rule, count in attrition.dropped)
        raise InputError(f"{source.name} has no usable rows ({reasons}). Check [columns] and any filter.")
    sources = {each.output: each.sources for each in mapped}
    return Records(rows, attrition, source.without_rows(), (*reading.warnings, *unmet), sources)
