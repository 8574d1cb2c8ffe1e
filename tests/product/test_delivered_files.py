"""Files as agencies deliver them give their right counts from `init` alone."""

import tomllib

import pandas as pd
import pytest

from discrim_assets import analyze
from discrim_assets.platform.commands.init import init_study
from discrim_assets.platform.errors import InputError
from tests.studies import build_study

pytestmark = pytest.mark.slow


@pytest.fixture
def cases(shared_data):
    return shared_data.parent / "cases"


@pytest.fixture
def from_init(tmp_path):
    def from_init(method, data, target="data_check"):
        init_study(method, data, tmp_path / "study.toml", [])
        text = (tmp_path / "study.toml").read_text(encoding="utf-8")
        assert "TODO" not in text
        return build_study(tmp_path, text, target)

    return from_init


def sample_of(built):
    return built.load("raw/table").rows.frame()


def test_a_row_for_each_charge(cases, tmp_path):
    folder = cases / "police_stops/row-per-charge"
    text = (folder / "row-per-charge.toml").read_text()
    text = text.replace('path = "violations.csv"', f'path = "{folder}/violations.csv"\nrecord = "Stop ID"')
    stops = sample_of(build_study(tmp_path, text, "data_check"))
    cited = stops.groupby(stops["group"].str.title())[stops.filter(like="outcomes:").columns[0]]
    assert len(stops) == 2789
    assert cited.agg(["sum", "size"]).loc[["Black", "Hispanic", "White"]].to_numpy().tolist() == [
        [305, 768],
        [251, 521],
        [540, 1153],
    ]


def test_a_folder_of_british_forces(cases, from_init):
    records = from_init("police_stops", cases / "police_stops/uk-folder/forces").load("raw/table")
    assert records.attrition.rows_read == 212 + 227 + 292
    assert set(records.rows.frame()["unit"]) == {"surrey", "northamptonshire", "city-of-london"}


def test_british_forces_are_not_pooled(cases, from_init):
    built = from_init("police_stops", cases / "police_stops/uk-forces-pooled/download", "estimates")
    gaps = built.estimates.query("estimand == 'hit_rate_gap' and verdict.notna()")
    assert gaps["estimate"].tolist() == [pytest.approx(0, abs=0.01)]
    assert gaps["verdict"].tolist() == ["unclear"]


def test_a_force_without_the_officers_view_takes_the_persons_own(cases, from_init, tmp_path):
    (tmp_path / "forces").mkdir()
    surrey = pd.read_csv(cases / "police_stops/uk-folder/forces/2021-06-surrey-stop-and-search.csv")
    surrey.to_csv(tmp_path / "forces/2021-06-north-stop-and-search.csv", index=False)
    blank = surrey.assign(**{"Officer-defined ethnicity": None})
    blank.to_csv(tmp_path / "forces/2021-06-south-stop-and-search.csv", index=False)
    white = sample_of(from_init("police_stops", tmp_path / "forces")).query("group == 'White'")
    people = surrey[surrey["Type"] != "Vehicle search"]
    assert white["unit"].value_counts().to_dict() == {
        "north": (people["Officer-defined ethnicity"] == "White").sum(),
        "south": people["Self-defined ethnicity"].str.startswith("White").sum(),
    }


def test_searches_of_vehicles_have_no_group_to_lack(cases, from_init):
    built = from_init("police_stops", cases / "police_stops/uk-vehicle-searches/searches.csv")
    assert [count for _, count in built.load("raw/table").attrition.dropped] == [158, 23]


def test_californias_statewide_file(cases, from_init):
    stops = sample_of(from_init("police_stops", cases / "police_stops/init-ripa/ripa.csv"))
    assert (len(stops), stops["searched"].sum(), stops.loc[stops["searched"], "hit"].sum()) == (600, 66, 26)


