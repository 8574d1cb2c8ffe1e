"""The platform's own cost: building the demonstrations, loading definitions, reading a CSV file."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Measurement
from discrim_assets.platform.studies.method import Methods


def _python(home: Path, *arguments: str) -> tuple[float, float]:
    """Seconds to the first answer printed, and to the end."""
    started = time.perf_counter()
    first = float("nan")
    environment = os.environ | {"DISCRIM_HOME": str(home)}
    with subprocess.Popen(
        [sys.executable, *arguments], env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        for line in process.stdout or ():
            if line.startswith(b"  - ") and math.isnan(first):
                first = time.perf_counter() - started
    if process.returncode:
        raise RuntimeError(f"python {' '.join(arguments)} failed")
    return first, time.perf_counter() - started


def _demonstrations(home: Path, quick: bool) -> Iterator[Measurement]:
    command = ("-m", "discrim_assets", "run", *(["speeding_penalties_demo"] if quick else []))
    first, whole = _python(home, *command)
    steps = [json.loads(file.read_bytes())["seconds"] for file in home.rglob("manifest.json")]
    yield Measurement("First run", whole, "s", target="600 s", note=f"{len(steps)} asset partitions")
    yield Measurement("First findings", first, "s", target="60 s")
    note = "all time outside the steps' own functions and files"
    yield Measurement("Orchestration", 100 * (1 - sum(steps) / whole), "%", target="under 25%", note=note)
    yield Measurement("Repeat", _python(home, *command)[1], "s", target="under 10 s")


def _definitions(home: Path) -> Measurement:
    demonstrations = list(Methods().demonstrations().values())
    (home / "studies").mkdir(parents=True)
    for number in range(50 - len(demonstrations)):
        (home / f"studies/copy_{number}.toml").write_bytes(
            demonstrations[number % len(demonstrations)].read_bytes()
        )
    load = "from discrim_assets.definitions import defs; defs.get_repository_def().load_all_definitions()"
    return Measurement(
        "Loading definitions with 50 studies", _python(home, "-c", load)[1], "s", target="under 5 s"
    )


def run(quick: bool) -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from _demonstrations(folder / "first", quick)
        yield _definitions(folder / "fifty")
