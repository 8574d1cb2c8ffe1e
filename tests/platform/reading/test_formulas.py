"""A formula means what it means to DuckDB on typed columns, or is refused."""

import random

import duckdb
import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, check_filter, matching_rows, read_table
from discrim_assets.platform.reading.derive import add_derived, open_reading

# How each type of value can be made. A letter in braces is an expression of that type.
GRAMMAR = {
    "i": (
        ["age", "size", "7", "10"],
        [
            *("{i} + {i}", "{i} * {i}", "{i} // 10", "{i} % 7", "abs({i} - {i})", "coalesce({i}, {i})"),
            *(
                "hour({m})",
                "minute({m})",
                "month({m})",
                "year({d})",
                "isodow({d})",
                "length({t})",
                "{d} - {d}",
            ),
            *("date_diff('minute', {m}, {m})", "date_diff('day', {d}, {m})", "date_part('hour', {m})"),
            *("date_part('epoch', {m})", "hour({c})", "{b}::integer", "greatest({i}, {i})"),
            "case when {b} then {i} else {i} end",
        ],
    ),
    "x": (["rate", "2.5"], ["{x} * {i}", "{i} / 3", "round({x}, 1)", "{x} // 2", "least({x}, {i})"]),
    "d": (
        ["day", "date '2020-01-05'"],
        ["{m}::date", "{d} + 3", "coalesce({d}, {d})", "make_date(2020, 1, size)"],
    ),
    "m": (
        ["started", "ended"],
        [
            "{m} + interval 3 hour",
            "date_trunc('hour', {m})",
            "{d} + {c}",
            "greatest({m}, {m})",
            "{d}::timestamp",
        ],
    ),
    "c": (["clock"], ["{m}::time"]),
    "t": (
        ["town", "'Ash'"],
        [
            *("strftime({m}, '%H:%M')", "left({t}, size)", "{t} || '-' || age", "upper({t})"),
            *("replace({t}, 'l', 'll')", "regexp_replace({t}, '[a-l]', '_', 'g')", "({i} + 1)::varchar"),
        ],
    ),
    "b": (
        [
            "searched",
            "town = 'Elm'",
            "started >= '2020-01-05'",
            "ended <= '2020-01-05'",
            "day <= '2020-01-05'",
        ],
        [
            *("{i} > {i}", "{x} <= {i}", "{m} > {m}", "{m} < {d}", "{d} = {d}", "{c} < '12:30'", "{t} < {t}"),
            *("{b} and {b}", "{b} or not {b}", "{i} is null", "{i} between 2 and {i}", "{t} like '%l%'"),
            *("{m} > '2020-01-04 12:00:00'", "{i} in (3, 30, 31)", "{b} = {b}"),
        ],
    ),
}


def formula(rng, kind, depth):
    leaves, branches = GRAMMAR[kind]
    text = rng.choice(branches if depth else leaves)
    while "{" in text:
        at = text.index("{")
        text = f"{text[:at]}{formula(rng, text[at + 1], rng.randrange(depth))}{text[at + 3 :]}"
    return text if text.isalnum() else f"({text})"


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    size = 60
    started = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 10 * 1440, size), "min")
    columns = {
        "age": pd.array(rng.integers(18, 70, size), "Int64"),
        "size": pd.array(rng.integers(1, 6, size), "Int32"),
        "rate": rng.integers(100, 900, size) / 64,
        "day": (started + pd.to_timedelta(rng.integers(-1, 2, size), "D")).date,
        "started": started,
        "ended": started + pd.to_timedelta(rng.integers(1, 600, size), "min"),
        "clock": started.time[::-1],
        "town": rng.choice(["Elm", "Alder", "Willow"], size),
        "searched": pd.array(rng.random(size) < 0.5, "boolean"),
    }
    return pd.DataFrame(columns).mask(rng.random((size, len(columns))) < 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_generated_formulas_equal_duckdbs(frame, tmp_path, suffix):
    file = tmp_path / f"rows{suffix}"
    frame.to_csv(file, index=False) if suffix == ".csv" else frame.to_parquet(file, index=False)
    rng = random.Random(suffix)
    derive = {f"f{at}": formula(rng, rng.choice("iixdmtbb"), 3) for at in range(70)}
    source = read_table([file])
    refused = {}
    with duckdb.connect() as peer:
        peer.register("frame", frame)
        for name, text in derive.items():
            try:
                with open_reading(source, ReadOptions(derive={name: text})) as reading:
                    add_derived(reading, [name])
                    ours = reading.db.connection.execute(f"select {name} from {reading.view}").fetchall()
            except InputError as error:
                refused[text] = str(error)
                continue
            theirs = peer.execute(f"select {text} from frame").fetchall()
            for (one,), (other,) in zip(ours, theirs, strict=True):
                # A column that is passed through is still text.
                assert one == other or (isinstance(one, str) and one == str(other)), text
    assert len(refused) < 0.2 * len(derive)
    assert all("floor(a / b)" in error or "midnight" in error for error in refused.values())


STOPS = """at,ymd,serial,age,half
2020-04-30 21:15,20200430,43951.75,39,30.5
2020-05-01 00:00,20200501,43952,40,31
"""


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("age // 10 = 3", [1]),
        ("\"at\" < '2020-05-01'", [1]),
        ("\"at\" <= '2020-05-01'", [1, 2]),
        ("\"at\"::date = '2020-04-30'", [1]),
        ("strftime(serial, '%H') = '18'", [1]),
        ("date_diff('day', ymd, \"at\") = 0 and month(ymd) = 5", [2]),
    ],
)
def test_numbers_and_moments_keep_their_meaning(read, condition, rows):
    assert matching_rows(read(STOPS), condition).frame()["source_row"].tolist() == rows


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("half // 10 = 3", "needs whole numbers"),
        ("\"at\" <= '2020-04-30'", "midnight or the whole day"),
        ("'2020-04-30' >= \"at\"", "midnight or the whole day"),
        ("\"at\" between '2020-04-01' and date '2020-04-30'", "midnight or the whole day"),
    ],
)
def test_what_has_two_meanings_is_refused(read, condition, message):
    with pytest.raises(InputError, match=message):
        matching_rows(read(STOPS), condition)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "lines", "culprit"),
    [("replace({}, '0', '0000000000')", 6, "t5"), ("{0} || {0}", 15, "t14")],
)
def test_a_text_that_runs_away_is_refused_by_its_line(read, step, lines, culprit):
    derive = {"t0": "'x' || ymd"} | {f"t{at + 1}": step.format(f"t{at}") for at in range(lines)}
    with pytest.raises(InputError, match=rf"\[derive\] {culprit}: .*more than 100,000 bytes"):
        matching_rows(read(STOPS), f"length(t{lines}) > 0", ReadOptions(derive=derive))


def test_a_long_sum_runs_or_is_refused(read):
    assert len(matching_rows(read(STOPS), " + ".join(["age"] * 75) + " < 3000")) == 1
    with pytest.raises(InputError, match="nested too deeply"):
        check_filter(" + ".join(["age"] * 100) + " > 0")
