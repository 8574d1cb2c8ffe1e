"""Saves a small simulated home, with a study of each method: `python -m tests.product.stored_homes.make`.

Run it once for each release. Never replace an existing archive: it stands for what users have stored.
"""

import dataclasses
import hashlib
import json
import os
import subprocess
import sys
import tarfile
import warnings
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import dagster as dg
import numpy as np
import pandas as pd

from discrim_assets import load_results
from discrim_assets.platform.orchestration.definitions import build_definitions
from discrim_assets.platform.project import Project
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.storage.catalog import query
from discrim_assets.platform.storage.home import Home
from tests.product.marked import write_marked_studies

KEPT_LAYOUTS = {
    "police_stops": "counts",
    "lending_decisions": "applications",
    "bail_decisions": "judges",
    "housing_audit": "pairs",
    "mortgage_credit": "loans",
    "speeding_penalties": "counts",
}
WITH_REPORTS = ("police_stops", "lending_decisions", "bail_decisions")  # figures make the archive large


@dataclasses.dataclass
class Tally:
    rows: pd.DataFrame
    weights: np.ndarray


@dg.asset(io_manager_key="duckdb")
def own_table():
    return pd.DataFrame({"n": [1, 2]})


@dg.asset(io_manager_key="parquet")
def own_value():
    return Tally(pd.DataFrame({"n": [3]}), np.eye(2))


def leaves(value, place=""):
    """A short hash of each table, array, number and text in a value, by its place."""
    if isinstance(value, BulkTable):
        value = value.frame()
    if dataclasses.is_dataclass(value) or isinstance(value, SimpleNamespace):
        value = vars(value)
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        return {
            name: leaf for key, part in value.items() for name, leaf in leaves(part, f"{place}/{key}").items()
        }
    if isinstance(value, pd.DataFrame | pd.Series):
        value = value.to_csv()
    elif isinstance(value, np.ndarray):
        value = value.tolist()
    elif isinstance(value, Path):
        value = value.name
    return {place: hashlib.sha256(str(value).encode()).hexdigest()[:8]}


def contents_of(home):
    """All that a user can get from a home, through calls that every release has."""
    project = Project(Home(home))
    found = {}
    for study in project.store.studies():
        with warnings.catch_warnings(action="ignore"):  # a later release finds the results stale
            results = load_results(study, home)
        report = results.report and results.report.read_text()
        found[study] = [results.estimates, results.findings, results.exhibits, report]
        for stored in project.store.contents(study):
            if not stored.manifest.referred:  # the raw files' place has changed
                found[stored.folder.relative_to(home).as_posix()] = stored.load()
    for view in query(project.home, "show all tables").itertuples():
        found[f"{view.schema}.{view.name}"] = query(project.home, f'from "{view.schema}"."{view.name}"')
    own = dg.Definitions([own_table, own_value], resources=build_definitions(project).resources)
    return leaves(found | {name: own.load_asset_value(name) for name in ("own_table", "own_value")})


def anonymous(member):
    is_history = member.name.startswith("home/dagster/") and not member.name.endswith(".yaml")
    return None if is_history else member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main():
    release = version("discrim-assets")
    home = Path(f"/tmp/release_{release}/home")  # manifests record it, so it must be nobody's own
    (home / "studies").mkdir(parents=True)
    files = write_marked_studies(home / "studies")
    for (method, layout), file in files.items():
        if KEPT_LAYOUTS[method] != layout:
            file.with_suffix(".csv").unlink()
            file.unlink()
        else:
            flags = [] if method in WITH_REPORTS else ["--headline"]
            command = [sys.executable, "-m", "discrim_assets", "run", file.stem, *flags]
            subprocess.run(command, env=os.environ | {"DISCRIM_HOME": str(home)}, check=True)
    dg.materialize([own_table, own_value], resources=build_definitions(Project(Home(home))).resources)
    (home.parent / "expected.json").write_text(json.dumps(contents_of(home)))
    with tarfile.open(Path(__file__).with_name(f"release_{release}.tar.xz"), "x:xz") as archive:
        archive.add(home, "home", filter=anonymous)
        archive.add(home.parent / "expected.json", "expected.json", filter=anonymous)


if __name__ == "__main__":
    main()
