"""`catalog.duckdb`: views over the Parquet files in `tables/`.

The catalog holds no data and is only ever replaced whole, so a notebook that has it open blocks nobody.
"""

import hashlib
import json
import uuid
from pathlib import Path

import duckdb
import pandas as pd

from discrim_assets.platform.database import escape_glob, identifier, literal
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.home import Home, write_atomically
from discrim_assets.platform.results import ESTIMATE_COLUMNS, complete_estimates
from discrim_assets.platform.storage.manifest import file_hash

ESTIMATES_VIEW = "estimates"
OWN_SCHEMA = "own"  # for the tables of a user's own assets


def table_file(view: str, key: str, study: str, subsample: str) -> str:
    """Where one partition's share of a view goes, relative to the home."""
    unique = hashlib.sha256(f"{key}/{study}/{subsample}".encode()).hexdigest()[:12]
    return f"tables/{view}/{study[:40]}-{unique}.parquet"


def _views(home: Home) -> dict[str, list[Path]]:
    views = {folder.name: sorted(folder.glob("*.parquet")) for folder in sorted(home.tables.glob("*/"))}
    return {view: files for view, files in views.items() if files}


def _create_views(connection: duckdb.DuckDBPyConnection, home: Home) -> list[str]:
    """Returns the views left out because one of their files cannot be read."""
    unreadable = []
    views = _views(home)
    for view in views:
        schema, _, name = view.rpartition(".")
        files = literal(f"{escape_glob(home.tables / view)}/*.parquet")
        try:
            connection.execute(
                f"create schema if not exists {identifier(schema or 'main')};"
                f"create view {identifier(schema or 'main')}.{identifier(name)} as "
                f"from read_parquet({files}, union_by_name = true, hive_partitioning = false)"
            )
        except duckdb.Error:
            unreadable.append(view)
    if ESTIMATES_VIEW not in views:
        empty = complete_estimates(pd.DataFrame(columns=ESTIMATE_COLUMNS), "", "", "", "")
        connection.from_df(empty[list(ESTIMATE_COLUMNS)]).create(ESTIMATES_VIEW)
    return unreadable


def _state(home: Home) -> str:
    tables = {view: [(f.name, f.stat().st_mtime_ns) for f in files] for view, files in _views(home).items()}
    catalog = file_hash(home.catalog) if home.catalog.exists() else None
    digest = hashlib.sha256(json.dumps([str(home.root), tables]).encode()).hexdigest()
    return json.dumps({"catalog": catalog, "tables": digest})


def refresh_catalog(home: Home) -> None:
    """Swap in a new catalog if the tables have changed, or the catalog or the home's place has."""
    record = home.root / "catalog.json"
    with home.lock("store"):
        if record.exists() and record.read_bytes() == _state(home).encode():
            return
        with home.working_folder() as work:
            fresh = work / f"{uuid.uuid4().hex}.duckdb"
            with duckdb.connect(fresh) as connection:
                connection.begin()
                if _create_views(connection, home):  # a failed statement ends the transaction
                    connection.rollback()
                    _create_views(connection, home)
                else:
                    connection.commit()
            try:
                home.catalog.with_suffix(".duckdb.wal").unlink(missing_ok=True)
                fresh.replace(home.catalog)
            except PermissionError:  # Windows cannot replace an open file; its views still see new results
                return
        write_atomically(record, _state(home))


def query(home: Home, sql: str) -> pd.DataFrame:
    """Run a query on the catalog's views without opening the catalog, which someone else may hold."""
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.execute("set enable_progress_bar = false")
        unreadable = _create_views(connection, home)
        try:
            result = connection.execute(sql)
            return result.df() if result is not None else pd.DataFrame()
        except duckdb.Error as error:
            damaged = f" Damaged until the next `discrim run`: {', '.join(unreadable)}." if unreadable else ""
            raise InputError(
                f"{error}\nList the views with: discrim sql 'show all tables'.{damaged}"
            ) from None
