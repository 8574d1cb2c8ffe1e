from datetime import date, time

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, Role, match_label, read_table, select_roles

APRIL_25 = date(2006, 4, 25)


@pytest.mark.parametrize(
    ("kind", "cells", "settings", "expected"),
    [
        (
            "number",
            ["1,234.5", " $12 ", "(3)", "−4", "1e3", "NA", "."],
            {},
            [1234.5, 12, -3, -4, 1000, None, None],
        ),
        ("number", ["1.234,5", "1\u00a0000", "0,125", "2,500"], {}, [1234.5, 1000, 0.125, 2.5]),
        ("number", ["4.125", "5"], {}, [4.125, 5]),
        ("number", ["4,125", "5"], {"beside": {"y": ["0,5", "1"]}}, [4.125, 5]),
        ("number", ["1.250", "950"], {"decimal": ","}, [1250, 950]),
        ("number", ["12%", "0", "7.5 %"], {}, [0.12, 0, 0.075]),
        ("number", ["-99.0", "3", "refused"], {"missing": [-99, "Refused"]}, [None, 3, None]),
        ("count", ["1,234", "12", "7.0"], {}, [1234, 12, 7]),
        ("count", ["<5", "12"], {"suppressed": 2}, [2, 12]),
        ("count", ["<5", "12", "*"], {"suppressed": "drop"}, [12]),
        ("count", [56.99999999999999, None, -1.0], {"missing": [-1]}, [57, None, None]),
        (
            "flag",
            ["Y", " no", "TRUE", "f", "1.0", "None", ""],
            {},
            [True, False, True, False, True, None, None],
        ),
        ("flag", ["ROR", "Bail", "None", "NULL"], {"recode": {"yes": ["ror"]}}, [True, False, False, None]),
        ("flag", ["x", None], {"recode": {"yes": ["x"], "no": [""]}, "policy": "drop"}, [True, False]),
        ("label", ["None", "N", "Unknown", "NA", " "], {}, ["None", "N", "Unknown", None, None]),
        ("label", ["W", "B", "NA"], {"not_missing": ["NA"]}, ["W", "B", "NA"]),
        ("label", ["W", "B", "NA"], {"beside": {"age": ["1", "NA", "2"]}}, ["W", "B", None]),
        (
            "label",
            ["w", "WHITE", "NA"],
            {"recode": {"White": ["W"], "Native": ["NA"]}},
            ["White", "White", "Native"],
        ),
        ("label", ["1.0", "1", "01", "1.10"], {}, ["1", "1", "01", "1.10"]),
        ("label", ["O’Neil", "O'Neil", "O'Neil"], {}, ["O'Neil"] * 3),
        ("id", [" a1\u00a0", "7.0", '="007"', "NULL", "é"], {}, ["a1", "7", "007", None, "é"]),
        ("id", [12345678901234.0, None], {}, ["12345678901234", None]),
        ("auto", ["1.5", "NA", "2"], {}, [1.5, None, 2]),
        ("auto", ["yes", "No", "1"], {}, [1, 0, 1]),
        ("auto", ["M", "F"], {}, ["M", "F"]),
        ("auto", ["None", "None"], {}, ["None", "None"]),
        ("auto", ["6", "12", "other"], {"categories": ["X"]}, ["6", "12", "other"]),
        (
            "date",
            ["2006-04-25", "25apr2006", "Tue, April 25th, 2006", "20060425", "38832"],
            {},
            [APRIL_25] * 5,
        ),
        (
            "date",
            ["2006-04-25T23:10:00-05:00", "4/25/2006 3:10 PM", "25APR2006:01:00:00"],
            {},
            [APRIL_25] * 3,
        ),
        ("date", ["2006-04", "Apr 2006", "04/2006", "2006m4", "2006Q2"], {}, [date(2006, 4, 1)] * 5),
        ("date", ["01/04/06", "25/04/06"], {}, [date(2006, 4, 1), APRIL_25]),
        ("date", ["Apr-06"], {"date_format": "%b-%y"}, [date(2006, 4, 1)]),
        ("date", [16916], {"date_format": "stata"}, [APRIL_25]),
        ("date", [1146006000], {"date_format": "unix"}, [APRIL_25]),
        (
            "time",
            ["15:21", "3:21 pm", "2006-04-25 15:21:00.5", "4/25/06 3:21:00 PM", "15h21"],
            {},
            [time(15, 21)] * 5,
        ),
        ("time", ["12:05 AM", "12:05 p.m.", "24:00"], {}, [time(0, 5), time(12, 5), time(0)]),
        ("time", [1521, 5], {}, [time(15, 21), time(0, 5)]),
        ("time", [0.5, 0.6395833333333333], {}, [time(12), time(15, 21)]),
    ],
)
def test_values_are_read_as_meant(typed, kind, cells, settings, expected):
    assert typed(kind, cells, **settings)[0] == expected


