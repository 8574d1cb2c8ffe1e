import pytest

from discrim_assets.platform.errors import NotApplicable
from tests.studies import build_study

COUNT_COLUMNS = """
[columns]
unit = "{unit}"
group = "driver_race"
stops = "num_stops"
searches = "num_searches"
hits = "num_hits"
"""


def start(layout, file):
    return f"method = 'police_stops'\n[data]\nlayout = '{layout}'\npath = '{file}'\n"


@pytest.mark.slow
def test_north_carolina_rates_and_table_3(shared_data, tmp_path):
    text = start("counts", shared_data / "police_stops/nc_departments_2009_2014.csv")
    built = build_study(tmp_path, text + COUNT_COLUMNS.format(unit="police_department"), "exhibits/table_3")
    assert built.load("exhibits/table_3").data.to_numpy().tolist() == [
        ["Black", 1, 2, 40, 57],
        ["Hispanic", 2, 24, 7, 67],
    ]
    rates = built.load("rate_tests").rates.set_index(["measure", "group"])["estimate"]
    assert rates["search", "Black"] == 98_538 / 1_810_608
    assert rates["hit", "White"] == 22_114 / 68_199


@pytest.mark.slow
def test_one_state_of_the_patrol_file_runs_from_a_study_file(shared_data, tmp_path):
    text = (
        start("counts", shared_data / "police_stops/state_patrol_thresholds.csv")
        + "filter = \"state = 'CT'\""
    )
    text += COUNT_COLUMNS.format(unit="location_variable") + "[options]\nmodels = ['beta_tight']"
    built = build_study(tmp_path, text, "estimates")
    for group, published in {"White": 0.271, "Black": 0.189, "Hispanic": 0.201}.items():
        row = built.estimate("threshold", model="beta_tight", group=f"{group} drivers")
        assert row["estimate"] == pytest.approx(published, abs=0.01)


@pytest.mark.slow
def test_hartford_loads_whole_and_is_flagged_for_2014(shared_data, tmp_path):
    text = start("open_policing", shared_data / "police_stops/ct_hartford_stops.csv.gz")
    built = build_study(tmp_path, text, "data_check")
    check = built.load("data_check")
    assert check.groups.set_index("group")[["stops", "searches", "hits"]].T.to_dict("list") == {
        "white": [6057, 1705, 21],
        "black": [7104, 2037, 35],
        "hispanic": [5073, 1389, 25],
        "asian/pacific islander": [176, 47, 0],
        "other": [29, 10, 0],
    }
    assert check.groups["unknown_outcomes"].sum() == 3
    assert "to 57.6% in 2014" in built.load("clean/counts").caveats[0]
    assert any("1,231 stops have no unit" in warning for warning in check.warnings)
    assert not any("not_missing" in warning for warning in check.warnings)


@pytest.mark.slow
def test_a_file_without_contraband_gets_the_benchmark_test_alone(shared_data, tmp_path):
    text = start("stops", shared_data / "police_stops/nc_stops_one_week_2016.csv.gz")
    built = build_study(
        tmp_path,
        text
        + 'unused = ["driver_ethnicity"]\n[columns]\nunit = "agency"\ngroup = "driver_race"\n'
        + 'searched = "driver_searched"\n[options]\nchecks = []',
    )
    assert set(built.estimates["estimand"]) == {"search_rate", "search_rate_gap", "search_ratio_per_stop"}
    assert built.load("data_check").groups["searches"].sum() == 734
    assert "hits" not in built.load("data_check").groups
    assert "The outcome test, the robust outcome test and the threshold test were not run." in built.report
    assert isinstance(built.load("exhibits/table_3"), NotApplicable)
