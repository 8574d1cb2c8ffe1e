"""Files that are easy to misread: `init` finds it, and `check` warns or stops a study that has missed it."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.commands.init import init_study
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import tables
from tests.processes import unavailable
from tests.studies import build_study


@pytest.fixture
def cases(shared_data):
    if not (folder := shared_data.parent / "cases").is_dir():
        unavailable("the folder ../shared/cases is absent")
    return folder


@pytest.fixture
def init(tmp_path, capsys):
    """The study file's text, its tables, and what was printed."""

    def run(method, data):
        if isinstance(data, pd.DataFrame):
            data.to_csv(tmp_path / "rows.csv", index=False)
            data = tmp_path / "rows.csv"
        init_study(method, data, tmp_path / "study.toml", [])
        text = (tmp_path / "study.toml").read_text(encoding="utf-8")
        return text, tomllib.loads(text), capsys.readouterr().out

    return run


def as_shipped(case, folder, target):
    text = next(case.glob("*.toml")).read_text().replace('path = "', f'path = "{case.as_posix()}/')
    return build_study(folder, text, target)


STOPS = {
    "police_stops/ethnicity-column": '"ethnicity" is not used, but marks 1,000 rows as Hispanic',
    "police_stops/several-find-columns": '"weapon_found_flag" (98 rows)',
    "police_stops/tally-column": "adds up to 18,828 over 336 rows",
    "mortgage_credit/denials-with-rate": "(1, 2, 4, 31, 32) look like codes",
    "bail_decisions/new-york-public-layout": '"Ethnicity" is not used, but marks 2,030 rows',
}
WARNINGS = {
    "mortgage_credit/group-dummies": "typical value is 179, which is implausible",
    "mortgage_credit/unscored-group": "fall mostly on B: 526 of its 765",
}


@pytest.mark.slow
@pytest.mark.parametrize("case", WARNINGS)
def test_a_study_that_misreads_its_file_is_warned(cases, tmp_path, case):
    check = as_shipped(cases / case, tmp_path, "data_check").load("data_check")
    assert any(WARNINGS[case] in warning for warning in check.warnings), check.warnings


@pytest.mark.parametrize("case", STOPS)
def test_a_study_that_surely_misreads_its_file_is_stopped(cases, tmp_path, case):
    with pytest.raises(InputError, match=re.escape(STOPS[case])):
        as_shipped(cases / case, tmp_path, "data_check")


def test_the_check_shows_what_a_list_became(cases, tmp_path):
    check = as_shipped(cases / "police_stops/lists-in-a-cell", tmp_path, "data_check").load("data_check")
    hits = {one.became: one.written for one in check.values if one.role == "hit"}
    assert hits == {"no": "None", "yes": "Drugs (90); Drugs|Alcohol (70); Alcohol (40)"}


@pytest.mark.slow
def test_rows_dropped_from_one_group_put_a_caveat_on_its_gaps_alone(cases, tmp_path):
    rows = as_shipped(cases / "mortgage_credit/unscored-group", tmp_path, "estimates").estimates
    has_caveat = rows["caveat"].str.contains("fall mostly on B", na=False)
    is_gap = rows["estimand"].str.contains("gap")
    assert is_gap.any()
    assert has_caveat[is_gap].all()
    assert not has_caveat[rows["group"] == "A"].any()


