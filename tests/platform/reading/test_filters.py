import pytest

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import check_filter, matching_rows, read_table

TABLE = """state,zip,num_stops,date,time,searched,male,stop.id,ymd,v
CT,01234,"12,000",1/25/2012,9:05,Y,1,a,20120125,
ct ,1234,900,12/3/2012,15:30,N,0,b,20121203,
RI,02860,5001,2/1/2013,23:00,y,1,c,20130201,
NA,NA,NA,NA,NA,NA,NA,d,NA,
"""


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    (path := tmp_path_factory.mktemp("filters") / "a.csv").write_text(TABLE.replace("12,000", "12,000.0"))
    return read_table([path]).rows


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("num_stops > 5000", [1, 3]),
        ("num_stops / 2 between 400 and 3000 -- a comment", [2, 3]),
        ("num_stops > '5000'", [1, 3]),
        ("year(date) = 2012", [1, 2]),
        ("date >= '2012-02-01' and date < date '2013-01-01' + interval 1 month", [2]),
        ("ymd > '2012-02-01'", [2, 3]),
        ("time < '10:00' or hour(time) = 23", [1, 3]),
        ("STATE = 'CT'", [1, 2]),
        ("state <> 'CT'", [3]),
        ("state in ('ri', 'NA')", [3, 4]),
        ("state is null and num_stops is null", [4]),
        ("zip = '01234'", [1]),
        ("zip like '0%'", [1, 3]),
        ("searched and male = 'yes'", [1, 3]),
        ("not searched or searched = 0 or male = false", [2]),
        ("stop.id = 'b' or \"stop.id\" = 'd'", [2, 4]),
        ("case when male then num_stops else 0 end > 6000", [1]),
        ("state = 'it''s; drop table source'", []),
    ],
)
def test_filters_mean_what_a_user_means(table, text, expected):
    kept = matching_rows(table, text).frame()
    whole = table.frame()
    assert kept["source_row"].tolist() == expected
    assert kept.equals(whole[whole["source_row"].isin(expected)].reset_index(drop=True))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("num_stop > 1", 'Did you mean "num_stops"'),
        ("state = CT", "single quotes"),
        ("state > 5", 'holds text, such as "CT" in data row 1'),
        ("num_stops > 'many'", "holds numbers"),
        ("date > '02/01/2012'", "in full"),
        ("date = '2012-01'", "in full"),
        ("num_stops + 1", "not true or false"),
        ("state = null", "is null"),
        ("year(date, 1) = 2", "cannot be applied"),
    ],
)
def test_filters_that_do_not_fit_the_data_are_named(table, text, message):
    with pytest.raises(InputError, match=message):
        matching_rows(table, text)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "a >",
        "a in (select 1)",
        "exists (from read_csv('other.csv'))",
        "true; select 2",
        "true union all select 1",
        "true order by 1",
        "true limit 1",
        "true) or (true",
        "random() < 0.5",
        "getenv('NAME') = 'x'",
        "current_setting('threads') = 1",
        "lower(a order by random()) = 'x'",
        "a > now()",
        "row_number() over () < 5",
        "count(*) > 1",
        "columns(*) > 1",
        "a = $1",
        "#1 = 1",
        "a::json = b",
        "not " * 3000 + "a",
    ],
    ids=lambda text: text[:30],
)
def test_a_filter_can_only_select_rows(text):
    with pytest.raises(InputError, match="filter"):
        check_filter(text)
