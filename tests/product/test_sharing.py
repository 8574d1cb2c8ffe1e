"""What leaves `store/`: no name of a person, and no cell of very few records."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.orchestration.metadata import describe
from tests.housing_audit.audits import contacts, contacts_study
from tests.studies import build_study

POLICE = """
method = "police_stops"
data = {layout = "stops", path = "stops.csv"}
columns = {unit = "unit", group = "group", searched = "searched", hit = "hit", officer = "officer"}
options = {reference_group = "A", checks = [], units_are = "institutions"}
"""


@pytest.fixture(scope="module")
def police(tmp_path_factory):
    """Three stops of group B in Hamlet, all searched."""
    rng = np.random.default_rng(0)
    stops = pd.DataFrame({"unit": rng.choice(["East", "North", "West"], 6000)})
    stops["group"] = rng.choice(["A", "B"], 6000)
    stops["searched"] = rng.random(6000) < 0.1
    stops.loc[:199, ["unit", "group"]] = ["Hamlet", "A"]
    stops.loc[:2, ["group", "searched"]] = ["B", True]
    stops["hit"] = stops["searched"] & (rng.random(6000) < 0.3)
    stops["officer"] = [f"Zebulon {number}" for number in rng.integers(0, 30, 6000)]
    folder = tmp_path_factory.mktemp("police")
    stops.to_csv(folder / "stops.csv", index=False)
    return build_study(folder, POLICE)


def shared_frames(built):
    for file in built.project.home.tables.rglob("*.parquet"):
        yield file, pd.read_parquet(file)
    for stored in built.project.store.contents(built.study.name):
        if stored.manifest.kind == "exhibit" and stored.manifest.not_applicable is None:
            yield stored.manifest.key, stored.load().data


@pytest.mark.slow
@pytest.mark.xdist_group("sharing")
def test_no_shared_table_holds_a_small_cell(police):
    kept = police.load("clean/counts").cells.query("unit == 'Hamlet' and group == 'B'")
    assert kept["stops"].item() == 3
    seen = 0
    for name, frame in shared_frames(police):
        if {"unit", "group"} <= set(frame):
            own = frame.query("unit == 'Hamlet' and group == 'B'")
            assert own.filter(regex="^(stops|searches|hits|search_rate|hit_rate)").isna().all(axis=None), name
            seen += len(own)
    assert seen >= 3


@pytest.mark.slow
@pytest.mark.xdist_group("sharing")
def test_no_preview_holds_a_small_cell_and_nothing_shared_names_an_officer(police):
    described = [describe(stored) for stored in police.project.store.contents(police.study.name)]
    rows = [record.data for one in described if "preview" in one for record in one["preview"].records]
    small = [row for row in rows if {"Hamlet", "B"} <= set(row.values())]
    assert small and not any({"3", "3.0", "3.00"} & set(row.values()) for row in small)
    texts = [police.report, repr(described), *(frame.to_csv() for _, frame in shared_frames(police))]
    assert not any("Zebulon" in text for text in texts)


def test_an_audit_sets_aside_the_outcomes_of_a_small_cell(tmp_path):
    rows = contacts(groups=("a", "b", "c"))
    is_treated = (rows["group"] == "c") & (rows["arm"] == "letter")
    rows = rows[~is_treated | (is_treated.cumsum() <= 3)]
    for name, options, recorded in (("hidden", "", 0), ("shown", "smallest_cell = 1", 3)):
        audit = contacts_study(tmp_path / name, rows, options=options, target="clean/audit").load(
            "clean/audit"
        )
        arm = audit.contacts["case"].map(audit.cases["arm"])
        assert audit.measures[(audit.contacts["group"] == "c") & (arm == "letter")].count().sum() == recorded
