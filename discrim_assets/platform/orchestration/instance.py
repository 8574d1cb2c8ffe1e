"""The home's Dagster instance."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import dagster as dg

from discrim_assets.platform.errors import is_disk_full
from discrim_assets.platform.runtime.progress import progress
from discrim_assets.platform.storage.home import Home

_SIGNS_OF_DAMAGE = ("malformed", "not a database", "no such table", "unable to open")


@lru_cache(maxsize=1)
def _instance(home: Home, settings: str) -> dg.DagsterInstance:
    instance = dg.DagsterInstance.from_config(str(home.dagster))
    instance.get_asset_keys(limit=1)  # creates the tables
    return instance


@contextmanager
def open_instance(home: Home) -> Iterator[dg.DagsterInstance]:
    with home.lock("dagster"):  # two processes must not both create its tables
        instance = _instance(home, (home.dagster / "dagster.yaml").read_text(encoding="utf-8"))
    yield instance


def is_damaged(error: Exception, home: Home) -> bool:
    """Whether a database's error says that the history cannot be read."""
    has_signs = any(sign in str(error) for sign in _SIGNS_OF_DAMAGE)
    return has_signs and not is_disk_full(str(error), home.root)


def set_history_aside(home: Home) -> None:
    """Results do not depend on Dagster's run history, so a damaged one need not stop the build."""
    _instance.cache_clear()
    aside = home.dagster / f"damaged-{time.time_ns()}"
    aside.mkdir()
    for name in ("history", "schedules"):
        if (home.dagster / name).exists():
            (home.dagster / name).rename(aside / name)
    progress.warning("Dagster's run history was damaged and has been moved to %s", aside)
