"""Nothing finished is lost, nothing partial or stale is served as fresh, and the next run completes."""

import errno
import itertools
import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import dagster as dg
import duckdb
import pytest

from discrim_assets.platform.building.status import stored_results
from discrim_assets.platform.errors import Unusable
from discrim_assets.platform.orchestration.instance import open_instance
from discrim_assets.platform.orchestration.workers import launch
from discrim_assets.platform.storage import store
from discrim_assets.platform.storage.catalog import query
from tests.processes import is_alive, running, wait_until

OLD, NEW = [2.5, 8], [5, 8]


def add_row(workshop):
    with (workshop.folder / "towns.csv").open("a") as data:
        data.write("a,15,x\n")


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_stopping_at_any_rename_never_serves_old_or_partial_numbers_as_fresh(workshop, monkeypatch):
    workshop.write()
    workshop.build(target="estimates")
    add_row(workshop)
    saved = shutil.copytree(workshop.home.root, workshop.folder / "saved")
    rename = Path.replace
    for last in itertools.count():
        shutil.rmtree(workshop.home.root)
        shutil.copytree(saved, workshop.home.root)
        allowed = iter(range(last))

        def rename_or_die(path, target, allowed=allowed):
            if next(allowed, None) is None:
                raise Killed
            return rename(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", rename_or_die)
            try:
                workshop.build(target="estimates")
                break
            except Killed:
                pass
        if workshop.states()["estimates", "all"] == "fresh":
            assert workshop.means() == NEW
        else:
            assert "STALE" in stored_results(workshop.project, "towns")[1][0]
        workshop.build(target="estimates")
        assert workshop.means() == query(workshop.home, "from estimates")["estimate"].tolist() == NEW
    assert last > 10


@pytest.mark.slow
def test_a_killed_run_keeps_its_finished_steps(workshop):
    workshop.write(rest="[subsamples]\nx = \"town = 'x'\"")
    hang = workshop.trouble("refit-x", "hang")
    with workshop.start("run", "towns") as process:
        workshop.reached("refit-x")
        process.kill()
    hang.unlink()
    assert workshop.means() == OLD
    again = workshop.discrim("run", "towns")
    assert again.returncode == 0
    assert "built 4 assets" in again.stdout
    assert not list((workshop.home.root / "work").glob("*/"))
    with open_instance(workshop.home) as instance:
        assert not instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED]))


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--jobs", "2")])
def test_ctrl_c_stops_every_study_and_worker(workshop, flags):
    for name in ("first", "second"):
        workshop.write(name)
        workshop.trouble(f"fit-{name}", "hang")
    with workshop.start("run", *flags) as process:
        worker = workshop.reached("fit-first")
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        wait_until(lambda: not is_alive(worker), "the worker to end")
    assert "Traceback" not in (workshop.folder / "log.txt").read_text()
    assert workshop.states("first")["clean/sample", "all"] == "fresh"
    assert workshop.states("second")["fit", "all"] == "missing"


@pytest.mark.slow
def test_a_job_that_ignores_ctrl_c_can_still_be_terminated_after_a_run(workshop):
    workshop.write()
    background = {signal.SIGINT: signal.SIG_IGN, signal.SIGTERM: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in background.items()}
    try:
        assert workshop.build(target="estimates", launch=launch)
        assert {number: signal.getsignal(number) for number in background} == background
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@pytest.mark.slow
def test_workers_end_when_the_command_is_killed(workshop):
    workshop.write()
    workshop.trouble("fit-towns", "hang")
    with workshop.start("run", "--jobs", "2") as process:
        worker = workshop.reached("fit-towns")
        process.kill()
        wait_until(lambda: not is_alive(worker), "the worker to end")


@pytest.mark.slow
def test_subsamples_do_not_wait_for_the_exhibits(workshop):
    workshop.write(rest="[subsamples]\nx = \"town = 'x'\"\n")
    hang = workshop.trouble("table", "hang")
    with workshop.start("run", "--jobs", "2") as process:
        workshop.reached("table")
        wait_until(lambda: workshop.states()["subsamples/estimates", "x"] == "fresh", "the subsample")
        hang.unlink()
        assert process.wait(120) == 0
    assert workshop.states()["report", "all"] == "fresh"
    with open_instance(workshop.home) as instance:
        assert {run.status for run in instance.get_runs()} == {dg.DagsterRunStatus.SUCCESS}


@pytest.mark.slow
def test_two_runs_at_once_both_finish_and_share_the_work(workshop):
    workshop.write()
    hang = workshop.trouble("fit-towns", "hang")
    second_log = workshop.folder / "second.txt"
    with workshop.start("run") as first:
        workshop.reached("fit-towns")
        with workshop.start("run", log=second_log.name) as second:
            wait_until(lambda: "waiting for another run" in second_log.read_text(), "the second run")
            hang.unlink()
            assert (first.wait(120), second.wait(120)) == (0, 0)
    assert "nothing rebuilt" in second_log.read_text()
    assert workshop.means() == OLD


@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_results_whole(workshop, monkeypatch):
    workshop.write()
    workshop.build()
    add_row(workshop)

    def full(file):
        if "estimates" in file.name:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(store, "_flush", full)
        result = workshop.discrim("run")
    assert result.returncode == 1
    assert "disk is full" in result.stderr
    assert workshop.means() == OLD
    assert workshop.states()["estimates", "all"] == "stale"
    assert workshop.discrim("run").returncode == 0
    assert workshop.means() == NEW