@pytest.mark.parametrize(
    ("kind", "cells", "settings", "message"),
    [
        ("number", ["1", "about 3"], {}, r'data\.csv, column "x": "about 3" in data row 2 is not a number'),
        ("number", ["1_000"], {}, "is not a number"),
        ("number", ["1,23,4"], {}, "is not a number"),
        ("number", ["1,234", "5"], {}, r"\[data\] decimal ="),
        ("number", ["1.250", "950"], {}, r"\[data\] decimal ="),
        ("number", ["1.250", "5"], {"delimiter": ";"}, r"\[data\] decimal ="),
        ("number", ["1.5", "2,5"], {}, "decimal comma"),
        ("number", ["1.5"], {"decimal": ","}, 'decimal mark ","'),
        ("number", ["12%", "0.3"], {}, "no % sign"),
        ("number", [1.0, float("inf")], {}, "finite"),
        ("count", ["2.000", "15"], {}, r"\[data\] decimal ="),
        ("count", ["3", "-1"], {}, "never negative"),
        ("count", [2.5], {}, "whole number"),
        ("count", ["3", "<5"], {}, r"\[data\] suppressed ="),
        ("count", ["3", "-"], {}, r"\[data\] suppressed ="),
        ("flag", ["1", "2"], {}, r"\[recode\.x\]"),
        ("flag", ["Y", None], {"policy": "drop"}, r'no = \[""\]'),
        ("flag", ["Yes", "None"], {}, "clearly no or missing"),
        ("flag", ["a", "b", "c"], {"recode": {"yes": ["a"], "no": ["b"]}}, '"c" in data row 3'),
        ("flag", ["a"], {"recode": {"true": ["a"]}}, "takes yes"),
        ("label", ["W", "B", "NA"], {}, r"\[data\] not_missing ="),
        ("label", ["a"], {"recode": {"A": ["a"], "B": ["A"]}}, "under both"),
        ("label", ["Ames", "Grand Total"], {}, r"\[data\] totals_rows ="),
        ("label", ["Ames", None], {"policy": "error"}, "data row 2 has no value"),
        ("label", [None, ""], {"policy": "drop"}, "no usable rows"),
        ("id", ["1.23457E+11"], {}, "rounded"),
        ("auto", ["6", "12", "other"], {}, r'\[data\] categories = \["x"\]'),
        ("date", ["01/02/2024", "03/04/2024"], {}, r'\[data\] date_order = "dmy" \(2024-02-01\)'),
        ("date", ["25/02/2024", "02/25/2024"], {}, "is not day first"),
        ("date", ["25/02/2024"], {"date_order": "mdy"}, "date_order"),
        ("date", ["2023-02-29"], {}, "is not a date"),
        ("date", ["Apr-06"], {}, r"\[data\] date_format"),
        ("date", [16916], {}, r"\[data\] date_format"),
        ("time", ["25:00"], {}, "time of day"),
    ],
)
def test_doubt_stops_with_the_fix(typed, kind, cells, settings, message):
    with pytest.raises(InputError, match=message):
        typed(kind, cells, **settings)


