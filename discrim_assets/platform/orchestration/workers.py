"""Where batches run when not in this process: local cores, or a Dask cluster.

Dask only ever receives a batch whose inputs are already fresh. Dagster's own Dask executor is not used,
because it runs a step even after that step's upstream has failed.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from types import ModuleType
from typing import Any

from discrim_assets.platform.building.batch import Batch, Launcher
from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.building.index import write_index
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.project import Project
from discrim_assets.platform.runtime.progress import showing_progress
from discrim_assets.platform.runtime.startup import without_collecting_garbage
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.studies.study import Study
from discrim_assets.stats.cores import usable_cores

WORKER_PATIENCE_SECONDS = 30
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's 700 has it walk Dagster's objects far too often
# glibc would hand each freed array back to the system, and then fault its pages in again for the next one.
_KEPT_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}


@cache
def _runs() -> ModuleType:
    """Dagster is imported only once there is something to build."""
    with without_collecting_garbage():
        from discrim_assets.platform.orchestration import runs
    return runs


def launch(batch: Batch) -> list[Failure]:
    return _runs().launch_in_dagster(batch)


def tell_dagster(project: Project, study: Study) -> None:
    """So that Dagster's staleness agrees with ours."""
    _runs().record_freshness(project, study)


def update_index(project: Project) -> None:
    """Dagster hears of it only if something was built, since otherwise it has not been imported."""
    if f"{__package__}.runs" in sys.modules:
        _runs().record_index(project)
    else:
        write_index(project)


def worker_launcher(is_verbose: bool) -> Launcher:
    return partial(launch_on_worker, is_verbose=is_verbose)


def launch_on_worker(batch: Batch, is_verbose: bool = True) -> list[Failure]:
    if not batch.project.home.marker():
        raise InputError(
            f"A worker cannot see the home at {batch.project.home.root}. Mount it there on every machine."
        )
    with showing_progress(
        lambda message: print(message, file=sys.stderr, flush=True), only_notices=not is_verbose
    ):
        return launch(batch)


def _prepare_worker() -> None:
    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does
    threading.Thread(target=wait, daemon=True).start()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


@contextmanager
def _worker_environment(count: int) -> Iterator[None]:
    """What new processes inherit. Anything that the user has set stands."""
    threads = str(max(usable_cores() // count, 1))
    wanted = {"OPENBLAS_NUM_THREADS": threads, **_KEPT_MEMORY}
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


@contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        with _worker_environment(count):
            yield pool
    except BaseException:
        for child in multiprocessing.active_children():
            child.kill()  # safe at any point: a result is committed whole or not at all
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster_workers(address: str, home: Home) -> Iterator[Executor]:
    try:
        import dagster_postgres.utils
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs the cluster extra. In the project\'s folder: pip install ".[cluster]"'
        ) from None
    from discrim_assets.platform.orchestration.instance import open_instance

    home.prepare()
    advice = (
        f"Put this in {home.dagster / 'dagster.yaml'}:\n"
        "storage:\n  postgres:\n    postgres_url: postgresql+psycopg2://USER@HOST/DATABASE"
    )
    try:
        with open_instance(home) as instance:
            is_shared = isinstance(instance.run_storage, dagster_postgres.PostgresRunStorage)
    except (ImportError, dagster_postgres.utils.DagsterPostgresException) as error:
        raise InputError(f"Dagster cannot reach its storage: {error}. {advice}") from None
    if not is_shared:
        raise InputError(f"Machines cannot share SQLite, so a cluster needs PostgreSQL. {advice}")
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client, _ending_without_workers(client, address):
        yield client.get_executor(pure=False)


@contextmanager
def _ending_without_workers(client: Any, address: str) -> Iterator[None]:
    """Dask would wait for ever for a worker, at the start or after the last one has gone."""
    problem = InputError(
        f"The Dask scheduler at {address} has had no worker for {WORKER_PATIENCE_SECONDS} seconds. "
        f"Start some with: dask worker {address} --nthreads 1 --memory-limit 0"
    )
    is_over = threading.Event()
    is_deserted = threading.Event()

    def has_worker() -> bool:
        try:
            client.wait_for_workers(1, timeout=WORKER_PATIENCE_SECONDS)
        except TimeoutError:
            return False
        return True

    def watch() -> None:
        with suppress(OSError, RuntimeError, CancelledError):  # the client closes under a waiting thread
            while not is_over.wait(1):
                if not has_worker():
                    is_deserted.set()
                    client.close()  # which cancels every waiting batch
                    return

    if not has_worker():
        raise problem
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
        if is_deserted.is_set():
            raise problem
