"""What people wait for, beside version 0.1 in the same run: whole studies, definitions, a repeat, a check."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import SHARED_DATA, Measurement
from benchmarks.mortgage_credit import BONDORA, BONDORA_STUDY

_ROOT = Path(__file__).resolve().parents[1]
_RELEASE = "03cb14d"
_HARTFORD = SHARED_DATA / "police_stops/ct_hartford_stops.csv.gz"
_COUNTS = "unit,group,stops,searches\n" + "".join(f"u{n},{g},1000,{40 + n}\n" for n in range(9) for g in "ab")
_COUNTS_STUDY = 'method = "police_stops"\n[data]\nlayout = "counts"\npath = "counts.csv"\n'
_REPEATS = 3  # of a short command, whose median is reported


@dataclass(frozen=True)
class Version:
    """A source tree, and a folder of its own to work in."""

    source: Path
    folder: Path

    def python(self, home: str, *arguments: str | Path) -> float:
        """Elapsed seconds. Python may cache bytecode, as it does in an installed package."""
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
        environment |= {"DISCRIM_HOME": str(self.folder / home), "PYTHONPATH": str(self.source)}
        command = [sys.executable, *map(str, arguments)]
        started = time.perf_counter()
        done = subprocess.run(command, env=environment, cwd=self.folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
        return time.perf_counter() - started

    def discrim(self, home: str, *arguments: str | Path) -> float:
        return self.python(home, "-m", "discrim_assets", *arguments)


def _released(folder: Path) -> Path | None:
    """The source of version 0.1, if this clone has its history."""
    archive = subprocess.run(["git", "archive", _RELEASE], cwd=_ROOT, capture_output=True, check=False)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _median(work: Callable[[], float]) -> float:
    return sorted(work() for _ in range(_REPEATS))[_REPEATS // 2]


def _definitions(version: Version) -> float:
    demonstrations = sorted(version.source.glob("discrim_assets/*/demo.toml"))
    (version.folder / "fifty/studies").mkdir(parents=True)
    for number in range(50 - len(demonstrations)):
        text = demonstrations[number % len(demonstrations)].read_bytes()
        (version.folder / f"fifty/studies/copy_{number}.toml").write_bytes(text)
    load = "from discrim_assets.definitions import defs; defs.get_repository_def().load_all_definitions()"
    return _median(lambda: version.python("fifty", "-c", load))


def _check(version: Version) -> float:
    (version.folder / "counts.csv").write_text(_COUNTS)
    (version.folder / "counts.toml").write_text(_COUNTS_STUDY)
    return _median(lambda: version.discrim("checked", "check", "counts.toml"))


def _hartford(version: Version) -> float:
    version.discrim("hartford", "init", "police_stops", _HARTFORD, "--output", "hartford.toml")
    return version.discrim("hartford", "run", "hartford.toml")


def _bondora(version: Version) -> float:
    """With the default models and forest."""
    (version.folder / "bondora.toml").write_text(BONDORA_STUDY.partition("[options]")[0])
    return version.discrim("bondora", "run", "bondora.toml", "--headline")


def run(quick: bool) -> Iterator[Measurement]:
    studies = ["speeding_penalties_demo"] if quick else []
    work: dict[str, tuple[Callable[[Version], float], str]] = {
        "Loading definitions with 50 studies": (_definitions, "at most 50%"),
        "A check of a small file": (_check, "no slower"),
        "All demonstrations": (lambda version: version.discrim("all", "run", *studies), "at most 40%"),
        "A repeat": (lambda version: _median(lambda: version.discrim("all", "run", *studies)), "no slower"),
    }
    if BONDORA.exists() and not quick:
        work["Bondora's headline"] = (_bondora, "at most 300%")
    if _HARTFORD.exists() and not quick:
        work["Hartford, to its report"] = (_hartford, "at most 25%")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for own in ("ours", "theirs"):
            (folder / own).mkdir()
        ours = Version(_ROOT, folder / "ours")
        source = _released(folder / "source")
        for title, (timed, target) in work.items():
            seconds = timed(ours)
            before = timed(Version(source, folder / "theirs")) if source else None
            note = f"{seconds / before:.0%} of its time" if before else "this clone lacks version 0.1"
            yield Measurement(title, seconds, "s", before, "version 0.1", target=target, note=note)
