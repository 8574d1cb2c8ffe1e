"""`discrim init` writes a study that runs after no more than the edits it marked."""

import itertools
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.commands.init import init_study
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, read_table
from discrim_assets.platform.starting import sampling
from tests.studies import build_study

TWO_GROUPS = {"groups": ("options", '["white", "black"]')}
JUDGES = {
    "misconduct_rate": ("columns", '["misconduct_white", "misconduct_black"]'),
    "misconduct_se": ("columns", '["approx_se_misconduct_white", "approx_se_misconduct_black"]'),
    "cases": ("columns", '"approx_cases"'),
}
# The file, its method, the layout and one role that must be guessed, and the edits that must be marked.
REAL_FILES = [
    ("police_stops/nc_departments_2009_2014.csv", "police_stops", "counts", ("hits", "num_hits"), {}),
    ("police_stops/state_patrol_thresholds.csv", "police_stops", "counts", ("geography", "state"), {}),
    ("police_stops/ct_hartford_stops.csv.gz", "police_stops", "open_policing", None, {}),
    ("police_stops/nc_stops_one_week_2016.csv.gz", "police_stops", "stops", ("unit", "agency"), {}),
    ("originals/north_carolina.RData", "police_stops", "counts", ("unit", "police_department"), {}),
    ("bail_decisions/harris_county_cases.csv", "bail_decisions", "cases", ("judge", "court_id"), TWO_GROUPS),
    (
        "bail_decisions/philadelphia_cases.parquet",
        "bail_decisions",
        "cases",
        ("judge", "judge_id"),
        TWO_GROUPS,
    ),
    (
        "bail_decisions/published_judge_estimates.csv",
        "bail_decisions",
        "judges",
        ("judge", "judge_id"),
        JUDGES,
    ),
    ("mortgage_credit/bondora_loans.csv", "mortgage_credit", "loans", ("outcome", "default"), {}),
    ("mortgage_credit/boston_hmda.csv", "mortgage_credit", "loans", ("group", "afam"), {}),
    ("originals/HMDA.csv", "mortgage_credit", "loans", ("outcome", "deny"), {}),
    ("housing_audit/bertrand_mullainathan_resumes.csv", "housing_audit", "contacts", ("case", "ad_id"), {}),
    ("housing_audit/christensen_rental_trios.csv", "housing_audit", "contacts", ("case", "listing_id"), {}),
    ("housing_audit/synthetic_standin_cases.csv", "housing_audit", "nyc_files", None, {}),
    ("housing_audit/oreopoulos_resumes.csv.gz", "housing_audit", "contacts", ("case", "firmid"), {}),
    ("originals/lakisha_aer.dta", "housing_audit", "contacts", ("outcome", "call"), {}),
    ("originals/toxic_discrimination_data.dta", "housing_audit", "contacts", ("case", "Address"), {}),
    (
        "speeding_penalties/derived/monthly_ticket_counts.csv",
        "speeding_penalties",
        "counts",
        ("exposure", "licensed_driver_days"),
        {"policy_date": ("options", "2008-04-01")},
    ),
]


def edited(text, edits):
    for key, (table, value) in edits.items():
        text = text.replace(f"\n[{table}]\n", f"\n[{table}]\n{key} = {value}\n")
    return text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "method", "layout", "role", "edits"), REAL_FILES, ids=[row[0] for row in REAL_FILES]
)
def test_every_real_file(shared_data, tmp_path, capsys, file, method, layout, role, edits):
    init_study(method, shared_data / file, tmp_path / "study.toml", [])
    text, marked = (
        (tmp_path / "study.toml").read_text(),
        re.findall("(?:TODO|CHECK) .*", capsys.readouterr().out),
    )
    written = tomllib.loads(text)
    assert written["data"]["layout"] == layout
    assert role is None or role in written["columns"].items()
    assert all(any(key in mark for mark in marked) for key in edits)
    assert any(mark.startswith("TODO") for mark in marked) == (bool(edits) and edits is not JUDGES)
    if edits:  # without any, init has just read the data itself
        assert build_study(tmp_path, edited(text, edits), "estimates").estimates["estimate"].notna().any()


