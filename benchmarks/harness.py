"""Timing, peak memory and the shape of a result, shared by every benchmark."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

SHARED_DATA = Path(
    os.environ.get("DISCRIM_SHARED_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)


@dataclass(frozen=True)
class Measurement:
    """One printed line: our figure, the peer's from the same run where there is one, and the target."""

    name: str
    ours: float
    unit: str
    peer: float | None = None
    peer_name: str = ""
    higher_is_better: bool = False
    target: str = ""
    note: str = ""

    @property
    def ratio(self) -> float | None:
        """How many times better than the peer."""
        if self.peer is None:
            return None
        return self.ours / self.peer if self.higher_is_better else self.peer / self.ours

    def __str__(self) -> str:
        parts = [f"{self.name}: {self.ours:.4g} {self.unit}".rstrip()]
        if self.peer is not None:
            parts.append(f"{self.peer_name} {self.peer:.4g}, ratio {self.ratio:.1f}x")
        if self.target:
            parts.append(f"target {self.target}")
        return " | ".join([*parts, self.note] if self.note else parts)


@dataclass(frozen=True)
class Timing:
    value: Any
    wall_seconds: float
    cpu_seconds: float  # this process and the children it has waited for
    peak_gb: float | None = None


def timed(work: Callable[..., Any], *arguments: Any) -> Timing:
    wall = time.perf_counter()
    cpu = sum(os.times()[2:4]) + time.process_time()
    value = work(*arguments)
    return Timing(value, time.perf_counter() - wall, sum(os.times()[2:4]) + time.process_time() - cpu)


def _peak_gb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss starts at the parent's peak; VmHWM does not
        line = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
        return int(line.split()[1]) * 1024 / 1e9
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def _timed_with_memory(work: Callable[..., Any], *arguments: Any) -> Timing:
    return replace(timed(work, *arguments), peak_gb=_peak_gb())


def isolated(work: Callable[..., Any], *arguments: Any) -> Timing:
    """Time a module-level function in a new process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed_with_memory, work, *arguments).result()
