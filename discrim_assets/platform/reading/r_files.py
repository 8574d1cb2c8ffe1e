"""Data frames saved by R, as .rds or .RData. Nothing in the file is run."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading.containers import DataFile
from discrim_assets.platform.reading.headers import column_names
from discrim_assets.platform.reading.labels import match_label
from discrim_assets.platform.reading.parts import UTC_NAMES, Part, apply_labels, write_batches
from discrim_assets.platform.reading.settings import ReadOptions

Attributes = Mapping[str, Any]


@dataclass(frozen=True)
class _Frame:
    columns: dict[str, Any]


@dataclass(frozen=True)
class _Labelled:
    values: pa.Array
    codes: dict[str, float]


def _floats(values: Any) -> np.ndarray:
    numbers = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that makes NumPy warn


def _date(values: Any, _: Attributes) -> pa.Array:
    return pa.array(np.floor(_floats(values)), from_pandas=True).cast(pa.int32()).cast(pa.date32())


def _moment(values: Any, attributes: Attributes, local_zone: str | None) -> pa.Array:
    """As in a Parquet file, a time in UTC keeps its zone until the column is typed."""
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    moments = pd.to_datetime(_floats(values), unit="s", utc=True).round("us").as_unit("us")
    if zone not in UTC_NAMES:
        moments = moments.tz_convert(local_zone or zone).tz_localize(None)
    return pa.array(moments, from_pandas=True)


def _clock(values: Any, _: Attributes) -> pa.Array:
    micros = pa.array(np.round(_floats(values) % 86_400 * 1e6), from_pandas=True)
    return micros.cast(pa.int64()).cast(pa.time64("us"))


def _integer64(values: Any, _: Attributes) -> pa.Array:
    whole = np.asarray(values, dtype=np.float64).view(np.int64)
    return pa.array(whole, mask=whole == np.iinfo(np.int64).min)


def _labelled(values: Any, attributes: Attributes) -> Any:
    labels: Any = attributes.get("labels")
    if not hasattr(labels, "coords") or np.asarray(values).dtype.kind not in "fi":
        return values
    names = labels.coords[labels.dims[0]].values
    pairs = {
        code: str(name) for code, name in zip(_floats(labels.values), names, strict=True) if code == code
    }
    return _Labelled(*apply_labels(pa.array(_floats(values), from_pandas=True), pairs))


def _array(values: Any) -> pa.Array | None:
    """None for a column that is not one value a row, such as a list or a matrix."""
    if isinstance(values, pa.Array):
        return values
    if isinstance(values, pd.Categorical):
        return pa.array(values.astype(object), pa.string(), from_pandas=True)
    if isinstance(values, list | dict | _Frame) or np.ndim(values) != 1:
        return None
    mask = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else None
    plain = np.asarray(values)
    if plain.dtype.kind in "OUS":
        return pa.array(plain.tolist(), pa.string(), from_pandas=True)
    if plain.dtype.kind == "f":
        return pa.array(_floats(values), from_pandas=True)
    return (
        pa.array(plain.astype(plain.dtype.newbyteorder("=")), mask=mask) if plain.dtype.kind != "c" else None
    )


def _load(file: DataFile, options: ReadOptions) -> Any:
    import rdata

    constructors: Any = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda columns, _: _Frame({str(name): values for name, values in columns.items()}),
        "Date": _date,
        "POSIXct": partial(_moment, local_zone=options.timezone),
        "hms": _clock,
        "ITime": _clock,
        "integer64": _integer64,
        "haven_labelled": _labelled,
    }
    try:
        with warnings.catch_warnings():
            # It warns of every class it has no constructor for, such as a tibble, and falls back rightly.
            warnings.simplefilter("ignore", UserWarning)
            parsed = rdata.parser.parse_data(file.path.read_bytes(), extension=f".{file.format}")
            return rdata.conversion.convert(
                parsed, constructors, default_encoding=options.encoding or "utf-8"
            )
    except Exception as error:  # the parser has no error type of its own
        raise file.damaged(str(error) or type(error).__name__) from error


def read_r(file: DataFile, options: ReadOptions) -> Part:
    loaded = _load(file, options)
    objects = loaded if isinstance(loaded, dict) else {"": loaded}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, _Frame)}
    if not frames:
        raise InputError(f"{file.name} holds no data frame. Save one with saveRDS(), or write it as CSV.")
    wanted = None if "" in frames or ("/" in file.name and len(frames) == 1) else options.table
    if wanted is None and len(frames) > 1:
        raise InputError(
            f"{file.name} holds several data frames: {', '.join(frames)}. "
            f'Choose with [data] table = "{next(iter(frames))}".'
        )
    chosen = match_label(wanted, list(frames), f"{file.name}: [data] table") if wanted else next(iter(frames))
    columns = {}
    codes = {}
    notes = []
    for header, values in frames[chosen].columns.items():
        if isinstance(values, _Labelled):
            columns[header] = values.values
            codes[header] = values.codes
            continue
        try:
            array = _array(values)
        except pa.ArrowException as error:
            raise InputError(
                f'{file.name}, column "{header}", holds text in an encoding that it does not declare. '
                'Name it, for example [data] encoding = "cp1252".'
            ) from error
        if array is None:
            notes.append(f'The column "{header}" is left out, because it does not hold one value a row.')
        else:
            columns[header] = array
    if not columns:
        raise InputError(f"{file.name} has no columns. Export it again.")
    names = column_names(list(columns), file.name)
    value_codes = {
        name: codes[header] for header, name in zip(columns, names, strict=True) if header in codes
    }
    return Part(file.name, write_batches([list(columns.values())], names), list(columns), notes, value_codes)
