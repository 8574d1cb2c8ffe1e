"""`python -m docs.write_reference` writes the reference pages from the code's own declarations."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from discrim_assets.platform.conclusions.estimands import Estimand
from discrim_assets.platform.reading import Role
from discrim_assets.platform.studies.method import Method, Methods
from discrim_assets.platform.studies.settings import (
    BenchmarkTable,
    DataTable,
    JoinTable,
    Options,
    OtherTable,
    Published,
    Schedule,
)

FOLDER = Path(__file__).parent / "reference"
_NOTICE = "<!-- Written by `python -m docs.write_reference`. Edit the declarations, not this page. -->"
_KINDS = {"id": "identifier", "flag": "yes/no", "auto": "number or label"}
_BLANKS = {"drop": "drops the row", "keep": "is kept", "error": "is an error"}
_SCALES = {
    "share": "a fraction",
    "points": "a difference of fractions",
    "ratio": "a ratio",
    "log_ratio": "the logarithm of a ratio",
    "amount": "its own",
    "size": "its own, never negative",
}
_DIRECTIONS = {"gap": "reference minus group", "ratio": "group over reference", "level": "", "contrast": ""}


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    yield ""
    yield f"| {' | '.join(headings)} |"
    yield "|---" * len(headings) + "|"
    for row in rows:
        cells = (cell.replace("|", "\\|").replace("<", "&lt;").rstrip(".") for cell in row)
        yield f"| {' | '.join(cells)} |"
    yield ""


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _parts(argument)


def _keys(name: str, model: type[BaseModel], inherited: type[BaseModel] | None = None) -> Iterator[str]:
    """The table of a model's keys, and then those of the tables within it."""
    rows = []
    inner = {}
    for key, field in model.model_fields.items():
        shared = inherited.model_fields.get(key) if inherited else None
        if shared and shared.get_default() == field.get_default():
            continue
        parts = list(_parts(field.annotation))
        if tables := [part for part in parts if isinstance(part, type) and issubclass(part, BaseModel)]:
            inner[f"{name}.{key}"] = tables[0]
            continue
        choices = [json.dumps(one) for part in parts if get_origin(part) is Literal for one in get_args(part)]
        meaning = f"{field.description or ''} {'Values: ' + ', '.join(choices) if choices else ''}".strip()
        rows.append([f"`{key}`", "required" if field.is_required() else _default(field), meaning])
    yield f"## `[{name}]`"
    yield from _table(["Key", "Default", "Meaning"], rows)
    for place, table in inner.items():
        yield from _keys(place, table)


def _default(field: Any) -> str:
    value = to_jsonable_python(field.get_default(call_default_factory=True))
    return "" if value in (None, [], {}, "") else f"`{json.dumps(value)}`"


def _role(role: Role) -> list[str]:
    holds = _KINDS.get(role.kind, role.kind) + (", in any number of columns" if role.many else "")
    return [f"`{role.name}`", "yes" if role.required else "", holds, _BLANKS[role.missing], role.description]


def _estimand(estimand: Estimand) -> list[str]:
    return [f"`{estimand.name}`", estimand.label, _SCALES[estimand.scale], _DIRECTIONS[estimand.kind]]


def _method_page(method: Method) -> Iterator[str]:
    yield from (f"# `{method.name}`", "", _NOTICE, "")
    yield f"{method.title}: layouts, roles, options and estimands. The [shared keys](study_file.md) apply."
    yield ""
    described: dict[tuple[Role, ...], str] = {}
    for name, layout in method.layouts.items():
        yield from (f"## The layout `{name}`", "", layout.description)
        if not layout.roles:
            yield ""
        elif (first := described.setdefault(layout.roles, name)) != name:
            yield from (f"It has the roles of `{first}`.", "")
        else:
            yield from _table(
                ["Role", "Required", "Holds", "A blank", "Meaning"], list(map(_role, layout.roles))
            )
    yield from _keys("options", method.options, Options)
    yield from _keys("simulation", method.simulation)
    yield from (
        "## Estimands",
        "",
        "Units and directions are those of the [estimates table](../commands.md#the-estimates-table).",
    )
    estimands = list(map(_estimand, method.assets.estimands.values()))
    yield from _table(["Estimand", "Meaning", "Unit", "Direction"], estimands)
    yield "## Models"
    yield from _table(
        ["Model", "Name in a report"], [[f"`{key}`", name] for key, name in method.models.items()]
    )


def _shared_page() -> Iterator[str]:
    yield from ("# Keys of every study file", "", _NOTICE, "")
    yield from (
        "[The study file](../study_file.md) and [reading data files](../reading.md) explain them.",
        "",
    )
    yield from _keys("data", DataTable)
    yield from _keys("join.NAME", JoinTable, OtherTable)
    yield from _keys("benchmark", BenchmarkTable, OtherTable)
    yield from ("Both also take `path`, and the keys of `[data]` from `encoding` to `column_names`.", "")
    yield from _keys("options", Options)
    yield from _keys("schedule", Schedule)
    yield from _keys("[published]", Published)


def pages() -> dict[Path, str]:
    """Each page's text."""
    methods = Methods()
    lines = {"study_file": _shared_page()} | {name: _method_page(methods[name]) for name in methods.modules}
    return {FOLDER / f"{name}.md": "\n".join(own).rstrip() + "\n" for name, own in lines.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
