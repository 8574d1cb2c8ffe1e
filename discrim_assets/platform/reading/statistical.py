"""Stata, SPSS and SAS files, read in chunks."""

import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading.containers import DataFile
from discrim_assets.platform.reading.headers import column_names
from discrim_assets.platform.reading.parts import Part, apply_labels, write_batches
from discrim_assets.platform.reading.settings import ReadOptions

CHUNK_CELLS = 10_000_000

_TYPES = {"string": pa.string(), "float": pa.float32(), "double": pa.float64()}
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_CLOCK_ONLY = re.compile(r"%-?t[cC](?:HH|Hh|hH|hh)[^YyDdNnJj]*")


def _stata_dates(values: pa.Array, display: str) -> pa.Array:
    """Stata counts days, milliseconds, weeks, months, quarters or half-years from 1960."""
    match = re.match(r"%-?t?([dcCwmqh])", display)
    if not match or pa.types.is_string(values.type):
        return values
    numbers = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
    missing, unit = np.isnan(numbers), match[1]
    steps = np.floor(np.nan_to_num(numbers)).astype(np.int64)
    if unit in "cC":
        moments = pa.array(np.datetime64("1960-01-01", "ms") + steps, mask=missing).cast(pa.timestamp("us"))
        return moments.cast(pa.time64("us")) if _CLOCK_ONLY.fullmatch(display) else moments
    if unit == "d":
        days = np.datetime64("1960-01-01") + steps
    elif unit == "w":
        days = (np.datetime64("1960") + steps // 52).astype("datetime64[D]") + steps % 52 * 7
    else:
        days = (np.datetime64("1960-01") + steps * _MONTHS_IN[unit]).astype("datetime64[D]")
    return pa.array(days, mask=missing)


def _check_ending(file: DataFile) -> None:
    """The library reads these as far as they go, losing rows or value labels without a word."""
    with file.path.open("rb") as stream:
        is_tagged = stream.read(11) == b"<stata_dta>"
        size = stream.seek(0, os.SEEK_END)
        stream.seek(max(0, size - 64))
        if is_tagged and b"</stata_dta>" not in stream.read():
            raise file.damaged("its closing tag is missing")
    if file.format == "xport" and size % 80:
        raise file.damaged("it stops in the middle of a record")


class _Reader:
    def __init__(self, file: DataFile, encoding: str | None) -> None:
        self.file, self.encoding = file, encoding
        self.meta = self._read(metadataonly=True)[1]
        self.names = column_names(self.meta.column_names, file.name)
        self.value_codes: dict[str, dict[str, float]] = {}

    def _read(self, **arguments: Any) -> tuple[dict[str, Any], Any]:
        import pyreadstat

        if self.encoding and self.file.format != "por":
            arguments["encoding"] = self.encoding.replace("iso8859", "iso-8859")
        try:
            return getattr(pyreadstat, f"read_{self.file.format}")(
                str(self.file.path),
                output_format="dict",
                disable_datetime_conversion=self.file.format == "dta",
                **arguments,
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
            if isinstance(error, UnicodeError) or "encoding" in str(error):
                raise InputError(
                    f"{self.file.name} holds text in an encoding that it does not declare. "
                    'Name it, for example [data] encoding = "cp1252".'
                ) from error
            raise self.file.damaged(error) from error

    def _column(self, header: str, name: str, cells: Any) -> pa.Array:
        stored = _TYPES.get(self.meta.readstat_variable_types[header], pa.int64())
        values = pa.array(cells, from_pandas=True)
        if not pa.types.is_temporal(values.type) and not pa.types.is_null(values.type):
            values = values.cast(stored, safe=False)
        labels = self.meta.variable_value_labels.get(header, {})
        if stored == pa.string():
            return pa.array([labels.get(cell, cell) or None for cell in cells], stored)
        if self.file.format == "dta":
            values = _stata_dates(values.cast(stored), self.meta.original_variable_types[header] or "")
        # Stata's .a to .z can carry labels too, but they are missing values.
        labels = {code: text for code, text in labels.items() if not isinstance(code, str)}
        if labels and not pa.types.is_temporal(values.type):
            values, self.value_codes[name] = apply_labels(values, labels)
        return values

    def _chunks(self, size: int) -> Iterator[list[pa.Array]]:
        offset, expected = 0, self.meta.number_rows
        while True:
            data = self._read(row_offset=offset, row_limit=size)[0]
            pairs = zip(self.meta.column_names, self.names, strict=True)
            columns = [self._column(header, name, data[header]) for header, name in pairs]
            yield columns
            offset += len(columns[0])
            if not size or len(columns[0]) < size or offset == expected:
                break
        if expected is not None and offset < expected:
            raise self.file.damaged(f"it holds {offset:,} of its {expected:,} rows")

    def batches(self) -> Iterator[list[pa.Array]]:
        chunks = self._chunks(max(1, CHUNK_CELLS // len(self.names)))
        first = next(chunks)
        # A column that starts empty has not shown whether it holds dates, so take the file whole.
        if any(pa.types.is_null(column.type) for column in first):
            for columns in self._chunks(0):
                yield [c.cast(pa.float64()) if pa.types.is_null(c.type) else c for c in columns]
        else:
            yield first
            yield from chunks


def read_statistical(file: DataFile, options: ReadOptions) -> Part:
    _check_ending(file)
    reader = _Reader(file, options.encoding)
    if not reader.names:
        raise InputError(f"{file.name} has no columns. Export it again.")
    rows = write_batches(reader.batches(), reader.names)
    return Part(file.name, rows, list(reader.meta.column_names), value_codes=reader.value_codes)
