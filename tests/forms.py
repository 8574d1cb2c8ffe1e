"""A clean data frame, saved in every form that people really use.

    @pytest.mark.parametrize("form", FORMS)
    def test_every_form(form, tmp_path):
        saved = write_form(frame, form, tmp_path)
        source = read_table(saved.paths, ReadOptions(**saved.options))

Give flags as booleans, dates as datetimes and times as `datetime.time` or text. Column names must suit
Stata and SAS. `saved.pattern` and `saved.options` are the `[data]` table of a study file in that folder.
"""

import csv
import gzip
import io
import zipfile
from dataclasses import dataclass, field
from datetime import date, time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Saved:
    paths: list[Path]
    pattern: str
    options: dict = field(default_factory=dict)


def _kind(column):
    present = column.dropna()
    first = present.iloc[0] if len(present) else ""
    kinds = {bool | np.bool_: "flag", date: "date", time: "time", int | float | np.number: "number"}
    return next((name for types, name in kinds.items() if isinstance(first, types)), "text")


def _cells(frame, flags=("True", "False"), missing="", dates="%Y-%m-%d", decimal=".", thousands=""):
    def number(value):
        return f"{value:,}".translate({ord(","): thousands, ord("."): decimal})

    spell = {
        "flag": lambda value: flags[not value],
        "date": lambda value: value.strftime(dates),
        "number": number,
    }
    columns = []
    for name in frame:
        write = spell.get(_kind(frame[name]), str)
        columns.append([missing if pd.isna(value) else write(value) for value in frame[name].tolist()])
    return [list(frame.columns), *map(list, zip(*columns, strict=True))]


