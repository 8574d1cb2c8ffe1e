"""Writes any result as JSON plus Parquet files, without pickles.

A result is built from frames, Arrow and bulk tables, arrays, paths, plain values, sequences, dictionaries
and dataclasses of those. No class is named: `decoding` reads a value back through the type that is asked for.
"""

import dataclasses
import datetime
import json
import math
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, caveats_by_row, holds_caveats
from discrim_assets.platform.runtime.database import BulkTable

VALUE_FILE = "result.json"


class Writer:
    """Writes one value into `folder`. Files under `work` are taken in; other paths are only referred to."""

    def __init__(self, folder: Path, work: Path, home: Path) -> None:
        self.folder = folder
        self.work = work
        self.home = home
        self.referred: list[Path] = []

    def write(self, value: Any) -> None:
        (self.folder / VALUE_FILE).write_text(json.dumps(self._encode(value, "")), encoding="utf-8")

    def _new_file(self, place: str) -> Path:
        stem = re.sub(r"[^a-z0-9_.]", "_", place.strip(".").lower())[:60] or "data"
        file = self.folder / f"{stem}.parquet"
        return file.with_stem(f"{stem}-{len(list(self.folder.iterdir()))}") if file.exists() else file

    def _encode(self, value: Any, place: str) -> Any:
        if isinstance(value, np.generic):
            return self._encode(
                pd.Timestamp(value) if isinstance(value, np.datetime64) else value.item(), place
            )
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if isinstance(value, Caveat):
            return {"caveat": value.text, "code": value.code, "withholds": value.withholds}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, datetime.date):
            return {"timestamp" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
        if isinstance(value, BulkTable):
            file = self._new_file(place)
            _link_or_copy(value.path, file)
            return {"bulk": file.name} | ({"numbered_as": value.numbered_as} if value.numbered_as else {})
        if isinstance(value, pd.DataFrame) and holds_caveats(value):
            return self._encode_with_caveats(value, place)
        if isinstance(value, pd.DataFrame):
            file = self._new_file(place)
            value.to_parquet(file, index=True if value.columns.empty else None)  # or its length is lost
            return {"frame": file.name}
        if isinstance(value, pa.Table):
            file = self._new_file(place)
            pq.write_table(value, file)
            return {"arrow": file.name}
        if isinstance(value, pd.Series):
            return {
                "series": self._encode(value.to_frame("value"), place),
                "name": self._encode(value.name, ""),
            }
        if isinstance(value, np.ndarray):
            file = self._new_file(place)
            pq.write_table(pa.table({"value": value.ravel()}), file, use_dictionary=False)
            return {"array": file.name, "shape": list(value.shape), "dtype": value.dtype.str}
        if isinstance(value, Path):
            return self._encode_path(value)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            names = [field.name for field in dataclasses.fields(value)]
            fields = {name: self._encode(getattr(value, name), f"{place}.{name}") for name in names}
            return {"fields": fields}
        if isinstance(value, Mapping):
            return {
                "dict": [[self._encode(k, ""), self._encode(v, f"{place}.{k}")] for k, v in value.items()]
            }
        if type(value) in (list, tuple):
            return {type(value).__name__: [self._encode(v, f"{place}.{i}") for i, v in enumerate(value)]}
        raise TypeError(f"A {type(value).__name__} (at value{place}) cannot be stored without a pickle.")

    def _encode_with_caveats(self, frame: pd.DataFrame, place: str) -> dict[str, Any]:
        """The file holds each row's caveats as positions in a list of the distinct ones."""
        positions: dict[tuple[str, str, bool], int] = {}
        numbered = [
            [positions.setdefault((one.code, one.text, one.withholds), len(positions)) for one in own]
            for own in caveats_by_row(frame)
        ]
        plain = frame.assign(**{CAVEATS: pd.Series(numbered, index=frame.index, dtype=object)})
        return self._encode(plain, place) | {"caveats": list(positions)}

    def _encode_path(self, path: Path) -> dict[str, str]:
        if not path.is_relative_to(self.work):
            self.referred.append(path)
            return {"path": portable(path, self.home)}
        kept = self.folder / "files" / path.name
        if kept.exists():
            kept = kept.parent / str(len(list(kept.parent.iterdir()))) / path.name
        kept.parent.mkdir(parents=True, exist_ok=True)
        _link_or_copy(path, kept)
        return {"file": kept.relative_to(self.folder).as_posix()}


def portable(path: Path, home: Path) -> str:
    """Relative when the home generated it, so that a home can be moved; `home / result` undoes it."""
    generated = path.is_relative_to(home) and not path.is_relative_to(home / "studies")
    return path.relative_to(home).as_posix() if generated else str(path.absolute())


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
