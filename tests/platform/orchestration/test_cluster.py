"""A real Dask scheduler, two workers and a real PostgreSQL, all started here on loopback."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import dagster as dg
import pytest
from distributed import Client, LocalCluster

from discrim_assets.platform.orchestration import workers
from tests.processes import environment, free_port, is_listening, program, running, wait_until

SUBSAMPLES = "[subsamples]\nx = \"town = 'x'\"\ny = \"town = 'y'\""


@pytest.fixture
def postgres_url():
    binaries = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    user = {"user": "nobody"} if os.geteuid() == 0 else {}  # PostgreSQL refuses to run as root
    port = free_port()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if user:
            shutil.chown(folder, **user)
        initdb = [
            program("initdb", *binaries),
            "-D",
            folder / "data",
            "-U",
            "test",
            "--auth=trust",
            "--no-sync",
            "-E",
            "UTF8",
        ]
        subprocess.run(initdb, check=True, capture_output=True, cwd=folder, **user)
        server = [
            program("postgres", *binaries),
            "-D",
            folder / "data",
            "-h",
            "127.0.0.1",
            "-p",
            port,
            "-k",
            folder,
            "-F",
        ]
        with running(server, folder / "log", cwd=folder, **user):
            wait_until(lambda: "ready to accept" in (folder / "log").read_text(), "PostgreSQL")
            yield f"postgresql+psycopg2://test@127.0.0.1:{port}/postgres"


@pytest.fixture
def scheduler(workshop):
    port, env = free_port(), environment(workshop.home.root, TOY_TROUBLE=str(workshop.folder))
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(
            running([*dask, "scheduler", "--port", port, *local], workshop.folder / "scheduler.txt", env=env)
        )
        wait_until(lambda: is_listening(port), "the scheduler")
        for number in range(2):
            command = [*dask, "worker", address, "--nthreads", 1, "--no-nanny", *local]
            stack.enter_context(
                running(command, workshop.folder / f"worker{number}.txt", env=env, cwd=workshop.folder)
            )
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


@pytest.mark.slow
def test_a_cluster_builds_partitions_and_never_builds_on_a_failed_step(workshop, postgres_url, scheduler):
    for name in ("first", "second"):
        workshop.write(name, SUBSAMPLES)
    with (workshop.home.dagster / "dagster.yaml").open("a") as settings:
        settings.write(f"storage:\n  postgres:\n    postgres_url: {postgres_url}\n")

    def run():
        with workshop.start("run", "--verbose", "--scheduler", scheduler) as process:
            return process.wait(300)

    assert run() == 0, (workshop.folder / "log.txt").read_text()
    assert workshop.estimates("second")["estimate"].tolist() == [2.5, 8, 1.5, 6, 3.5, 10]
    assert all("fit" in (workshop.folder / f"worker{number}.txt").read_text() for number in range(2))
    with dg.DagsterInstance.from_config(str(workshop.home.dagster)) as instance:
        assert type(instance.run_storage).__name__ == "PostgresRunStorage"
        assert instance.get_materialized_partitions(dg.AssetKey(["toy", "report"])) == {"first", "second"}

    report = workshop.home.report("first").read_bytes()
    for name in ("first", "second"):
        workshop.write(name, SUBSAMPLES, rows="group,value,town\na,10,x\nb,20,y\n")
    workshop.trouble("fit-first", "fail")
    assert run() == 1
    states = workshop.states("first")
    assert (
        states["estimates", "all"] == states["exhibits/table_1", "all"] == states["report", "all"] == "stale"
    )
    assert workshop.home.report("first").read_bytes() == report
    assert workshop.means("second") == [10, 20]


def test_a_cluster_is_refused_while_dagster_stores_in_sqlite(workshop):
    workshop.write()
    result = workshop.discrim("run", "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert result.returncode == 2
    assert "postgres_url" in result.stderr


@pytest.mark.slow
def test_a_scheduler_without_workers_ends_in_an_error(workshop, postgres_url, monkeypatch):
    monkeypatch.setattr(workers, "WORKER_PATIENCE_SECONDS", 1)
    workshop.write()
    with (workshop.home.dagster / "dagster.yaml").open("a") as settings:
        settings.write(f"storage:\n  postgres:\n    postgres_url: {postgres_url}\n")
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        result = workshop.discrim("run", "--scheduler", cluster.scheduler_address)
    assert result.returncode == 2
    assert "dask worker" in result.stderr
