"""`discrim init` writes a study that runs after no more than the edits it marked."""

import re
import tomllib

import pytest

from discrim_assets.platform.commands.init import init_study
from discrim_assets.platform.errors import InputError
from tests.studies import build_study

TWO_GROUPS = {"groups": ("options", '["white", "black"]')}
JUDGES = {
    "release_rate": ("columns", '["release_white", "release_black"]'),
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
    assert any(mark.startswith("TODO") for mark in marked) == bool(edits)
    if edits:  # without any, init has just read the data itself
        assert build_study(tmp_path, edited(text, edits), "estimates").estimates["estimate"].notna().any()


def test_roles_are_found_from_values_or_left_open(tmp_path):
    rows = ["Who,Patted down,Note"] + [
        f'{who},{flag},"a\nb"' for who in ("White", "Black") for flag in ("yes", "no")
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