COUNTS = {
    "ethnicity-column": {"W": [3000, 120, 48], "B": [1500, 120, 24], "Hispanic": [1000, 120, 18]},
    "several-find-columns": {"White": [2000, 160, 48], "Black": [2000, 300, 120]},
    "tally-column": {"White": [14016, 96, 36], "Hispanic": [4812, 60, 12]},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", COUNTS)
def test_init_alone_gives_the_right_counts_and_marks_its_guess(cases, init, tmp_path, case):
    text, _, printed = init("police_stops", cases / "police_stops" / case / "stops.csv")
    counts = build_study(tmp_path, text, "data_check").load("data_check").groups.set_index("group")
    assert counts[["stops", "searches", "hits"]].T.to_dict("list") == COUNTS[case]
    assert printed.count("- CHECK") == 2  # that guess, and the reference group


def test_a_case_column_is_found_by_its_values(cases, init, tmp_path):
    case = cases / "housing_audit/init-misses-case-column"
    text, study, printed = init("housing_audit", case / "data.csv")
    assert study["columns"]["case"] == "firmid"
    assert "CHECK case" in printed
    gaps = build_study(tmp_path, text, "estimates").estimates.query("estimand == 'net_gap'")
    assert gaps["std_error"].round(4).eq(0.0433).any()
    notes = as_shipped(case, tmp_path / "unmatched", "data_check").load("data_check").notes
    assert any("No [columns] case is named" in note for note in notes)
    assert not any("Few or no cases" in note for note in notes)


def test_an_appraisal_is_no_rate_and_a_groups_dummy_no_feature(cases, init):
    _, study, printed = init("mortgage_credit", cases / "mortgage_credit/group-dummies/loans.csv")
    assert "rate" not in study["columns"]
    assert study["columns"]["features"] == ["ratio", "apr"]
    assert "apr has a typical value of 179" in printed


def test_a_file_without_a_header_is_told_so(cases, init):
    _, _, printed = init("mortgage_credit", cases / "mortgage_credit/no-header/loans.txt")
    assert "TODO The first row of loans.txt looks like data" in printed


def test_a_date_is_put_together_from_its_parts(cases, init):
    _, study, printed = init(
        "speeding_penalties", cases / "speeding_penalties/year-and-month-columns/data.csv"
    )
    assert study["columns"]["date"] == ["year", "month"]
    assert "missing = [" not in printed


@pytest.fixture
def stops():
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "race": random.choice(["White", "Black"], 300),
            "searched": random.choice(["Y", "N"], 300),
            "age": random.integers(18, 80, 300).astype(str),
        }
    )


def test_an_answer_is_never_offered_as_a_missing_value(stops, init, tmp_path):
    stops["found"] = ["Knife", *["No Arrest"] * 200, *["Drugs"] * 99]
    text, _, printed = init("police_stops", stops)
    assert "TODO [recode.hit]" in printed
    with pytest.raises(InputError, match=r"No Arrest.*recode\.hit") as error:
        build_study(tmp_path, text, "data_check")
    assert "missing = [" not in f"{printed} {error.value}"
    stub = text.replace("# [recode.hit]\n# yes = []\n# no", '[recode.hit]\nyes = ["Knife", "Drugs"]\nno')
    stub = stub.replace('"No Arrest", "Drugs", "Knife"]', '"No Arrest"]')
    hits = build_study(tmp_path, stub, "data_check").load("data_check").groups["hits"].sum()
    assert hits == len(stops.query("searched == 'Y' and found != 'No Arrest'"))


def test_a_usual_name_gives_way_to_a_column_whose_values_fit(stops, init):
    stops = stops.rename(columns={"searched": "search_conducted"}).assign(searched=np.arange(300))
    _, study, printed = init("police_stops", stops.assign(ethnicity=stops["race"]))
    assert study["columns"]["searched"] == "search_conducted"
    assert "searched cannot be read as yes or no" in printed
    assert "Other candidates: ethnicity" in printed


def test_an_optional_role_that_would_cost_many_rows_is_left_out(stops, init):
    _, study, printed = init(
        "police_stops", stops.assign(agency=["A", "B"] * 150, state=["CT", "NY", ""] * 100)
    )
    assert "geography" not in study["columns"]
    assert "state is missing in 33.3% of rows" in printed


@pytest.mark.parametrize("cell", ["", "#REF!", "<5"])
def test_a_tally_with_a_bad_cell_is_not_overlooked(stops, init, cell):
    _, study, printed = init("police_stops", stops.assign(count=[cell, *[7] * 299]))
    assert study["data"]["count"] == "count"
    assert 'TODO rows.csv, column "count"' in printed


def test_init_decodes_the_file_once(stops, init, monkeypatch):
    decoded = []
    decode = tables.read_delimited
    monkeypatch.setattr(tables, "read_delimited", lambda *given: decoded.append(given) or decode(*given))
    _, study, printed = init("police_stops", stops.assign(n=[1, 2, 3] * 100))
    assert study["data"]["count"] == "n"
    assert "TODO" not in printed
    assert len(decoded) == 1
