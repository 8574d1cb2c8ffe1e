from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.raw import RawFiles
from discrim_assets.police_stops.data.sample import count_cells
from discrim_assets.police_stops.paper.files import fixed_width, nc_archive
from discrim_assets.police_stops.paper.files.fixed_width import COLUMNS_READ, read_format
from discrim_assets.police_stops.paper.files.simulated_tables import WIDTHS, write_state_table
from discrim_assets.police_stops.paper.files.simulator import simulate_cells
from discrim_assets.police_stops.study import Dials, PoliceOptions
from tests.studies import build_study

TOWN, NOON = "Peña's Town, East", "2012-02-29 12:30:00.000"
TABLES = {
    "STOP": [
        "StopID AgencyDescription StopDate",
        *[(n, TOWN, NOON) for n in range(1, 7)],
        (7, nc_archive.PATROL, NOON),
        (8, "Hamlet", NOON),
    ],
    "PERSON": [
        "StopID Type Gender Ethnicity Race",
        *[
            (1, "D", "M", "N", "W"),
            (1, "P", "F", "N", "B"),
            (2, "D", "F", "H", "B"),
            (3, "D", "M", "\0", "B"),
        ],
        *[(4, "D", "M", "N", "B"), (5, " ", "M", "N", "B"), (6, "D", " ", "N", "W"), (7, "D", "M", "N", "W")],
        (8, "D", "M", "N", "W"),
    ],
    "SEARCH": ["SearchID StopID PersonID Type", (11, 1, 999, 3), (12, 2, 2, 3), (13, 4, 4, 1)],
    "SEARCHBASIS": ["SearchID StopID Basis", (11, 1, "SM"), (11, 1, "ER"), (12, 2, "OI")],
    "CONTRABAND": ["SearchID StopID Grams", (11, 1, ".00"), (13, 4, "2.5")],
}


@pytest.fixture
def delivery(tmp_path):
    for table, (header, *rows) in TABLES.items():
        columns = [
            np.array([str(value).encode("latin-1") for value in values]) for values in zip(*rows, strict=True)
        ]
        write_state_table(tmp_path, table, dict(zip(header.split(), columns, strict=True)))
    return tmp_path


def joined(folder):
    files = RawFiles(tuple(folder.iterdir()))
    return nc_archive.join_tables({name: nc_archive.state_table(files, name) for name in COLUMNS_READ})


def stops_of(folder):
    return joined(folder).rows.frame().set_index("stop_id").sort_index()


def test_each_cleaning_rule(delivery):
    stops = stops_of(delivery)
    assert stops["group"].fillna("").tolist() == [
        "White",
        "Hispanic",
        "",
        "Black",
        "",
        "White",
        "White",
        "White",
    ]
    assert stops.index[stops["searched"]].tolist() == [1, 2, 4]
    assert stops.index[stops["hit"]].tolist() == [1, 4]
    assert stops.index[stops["has_drugs"]].tolist() == [4]
    assert stops.index[stops["is_probable_cause"]].tolist() == [1]
    assert (stops.loc[1, "search_basis"], stops.loc[1, "unit"], str(stops.loc[1, "time"])) == (
        "ER,SM",
        TOWN,
        "12:30:00",
    )
    sample = nc_archive.paper_sample(
        joined(delivery), PoliceOptions(max_units=1, smallest_cell=1), None, True
    )
    assert [count for _, count in sample.attrition[0].dropped] == [1, 0, 2, 0, 1, 1]
    assert count_cells(sample.rows)[["group", "stops", "searches", "hits"]].to_numpy().tolist() == [
        ["Black", 1, 1, 1],
        ["Hispanic", 1, 1, 0],
        ["White", 1, 1, 1],
    ]


def tabbed(table, content):
    ends = np.cumsum([0, *WIDTHS[table].values()])
    lines = content.split(b"\r\n")[:-1]
    return b"".join(b"\t".join(line[a:b].strip(b" ") for a, b in pairwise(ends)) + b"\r\n" for line in lines)


@pytest.mark.parametrize(
    "rewrite",
    [
        tabbed,
        lambda _, content: content.replace(b"\r\n", b"\n"),
        lambda _, content: content.removesuffix(b"\r\n"),
        lambda _, content: b"\xef\xbb\xbf" + content + b"\r\n    \r\n\r\n",
        lambda _, content: content[:3] + b"\0" + content[3:],
        lambda _, content: b"\r\n".join(line.rstrip(b" ") for line in content.split(b"\r\n")),
    ],
    ids=["tabs", "LF", "no last ending", "BOM and blank lines", "inserted NUL", "trimmed"],
)
def test_other_deliveries_give_the_same_stops(delivery, rewrite, monkeypatch):
    expected = stops_of(delivery)
    for table in TABLES:
        file = delivery / f"{table}.txt"
        file.write_bytes(rewrite(table, file.read_bytes()))
    monkeypatch.setattr(fixed_width, "_BLOCK_BYTES", 300)
    pd.testing.assert_frame_equal(stops_of(delivery), expected)


