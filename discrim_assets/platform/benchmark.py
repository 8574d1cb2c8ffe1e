"""A study's `[benchmark]`: how many people of each group could have been in its records."""

from collections.abc import Iterable

import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.privacy.names import labels_by_key
from discrim_assets.platform.raw import RawFiles, named_columns
from discrim_assets.platform.reading import Records, Role, select_roles
from discrim_assets.platform.reading.labels import code_key
from discrim_assets.platform.records import read_other
from discrim_assets.platform.studies.study import Study

_ROLES = (
    Role("unit", "label", "The area", required=False, missing="error"),
    Role("group", "label", "The group"),
    Role("size", "number", "How many people", missing="error"),
)


def read_benchmark(study: Study, files: RawFiles, records: Records) -> pd.DataFrame:
    """`group`, `size` and any `unit`, with one row for each, labelled as they are in the records.

    The study's recodes apply. A unit or a group that no record has is kept.
    """
    table = study.benchmark
    assert table is not None, "the step must need a benchmark"
    columns = table.model_dump(include={"unit", "group", "size"}, exclude_none=True)
    recode = {role: own for role, own in study.recode.items() if role in columns}
    source = read_other(study, files, "benchmark")
    try:
        read = select_roles(source, _ROLES, columns, study.read_options.for_table(table), recode)
    except InputError as error:
        raise InputError(str(error).replace("[columns]", "[benchmark]")) from None
    people = read.rows.frame(list(columns))
    if (people["size"] < 0).any():
        raise InputError(f'[benchmark] size: "{table.size}" has a negative number of people.')
    keys = [role for role in ("unit", "group") if role in columns]
    return labelled_as_in(records, study, people).groupby(keys, as_index=False)["size"].sum()


def labelled_as_in(records: Records, study: Study, people: pd.DataFrame) -> pd.DataFrame:
    """Another table's rows, with the records' own label for each unit and group."""
    roles = [role for role in ("unit", "group") if role in people and records.has(role)]
    labels = {role: _labels_in(records, study, role, people[role].unique()) for role in roles}
    return people.assign(**{role: people[role].map(labels[role]) for role in roles})


def _labels_in(records: Records, study: Study, role: str, labels: Iterable[str]) -> dict[str, str]:
    """What the records call each of these. Where theirs are neutral, so is that of one which they lack."""
    is_private = role == "unit" and any(map(study.read_options.is_private, named_columns(study, role)))
    if is_private:
        known = labels_by_key(records.names[records.names["role"] == role])
    else:
        known = {label: label for label in records.rows.frame([role])[role].dropna().unique()}
    known = {code_key(name): label for name, label in known.items()}
    return {
        label: known.get(code_key(label), f"Area without records {at}" if is_private else label)
        for at, label in enumerate(labels, 1)
    }
