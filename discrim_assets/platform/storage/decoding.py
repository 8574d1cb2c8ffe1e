"""Reads a stored value back through a type. Loading sets fields, and runs none of a class's code."""

import dataclasses
import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import pandas as pd
import pyarrow.parquet as pq

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat
from discrim_assets.platform.runtime.database import BulkTable


class Misfit(TypeError):
    """A stored value does not have the fields of the type that it is read as."""


@dataclass(frozen=True)
class Reader:
    """Reads the value in `folder`. Read as `Any`, a dataclass comes back as a namespace of its fields."""

    folder: Path
    home: Path

    def read(self, node: Any, expected: Any = Any) -> Any:
        match node:
            case {"fields": fields}:
                return self._instance(fields, _class_for(fields, expected))
            case {"dict": pairs}:
                key_type, value_type = _mapping_types(expected)
                return {self.read(key, key_type): self.read(value, value_type) for key, value in pairs}
            case {"list": items}:
                return list(map(self.read, items, _item_types(expected, len(items))))
            case {"tuple": items}:
                return tuple(map(self.read, items, _item_types(expected, len(items))))
            case dict():
                return self._leaf(node)
        return node

    def _instance(self, fields: Mapping[str, Any], kind: type | None) -> Any:
        if kind is None:
            return SimpleNamespace(**{name: self.read(node) for name, node in fields.items()})
        instance: Any = object.__new__(kind)
        for field in dataclasses.fields(kind):
            if field.name in fields:
                value = self.read(fields[field.name], _field_types(kind)[field.name])
            elif field.default_factory is not dataclasses.MISSING:
                value = field.default_factory()
            else:
                value = field.default
            object.__setattr__(instance, field.name, value)
        return instance

    def _leaf(self, node: dict[str, Any]) -> Any:
        match node:
            case {"float": text}:
                return float(text)
            case {"date": text}:
                return datetime.date.fromisoformat(text)
            case {"timestamp": text}:
                return pd.Timestamp(text)
            case {"bulk": name}:
                return BulkTable(self.folder / name, node.get("numbered_as"))
            case {"caveat": text, "code": code, "withholds": withholds}:
                return Caveat(code, text, withholds)
            case {"frame": name, "caveats": distinct}:
                return _with_caveats(read_frame(self.folder / name), [Caveat(*parts) for parts in distinct])
            case {"frame": name}:
                return read_frame(self.folder / name)
            case {"arrow": name}:
                with pq.ParquetFile(self.folder / name) as file:
                    return file.read()
            case {"series": frame, "name": name}:
                return self.read(frame)["value"].rename(self.read(name))
            case {"array": name, "shape": shape, "dtype": dtype}:
                with pq.ParquetFile(self.folder / name) as file:
                    return file.read()["value"].to_numpy().astype(dtype).reshape(shape)
            case {"file": name}:
                return self.folder / name
            case {"path": name}:
                return self.home / name
        raise Misfit(f"An entry with the keys {sorted(node)} is not a stored value.")


def read_frame(path: Path) -> pd.DataFrame:
    with pq.ParquetFile(path) as file:  # read_parquet would take `key=value` folders for columns
        return file.read().to_pandas()


def require_readable(value: Any, expected: Any, place: str = "value") -> None:
    """Refuse a value whose annotations would not bring back each dataclass in it."""
    if isinstance(value, BulkTable):
        return
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        if _class_for(dict.fromkeys(names), expected) is not type(value):
            raise Misfit(f"{place} is a {type(value).__name__}, but is annotated as {expected}.")
        kind: Any = type(value)
        for name in names:
            require_readable(getattr(value, name), _field_types(kind)[name], f"{place}.{name}")
    elif isinstance(value, Mapping):
        for item in value.values():
            require_readable(item, _mapping_types(expected)[1], f"{place}[]")
    elif isinstance(value, list | tuple):
        for item, item_type in zip(value, _item_types(expected, len(value)), strict=True):
            require_readable(item, item_type, f"{place}[]")


def _with_caveats(frame: pd.DataFrame, distinct: list[Caveat]) -> pd.DataFrame:
    cells = [tuple(distinct[position] for position in own) for own in frame[CAVEATS]]
    return frame.assign(**{CAVEATS: pd.Series(cells, index=frame.index, dtype=object)})


@cache
def _field_types(kind: type) -> dict[str, Any]:
    try:
        return get_type_hints(kind)
    except NameError:  # a user's class may annotate with names that only a type checker sees
        return {field.name: Any for field in dataclasses.fields(kind)}


def _alternatives(expected: Any) -> Iterator[Any]:
    if get_origin(expected) in (Union, UnionType):
        for member in get_args(expected):
            yield from _alternatives(member)
    else:
        yield expected


def _class_for(fields: Mapping[str, Any], expected: Any) -> type | None:
    """Among the dataclasses that a type allows, the nearest that has these fields and needs no other."""
    if expected is Any:
        return None
    kinds = [get_origin(one) or one for one in _alternatives(expected)]
    fitting = [kind for kind in kinds if dataclasses.is_dataclass(kind) and _fits(fields, kind)]
    if not fitting:
        raise Misfit(f"The fields {', '.join(fields)} are not those of {expected}.")
    return min(fitting, key=lambda kind: len(dataclasses.fields(kind)))  # type: ignore[return-value]


def _fits(fields: Mapping[str, Any], kind: Any) -> bool:
    declared = dataclasses.fields(kind)
    needed = {one.name for one in declared if one.default is one.default_factory is dataclasses.MISSING}
    return needed <= set(fields) <= {one.name for one in declared}


def _arguments(expected: Any, is_mapping: bool) -> tuple[Any, ...]:
    """Those of the first mapping, or the first sequence, that a type allows."""
    for one in _alternatives(expected):
        origin = get_origin(one)
        if isinstance(origin, type) and issubclass(origin, Mapping) == is_mapping:
            return get_args(one)
    return ()


def _mapping_types(expected: Any) -> tuple[Any, ...]:
    return _arguments(expected, is_mapping=True) or (Any, Any)


def _item_types(expected: Any, count: int) -> list[Any]:
    arguments = _arguments(expected, is_mapping=False) or (Any,)
    has_one_for_each = len(arguments) == count and Ellipsis not in arguments
    return list(arguments) if has_one_for_each else [arguments[0]] * count
