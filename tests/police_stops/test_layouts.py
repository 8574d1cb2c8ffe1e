from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from discrim_assets import InputError, analyze
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.reading import ReadOptions, read_table
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.records import clean_records, read_records
from discrim_assets.police_stops.data.sample import count_cells
from discrim_assets.police_stops.data.threshold_cells import choose_cells
from discrim_assets.police_stops.study import PoliceOptions
from tests.forms import FORMS, write_form
from tests.studies import build_study

COUNTS = pd.DataFrame(
    {
        "unit": ["Peña", "Peña", "O'Neil, East", "O'Neil, East"],
        "group": ["White", "Black"] * 2,
        "stops": [1_250_000, 8000, 900, 700],
        "searches": [41_000, 400, 30, 0],
        "hits": [12_000, 100, 9, 0],
    }
)
STOPS = pd.DataFrame(
    {
        "unit": ["Peña"] * 4,
        "group": ["White", "Black"] * 2,
        "searched": [True, True, False, True],
        "hit": [True, False, False, True],
        "date": pd.to_datetime(["2015-01-13", "2015-02-14", "2016-03-15", "2016-12-31"]),
    }
)


def study_text(layout, path, rest=""):
    return f'method = "police_stops"\n[data]\nlayout = "{layout}"\npath = "{path}"\n{rest}'


def roles(frame):
    return {name: name for name in frame}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_file_form_gives_the_same_cells(form, tmp_path):
    for layout, frame, selection, expected in [
        ("counts", COUNTS, None, [[700, 0, 0], [900, 30, 9], [8000, 400, 100], [1_250_000, 41_000, 12_000]]),
        ("stops", STOPS, {"year": 2016}, [[1, 1, 1], [1, 0, 0]]),
    ]:
        (tmp_path / layout).mkdir()
        saved = write_form(frame, form, tmp_path / layout)
        reading = ReadOptions(**saved.options)
        study = Study(
            "s",
            "police_stops",
            layout,
            PoliceOptions(smallest_cell=1),
            columns=roles(frame),
            read_options=reading,
        )
        cells = count_cells(
            clean_records(study, read_records(study, read_table(saved.paths, reading), False), False).rows,
            selection,
        )
        assert cells[["stops", "searches", "hits"]].to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (COUNTS.assign(hits=[1, 1, 31, 0]), r"data row 3 .*hits \(31\) exceed searches \(30\)"),
        (COUNTS.assign(stops=[50_000, 300, 900, 700]), r"searches \(400\) exceed stops \(300\)"),
        (COUNTS.assign(searches=[41_000, 400, 30, -1]), "-1"),
        (COUNTS.assign(unit="Peña"), "duplicate cells.*data row 1 and data row 3"),
        (COUNTS.assign(group="White", unit=list("abcd")), "needs 2 groups"),
        (COUNTS.drop(columns="stops"), 'no column "stops"'),
    ],
)
def test_bad_counts_are_refused_by_name(frame, message):
    with pytest.raises(InputError, match=message):
        analyze("police_stops", frame, roles(frame), layout="counts")


@pytest.mark.slow
def test_two_groups_get_the_simple_tests_and_a_reason(tmp_path):
    COUNTS.to_csv(tmp_path / "counts.csv", index=False)
    rest = '[columns]\nhits = "hits"\n[options]\nchecks = []\n[subsamples]\nlarge = "stops > 5000"'
    built = build_study(tmp_path, study_text("counts", "counts.csv", rest))
    assert not built.estimates["estimand"].str.startswith("threshold").any()
    assert built.estimate("search_rate", "large", group="Black")["estimate"] == 0.05
    assert "at least three groups" in built.load("findings")[-1].text
    assert isinstance(built.load("exhibits/table_2"), NotApplicable)
    assert "Robust outcome test" in built.report


def test_a_missing_outcome_is_never_a_miss_and_a_missing_search_never_a_no():
    stops = pd.DataFrame(
        {
            "group": ["a"] * 5 + ["b"] * 2,
            "searched": ["yes", "yes", "yes", "no", None, "yes", "no"],
            "hit": ["yes", "no", None, None, None, "no", None],
        }
    )
    results = analyze("police_stops", stops, roles(stops), smallest_cell=1)
    rates = results.estimates.query("group == 'a'").set_index("estimand")
    assert rates.loc[["search_rate", "hit_rate"], "estimate"].tolist() == [3 / 4, 1 / 2]
    assert "no recorded outcome" in rates.loc["hit_rate", "caveat"]
    assert "do not record whether there was a search" in rates.loc["search_rate", "caveat"]


def test_unknown_outcomes_leave_both_rates_of_a_cell_unchanged():
    counts = COUNTS.iloc[:2].assign(unknown_outcomes=[0, 100])
    cell = choose_cells(counts, "White", 100).cells.iloc[1]
    assert (cell["stops"], cell["searches"], cell["hits"]) == (6000, 300, 100)


def test_only_the_published_mode_drops_cells_without_a_search():
    counts = pd.DataFrame(
        [(u, g, 900, 40, 9, 0) for u in "abcdefg" for g in "xyz"], columns=[*COUNTS, "unknown_outcomes"]
    )
    counts.loc[20, ["searches", "hits"]] = 0
    chosen = choose_cells(counts, "x", 100)
    assert (len(chosen.fitted()), len(replace(chosen, keeps_unsearched=False).fitted())) == (21, 20)


@pytest.mark.parametrize(
    "names",
    [
        ("raw_row_number", "subject_race", "date", "district", "type"),
        ("driver_race_raw", "driver_race", "stop_date", "county_name", "type"),
    ],
    ids=["2020", "2017"],
)
def test_open_policing_files_need_no_mapping(tmp_path, names):
    searched = np.arange(60) % 4 == 0
    columns = [
        "1|2",
        ["white", "black", "unknown"] * 20,
        "2015-06-13",
        list("pq") * 30,
        ["vehicular"] * 54 + ["pedestrian"] * 6,
    ]
    stops = pd.DataFrame(dict(zip(names, columns, strict=True))).assign(
        search_conducted=np.where(searched, "TRUE", "FALSE"),
        contraband_found=np.where(
            np.arange(60) % 8 == 0, "TRUE", np.where(searched | ("driver_race" in names), "FALSE", "NA")
        ),
    )
    stops.to_csv(tmp_path / "place.csv.zip", index=False)
    check = build_study(tmp_path, study_text("open_policing", "place.csv.zip"), "data_check").load(
        "data_check"
    )
    assert check.groups.set_index("group").loc["white"].tolist() == [18, 5, 3]
    assert dict(check.attrition[0].dropped) == {"Missing group": 20, "Pedestrian stops": 4}
    assert any(names[3] in note for note in check.notes)
