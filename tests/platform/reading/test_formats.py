import bz2
import gzip
import lzma
import zipfile
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from openpyxl import Workbook

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, Role, read_table, select_roles, statistical
from tests.forms import FORMS, write_form

CLEAN = {
    "unit": ["Cañon City", "O'Neil, Town of", "Cañon City", 'The "Point"', "Cañon City", "Ames"],
    "court": [1, 2, 10, 1, 2, 10],
    "person": ["a1", "b2", "c3", "d4", "e5", "f6"],
    "stops": [1200, 0, 35, 1_234_567, 8, 1000],
    "rate": [0.125, 1234.5, None, -3.0, 1.234, 1e-05],
    "searched": [True, False, None, True, False, False],
    "day": [
        date(2012, 1, 2),
        date(2012, 12, 31),
        date(1999, 3, 4),
        None,
        date(2020, 2, 29),
        date(2012, 1, 2),
    ],
    "clock": [time(0, 5), time(15, 21), time(23, 59, 59), time(12), None, time(1, 2, 3)],
}
KINDS = ["label", "label", "id", "count", "number", "flag", "date", "time"]
ROLES = [Role(name, kind, name, missing="keep") for name, kind in zip(CLEAN, KINDS, strict=True)]


def clean_frame():
    return pd.DataFrame(CLEAN).astype({"searched": "boolean", "day": "datetime64[s]"})


def columns(table):
    return (
        pq.read_table(table.rows.path)
        .select([c for c in table.rows.columns if c != "source_row"])
        .to_pydict()
    )


def one_role(source, name, kind, where=None, **options):
    role = Role(name, kind, name, missing="keep")
    return columns(select_roles(source, [role], {}, ReadOptions(**options), where=where))[name]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(form, tmp_path):
    saved = write_form(clean_frame(), form, tmp_path / "data [old]")
    options = ReadOptions(**saved.options)
    records = select_roles(read_table(saved.paths, options), ROLES, {}, options)
    assert columns(records) == CLEAN | {"court": ["1", "2", "10", "1", "2", "10"]}
    assert records.attrition.remaining == 6


def rarer_format(suffix, folder):
    """samples/ holds CLEAN as ReadStat, xlwt, pyxlsbwriter and odfpy wrote it; no dependency here can."""
    path, frame = folder / f"clean.{suffix}", clean_frame()
    if suffix in ("bz2", "xz"):
        path.write_bytes({"bz2": bz2, "xz": lzma}[suffix].compress(frame.to_csv(index=False).encode()))
    elif suffix == "feather":
        frame.to_feather(path)
    else:
        path.write_bytes((Path(__file__).parent / "samples" / path.name).read_bytes())
    return path


@pytest.mark.parametrize("suffix", ["bz2", "xz", "feather", "sas7bdat", "xls", "xlsb", "ods"])
def test_rarer_formats_give_the_clean_values_and_are_refused_when_cut(suffix, tmp_path):
    path = rarer_format(suffix, tmp_path)
    records = select_roles(read_table([path]), ROLES, {})
    assert columns(records) == CLEAN | {"court": ["1", "2", "10", "1", "2", "10"]}
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=f"{path.name} is cut short"):
        read_table([path])


def test_an_spss_portable_file(tmp_path):
    frame = pd.DataFrame({"unit": ["Ames", "Boone"], "n": [1200.0, None], "day": [date(2012, 1, 2)] * 2})
    pyreadstat.write_por(frame, str(path := tmp_path / "a.por"))
    source = read_table([path])
    assert one_role(source, "unit", "label") == ["Ames", "Boone"]
    assert one_role(source, "n", "count") == [1200, None]
    assert one_role(source, "day", "date") == [date(2012, 1, 2)] * 2
    path.write_bytes(path.read_bytes().rstrip(b"Z\r\n")[:-9])
    with pytest.raises(InputError, match="is cut short"):
        read_table([path])


@pytest.mark.parametrize("form", ["gzip", "zip", "parquet", "excel", "stata", "spss", "sas_transport", "rds"])
def test_a_truncated_file_is_refused(form, tmp_path):
    [path] = write_form(clean_frame(), form, tmp_path).paths
    whole = path.read_bytes()
    for kept in (len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:kept])
        with pytest.raises(InputError, match=f"{path.name} is cut short"):
            read_table([path])


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.csv", "is empty"),
        (b"\n \n", "a.csv", "is empty"),
        (b"<!DOCTYPE html><p>Sign in", "a.csv", "a web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "a.zip", "LFS pointer"),
        (b"a,b\n1,2\n", "a.parquet", "does not start as"),
        (b"a,b\n1,2\n" + bytes(500), "a.csv", "line 3, holds NUL"),
        (bytes(range(256)) * 3 + bytes(9), "a.bin", "not text"),
    ],
)
def test_what_is_not_a_table_is_named(read, content, name, message):
    with pytest.raises(InputError, match=message):
        read(content, name)


