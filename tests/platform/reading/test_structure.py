"""Records that are spread over several rows, files or tables give what the flat table gives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from discrim_assets import analyze
from discrim_assets.platform.benchmark import read_benchmark
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.raw import locate
from discrim_assets.platform.reading import ReadOptions, Role, limits, read_table, select_roles
from discrim_assets.platform.reading.joining import Join
from discrim_assets.platform.records import read_files, read_roles
from discrim_assets.platform.studies.loading import parse_study
from discrim_assets.platform.studies.method import Methods
from discrim_assets.platform.studies.settings import BenchmarkTable
from tests.studies import build_study

ROLES = [
    Role("group", "label", "a label"),
    Role("cited", "flag", "a flag"),
    Role("age", "number", "a number", missing="keep"),
    Role("date", "date", "a date"),
]


def stops_and_charges(rng, size=200):
    stops = pd.DataFrame(
        {
            "stop": [f"{number:05}" for number in rng.permutation(size)],
            "group": rng.choice(["White", "Black"], size),
            "age": rng.choice([*range(18, 70), np.nan], size),
            "date": (pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 300, size), "D")).date,
        }
    )
    charges = pd.DataFrame({"stop": stops["stop"].repeat(rng.integers(1, 5, size))})
    charges["cited"] = rng.random(len(charges)) < 0.3
    return stops.assign(cited=stops["stop"].map(charges.groupby("stop")["cited"].any())), charges


def saved(frame, file):
    frame.to_csv(file, index=False) if file.suffix == ".csv" else frame.to_parquet(file, index=False)
    return file


def typed(source, options, roles=ROLES):
    records = select_roles(source, roles, {}, options)
    assert records.attrition.remaining == len(records.rows)
    return records.rows.frame().drop(columns="source_row"), records


@pytest.mark.parametrize(("seed", "suffix"), [(0, ".csv"), (1, ".parquet"), (2, ".csv")])
def test_rows_and_tables_equal_the_flat_table(tmp_path, seed, suffix):
    rng = np.random.default_rng(seed)
    flat, charges = stops_and_charges(rng)
    expected, _ = typed(read_table([saved(flat, tmp_path / f"flat{suffix}")]), ReadOptions())
    stops = flat.drop(columns="cited")

    options = ReadOptions(record="stop")
    rows = stops.merge(charges)
    rows = pd.concat([rows, rows.sample(50, random_state=seed)])  # exact copies, far from their originals
    by_row, records = typed(read_table([saved(rows, tmp_path / f"rows{suffix}")], options), options)
    pd.testing.assert_frame_equal(by_row, expected)
    assert records.attrition.dropped == (("Further rows of the same record", len(rows) - len(flat)),)

    shuffled = charges.sample(frac=1, random_state=seed).astype({"stop": int})  # its zeros are lost
    join = Join("charges", read_table([saved(shuffled, tmp_path / f"charges{suffix}")]), {"stop": "stop"})
    by_table, _ = typed(read_table([saved(stops, tmp_path / f"stops{suffix}")], joins=[join]), ReadOptions())
    pd.testing.assert_frame_equal(by_table, expected)


def test_rows_that_disagree_are_counted(read):
    text = "id,group,cited,age,date\n1,A,0,30,2020-01-01\n1,A,1,31,2020-01-01\n2,A,0,,2020-01-02\n"
    text += "2,B,1,40,2020-01-02\n,B,0,50,2020-01-03\n,B,1,,2020-01-03\n"
    rows, records = typed(read(text), ReadOptions(record="id"))
    assert rows["cited"].tolist() == [True, False, True]
    assert rows["age"].tolist()[:2] == [30, 50]
    assert records.attrition.dropped == (("Further rows of the same record", 2), ("Missing group", 1))
    assert [warning.split(". ")[0] for warning in records.warnings] == [
        "[data] record: 2 row(s) have no identifier",
        'The rows of 1 record(s) disagree on "group"',
        'The rows of 1 record(s) disagree on "age"',
    ]


def test_two_joins_keep_one_record_and_point_to_its_row(read, tmp_path):
    finds = read("stop,kind,age\n2,drugs,1\n2,cash,1\n9,gun,1\n", "finds.csv")
    charges = read("id,cited\n1,no\n2,no\n2,yes\n3,no\n", "charges.csv")
    read("stop,group,age\n1,A,20\n2,B,30\n3,A,x\n", "stops.csv")
    joins = [Join("finds", finds, {"stop": "stop"}), Join("charges", charges, {"stop": "id"})]
    source = read_table([tmp_path / "stops.csv"], joins=joins)
    assert "2 of 3 rows (66.7%) found no match in finds.csv. Of its 3 rows, 1 matched none" in source.notes[0]
    roles = [
        Role("finds", "flag", "a match"),
        Role("cited", "flag", "a flag"),
        Role("drugs", "flag", "a kind"),
    ]
    options = ReadOptions(derive={"drugs": "coalesce(finds.kind = 'drugs' and finds.age = 1, false)"})
    assert typed(source, options, roles)[0].to_numpy().tolist() == [[False] * 3, [True] * 3, [False] * 3]
    with pytest.raises(InputError, match='"x" in data row 3'):
        typed(source, options, [Role("age", "number", "a number")])
    with pytest.raises(InputError, match=r'^finds.csv, column "kind": .* the match for data row 2 of stops'):
        typed(source, options, [Role("kind", "number", "a number")])


def test_a_join_that_cannot_be_meant_is_refused(read, tmp_path, monkeypatch):
    other = read("a,b\n" + "1,x\n" * 30, "other.csv")
    read("a,b,n\n" + "1,y,2\n" * 30, "own.csv")
    with pytest.raises(InputError, match=r"no row of own\.csv matches"):
        read_table([tmp_path / "own.csv"], joins=[Join("other", other, {"b": "b"})])
    with pytest.raises(InputError, match=r"cannot be combined with \[data\] count"):
        read_table([tmp_path / "own.csv"], ReadOptions(count="n"), [Join("other", other, {"a": "a"})])
    monkeypatch.setattr(limits, "MAX_TALLIED_RECORDS", 100)
    with pytest.raises(InputError, match="would make 900 rows"):
        read_table([tmp_path / "own.csv"], joins=[Join("other", other, {"a": "a"})])


def test_a_column_can_hold_each_rows_file(read, tmp_path):
    read("x\n1\n2\n", "north's.csv")
    read("x\n3\n", "south.csv")
    source = read_table(sorted(tmp_path.glob("*.csv")), ReadOptions(file_column="source"))
    assert source.rows.frame()["source"].tolist() == ["north's.csv", "north's.csv", "south.csv"]
    with pytest.raises(InputError, match='there is a column "X"'):
        read("x\n1\n", file_column="X")


STUDY = """
method = "lending_decisions"
data = { layout = "applications", path = "files" }
join.decisions = { path = "files/decisions.csv", on = "stop" }
columns = { group = "group", denied = "cited" }
subsamples = { some = "age > 30" }
"""


@pytest.mark.slow
def test_a_study_reads_its_join_and_rebuilds_when_that_changes(tmp_path):
    flat, charges = stops_and_charges(np.random.default_rng(0), 600)
    (tmp_path / "files").mkdir()
    saved(flat.drop(columns="cited"), tmp_path / "files/own.csv")
    saved(charges, tmp_path / "files/decisions.csv")
    build_study(tmp_path, STUDY, "estimates")
    built = build_study(tmp_path, STUDY, "subsamples/estimates")
    older = flat[flat["age"] > 30].groupby("group")["cited"].mean()
    assert built.estimate("denial_rate", "some", group="Black")["estimate"] == pytest.approx(older["Black"])
    saved(charges.assign(cited=~charges["cited"]), tmp_path / "files/decisions.csv")
    turned = (~charges["cited"]).groupby(charges["stop"]).any()[flat.loc[flat["group"] == "Black", "stop"]]
    built = build_study(tmp_path, STUDY, "estimates")
    assert built.estimate("denial_rate", group="Black")["estimate"] == pytest.approx(turned.mean())


@pytest.mark.slow
def test_a_repeated_identifier_stops_an_analysis_until_it_is_settled():
    flat, charges = stops_and_charges(np.random.default_rng(0), 600)
    columns = {"group": "group", "denied": "cited"}
    stops = flat.drop(columns="cited")
    rows = stops.merge(charges).assign(line=lambda rows: rows.index).rename(columns={"stop": "Stop ID"})
    with pytest.raises(InputError, match='set record = "Stop ID"'):
        analyze("lending_decisions", rows, columns)
    expected = analyze("lending_decisions", flat, columns).estimates
    pd.testing.assert_frame_equal(
        analyze("lending_decisions", rows, columns, record="Stop ID").estimates, expected
    )
    join = {"charges": {"data": charges, "on": "stop"}}
    pd.testing.assert_frame_equal(analyze("lending_decisions", stops, columns, join=join).estimates, expected)


@pytest.mark.parametrize("units_are", ["institutions", "people"])
def test_a_benchmark_is_labelled_as_the_records_are(tmp_path, units_are):
    (tmp_path / "stops.csv").write_text("pct,group,searched\n01,W,0\n01,B,1\n02,W,0\n")
    (tmp_path / "people.csv").write_text("area;race;n\n1;W;10\n1;white;5\n2;B;7\n3;B;1\n")
    document = {
        "method": "police_stops",
        "data": {"layout": "stops", "path": "stops.csv"},
        "columns": {"unit": "pct"},
        "recode": {"group": {"White": ["W"], "Black": ["B"]}},
        "options": {"units_are": units_are},
    }
    study = parse_study(document, "study", tmp_path, Methods())
    study = replace(study, benchmark=BenchmarkTable(path="people.csv", unit="area", group="race", size="n"))
    files = locate(study)
    records = read_roles(study, read_files(study, files), Methods()["police_stops"].layouts["stops"].roles)
    first, _, second = records.rows.frame()["unit"]
    sizes = read_benchmark(study, files, records).set_index(["unit", "group"])["size"].to_dict()
    unvisited = "3" if units_are == "institutions" else "Area without records 3"
    assert sizes == {(first, "White"): 15, (second, "Black"): 7, (unvisited, "Black"): 1}
