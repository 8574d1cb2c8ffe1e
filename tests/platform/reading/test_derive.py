"""Derived columns, roles of several columns, and tallies."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from discrim_assets.platform.conclusions.row_warnings import collecting_row_warnings
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, Role, limits, matching_rows, read_table, select_roles

PEOPLE = """race,ethnicity,sex,age,found,band,zip,day,clock
W,N,F,30,None,<20%,01234,3/14/2020,21:15
W,H,M,"1,041",Drugs|Alcohol,36,,4/15/2020,08:00
B,,F,NA,,Exempt,00501,,
"""


@pytest.fixture
def role(read):
    """One role's values, and the records."""

    def role(text, kind, columns, recode=None, where=None, policy="keep", **options):
        roles = [Role("x", kind, "a column", missing=policy)]
        recodes = {"x": recode} if recode else {}
        source = read(text, **options)
        records = select_roles(source, roles, {"x": columns}, ReadOptions(**options), recodes, where)
        return pq.read_table(records.rows.path)["x"].to_pylist(), records

    return role


@pytest.mark.parametrize(
    ("formula", "kind", "expected"),
    [
        ("case when ethnicity = 'h' then 'Hispanic' else race end", "label", ["W", "Hispanic", "B"]),
        ("found <> 'None'", "flag", [False, True, None]),
        ("has_any(found, 'alcohol', 'Weapon')", "flag", [False, True, None]),
        ("not has_any(found, 'Drug')", "flag", [True, True, None]),
        ("list_contains(string_split(found, '|'), 'Drugs')", "flag", [False, True, None]),
        ("found is not null", "flag", [True, True, False]),
        ("age / 2", "number", [15, 520.5, None]),
        ("coalesce(age, 0)", "count", [30, 1041, 0]),
        ("case when band = '<20%' then 15 when band <> 'Exempt' then band end", "number", [15, 36, None]),
        ("try_cast(band as double)", "number", [None, 36, None]),
        ("nullif(race, 'W')", "label", [None, None, "B"]),
        ("zip", "label", ["01234", None, "00501"]),
        ("coalesce(zip, 'no zip')", "label", ["01234", "no zip", "00501"]),
        ("case when race = 'B' then 'other' else zip end", "label", ["01234", None, "other"]),
        ("year(day)", "label", ["2020", "2020", None]),
        ("date_trunc('month', day)", "date", [date(2020, 3, 1), date(2020, 4, 1), None]),
        ("day || ' ' || clock", "date", [date(2020, 3, 14), date(2020, 4, 15), None]),
        ("hour(clock) >= 20", "flag", [True, False, None]),
        ("null", "label", [None, None, None]),
    ],
)
def test_a_formula_reads_each_column_as_its_place_needs(role, formula, kind, expected):
    assert role(PEOPLE, kind, "new", derive={"new": formula}, decimal=".")[0] == expected


def test_codes_that_look_like_yes_and_no_are_still_labels(role):
    text = "code\nN\nY\nU\n"
    assert role(text, "flag", "new", derive={"new": "code = 'N'"})[0] == [True, False, False]


def test_a_formula_may_use_earlier_ones_and_a_filter_any(role):
    derive = {"years": "age + 1", "Is Young": "years < 40"}
    values, records = role(PEOPLE, "number", "years", where="is_young", derive=derive, decimal=".")
    assert values == [31]
    assert records.attrition.dropped == (("Outside the filter is_young", 2),)


def test_rows_outside_the_filter_cannot_break_a_formula(role):
    assert role(PEOPLE, "number", "new", where="sex = 'M'", derive={"new": "band * 2"})[0] == [72]


def test_a_subsample_sees_derived_columns_but_not_their_doubts(read):
    options = ReadOptions(derive={"minority": "race in ('B', 'Q')"})
    source = read(PEOPLE)
    with collecting_row_warnings() as doubts:
        rows = matching_rows(source, "minority", options)
    assert rows.frame()["source_row"].tolist() == [3]
    assert rows.columns == source.rows.columns
    assert not doubts


def test_a_label_that_never_occurs_is_reported_with_its_formula(role):
    _, records = role(PEOPLE, "flag", "new", derive={"new": "has_any(found, 'Drug')"})
    assert records.warnings == (
        'Column "found": "Drug", named in [derive] new, never occurs. Did you mean "Drugs"?',
    )


def test_a_code_spelt_na_is_not_lost_on_its_way_through_a_formula(role):
    derive = {"who": "case when e = 'H' then 'H' else race end"}
    text = "race,e\nW,N\nNA,N\nNA,H\n"
    assert role(text, "label", "who", derive=derive, not_missing=["NA"])[0] == ["W", "NA", "H"]
    assert "is read as missing" in role(text, "label", "who", derive=derive)[1].warnings[0]


