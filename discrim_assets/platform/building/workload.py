"""How much a run has to do, and so how many workers are worth starting."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from discrim_assets.platform.assets import with_ancestors
from discrim_assets.platform.building.freshness import Freshness
from discrim_assets.platform.building.plan import steps_of
from discrim_assets.platform.project import Project
from discrim_assets.platform.raw import files_under, path_pattern
from discrim_assets.platform.storage.manifest import MANIFEST_FILE
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE
from discrim_assets.stats.cores import usable_cores

_USUAL_SECONDS = {
    "posterior": 5,
    "model": 1.5,
    "raw": 0.5,
    "bulk": 0.5,
    "exhibit": 0.3,
}  # for a step that has never run
_LEAST_SECONDS = 0.1
_WORKER_START_SECONDS = 15  # below this much shareable work, importing Dagster again costs what it saves
_WORKER_BYTES = 2 * 10**9
_MEMORY_PER_RAW_BYTE = 10  # generous, since a raw file may be compressed
_MOST_WORKERS = 8


@dataclass(frozen=True)
class Pending:
    """A partition that is missing or stale, and how long it took last time or is likely to take."""

    manifest: Path
    subsample: str
    seconds: float


def pending_work(project: Project, study: Study, target: Sequence[str] | None) -> list[Pending]:
    steps = steps_of(project.methods[study.method])
    freshness = Freshness(project, study)
    pending = []
    for step, subsample, reason in freshness.reasons(
        with_ancestors(steps[path] for path in target) if target else steps.values()
    ):
        if reason:
            last = freshness.stored(step, subsample)
            seconds = last.manifest.seconds if last else _USUAL_SECONDS.get(step.kind, 0)
            manifest = project.store.folder(step.key, study.name, subsample) / MANIFEST_FILE
            pending.append(Pending(manifest, subsample, max(seconds, _LEAST_SECONDS)))
    return pending


def default_jobs(studies: Sequence[Study], work: Mapping[str, Sequence[Pending]]) -> int:
    """A worker for each core, as far as there is memory and independent work for them."""
    whole = [sum(one.seconds for one in own if one.subsample == WHOLE_SAMPLE) for own in work.values()]
    shareable = sum(one.seconds for own in work.values() for one in own) - max(whole, default=0)
    if shareable < _WORKER_START_SECONDS:
        return 1
    largest = max(_raw_bytes(study) for study in studies if work[study.name])
    affordable = _memory_bytes() // (_WORKER_BYTES + _MEMORY_PER_RAW_BYTE * largest)
    return max(1, min(usable_cores(), affordable, _MOST_WORKERS))


def _raw_bytes(study: Study) -> int:
    return sum(
        file.stat().st_size
        for written in study.every_path()
        for file in files_under(path_pattern(study, written))
    )


def _memory_bytes() -> int:
    """Half of the machine's memory, or of its container's. Where that is unknown, enough for two workers."""
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return 5 * _WORKER_BYTES // 2
    limit = Path("/sys/fs/cgroup/memory.max")
    if limit.exists() and (text := limit.read_text(encoding="utf-8").strip()).isdigit():
        total = min(total, int(text))
    return total // 2