def test_warnings_tell_what_was_merged_kept_apart_or_never_met(typed):
    labels, records = typed("label", ["white", "White", "White.", "Black"], recode={"B": ["Blakc"]})
    assert labels == ["White", "White", "White.", "Black"]
    merged, apart, unmet = records.warnings
    assert 'became "White"' in merged
    assert "kept apart" in apart
    assert unmet == '[recode.x] lists "Blakc", which never occurs. Did you mean "Black"?'


@given(st.permutations(["white", "White", "WHITE ", "black", "black", "Black"]))
def test_merged_labels_do_not_depend_on_row_order(typed, cells):
    assert sorted(typed("label", cells)[0]) == ["White"] * 3 + ["black"] * 3


@pytest.mark.slow
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=8),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]),
)
def test_amounts_are_read_back_in_any_punctuation(typed, cents, marks):
    cells = [f"{n / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]}) for n in cents]
    assert typed("number", cells)[0] == [n / 100 for n in cents]


@given(
    st.lists(st.dates(date(1970, 1, 1), date(2060, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y-%m-%d", "%d-%b-%y"]),
)
def test_dates_are_read_rightly_or_not_at_all(typed, days, pattern):
    try:
        assert typed("date", [day.strftime(pattern) for day in days])[0] == days
    except InputError as error:
        assert "date_order" in str(error)


TABLE = "Town, Race ,stops,age,hit\nAmes,White,10,30,1\nAmes,,5,31,0\nBoone,Black,,,0\nBoone,White,7,,1\n"
ROLES = [
    Role("unit", "label", "The department", aliases=("town",)),
    Role("race", "label", "The group"),
    Role("stops", "count", "Stops"),
    Role("hit", "flag", "A hit", required=False),
    Role("controls", "auto", "Controls", required=False, many=True, missing="keep"),
]


def test_roles_are_mapped_and_every_dropped_row_is_counted_once(read):
    records = select_roles(
        read(TABLE), ROLES, {"unit": "TOWN", "controls": ["Age", "hit"]}, where="hit or age > 0"
    )
    assert records.rows.columns == ["source_row", "unit", "race", "stops", "controls:Age", "controls:hit"]
    assert records.rows.frame()["source_row"].tolist() == [1, 4]
    assert records.attrition.dropped == (("Outside the filter hit or age > 0", 1), ("Missing race", 1))
    assert (records.has("hit"), records.columns_of("controls")) == (False, ["controls:Age", "controls:hit"])
    assert select_roles(read(TABLE), ROLES, {"unit": "town"}, by_name=True).has("hit")


def test_a_role_named_like_another_column_does_not_shadow_it(read):
    roles = [Role("a", "label", ""), Role("b", "label", "")]
    frame = select_roles(read("a,b\nx,y\n"), roles, {"a": "b", "b": "a"}).rows.frame()
    assert (frame["a"][0], frame["b"][0]) == ("y", "x")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, r'\[columns\] unit = .* Did you mean "Town"'),
        ({"unit": "twon"}, r'no column "twon" \(\[columns\] unit\). Did you mean "Town"'),
        ({"unti": "town"}, 'Did you mean "unit"'),
        ({"unit": ["town", "TOWN"]}, "twice"),
        ({"unit": "town", "controls": ["age", "AGE"]}, "twice"),
    ],
)
def test_mistakes_in_the_mapping_are_named(read, columns, message):
    with pytest.raises(InputError, match=message):
        select_roles(read(TABLE), ROLES, columns)


@pytest.mark.parametrize("totals", ["Jan,Ames,All races,9", "Total,Ames,White,9", "Jan,Ames Total,,9"])
def test_totals_among_counts_stop_until_settled(read, totals):
    source = read(f"month,unit,race,stops\nJan,Ames,White,4\nJan,Ames,Black,5\n{totals}\n")
    with pytest.raises(InputError, match="data row 3 looks like a row of totals"):
        select_roles(source, ROLES, {})
    assert select_roles(source, ROLES, {}, ReadOptions(totals_rows="drop")).attrition.dropped == (
        ("Totals rows", 1),
    )
    assert len(select_roles(source, ROLES, {}, where="stops < 9").rows) == 2


def test_match_label():
    assert match_label(" white", ["Black", "White"], "[options] reference_group") == "White"
    with pytest.raises(InputError, match=r'\[options\] reference_group: "Wite" .* Did you mean "White"'):
        match_label("Wite", ["Black", "White"], "[options] reference_group")


def _from_files(tmp_path, files, kind, **options):
    for name, content in files.items():
        (tmp_path / name).write_text(content) if isinstance(content, str) else content.to_parquet(
            tmp_path / name
        )
    source = read_table([tmp_path / name for name in files])
    records = select_roles(source, [Role("x", kind, "a column")], {}, ReadOptions(**options))
    return records.rows.frame()["x"].tolist(), records.warnings


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_one_files_decimal_comma_leaves_stored_numbers_alone(tmp_path, options):
    files = {"a.csv": "x;y\n5,75;a\n", "b.parquet": pd.DataFrame({"x": [6.875], "y": ["b"]})}
    assert _from_files(tmp_path, files, "number", **options)[0] == [5.75, 6.875]


def test_each_text_file_has_its_own_decimal_mark(tmp_path):
    files = {"a.csv": "x;y\n5,75;a\n", "b.csv": "x,y\n6.875,b\n", "c.csv": "x;y\n1,250;c\n"}
    assert _from_files(tmp_path, files, "number")[0] == [5.75, 6.875, 1.25]
    with pytest.raises(InputError, match="decimal mark or a thousands separator"):
        _from_files(tmp_path, {"a.csv": files["a.csv"], "d.csv": 'x,y\n"1,250",d\n'}, "number")


@pytest.mark.parametrize("kind", ["id", "label"])
def test_codes_that_a_spreadsheet_stripped_of_zeros_are_matched(tmp_path, kind):
    values, warnings = _from_files(tmp_path, {"a.csv": "x\n06001\n12\n", "b.csv": "x\n6001\n12\n"}, kind)
    assert values == ["06001", "12", "06001", "12"]
    assert "leading zeros" in warnings[0]
    values, warnings = _from_files(tmp_path, {"c.csv": "x\n01\n1\n"}, kind)
    assert values == ["01", "1"]
    assert "leading zeros" in warnings[0]


def test_namibia_is_not_lost(typed):
    with pytest.raises(InputError, match="not_missing"):
        typed("id", ["ZA", "NA", "BW"])
    assert typed("id", ["ZA", "NA"], not_missing=["NA"])[0] == ["ZA", "NA"]
    assert typed("id", ["1001", "NA"])[0] == ["1001", None]


def test_a_label_for_an_unknown_group_is_no_group(read):
    unknown = [
        "Race Not Available",
        "UNKNOWN",
        "Prefer not to say",
        "Declined",
        "Information not provided by mail",
    ]
    known = ["Other", "Not Hispanic or Latino", "Non-binary", "None"]
    source = read("\n".join(["group", *unknown, *known]))
    roles = [Role("group", "label", "a label")]
    assert select_roles(source, roles, {}).rows.frame()["group"].tolist() == known
    assert len(select_roles(source, roles, {}, ReadOptions(not_missing=["Unknown"])).rows) == len(known) + 1


def test_quarters_are_not_months(read):
    def months(name, first):
        source = read(f"year,{name}\n2016,{first}\n2016,4\n")
        rows = select_roles(source, [Role("x", "date", "a date")], {"x": ["year", name]}).rows
        return rows.frame()["x"].dt.month.tolist()

    assert months("Quarter", 2) == months("part", "Q2") == [4, 10]
    assert months("month", 2) == [2, 4]
    with pytest.raises(InputError, match="months or quarters"):
        months("part", 2)


@pytest.mark.parametrize("line", [2, 400])
def test_a_cell_past_the_limit_is_not_called_damage(read, line):
    with pytest.raises(InputError, match=f"line {line}, has a cell of more than 16 MB"):
        read("a,b\n" + "1,2\n" * (line - 2) + f"1,{'x' * 17_000_000}\n")