def test_missing_paths_and_folders_are_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv does not exist"):
        read_table([tmp_path / "gone.csv"])
    with pytest.raises(InputError, match="is a folder"):
        read_table([tmp_path])


def test_files_of_different_formats_append_by_name_and_errors_name_the_file(tmp_path):
    pd.DataFrame({"Court": [1.0, 2.0], "n": [5, 6], "extra": "x"}).to_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.csv").write_text("n,court\n7,1\nmany,3\n")
    source = read_table([tmp_path / "a.parquet", tmp_path / "b.csv"])
    assert one_role(source, "court", "label") == ["1", "2", "1", "3"]
    assert source.rows.frame()["source_row"].tolist() == [1, 2, 3, 4]
    with pytest.raises(InputError, match=r'"many" in data row 2 of b\.csv'):
        one_role(source, "n", "count")
    with pytest.raises(InputError, match=r'b\.csv has no column "extra"'):
        select_roles(source, [Role("extra", "label", "")], {})


def test_a_file_and_its_compressed_copy_are_not_counted_twice(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"a,b\n1,2\n"))
    with pytest.raises(InputError, match="identical"):
        read_table(sorted(tmp_path.iterdir()))


def test_a_zip_of_several_tables_needs_a_choice(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("2020.csv", "a,b\n1,2\n")
        archive.writestr("2021.csv", "a,b\n3,4\n")
        archive.writestr("__MACOSX/._2020.csv", "junk")
    with pytest.raises(InputError, match=r'\[data\] table = "2020.csv"'):
        read_table([path])
    assert columns(read_table([path], ReadOptions(table="2021.csv")))["a"] == ["3"]
    assert columns(read_table([path], ReadOptions(table="*.csv")))["a"] == ["1", "3"]


def test_workbook_sheets_merged_labels_and_typed_in_numbers(tmp_path):
    book = Workbook()
    for sheet in (book.active, book.create_sheet("Counts")):
        for row in (["unit", "n"], ["Ames", 1.234], [None, "950"], ["Boone", "n/a"]):
            sheet.append(row)
    book["Counts"].merge_cells("A2:A3")
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"\[data\] sheet ="):
        read_table([path])
    with pytest.raises(InputError, match='Did you mean "Counts"'):
        read_table([path], ReadOptions(sheet="Cuonts"))
    source = read_table([path], ReadOptions(sheet=2))
    assert one_role(source, "unit", "label") == ["Ames", "Ames", "Boone"]
    assert one_role(source, "n", "number") == [1.234, 950, None]


def test_value_labels_show_as_labels_and_keep_their_codes(tmp_path):
    frame = pd.DataFrame({"race": [1, 2, 3], "held": [1, 0, 1], "age": [30, 99, 41], "area": [1, 2, 1]})
    labels = {
        "race": {1: "White", 2: "Black"},
        "held": {0: "Released", 1: "Detained"},
        "age": {99: "Refused"},
        "area": {1: "1,004", 2: "950"},
    }
    pyreadstat.write_dta(frame, str(path := tmp_path / "a.dta"), variable_value_labels=labels)
    source = read_table([path])
    assert one_role(source, "race", "label") == ["White", "Black", "3"]
    assert one_role(source, "race", "number") == [1, 2, 3]
    assert one_role(source, "held", "flag") == [True, False, True]
    assert one_role(source, "age", "number", missing=[99]) == [30, None, 41]
    assert one_role(source, "area", "count") == [1004, 950, 1004]
    assert one_role(source, "race", "label", where="race = 2 or race = 'white'") == ["White", "Black"]
    assert '"Refused" as 99' in select_roles(source, [Role("age", "number", "")], {}).warnings[0]
    with pytest.raises(InputError, match="Refused"):
        one_role(source, "age", "auto")


def test_stata_dates_and_floats_survive_chunking(tmp_path, monkeypatch):
    monkeypatch.setattr(statistical, "CHUNK_CELLS", 10)
    moments = pd.to_datetime(["1959-10-01 23:30", "2006-04-01 08:00", None, "2010-01-01 00:00"])
    units = {"day": "td", "month": "tm", "quarter": "tq", "moment": "tc"}
    frame = pd.DataFrame(dict.fromkeys(units, moments) | {"share": np.float32([0.1, 0.2, np.nan, 3])})
    frame["day"], frame["n"] = moments.normalize(), 1
    frame.to_stata(path := tmp_path / "a.dta", convert_dates=units, write_index=False)
    source = read_table([path])
    for name in units:
        assert one_role(source, name, "date") == [date(1959, 10, 1), date(2006, 4, 1), None, date(2010, 1, 1)]
    assert one_role(source, "moment", "time") == [time(23, 30), time(8), None, time(0)]
    assert one_role(source, "share", "number") == [0.1, 0.2, None, 3]


