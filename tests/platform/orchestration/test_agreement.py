"""Dagster and the manifests agree on what is stale, and Dagster's own commands build whole studies."""

import subprocess
import sys

import dagster as dg
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest

from discrim_assets.platform.orchestration import automation
from discrim_assets.platform.orchestration.definitions import build_definitions
from discrim_assets.platform.orchestration.instance import open_instance
from discrim_assets.platform.studies.subsample import partition_key
from tests.platform.orchestration.test_definitions import SUBSAMPLES, materialize, metadata_of
from tests.processes import environment, is_alive, running, wait_until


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
        lambda: file.write_text(f'title = "Towns"\n{file.read_text()}'),
    ]
    for change in changes:
        change()
        ours = {
            (f"toy/{path}", partition_key("towns", subsample))
            for (path, subsample), state in workshop.states().items()
            if state == "stale"
        }
        assert ours and stale_in_dagster(workshop) == ours
        workshop.discrim("run", "towns")
        assert stale_in_dagster(workshop) == set()
    assert ours == {("toy/report", "towns")}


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
    assert "toy/raw/table is not up to date for towns: the setting filter has changed" in message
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


def requested_runs(workshop):
    definitions = build_definitions(workshop.project)
    with (
        open_instance(workshop.home) as instance,
        dg.build_sensor_context(instance=instance, definitions=definitions) as context,
    ):
        return definitions.resolve_sensor_def("raw_files_changed").evaluate_tick(context).run_requests


def test_a_folder_that_returns_to_an_earlier_state_is_rebuilt(workshop, monkeypatch):
    monkeypatch.setattr(automation, "_SETTLING_SECONDS", 0)
    workshop.write(path="towns*.csv")
    extra = workshop.folder / "towns2.csv"
    keys = []
    for change in [lambda: extra.write_text("group,value,town\na,15,z\n"), extra.unlink] * 2:
        workshop.build(target="estimates")
        assert requested_runs(workshop) == []
        change()
        keys += [request.run_key for request in requested_runs(workshop)]
    assert len(set(keys)) == 4


@pytest.mark.slow
def test_a_killed_run_of_the_job_does_not_hold_the_queue(workshop):
    workshop.write()
    workshop.build(target="clean/sample")
    workshop.trouble("fit-towns", "hang")
    job = "job execute -m tests.platform.toy_definitions -j build_study --tags"
    command = [sys.executable, "-m", "dagster", *job.split(), '{"dagster/partition": "towns"}']
    settings = {"TOY_TROUBLE": str(workshop.folder), "DAGSTER_HOME": str(workshop.home.dagster)}

    def started():
        with open_instance(workshop.home) as instance:
            return instance.get_runs_count(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED]))

    with running(command, workshop.folder / "log", env=environment(workshop.home.root, **settings)):
        worker = workshop.reached("fit-towns")
        requested_runs(workshop)
        assert started() == 2  # the job's own, and that of its batch
    wait_until(lambda: not is_alive(worker), "the run to end")
    requested_runs(workshop)
    assert started() == 0
