"""Neutral labels for people. They replace the names as a file is read, so no later step can show one."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from discrim_assets.platform.reading import ReadOptions, Records, Role
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.reading.text_sql import is_text
from discrim_assets.platform.runtime.database import BulkTable, Database, identifier

Labels = dict[str, str]  # the label of each value


def neutral_labels(names: Iterable[str], noun: str, secret: bytes) -> Labels:
    """Such as "Judge 07". The secret sets the numbering, so a list of the people does not give it away."""
    ordered = sorted(set(names), key=lambda name: hashlib.sha256(secret + name.encode()).digest())
    width = len(str(len(ordered)))
    return {name: f"{noun} {number:0{width}}" for number, name in enumerate(ordered, 1)}


def secret_of(rows: BulkTable) -> bytes:
    """A number that only the holder of these records can work out, whatever their order."""
    columns = ", ".join(identifier(name) for name in rows.columns if name != SOURCE_ROW)
    with Database(records=rows) as database:
        return str(database.value(f"select sum(hash({columns})) from records")).encode()


def labels_by_key(names: pd.DataFrame | None) -> Labels:
    """From the asset `clean/name_key`: each label, under what the spellings of its name share."""
    return {} if names is None else dict(zip(map(label_key, names["name"]), names["label"], strict=True))


def with_neutral_labels(
    records: Records,
    roles: Sequence[Role],
    nouns: Mapping[str, str],
    options: ReadOptions,
    literals: Collection[str],
) -> Records:
    """The records without the names of people, wherever their columns turn up, and without rare labels.

    `nouns` has the word for each role that may name people. `literals` are the labels that the study file
    itself writes, in its formulas and recodes.
    """
    role_of = {column: role for role in roles for column in records.columns_of(role.name)}
    texts = [column for column in role_of if is_text(records.rows.schema.field(column).type)]
    private = [column for column in texts if any(map(options.is_private, records.sources[column]))]
    listed = [column for column in texts if role_of[column].is_listed and column not in private]
    with Database(records=records.rows) as database:
        changes = {column: _rare_labels(database, column, options.smallest_cell) for column in listed}
        people = [column for column in private if role_of[column].name in nouns]
        labelled = _roles_with_labels([role_of[column] for column in private])
        secret = secret_of(records.rows) if labelled or set(private) - set(people) else b""
        keys = {}
        for name in labelled:
            values = [value for column in records.columns_of(name) for value in _values(database, column)]
            keys[name] = neutral_labels(values, nouns[name], secret)
        for column in private:
            role = role_of[column]
            if role.naming is None:
                pooled = _shared_values(database, column, people) & set(map(label_key, literals))
                changes[column] = _aliases(_values(database, column), column, pooled, keys.values(), secret)
            elif role.naming.is_replaced:
                changes[column] = keys[role.name]
        rows = _relabelled(database, records.rows, {column: new for column, new in changes.items() if new})
    names = [(role, name, label) for role, key in keys.items() for name, label in key.items()]
    return replace(records, rows=rows, names=pd.DataFrame(names, columns=records.names.columns, dtype="str"))


def _roles_with_labels(roles: Sequence[Role]) -> list[str]:
    """A role that is never shown, such as each defendant's number, needs labels only if another reads it."""
    is_read_elsewhere = any(role.naming is None for role in roles)
    wanted = [
        role.name
        for role in roles
        if role.naming and (role.naming.is_replaced or role.required or is_read_elsewhere)
    ]
    return list(dict.fromkeys(wanted))


def _values(database: Database, column: str, condition: str = "true") -> list[str]:
    name = identifier(column)
    query = f"select {name} from records where {name} is not null group by 1 having {condition} order by 1"
    return [value for (value,) in database.connection.execute(query).fetchall()]


def _rare_labels(database: Database, column: str, smallest_cell: int) -> Labels:
    """Each keeps a label of its own, so that holding the column equal means what it did."""
    rare = _values(database, column, f"count(*) < {smallest_cell}")
    return {value: f"rare label {number}" for number, value in enumerate(rare, 1)}


def _shared_values(database: Database, column: str, people: Sequence[str]) -> set[str]:
    """The keys of the values that stand for more than one person."""
    several = " or ".join(f"count(distinct {identifier(name)}) > 1" for name in people)
    return set(map(label_key, _values(database, column, several or "true")))


def _aliases(
    values: Sequence[str], column: str, kept: Collection[str], keys: Iterable[Labels], secret: bytes
) -> Labels:
    """Labels for a column that is read, or made, from one of names.

    A name gets its person's label. Anything else may be part of a name, unless it is `kept` or a group.
    """
    known = {label_key(name): label for key in keys for name, label in key.items()}
    hidden = [value for value in values if label_key(value) not in kept]
    names = {value: known[label_key(value)] for value in hidden if label_key(value) in known}
    others = [] if column == "group" else [value for value in hidden if value not in names]
    return names | neutral_labels(others, column.rpartition(":")[2].capitalize(), secret)


def _relabelled(database: Database, rows: BulkTable, changes: Mapping[str, Labels]) -> BulkTable:
    if not changes:
        return rows
    replaced = []
    joins = []
    for at, (column, labels) in enumerate(changes.items()):
        database.register(f"labels{at}", pd.DataFrame(labels.items(), columns=["old", "new"], dtype="str"))
        own = f"records.{identifier(column)}"
        replaced.append(f"coalesce(labels{at}.new, {own}) as {identifier(column)}")
        joins.append(f"left join labels{at} on labels{at}.old = {own}")
    columns = f"records.* replace ({', '.join(replaced)})"
    return database.bulk(f"select {columns} from records {' '.join(joins)} order by {SOURCE_ROW}")