@pytest.mark.parametrize(
    ("derive", "message"),
    [
        ({"new": "(select 1)"}, r"\[derive\] new: .*subquery"),
        ({"new": "1; select 2"}, r"\[derive\] new: .*does more"),
        ({"new": "read_text('other.csv')"}, r"\[derive\] new: .*read_text\(\)"),
        ({"new": "random()"}, r"random\(\), which formulas may not"),
        ({"new": ""}, "is empty"),
        ({"new": "rase"}, r'no column "rase" \(in \[derive\] new .*Did you mean "race"'),
        ({"new": "later", "later": "1"}, "before it is defined"),
        ({"new": "new + 1"}, "uses its own name"),
        ({"new": "1", "RACE": "1"}, 'has a column "race". Choose another name'),
        ({"new": "1", "source_row": "1"}, "empty or taken"),
        ({"new": "string_split(found, '|')"}, "must give text"),
        ({"new": "has_any('Drugs', found)"}, "takes a column and then"),
        ({"new": "lower(race) + 1"}, r"\[derive\] new: .*cannot be applied"),
        ({"first": "lower(race)::integer", "new": "first + 1"}, r"\[derive\] first: .*cannot be applied"),
        ({"new": "band * 2"}, r'"band" holds text, such as "<20%" in data row 1'),
    ],
)
def test_a_bad_formula_is_named(role, derive, message):
    with pytest.raises(InputError, match=message):
        role(PEOPLE, "label", "new", derive=derive)


def test_labels_and_identifiers_are_crossed(role):
    assert role(PEOPLE, "label", ["race", "ethnicity"])[0] == ["W / N", "W / H", None]
    assert role(PEOPLE, "id", ["sex", "zip"])[0] == ["F / 01234", None, "F / 00501"]


def test_a_recode_renames_the_parts_and_then_the_crossed_labels(role):
    recode = {"White": ["W"], "Female": ["F"], "Men": ["white / M"]}
    values, records = role(PEOPLE, "label", ["race", "sex"], recode)
    assert values == ["White / Female", "Men", "B / Female"]
    assert not records.warnings


def test_a_code_that_two_crossed_columns_share_is_reported(role):
    _, records = role("e,sex\nM,F\nH,M\n", "label", ["e", "sex"], {"Male": ["M"]})
    assert 'renames "M" both here and in "e"' in records.warnings[0]


def test_a_flag_of_several_columns_is_yes_if_any_is(role):
    values, records = role("id,a,b\n1,Y,N\n2,N,N\n3,,Y\n4,N,\n5,,\n", "flag", ["a", "b"])
    assert values == [True, False, True, False, None]
    assert "1 row(s) have no yes" in records.warnings[0]


def test_columns_of_ticks_do_not_leave_a_sample_of_yeses(role):
    ticks = "id,a,b\n1,Y,\n2,,Y\n3,,\n"
    with pytest.raises(InputError, match="If empty means no"):
        role(ticks, "flag", ["a", "b"], policy="drop")
    assert role(ticks, "flag", ["a", "b"], {"no": [""]}, policy="drop")[0] == [True, True, False]


def test_a_date_is_built_from_its_parts(role):
    text = "y,m,d\n2010,1,31\n2011.0,Févr.,2\nNA,3,1\n"
    assert role(text, "date", ["y", "m"])[0] == [date(2010, 1, 1), date(2011, 2, 1), None]
    assert role(text, "date", ["y", "m", "d"])[0] == [date(2010, 1, 31), date(2011, 2, 2), None]
    with pytest.raises(InputError, match=r"1 and 2010 in data row 1 do not make a date. \[columns\] x lists"):
        role(text, "date", ["m", "y"])


@pytest.mark.parametrize(
    ("cells", "recode", "expected"),
    [
        (["None", "Drugs", "Cash|Other", None], {"no": ["None"]}, [False, True, True, None]),
        (["None", "Cash|Drugs", "Cash|Other"], {"yes": ["Drugs"]}, [False, True, False]),
        (["None|Cash", "None|Drugs"], {"no": ["None", "Cash"]}, [False, True]),
        (["Drugs, Cash", "Cash"], {"yes": ["Drugs"], "no": ["Cash"]}, [True, False]),
        (["Released", "Released, then held"], {"yes": ["Released"]}, [True, False]),
    ],
)
def test_a_recode_may_give_one_side_and_reads_lists(typed, cells, recode, expected):
    assert typed("flag", cells, recode)[0] == expected


def test_a_tally_is_counted_in_records_but_located_in_rows(role):
    tally = 'group,age,n\nA,1,"1,000"\nB,2,0\n,3,4\nC,x,2\n'
    values, records = role(tally, "label", "group", policy="drop", count="N")
    assert values == ["A"] * 1000 + ["C"] * 2
    assert records.attrition.rows_read == 1006
    assert records.attrition.dropped == (("Missing x", 4),)
    with pytest.raises(InputError, match='"x" in data row 4'):
        role(tally, "number", "age", count="n")


