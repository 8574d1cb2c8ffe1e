"""A study's settings as its report lists them, without the people whom they name."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from discrim_assets.platform.privacy.own_words import with_labels
from discrim_assets.platform.raw import named_columns
from discrim_assets.platform.reading.private_columns import without_names
from discrim_assets.platform.reading.settings import ReadKeys
from discrim_assets.platform.studies.study import Study

_ABOUT_GROUPS = ("reference_group", "groups")  # White is a surname too


def shown_settings(study: Study, labels: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Each key and its value. `labels` has each person's neutral label, by the `label_key` of their name."""
    reading = study.read_options
    keys = reading.model_dump(mode="json", include=set(ReadKeys.model_fields), exclude_defaults=True)
    condition = {"filter": without_names(study.filter, reading, labels)} if study.filter else {}
    options = study.options.model_dump(mode="json")
    tables: dict[str, Mapping[str, Any]] = {
        "data": {"layout": study.layout, **with_labels(keys, labels), **condition},
        **{
            name: table.model_dump(mode="json", exclude={"path"}, exclude_defaults=True)
            for name, table in study.other_tables().items()
        },
        "derive": _formulas(study, labels),
        "columns": study.columns,
        "recode": {
            role: "not shown" if _names_people(study, role) else table for role, table in study.recode.items()
        },
        "options": {
            key: value if key in _ABOUT_GROUPS else with_labels(value, labels)
            for key, value in options.items()
        },
        "simulation": study.simulation.model_dump(mode="json") if study.simulation else {},
    }
    for table, values in tables.items():
        for key, value in values.items():
            yield f"{table}.{key}", "default" if value is None else json.dumps(value, ensure_ascii=False)


def _names_people(study: Study, role: str) -> bool:
    return any(map(study.read_options.is_private, named_columns(study, role)))


def _formulas(study: Study, labels: Mapping[str, str]) -> dict[str, str]:
    reading = study.read_options
    groups = named_columns(study, "group")
    return {
        name: without_names(
            text, reading, labels, makes_names=reading.is_private(name) and name not in groups
        )
        for name, text in reading.derive.items()
    }