def test_new_yorks_ones_and_blanks(cases, from_init):
    built = from_init("police_stops", cases / "police_stops/nypd-2014-ones-and-blanks/stops.csv")
    frisks = sample_of(built).query("searched").groupby("group")["hit"].agg(["sum", "count"])
    assert frisks.loc[["White", "Black"]].to_numpy().tolist() == [[30, 342], [73, 1869]]
    written = pd.read_csv(cases / "police_stops/nypd-2014-ones-and-blanks/stops.csv", dtype=str)
    has_force = written.filter(like="pf_").isin(["Y", "1"]).any(axis="columns")
    assert has_force.sum() == 1332
    assert sample_of(built)["outcomes:force"].sum() == has_force[written["race"].isin([*"BPQWAIZ"])].sum()


def test_a_drawn_gun_is_not_offered_as_a_find(cases, from_init):
    built = from_init("police_stops", cases / "police_stops/nypd-hit-advice/sqf.csv")
    assert not [warning for warning in built.load("data_check").warnings if "_FLAG" in warning]


def test_dollar_bail_and_second_courts_are_left_out(cases, from_init):
    built = from_init("bail_decisions", cases / "bail_decisions/new-york-dollar-bail/cases.csv")
    kept = built.load("raw/table").rows.frame()
    assert (len(kept), kept["judge"].nunique()) == (3160, 10)
    assert kept["released"].mean() == pytest.approx(0.822, abs=5e-4)


@pytest.mark.parametrize("header_lines", [1, 0])
def test_a_modified_lar(cases, from_init, tmp_path, header_lines):
    lines = (cases / "lending_decisions/modified-lar/lar.txt").read_text().splitlines()
    (tmp_path / "lar.txt").write_text("\n".join(lines[1 - header_lines :]))
    rows = from_init("lending_decisions", tmp_path / "lar.txt").load("raw/applications").rows.frame()
    denials = (
        rows.groupby("group")["denied"].agg(["sum", "count"]).loc[["White", "Hispanic", "Black", "Asian"]]
    )
    assert denials.to_numpy().tolist() == [[127, 461], [51, 128], [14, 28], [62, 210]]


def test_hmda_as_r_saves_it(cases, from_init):
    built = from_init("lending_decisions", cases / "platform/hmda-saved-by-r/hmda.csv")
    assert built.load("raw/applications").rows.frame()["denied"].count() == 255


@pytest.mark.parametrize(
    ("file", "layout", "roles"),
    [
        (
            "police_stops/init-seattle/terry.csv",
            "stops",
            {"group": "SubjectPerceivedRace", "searched": "FriskFlag"},
        ),
        (
            "police_stops/init-hair-colour/searches.csv",
            "searches",
            {"group": "Ethnic Appearance", "hit": "Found"},
        ),
        (
            "lending_decisions/init-gender-as-lender/applicants.csv",
            "applications",
            {"group": "gender", "approved": "hired"},
        ),
    ],
)
def test_files_in_no_format(cases, tmp_path, file, layout, roles):
    init_study(file.partition("/")[0], cases / file, tmp_path / "study.toml", [])
    written = tomllib.loads((tmp_path / "study.toml").read_text(encoding="utf-8"))
    assert written["data"]["layout"] == layout
    assert roles.items() <= written["columns"].items()
    assert "lender" not in written["columns"]


def test_analyze_reads_periods_categories_and_an_index(cases):
    months = pd.read_csv(cases / "platform/analyze-period-and-index/months.csv")
    roles = {"date": "month", "events": "events", "policy": "on"}
    periods = months.assign(month=pd.PeriodIndex(months["month"], freq="M"))
    expected = analyze("speeding_penalties", months, roles).estimates
    for frame in (periods.convert_dtypes().astype({"on": "category"}), periods.set_index(["month", "on"])):
        pd.testing.assert_frame_equal(analyze("speeding_penalties", frame, roles).estimates, expected)
    with pytest.raises(InputError, match=r'^The data frame has no column "day"(?!.*header_row)'):
        analyze("speeding_penalties", months, roles | {"date": "day"})
