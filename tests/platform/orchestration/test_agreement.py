"""Dagster and the manifests agree on what is stale, and Dagster's own commands build whole studies."""

import subprocess
import sys

import dagster as dg
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest
from dagster._core.storage.event_log import SqliteEventLogStorage

from discrim_assets.platform.orchestration.definitions import build_definitions
from discrim_assets.platform.orchestration.instance import open_instance
from discrim_assets.platform.orchestration.workers import launch
from tests.platform.orchestration.test_definitions import SUBSAMPLES, materialize, metadata_of
from tests.processes import environment


def stale_in_dagster(workshop):
    """What the UI marks, after one tick of the sensor."""
    definitions = build_definitions(workshop.project)
    graph = definitions.resolve_asset_graph()
    with open_instance(workshop.home) as instance:
        with dg.build_sensor_context(instance=instance, definitions=definitions) as context:
            definitions.resolve_sensor_def("raw_files_changed").evaluate_tick(context)
        resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
        return {
            (key.to_user_string(), partition)
            for key in graph.materializable_asset_keys
            for partition in (
                graph.get(key).partitions_def.get_partition_keys()
                if graph.get(key).is_partitioned
                else [None]
            )
            if resolver.get_status(key, partition).name != "FRESH"
        }


@pytest.mark.slow
def test_dagster_sees_a_changed_study_file_or_raw_file_until_it_is_rebuilt(workshop):
    file = workshop.write(rest=SUBSAMPLES)
    workshop.discrim("run", "towns")
    assert stale_in_dagster(workshop) == set()
    file.write_text(f"# A comment changes nothing.\n{file.read_text()}")
    assert stale_in_dagster(workshop) == set()
    changes = [
        lambda: workshop.write(rest=SUBSAMPLES.replace("few = 3", "few = 9"), rows=None),
        lambda: (workshop.folder / "towns.csv").write_text("group,value,town\na,1,x\nb,2,x\na,3,x\nb,9,x\n"),
    ]
    for change in changes:
        change()
        assert {("toy/estimates", "towns"), ("toy/subsamples/fit", "towns/x")} <= stale_in_dagster(workshop)
        workshop.discrim("run", "towns")
        assert stale_in_dagster(workshop) == set()


def test_a_step_on_stale_inputs_fails_and_names_what_to_build(workshop):
    file = workshop.write()
    workshop.build()
    before = workshop.home.report("towns").read_bytes()
    definitions = build_definitions(workshop.project)
    file.write_text(file.read_text() + 'filter = "value < 10"\n')  # after the definitions were loaded
    result = dg.materialize(
        definitions.assets,
        selection=["toy/report"],
        partition_key="towns",
        resources=definitions.resources,
        raise_on_error=False,
    )
    message = result.failure_data_for_node("toy__report").user_failure_data.description
    assert "toy/clean/sample is not up to date for towns: the setting filter has changed" in message
    assert "build_study" in message
    assert workshop.home.report("towns").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("selection", ["*toy/exhibits/table_2", "*toy/report"])
def test_one_dagster_command_builds_an_asset_with_the_subsamples_behind_it(workshop, selection):
    workshop.write(rest=SUBSAMPLES)
    command = ["asset", "materialize", "-m", "tests.platform.toy_definitions", "--select", selection]
    done = subprocess.run(
        [sys.executable, "-m", "dagster", *command, "--partition", "towns"],
        capture_output=True,
        text=True,
        cwd=workshop.folder,
        env=environment(workshop.home.root),
    )
    assert done.returncode == 0, done.stderr
    states = workshop.states()
    assert states["exhibits/table_2", "all"] == states["subsamples/fit", "x"] == "fresh"
    assert selection != "*toy/report" or workshop.build() == []


def test_each_raw_file_shows_with_its_hash_though_their_names_are_alike(workshop):
    for year in ("2023", "2024"):
        (workshop.folder / year).mkdir()
        (workshop.folder / year / "rows.csv").write_text(f"group,value\na,{year}\nb,1\n")
    workshop.write(rows=None, path="*/rows.csv")
    hashes = metadata_of(materialize(workshop, "*toy/raw/files", "towns"))["raw/files"]["sha256"].value
    assert list(hashes) == ["2023/rows.csv", "2024/rows.csv"] and len(set(hashes.values())) == 2


@pytest.mark.slow
@pytest.mark.parametrize("has_changed", [False, True])
def test_the_quick_storage_gives_way_to_the_stock_one_when_dagster_differs(
    workshop, monkeypatch, has_changed
):
    if has_changed:
        stock = SqliteEventLogStorage._connect
        monkeypatch.setattr(SqliteEventLogStorage, "_connect", lambda self, name, new=0: stock(self, name))
    workshop.write()
    assert "estimates" in workshop.build(target="estimates", launch=launch)
    with open_instance(workshop.home) as instance:
        assert ("_connect" not in vars(instance.event_log_storage)) == has_changed
        assert dg.AssetKey(["toy", "estimates"]) in instance.get_asset_keys()
