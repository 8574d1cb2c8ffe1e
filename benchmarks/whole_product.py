"""What people wait for, beside another commit in the same run: whole studies, a headline, a repeat."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

from benchmarks.harness import SHARED_DATA, Measurement, Timing, isolated, timed
from benchmarks.lending_decisions import NATIONAL_YEAR, write_hmda
from benchmarks.mortgage_credit import BONDORA, BONDORA_STUDY

_ROOT = Path(__file__).resolve().parents[1]
_NEW_YORK = SHARED_DATA / "police_stops/nypd_stop_and_frisk_2016.csv.gz"
_HARTFORD = SHARED_DATA / "police_stops/ct_hartford_stops.csv.gz"
_COUNTS = "unit,group,stops,searches\n" + "".join(f"u{n},{g},1000,{40 + n}\n" for n in range(9) for g in "ab")
_COUNTS_STUDY = 'method = "police_stops"\n[data]\nlayout = "counts"\npath = "counts.csv"\n'
_REPEATS = 3  # of a short command, whose median is reported


@dataclass(frozen=True)
class Version:
    """A source tree, and a folder of its own to work in."""

    source: Path
    folder: Path

    def python(self, home: str, *arguments: str | Path) -> Timing:
        """Python may cache bytecode, as it does in an installed package."""
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
        environment |= {"DISCRIM_HOME": str(self.folder / home), "PYTHONPATH": str(self.source)}
        command = [sys.executable, *map(str, arguments)]
        timing = timed(
            partial(subprocess.run, env=environment, cwd=self.folder, capture_output=True, text=True), command
        )
        if timing.value.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{timing.value.stderr[-2000:]}")
        return timing

    def discrim(self, home: str, *arguments: str | Path) -> Timing:
        return self.python(home, "-m", "discrim_assets", *arguments)


def _source_of(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"This clone has no commit {commit}.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _median(work: Callable[[], Timing]) -> Timing:
    return sorted((work() for _ in range(_REPEATS)), key=lambda timing: timing.wall_seconds)[_REPEATS // 2]


def _definitions(version: Version) -> Timing:
    demonstrations = sorted(version.source.glob("discrim_assets/*/demo.toml"))
    (version.folder / "fifty/studies").mkdir(parents=True)
    for number in range(50 - len(demonstrations)):
        text = demonstrations[number % len(demonstrations)].read_bytes()
        (version.folder / f"fifty/studies/copy_{number}.toml").write_bytes(text)
    load = "from discrim_assets.definitions import defs; defs.get_repository_def().load_all_definitions()"
    return _median(lambda: version.python("fifty", "-c", load))


def _check(version: Version) -> Timing:
    return _median(lambda: version.discrim("checked", "check", "counts.toml"))


def _headline(version: Version) -> Timing:
    """From an empty home each time."""
    homes = count()
    return _median(lambda: version.discrim(f"headline{next(homes)}", "run", "--headline", "counts.toml"))


def _new_york(version: Version) -> Timing:
    """Our whole report, and the other commit's headline alone."""
    draft = partial(
        version.discrim, "new_york", "init", "police_stops", _NEW_YORK, "--output", "new_york.toml"
    )
    build = partial(version.discrim, "new_york", "run", "new_york.toml")
    if version.source == _ROOT:
        return timed(lambda: (draft(), build()))
    draft()
    return build("--headline")


def _hartford(version: Version) -> Timing:
    version.discrim("hartford", "init", "police_stops", _HARTFORD, "--output", "hartford.toml")
    return version.discrim("hartford", "run", "hartford.toml")


def _bondora(version: Version) -> Timing:
    """With the default models and forest."""
    (version.folder / "bondora.toml").write_text(BONDORA_STUDY.partition("[options]")[0])
    return version.discrim("bondora", "run", "bondora.toml", "--headline")


def _applications(version: Version, command: str) -> Timing:
    """A simulated national year. `run` needs the study file that `init` writes."""
    data = version.folder.parent / "hmda.csv"
    if not data.exists():
        isolated(write_hmda, data, *NATIONAL_YEAR)
    if command == "init":
        return version.discrim("hmda", "init", "lending_decisions", data, "--output", "hmda.toml")
    return version.discrim("hmda", "run", "hmda.toml")


def run(quick: bool, against: str | None = None, matching: str = "") -> Iterator[Measurement]:
    """`against` is the commit to compare with. `matching` chooses the work whose title holds it."""
    studies = ["speeding_penalties_demo"] if quick else []
    work: dict[str, Callable[[Version], Timing]] = {
        "Loading definitions with 50 studies": _definitions,
        "A check of a small file": _check,
        "The headline of a small file": _headline,
        "All demonstrations": lambda version: version.discrim("all", "run", *studies),
        "All demonstrations again": lambda version: _median(lambda: version.discrim("all", "run", *studies)),
    }
    real = {
        "Bondora's headline": (BONDORA, _bondora),
        "Hartford, to its report": (_HARTFORD, _hartford),
        "New York's stops, to the report here and to the headline there": (_NEW_YORK, _new_york),
    }
    work |= {title: task for title, (file, task) in real.items() if file.exists() and not quick}
    for command in () if quick else ("init", "run"):
        work[f"Twelve million applications, {command}"] = partial(_applications, command=command)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for own in ("ours", "theirs"):
            (folder / own).mkdir()
            (folder / own / "counts.csv").write_text(_COUNTS)
            (folder / own / "counts.toml").write_text(_COUNTS_STUDY)
        ours = Version(_ROOT, folder / "ours")
        theirs = Version(_source_of(against, folder / "source"), folder / "theirs") if against else None
        for title, task in work.items():
            if matching.casefold() in title.casefold():
                yield from _compared(title, task(ours), task(theirs) if theirs else None, against or "")


def _compared(title: str, ours: Timing, theirs: Timing | None, commit: str) -> Iterator[Measurement]:
    for field, unit in (("wall_seconds", "s"), ("cpu_seconds", "CPU s")):
        seconds = getattr(ours, field)
        before = getattr(theirs, field) if theirs else None
        note = f"{seconds / before:.0%} of its time" if before else ""
        yield Measurement(title, seconds, unit, before, commit, note=note)