def test_a_disk_that_is_full_before_any_step_is_named(workshop, monkeypatch):
    workshop.write()

    def full(home):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(type(workshop.home), "prepare", full)
    result = workshop.discrim("run")
    assert result.returncode == 1
    assert "disk is full" in result.stderr


@pytest.mark.slow
def test_a_write_that_the_system_cuts_short_is_never_stored(workshop):
    workshop.write()
    workshop.build()
    report = workshop.home.report("towns").read_bytes()
    add_row(workshop)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (14_000, limits[1]))  # tables fit; figures do not
    try:
        with pytest.raises((AssertionError, duckdb.Error), match=r"too large|disk is full"):
            workshop.build()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert workshop.home.report("towns").read_bytes() == report
    assert workshop.states()["exhibits/figure_1", "all"] == "stale"
    workshop.build()
    assert set(workshop.states().values()) == {"fresh"}


@pytest.mark.slow
@pytest.mark.parametrize("read_only", [True, False])
def test_a_notebook_holding_the_catalog_blocks_nothing(workshop, read_only):
    workshop.write()
    workshop.build(target="estimates")
    add_row(workshop)
    script = (
        f"import duckdb; held = duckdb.connect({str(workshop.home.catalog)!r}, read_only={read_only});"
        "print('open', flush=True); input(); print(held.sql('select estimate from estimates').fetchall())"
    )
    log = workshop.folder / "notebook.txt"
    with running([sys.executable, "-c", script], log, stdin=subprocess.PIPE) as notebook:
        wait_until(lambda: "open" in log.read_text(), "the notebook")
        workshop.build()
        assert workshop.discrim("sql", "from toy.exhibits_table_1").returncode == 0
        notebook.communicate(b"\n", timeout=60)
    assert "[(5.0,), (8.0,)]" in log.read_text()
    with duckdb.connect(workshop.home.catalog, read_only=True) as catalog:
        assert catalog.sql("select mean from toy.exhibits_table_1").fetchall() == [(5,), (8,)]


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["delete", "truncate"])
def test_any_damaged_file_is_restored_by_the_next_run(workshop, harm):
    workshop.write()
    workshop.build(target="estimates")
    root = workshop.home.root
    files = [f for f in sorted(root.rglob("*")) if f.is_file() and f.parent.name in ("estimates", "sample")]
    files += [root / name for name in ("catalog.duckdb", "home.json")]
    assert len(files) >= 9
    for file in files:
        size = file.stat().st_size
        if harm == "delete":
            file.unlink()
        else:
            os.truncate(file, size // 2)
        if file.parent != root:
            assert workshop.states()["estimates", "all"] != "fresh", file
        workshop.build(target="estimates")
        assert file.stat().st_size > size // 2, file
        with duckdb.connect(workshop.home.catalog, read_only=True) as catalog:
            assert [mean for (mean,) in catalog.sql("select estimate from estimates").fetchall()] == OLD


def test_truncated_estimates_are_refused_with_the_remedy(workshop):
    workshop.write()
    workshop.build(target="estimates")
    os.truncate(workshop.home.store / "towns/all/estimates/data.parquet", 100)
    with pytest.raises(Unusable, match="discrim run towns"):
        workshop.estimates()


@pytest.mark.slow
def test_damaged_run_history_does_not_stop_a_build(workshop):
    workshop.write()
    assert workshop.discrim("run", "--headline").returncode == 0
    for database in (workshop.home.dagster / "history").rglob("*.db"):
        os.truncate(database, 5000)
    add_row(workshop)
    result = workshop.discrim("run", "--headline")
    assert result.returncode == 0, result.stderr
    assert workshop.means() == NEW


@pytest.mark.slow
def test_a_failed_step_stops_only_what_depends_on_it(workshop):
    for name in ("first", "second"):
        workshop.write(name, "[subsamples]\nx = \"town = 'x'\"")
    workshop.build("first")
    workshop.write("first", "[subsamples]\nx = \"town = 'x'\"", rows="group,value,town\na,1,x\nb,2,x\n")
    workshop.trouble("fit-first", "fail")
    result = workshop.discrim("run")
    assert result.returncode == 1
    assert "told to fail" in result.stderr
    assert "first (observed" not in result.stdout
    states = workshop.states("first")
    assert states["estimates", "all"] == states["report", "all"] == "stale"
    assert states["subsamples/estimates", "x"] == "fresh"
    assert workshop.states("second")["report", "all"] == "fresh"
    assert "Out of date" in workshop.home.index.read_text()


def test_an_input_output_error_of_sqlite_on_a_full_disk_is_named(workshop, monkeypatch):
    def fail(*arguments, **options):
        raise sqlite3.OperationalError("disk I/O error")

    workshop.write()
    monkeypatch.setattr(dg, "materialize", fail)
    assert "disk is full" not in workshop.discrim("run").stderr
    room = shutil.disk_usage(workshop.folder)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: room._replace(free=4096))
    result = workshop.discrim("run")
    assert result.returncode == 1
    assert "disk is full" in result.stderr and "Traceback" not in result.stderr