def test_roles_are_found_from_values_or_left_open(tmp_path):
    rows = ["Who,Patted down,Cuffed,Note"] + [
        f'{who},{flag},{flag},"a\nb"' for who in ("White", "Black") for flag in ("yes", "no")
    ]
    (tmp_path / "my data (1).csv").write_text("\n".join(rows))
    init_study("police_stops", tmp_path / "my data (1).csv", tmp_path / "study.toml", ["layout=stops"])
    text = (tmp_path / "study.toml").read_text()
    assert tomllib.loads(text)["columns"] == {"group": "Who"}
    assert re.search("# CHECK group", text)
    assert re.search("# TODO searched.*Patted down", text)


def test_an_existing_study_file_is_never_overwritten(tmp_path):
    (tmp_path / "rows.csv").write_text("group,searched\na,1\nb,0\n")
    (tmp_path / "rows.toml").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        init_study("police_stops", tmp_path / "rows.csv", tmp_path / "rows.toml", [])
    assert (tmp_path / "rows.toml").read_text() == "mine"


def drafted(folder, method, data, *settings):
    """The study file that init writes, as a document and as text."""
    if isinstance(data, pd.DataFrame):
        data.to_csv(folder / "rows.csv", index=False)
        data = folder / "rows.csv"
    init_study(method, data, folder / "study.toml", settings)
    text = (folder / "study.toml").read_text(encoding="utf-8")
    return tomllib.loads(text), text


def anonymous_stops(size=1500):
    rng = np.random.default_rng(0)
    officer = rng.integers(0, 40, size)
    searched = rng.random(size) < 0.2
    return pd.DataFrame(
        {
            "a": rng.choice(["BLACK", "WHITE", "BROWN", "BLONDE"], size),  # hair
            "b": np.where(officer % 3, "White", "Black"),  # the officer's race
            "c": rng.choice(["White", "Black", "Hispanic"], size),
            "d": rng.random(size) < 0.5,
            "e": searched & (rng.random(size) < 0.3),
            "f": searched,
            "g": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 300, size), "D"),
            "h": officer,
        }
    )


@pytest.mark.slow
def test_roles_are_found_by_structure_and_marked(tmp_path):
    written, text = drafted(tmp_path, "police_stops", anonymous_stops())
    assert written["columns"] == {"group": "c", "searched": "f", "hit": "e", "date": "g"}
    assert all(f"# CHECK {role}" in text for role in written["columns"])


@pytest.mark.slow
def test_a_repeated_identifier_becomes_the_record(tmp_path):
    stops = anonymous_stops().rename_axis("StopNo").reset_index()
    charges = pd.concat([stops, stops[::2]]).sort_index().assign(charge=lambda rows: range(len(rows)))
    assert drafted(tmp_path, "police_stops", charges)[0]["data"]["record"] == "StopNo"


@pytest.mark.slow
def test_a_panel_is_found_by_its_key_and_its_switch(tmp_path):
    rng = np.random.default_rng(0)
    panel = pd.DataFrame(itertools.product(range(2001, 2013), range(101, 121)), columns=["a", "b"])
    panel["c"] = (panel["a"] > 2006).astype(int)
    panel["d"] = (panel["b"] > 110).astype(int)
    panel["e"] = panel["c"] * panel["d"]
    panel["f"] = rng.poisson(40, len(panel))
    written, _ = drafted(tmp_path, "speeding_penalties", panel)
    assert written["columns"] == {"date": "a", "unit": "b", "policy": "e", "events": "f"}


@pytest.mark.parametrize("note", ["plain", '"two\nlines"'])
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_large_file_is_sampled_in_whole_rows(tmp_path, monkeypatch, note, suffix):
    monkeypatch.setattr(sampling, "LARGE_BYTES", 1 << 18)
    monkeypatch.setattr(sampling, "_SAMPLE_BYTES", 1 << 18)
    file = tmp_path / "rows.csv"
    file.write_text("row,note\n" + "".join(f"{row},{note}\n" for row in range(100_000)))
    if suffix == ".parquet":
        pd.read_csv(file).to_parquet(file := tmp_path / "rows.parquet", row_group_size=5000)
    rows = read_table(sampling.sampled([file], ReadOptions())).rows.frame()
    assert 10_000 < len(rows) < 50_000
    assert set(rows["note"]) == {note.strip('"')}
    assert rows["row"].is_unique
    assert (rows["row"].astype(int).max() > 85_000) == (note == "plain" or suffix == ".parquet")