@pytest.mark.parametrize(
    ("name", "rewrite", "message"),
    [
        ("STOP.txt", lambda content: content * 2, "stop 1 twice"),
        ("PERSON.txt", lambda content: content.replace(b"P", b"D"), "two drivers"),
        ("PERSON.txt", lambda content: content.replace(b"\r\n", b"\r"), "does not fit"),
        ("STOP.txt", lambda content: content.decode("latin-1").encode("utf-16"), "STOP.txt.*UTF-16"),
        ("CONTRABAND.txt", lambda content: b"", "CONTRABAND.txt is empty"),
        ("SEARCH.txt", lambda content: content.replace(b"11", b"1x"), "SearchID"),
        ("STOP_format.txt", lambda content: content[:200], "not a whole format file"),
        ("PERSON_format.txt", lambda content: content.replace(b"Race", b"Rase"), 'no column "Race"'),
    ],
)
def test_a_wrong_delivery_is_refused(delivery, name, rewrite, message):
    (delivery / name).write_bytes(rewrite((delivery / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        joined(delivery)


@pytest.mark.parametrize("table", ["STOP", "SEARCH", "CONTRABAND"])
def test_the_simulator_writes_the_states_own_layout(shared_data, table):
    real = read_format(shared_data / f"police_stops/nc_raw_layout/{table}_format.txt")
    assert list(real.items()) == list(WIDTHS[table].items())


@pytest.mark.slow
def test_the_messy_archive_cleans_to_exactly_the_simulated_counts(tmp_path):
    text = (
        'method = "police_stops"\n[data]\nlayout = "nc_archive"\n[simulation]\nstops = 60000\ndepartments = 7'
    )
    built = build_study(tmp_path, text, "data_check")
    numbers = ["stops", "searches", "hits"]
    expected = simulate_cells(Dials(stops=60_000, departments=7), seed=1).counts
    counts = built.load("clean/counts")
    cells = counts.chosen
    assert counts.cells["searches"].sum() > cells["searches"].sum()
    assert sorted(cells[["group", *numbers]].to_numpy().tolist()) == sorted(
        expected[["group", *numbers]].to_numpy().tolist()
    )
    check = built.load("data_check")
    assert ("Truncated last row", 1) in check.attrition[1].dropped
    assert all(
        sign in " ".join(check.warnings) for sign in ("midnight", "months are missing", "impossible age")
    )

    rows = built.load("clean/sample").rows
    stops = rows.frame()
    for selection, kept in [
        ({"year": 2011}, stops["date"].dt.year == 2011),
        ({"youngest": 21, "oldest": 30}, stops["age"].between(21, 30)),
        ({"first_hour": 0, "last_hour": 3}, stops["time"].astype(str).between("00:00:01", "03:59:59")),
        ({"sex": "female"}, stops["sex"] == "female"),
    ]:
        selection["all_searches"] = True
        assert count_cells(rows, selection)[numbers].sum().tolist() == stops.loc[kept, numbers].sum().tolist()
    winter = count_cells(rows, {"placebo": "season"}).query("group == 'Winter'")["stops"].sum()
    assert winter == stops["date"].dt.month.isin([12, 1, 2]).sum()
    narrow = count_cells(rows, {"probable_cause": True})[numbers].sum().tolist()
    assert narrow == [
        len(stops),
        stops["is_probable_cause"].sum(),
        (stops["is_probable_cause"] & stops["hit"]).sum(),
    ]


@pytest.mark.parametrize("line", [0, 3, -1])
@pytest.mark.parametrize("is_tabbed", [True, False])
def test_a_line_with_a_stray_value_obeys_ragged_rows(delivery, is_tabbed, line):
    file = delivery / "STOP.txt"
    lines = (tabbed("STOP", file.read_bytes()) if is_tabbed else file.read_bytes()).splitlines()
    lines[line] += b"\tstray"
    file.write_bytes(b"\r\n".join(lines))
    files = RawFiles(tuple(delivery.iterdir()))
    with pytest.raises(InputError, match=r'\[data\] ragged_rows = "drop"'):
        nc_archive.state_table(files, "STOP")
    stops = nc_archive.join_tables({name: nc_archive.state_table(files, name, "drop") for name in TABLES})
    assert len(stops.rows) == 7
    assert stops.attrition[0].rows_read == 8
    assert stops.attrition[0].dropped == (("Rows with too few or too many values", 1),)


def test_padding_mends_only_empty_values_at_the_end(delivery):
    file = delivery / "STOP.txt"
    lines = tabbed("STOP", file.read_bytes()).splitlines()
    lines[1] += b"\t"
    lines[2] = lines[2].rstrip(b"\t")
    file.write_bytes(b"\r\n".join([*lines, b""]))
    table = nc_archive.state_table(RawFiles(tuple(delivery.iterdir())), "STOP", "pad")
    assert table.rows.frame()["StopID"].tolist() == list(range(1, 9))


def test_dropping_lines_does_not_hide_a_wrong_format(delivery):
    file = delivery / "STOP.txt"
    file.write_bytes(file.read_bytes().replace(b"\r\n", b"more\r\n"))
    with pytest.raises(InputError, match="Most lines of STOP"):
        nc_archive.state_table(RawFiles(tuple(delivery.iterdir())), "STOP", "drop")
