"""`catalog.duckdb`: views over the Parquet files in `tables/`.

The catalog holds no data and is only ever replaced whole, so a notebook that has it open blocks nobody.
"""

import hashlib
import json
import re
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.platform.conclusions.results import ESTIMATE_COLUMNS, complete_estimates
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.runtime.database import escape_glob, identifier, literal
from discrim_assets.platform.runtime.progress import progress
from discrim_assets.platform.storage.files import remove_empty_folders, write_atomically
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.storage.manifest import file_hash
from discrim_assets.platform.storage.ownership import TABLE_ENDING

ESTIMATES_VIEW = "estimates"
OWN_SCHEMA = "own"  # for the tables of a user's own assets
_LONGEST_PREFIX = 40  # of a study's name, in the name of a file
_SHARES = f"*-{'[0-9a-f]' * 12}.parquet"
_USERS_OBJECTS = f"""
    select table_name from duckdb_tables() where table_name <> '{ESTIMATES_VIEW}' or estimated_size > 0
    union all select view_name from duckdb_views() where not internal and sql not like '%/tables/%.parquet%'
    union all select function_name from duckdb_functions() where not internal
"""


def table_file(view: str, key: str, study: str, subsample: str) -> str:
    """Where one partition's share of a view goes, relative to the home."""
    unique = hashlib.sha256(f"{key}/{study}/{subsample}".encode()).hexdigest()[:12]
    return f"tables/{view}/{study[:_LONGEST_PREFIX]}-{unique}.parquet"


def study_tables(home: Home, study: str) -> list[Path]:
    """A study's shares of the views, found by name, so that no manifest is needed."""
    named = re.compile(re.escape(study[:_LONGEST_PREFIX]) + TABLE_ENDING)
    files = [file for shares in _views(home).values() for file in shares if named.fullmatch(file.name)]
    return [file for file in files if len(study) < _LONGEST_PREFIX or _may_be_of(file, study)]


def _may_be_of(file: Path, study: str) -> bool:
    try:
        return set(pq.read_table(file, columns=["study"])["study"].to_pylist()) <= {study}
    except (OSError, pa.ArrowException):
        return True


def delete_tables(home: Home, study: str) -> None:
    with home.lock("store"):
        for file in filter(home.holds, study_tables(home, study)):
            file.unlink()
            remove_empty_folders(file.parent)


def _views(home: Home) -> dict[str, list[Path]]:
    views = {folder.name: sorted(folder.glob(_SHARES)) for folder in sorted(home.tables.glob("*/"))}
    return {view: files for view, files in views.items() if files}


def _create_views(connection: duckdb.DuckDBPyConnection, home: Home) -> list[str]:
    """Returns the views left out because one of their files cannot be read."""
    unreadable = []
    views = _views(home)
    for view in views:
        schema, _, name = view.rpartition(".")
        files = literal(f"{escape_glob(home.tables / view)}/{_SHARES}")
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


def _is_replaceable(home: Home, work: Path) -> bool:
    """Whether the catalog is absent, or as we left it, or holds nothing that the user has added."""
    log = home.catalog.with_suffix(".duckdb.wal")
    if home.catalog.is_symlink():
        return False
    if not home.catalog.exists():
        return True
    with suppress(OSError, ValueError, KeyError, TypeError):
        recorded = json.loads(home.catalog_record.read_bytes())["catalog"]
        if recorded == file_hash(home.catalog) and not log.exists():
            return True
    for file in filter(Path.exists, (home.catalog, log)):  # a notebook may hold the lock on these
        shutil.copyfile(file, work / file.name)
    try:
        with duckdb.connect(work / home.catalog.name) as copy:
            return not copy.execute(_USERS_OBJECTS).fetchall()
    except duckdb.Error:
        with home.catalog.open("rb") as damaged:
            return damaged.read(12)[8:] in (b"", b"DUCK")


def refresh_catalog(home: Home) -> None:
    """Swap in a new catalog if the tables have changed, or the catalog or the home's place has."""
    record = home.catalog_record
    with home.lock("store"):
        if record.exists() and record.read_bytes() == _state(home).encode():
            return
        with home.working_folder() as work:
            if not _is_replaceable(home, work):
                progress.warning(
                    "%s holds something of yours, so it is left as it is, and may lack new views. "
                    "Move it elsewhere to get a new one.",
                    home.catalog,
                )
                return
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
