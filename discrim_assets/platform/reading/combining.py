"""One role's value from several columns: crossed labels, any of several flags, a date from its parts."""

import re
from collections.abc import Sequence
from datetime import date

import pyarrow as pa

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading.categories import Recode, flag_sql, id_sql, label_sql
from discrim_assets.platform.reading.columns import Column
from discrim_assets.platform.reading.dates import date_from_parts
from discrim_assets.platform.reading.labels import as_words, label_key, tidy
from discrim_assets.platform.reading.roles import Role

_CROSS = " / "
_FIRST_MONTHS = {"1": "1", "2": "4", "3": "7", "4": "10"}  # of each quarter
_UNIT_SEPARATOR = 31  # a control character that no cell of a date holds


def combined_sql(columns: Sequence[Column], role: Role, recode: Recode) -> str:
    """SQL for a role of one value that the study file gives a list of columns."""
    match role.kind:
        case "flag":
            return _any_flag_sql(columns, role, recode)
        case "date":
            return _date_sql(columns, role)
        case "id" if not recode:
            return _crossed([id_sql(column) for column in columns])
        case _:
            return _crossed_labels_sql(columns, recode)


def _names(columns: Sequence[Column]) -> str:
    return listed(f'"{column.name}"' for column in columns)


def _crossed(parts: Sequence[str]) -> str:
    """Missing if any part is."""
    return "(" + f" || '{_CROSS}' || ".join(parts) + ")"


def _crossed_labels_sql(columns: Sequence[Column], recode: Recode) -> str:
    """The recode applies to each column's labels, and then to the crossed ones."""
    crossed = _crossed([label_sql(column, recode) for column in columns])
    if not recode:
        return crossed
    _warn_of_shared_codes(columns, recode)
    labels = [value.text for value in columns[0].values(crossed) if value.text]
    renamed = {label: recode.new_item(label) for label in labels}
    mapping = {label: label if new is None else new or None for label, new in renamed.items()}
    return columns[0].lookup(mapping, pa.string(), crossed)


def _warn_of_shared_codes(columns: Sequence[Column], recode: Recode) -> None:
    """M may mean Middle Eastern in one column and male in the other."""
    holder: dict[str, Column] = {}
    for column in columns:
        for value in column.values():
            key = label_key(value.text)
            if key and key in recode.new_by_old and holder.setdefault(key, column) is not column:
                column.warn(
                    f'{recode.key} renames "{tidy(value.text)}" both here and in "{holder[key].name}". '
                    "If it means different things, rename one column's values in [derive]."
                )


def _any_flag_sql(columns: Sequence[Column], role: Role, recode: Recode) -> str:
    """Yes if any column is, and missing only if all are.

    Dropping the rows that are partly missing would drop only noes, and so raise the rate.
    """
    flags = [flag_sql(column, recode) for column in columns]
    any_yes = f"greatest({', '.join(flags)})"  # ignores nulls
    reading = columns[0].reading
    some_missing = " or ".join(f"{flag} is null" for flag in flags)
    query = f"select count(*), count(*) filter ({some_missing}) from {reading.view} where not {any_yes}"
    noes, partial_noes = reading.db.connection.execute(query).fetchall()[0]
    if not noes and role.missing == "drop":
        for column in columns:  # stops at a column that is only ticked or empty
            flag_sql(column, recode, drops_missing=True)
    if partial_noes:
        reading.warnings.append(
            f"[columns] {role.name}: {partial_noes:,} row(s) have no yes in {_names(columns)}, and lack a "
            'value in some. They count as no. To make them missing, join the columns with "or" in [derive].'
        )
    return any_yes


def _are_quarters(column: Column) -> bool:
    """Values from 1 to 4 are quarters unless the column's name says that they are months."""
    keys = {label_key(value.text) for value in column.values() if not column.is_missing(value.text)}
    if not {key.lstrip("qt") for key in keys} <= _FIRST_MONTHS.keys():
        return False
    name = as_words(column.name)
    if not keys <= _FIRST_MONTHS.keys() or re.search(r"quart|qtr|trimest|\bq\b", name):
        return True
    if re.search(r"mon|\bm[mo]?\b|mois|mes", name):
        return False
    raise InputError(
        f"{column.place} holds only 1 to 4, which may be months or quarters. Say which by copying it in "
        f"[derive], as month = '{column.sql}' or quarter = '{column.sql}', and name that in [columns] date."
    )


def _date_sql(columns: Sequence[Column], role: Role) -> str:
    first = columns[0]
    joined = f" || chr({_UNIT_SEPARATOR}) || ".join(f"({column.text})" for column in columns)
    are_quarters = len(columns) == 2 and _are_quarters(columns[1])
    days: dict[str, date] = {}
    for value in first.values(joined):
        parts = value.text.split(chr(_UNIT_SEPARATOR))
        if any(map(first.is_missing, parts)):
            continue
        if are_quarters:
            parts[1] = _FIRST_MONTHS[label_key(parts[1]).lstrip("qt")]
        day = date_from_parts(*parts) if len(parts) == len(columns) else None
        if day is None:
            source = first.reading.source
            raise InputError(
                f"{source.name}, columns {_names(columns)}: {listed(part[:20] for part in parts)} in "
                f"{source.locate(value.first_row)} do not make a date. [columns] {role.name} lists the year "
                "in four digits, then the quarter, or the month and optionally the day."
            )
        days[value.text] = day
    return first.lookup(days, pa.date32(), joined)
