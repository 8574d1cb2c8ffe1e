"""A simulated archive of the paper's size to its counts, and New York's stops of 2016 to their verdicts."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

from benchmarks.harness import SHARED_DATA, Measurement, Timing, isolated
from discrim_assets.platform.building.batch import launch_directly
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.commands.init import init_study
from discrim_assets.platform.project import Project
from discrim_assets.platform.standalone import raise_first
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.studies.loading import parse_study
from discrim_assets.police_stops.paper.files.simulator import simulate
from discrim_assets.police_stops.study import Dials

PAPER_STOPS = 9_500_000
_NEW_YORK = SHARED_DATA / "police_stops/nypd_stop_and_frisk_2016.csv.gz"


def _to_counts(archive: Path) -> None:
    project = Project(Home(archive.parent / "home"))
    data = {"layout": "nc_archive", "path": archive.name, "origin": "simulated"}
    study = parse_study({"method": "police_stops", "data": data}, "archive", archive.parent, project.methods)
    raise_first(Builder(project, launch_directly).build(study, "clean/counts").failures)


def _measure(stops: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        simulation = simulate(Dials(departments=120, stops=stops), 1, Path(folder))
        return isolated(_to_counts, simulation.files.paths[0])


def _new_york_converges(folder: Path) -> bool:
    with redirect_stdout(io.StringIO()):
        init_study("police_stops", _NEW_YORK, folder / "new_york.toml", [])
    project = Project(Home(folder / "home"))
    study = project.study(str(folder / "new_york.toml"), remember=True)
    raise_first(Builder(project, launch_directly).build(study, "estimates").failures)
    summary = project.store.require("police_stops/thresholds", study.name, "all").load()
    return bool(summary.overall.diagnostics["converged"].all())


def run(quick: bool) -> Iterator[Measurement]:
    stops = PAPER_STOPS // (100 if quick else 1)
    tenth = _measure(stops // 10)
    whole = _measure(stops)
    note = f"{whole.cpu_seconds:.1f} CPU s; unpacking, hashing and storing included"
    yield Measurement(
        f"{stops:,} stops, archive to counts", whole.wall_seconds, "s", target="60 s", note=note
    )
    yield Measurement("Peak memory", whole.peak_gb or 0, "GB", target="under 2 GB")
    growth = whole.cpu_seconds / tenth.cpu_seconds
    yield Measurement(
        "CPU time over that of a tenth of the stops", growth, "times", target="about 10 or less"
    )
    if not quick and _NEW_YORK.exists():
        with tempfile.TemporaryDirectory() as folder:
            headline = isolated(_new_york_converges, Path(folder))
        note = f"{headline.cpu_seconds:.0f} CPU s; {'converged' if headline.value else 'NOT converged'}"
        yield Measurement(
            "New York's headline by precinct", headline.wall_seconds, "s", target="120 s", note=note
        )