def test_a_tally_may_be_derived_or_suppressed(role):
    assert role("g,a,b\nA,1,2\nB,,1\n", "label", "g", count="n", derive={"n": "coalesce(a, 0) + b"})[0] == [
        *"AAAB"
    ]
    values, records = role("g,n\nA,2\nB,<5\n", "label", "g", count="n", suppressed="drop")
    assert values == ["A", "A"]
    assert records.attrition.dropped == (("Rows with a suppressed count", 1),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g,n\nA,1000000000\n", f"1,000,000,000 records, and the limit is {limits.MAX_TALLIED_RECORDS:,}"),
        ("g,n\nA,1.5\n", "is not a count"),
        ("g,n\nA,-1\n", "is not a count"),
        ("g,n\nA,1\nB,\n", r"data row 2 has no value, and \[data\] count"),
        ("g,n\nA,0\n", "no records"),
        ("g,n\n", "no records"),
        ("g,m\nA,1\n", r'no column "n" \(\[data\] count\)'),
        ("g,n\nA,1\nB,2\nAll,3\n", "data row 3 looks like a row of totals"),
    ],
)
def test_a_bad_tally_is_refused(role, text, message):
    with pytest.raises(InputError, match=message):
        role(text, "label", "g", count="n")


ROLES = [
    Role("group", "label", "a label"),
    Role("hit", "flag", "a flag", missing="keep"),
    Role("ratio", "number", "a number"),
    Role("month", "auto", "a control"),
]


def _random_people(rng, size):
    days = pd.Series(pd.Timestamp("2020-01-13") + pd.to_timedelta(rng.integers(0, 300, size), "D"))
    return pd.DataFrame(
        {
            "race": rng.choice(np.array(["White", "Black", "Asian", None]), size),
            "ethnicity": rng.choice(np.array(["H", "N", None]), size),
            "found": rng.choice(np.array(["None", "Drugs", "Cash|Drugs", "Cash", None]), size),
            "debt": rng.choice([*range(20), np.nan], size),
            "income": rng.integers(1, 5, size),
            "day": days,
        }
    )


def _records(frame, file, columns, where, **keys):
    if file.suffix == ".csv":
        frame.to_csv(file, index=False)
    else:
        frame.to_parquet(file, index=False)
    options = ReadOptions(**keys)
    records = select_roles(read_table([file], options), ROLES, columns, options, where=where)
    return records.rows.frame(), records.attrition.dropped


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("seed", range(3))
def test_deriving_a_column_equals_adding_it_in_pandas(tmp_path, seed, suffix):
    rng = np.random.default_rng(seed)
    people = _random_people(rng, 300)
    derive = {
        "group": "case when ethnicity = 'H' then 'Hispanic' else race end",
        "hit": "has_any(found, 'Drugs')",
        "ratio": "debt / income",
        "month": "month(day)",
        "is_high": "ratio > month",
    }
    added = people.assign(
        group=people["race"].mask(people["ethnicity"] == "H", "Hispanic"),
        hit=people["found"].map(lambda cell: "Drugs" in cell.split("|"), na_action="ignore"),
        ratio=people["debt"] / people["income"],
        month=people["day"].dt.month,
    )
    added["is_high"] = (added["ratio"] > added["month"]).where(added["ratio"].notna()).astype("boolean")
    where = rng.choice(np.array([None, "not is_high", "hit or income > 2"]))
    derived, derived_drops = _records(people, tmp_path / f"a{suffix}", {}, where, derive=derive)
    expected, expected_drops = _records(added, tmp_path / f"b{suffix}", {}, where)
    assert len(derived) > 50
    pd.testing.assert_frame_equal(derived, expected)
    assert derived_drops == expected_drops


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("seed", range(3))
def test_a_tally_equals_its_expanded_rows(tmp_path, monkeypatch, seed, suffix):
    monkeypatch.setattr("discrim_assets.platform.reading.tallies._BATCH_CELLS", 100)
    rng = np.random.default_rng(seed)
    tally = _random_people(rng, 60).assign(n=rng.choice([0, 1, 2, 40], 60))
    expanded = tally.loc[tally.index.repeat(tally["n"])]
    columns = {"group": ["race", "ethnicity"], "ratio": "debt", "month": "income"}
    derive = {"hit": "found <> 'None'"}
    tallied, tallied_drops = _records(
        tally, tmp_path / f"a{suffix}", columns, "debt > 3", derive=derive, count="n"
    )
    expected, expected_drops = _records(expanded, tmp_path / f"b{suffix}", columns, "debt > 3", derive=derive)
    pd.testing.assert_frame_equal(tallied, expected)
    assert tallied_drops == expected_drops


def test_stored_timestamps_pass_through_a_formula_whole(tmp_path):
    first = pd.to_datetime(["2020-01-01 00:00", None])
    second = pd.to_datetime([None, "2020-01-02 21:15"])
    pd.DataFrame({"first": first, "second": second}).to_parquet(tmp_path / "a.parquet")
    options = ReadOptions(derive={"x": 'coalesce("first", "second")'})
    records = select_roles(read_table([tmp_path / "a.parquet"]), [Role("x", "time", "a clock")], {}, options)
    assert records.rows.frame()["x"].astype("str").tolist() == ["00:00:00", "21:15:00"]