@pytest.mark.parametrize("form", ["stata_labelled", "spss_labelled", "sas_transport"])
@pytest.mark.parametrize("rows", [1, 3, 4])
def test_chunks_of_any_size_give_the_same_table(form, rows, tmp_path, monkeypatch):
    paths = write_form(clean_frame(), form, tmp_path).paths
    whole = columns(read_table(paths))
    monkeypatch.setattr(statistical, "CHUNK_CELLS", rows * len(CLEAN))
    assert columns(read_table(paths)) == whole


def test_parquet_timestamps_keep_their_local_day(tmp_path):
    late = pd.Series([datetime(2020, 1, 1, 23, 30)]).dt.tz_localize("America/New_York")
    pd.DataFrame({"at": late, "clock": pd.to_timedelta(["15:21:00"])}).to_parquet(
        path := tmp_path / "a.parquet"
    )
    source = read_table([path])
    assert one_role(source, "at", "date") == [date(2020, 1, 1)]
    assert one_role(source, "at", "time") + one_role(source, "clock", "time") == [time(23, 30), time(15, 21)]


def test_an_r_file_of_several_frames_needs_a_choice(tmp_path):
    objects = {
        "a": pd.DataFrame({"x": [1.0]}),
        "b": pd.DataFrame({"x": pd.array([2, None], "Int32"), "y": 1.5}),
    }
    rdata.write_rda(path := tmp_path / "a.RData", objects)
    with pytest.raises(InputError, match=r'\[data\] table = "a"'):
        read_table([path])
    assert columns(read_table([path], ReadOptions(table="b")))["x"] == [2, None]


def test_r_dates_moments_and_labelled_values(tmp_path):
    """The library cannot write these classes, so the file is spelled in R's text serialisation."""

    def strings(*texts):
        return [16, len(texts), *(part for text in texts for part in (262153, len(text), text))]

    def attributes(**named):
        return [*(part for name, v in named.items() for part in (1026, 1, 262153, len(name), name, *v)), 254]

    def doubles(values, **named):
        return [14 + 512 + 256 * ("class" in named), len(values), *values, *attributes(**named)]

    day = doubles([15341, "NA"], **{"class": strings("Date")})
    at = doubles(
        [1577939400, 0], tzone=strings("America/New_York"), **{"class": strings("POSIXct", "POSIXt")}
    )
    codes = doubles([1, 2], names=strings("White", "Black"))
    race = doubles([2, 1], labels=codes, **{"class": strings("haven_labelled", "vctrs_vctr", "double")})
    frame = attributes(
        names=strings("day", "at", "race"),
        **{"class": strings("tbl_df", "tbl", "data.frame"), "row.names": [13, 2, "NA", -2]},
    )
    tokens = ["A", 2, 197636, 131840, 19 + 512 + 256, 3, *day, *at, *race, *frame]
    (path := tmp_path / "a.rds").write_text("\n".join(map(str, tokens)) + "\n")
    source = read_table([path])
    assert columns(source) == {
        "day": [date(2012, 1, 2), None],
        "at": [datetime(2020, 1, 1, 23, 30), datetime(1969, 12, 31, 19)],
        "race": ["Black", "White"],
    }
    assert one_role(source, "race", "number") == [2, 1]


def test_the_original_r_file_equals_its_csv_copy(shared_data):
    kinds = {"police_department": "label", "driver_race": "label", "num_stops": "count", "hit_rate": "number"}
    roles = [Role(name, kind, name, missing="keep") for name, kind in kinds.items()]
    original, copy = (
        columns(select_roles(read_table([shared_data / name]), roles, {}))
        for name in ("originals/north_carolina.RData", "police_stops/nc_departments_2009_2014.csv")
    )
    assert original == copy
    assert sum(original["num_stops"]) == 4_422_008


def test_the_original_stata_files_give_the_published_counts(shared_data):
    resumes = read_table([shared_data / "originals/lakisha_aer.dta"])
    assert sum(one_role(resumes, "call", "flag", where="race = 'w'")) == 235
    inquiries = read_table([shared_data / "originals/toxic_discrimination_data.dta"])
    races = pd.Series(one_role(inquiries, "race", "label", where='"sample" = 1'))
    assert races.value_counts().tolist() == [2241] * 3


def test_hartford_stops_give_the_documented_counts(shared_data):
    source = read_table([shared_data / "police_stops/ct_hartford_stops.csv.gz"])
    roles = [Role("district", "label", "", missing="keep"), Role("date", "date", "", missing="keep")]
    frame = select_roles(source, roles, {}).rows.frame()
    assert (len(frame), frame["district"].isna().sum(), frame["date"].isna().sum()) == (18_439, 1231, 4)
    assert sum(one_role(source, "search_conducted", "flag", where="subject_race = 'Black'")) == 2037