def _csv(rows, delimiter=",", ending="\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(rows)
    return text.getvalue()


def _save(folder, content, name="data.csv", **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Saved([folder / name], name, options)


def _spelled(frame, folder, delimiter=",", options=None, **spelling):
    return _save(folder, _csv(_cells(frame, **spelling), delimiter), **(options or {}))


def _encoded(frame, folder, encoding="utf-8", delimiter=",", **style):
    return _save(folder, _csv(_cells(frame), delimiter, **style).encode(encoding))


def _gzip(frame, folder):
    return _save(folder, gzip.compress(_csv(_cells(frame)).encode()), "data.csv.gz")


def _zip(frame, folder):
    with zipfile.ZipFile(folder / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/data.csv", _csv(_cells(frame)))
        archive.writestr("export/README.txt", "About these records")
    return Saved([folder / "data.zip"], "data.zip")


def _mixed_endings(frame, folder):
    endings = ("\n", "\r\n", "\r")
    return _save(folder, "".join(_csv([row], ending=endings[at % 3]) for at, row in enumerate(_cells(frame))))


def _titles(frame, folder):
    return _save(folder, _csv([["Annual report"], ["Exported by the records unit"], [], *_cells(frame)]))


def _empty_rows(frame, folder):
    rows, blank = _cells(frame), [""] * frame.shape[1]
    return _save(folder, _csv([*rows[:2], [], blank, *rows[2:], blank, []]))


def _stray_spaces_and_case(frame, folder):
    header, *rows = _cells(frame)
    for at, name in enumerate(frame):
        # One row of each common label, so that its usual spelling stays the commonest.
        counts = frame[name].value_counts()
        if _kind(frame[name]) == "text" and len(counts) <= 12:
            for label in counts.index[counts > 2]:
                next(row for row in rows if row[at] == label)[at] = label.swapcase()
    padded = [[f" {cell}  " for cell in row] if at % 2 else row for at, row in enumerate(rows)]
    return _save(folder, _csv([[f" {name.upper()} " for name in header], *padded]))


def _odd_column_names(frame, folder):
    return _spelled(frame.assign(**{"notes, if any": "none", "entered.by": "clerk"}), folder)


def _several_files(frame, folder):
    half = len(frame) // 2
    first = _save(folder, _csv(_cells(frame.iloc[:half])), "part_1.csv")
    second = _save(folder, _csv(_cells(frame.iloc[half:, ::-1].rename(columns=str.upper))), "part_2.csv")
    return Saved(first.paths + second.paths, "part_*.csv")


def _parquet(frame, folder):
    return _save(folder, frame.to_parquet(index=False), "data.parquet")


def _excel(frame, folder, titled=False):
    from openpyxl import Workbook

    book = Workbook()
    for row in [["Annual report"], []] * titled + [list(frame.columns)]:
        book.active.append(row)
    for row in frame.astype(object).itertuples(index=False):
        book.active.append([None if pd.isna(cell) else cell for cell in row])
    book.save(folder / "data.xlsx")
    return Saved([folder / "data.xlsx"], "data.xlsx")


def _plain_types(frame):
    """What a statistics package can hold: doubles, dates and text."""
    convert = {
        "flag": lambda column: column.astype("Float64").astype(float),
        "number": lambda column: column.astype(float),
        "date": lambda column: pd.to_datetime(column).dt.date,
    }

    def text(column):
        return column.astype(object).map(lambda cell: "" if pd.isna(cell) else str(cell)).astype(object)

    return pd.DataFrame({name: convert.get(_kind(frame[name]), text)(frame[name]) for name in frame})


def _package(frame, folder, suffix, labelled=False):
    import pyreadstat

    plain, labels = _plain_types(frame), {}
    for name in frame if labelled else ():
        if _kind(frame[name]) == "flag":
            plain[name], labels[name] = 2 - plain[name], {1: "Yes", 2: "No"}
        elif _kind(frame[name]) == "text" and frame[name].nunique() <= 12:
            labels[name] = dict(enumerate(sorted(set(plain[name]) - {""}), 1))
            plain[name] = plain[name].map({text: float(code) for code, text in labels[name].items()})
    write = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}[suffix]
    path = folder / f"data.{suffix}"
    write(plain, str(path), **({"variable_value_labels": labels} if labels else {}))
    return Saved([path], path.name)


def _r(frame, folder, suffix):
    import rdata

    plain = _plain_types(frame).reset_index(drop=True)
    for name in frame:
        kind = _kind(frame[name])
        if kind == "flag":
            plain[name] = frame[name].astype("boolean").array
        elif kind != "number":
            texts = [None if pd.isna(cell) or cell == "" else str(cell) for cell in plain[name]]
            plain[name] = pd.Categorical(texts) if kind == "text" else pd.Series(texts, dtype=object)
    plain.columns = plain.columns.astype(object)
    path = folder / f"data.{suffix}"
    if suffix == "rds":
        rdata.write_rds(path, plain)
    else:
        rdata.write_rda(path, {"records": plain})
    return Saved([path], path.name)


_WRITERS = {
    "csv": _spelled,
    "tsv": partial(_spelled, delimiter="\t"),
    "gzip": _gzip,
    "zip": _zip,
    "several_files": _several_files,
    "parquet": _parquet,
    "excel": _excel,
    "excel_titles": partial(_excel, titled=True),
    "stata": partial(_package, suffix="dta"),
    "stata_labelled": partial(_package, suffix="dta", labelled=True),
    "spss": partial(_package, suffix="sav"),
    "spss_labelled": partial(_package, suffix="sav", labelled=True),
    "sas_transport": partial(_package, suffix="xpt"),
    "rds": partial(_r, suffix="rds"),
    "rdata": partial(_r, suffix="RData"),
    "byte_order_mark": partial(_encoded, encoding="utf-8-sig", quoting=csv.QUOTE_ALL),
    "utf16": partial(_encoded, encoding="utf-16", delimiter="\t", ending="\r\n"),
    "cp1252": partial(_encoded, encoding="cp1252", ending="\r\n"),
    "carriage_returns": partial(_encoded, ending="\r"),
    "mixed_endings": _mixed_endings,
    "decimal_commas": partial(_spelled, delimiter=";", decimal=",", options={"decimal": ","}),
    "thousands_commas": partial(_spelled, thousands=",", options={"decimal": "."}),
    "thousands_points": partial(
        _spelled, delimiter=";", decimal=",", thousands=".", options={"decimal": ","}
    ),
    "titles": _titles,
    "empty_rows": _empty_rows,
    "stray_spaces_and_case": _stray_spaces_and_case,
    "odd_column_names": _odd_column_names,
    "yes_no": partial(_spelled, flags=("Yes", "No"), missing="N/A", dates="%d %b %Y"),
    "y_n": partial(_spelled, flags=("Y", "N"), missing="NULL", dates="%B %d, %Y"),
    "t_f": partial(_spelled, flags=("t", "f"), missing="NaN", dates="%Y-%m-%dT00:00:00"),
    "one_zero": partial(_spelled, flags=("1", "0"), missing=".", dates="%Y%m%d"),
    "month_first": partial(_spelled, dates="%m/%d/%Y", options={"date_order": "mdy"}),
    "day_first": partial(_spelled, dates="%d.%m.%Y", options={"date_order": "dmy"}),
}
FORMS = tuple(_WRITERS)


def write_form(frame, form, folder):
    """Save the frame in one of `FORMS`."""
    folder.mkdir(parents=True, exist_ok=True)
    return _WRITERS[form](frame, folder)
