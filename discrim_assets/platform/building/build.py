"""Builds what is stale in a study, upstream first, and never on top of a step that failed."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from filelock import Timeout

from discrim_assets.platform.assets import Step, follows_subsamples, with_ancestors
from discrim_assets.platform.building.batch import Batch, Failure, Launcher
from discrim_assets.platform.building.freshness import Freshness
from discrim_assets.platform.building.graph import edges, partitions_of, steps_of
from discrim_assets.platform.progress import progress
from discrim_assets.platform.project import Project
from discrim_assets.platform.storage.catalog import refresh_catalog
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE


@dataclass
class Outcome:
    built: int = 0
    failures: list[Failure] = field(default_factory=list)


@dataclass(frozen=True)
class Builder:
    """With an `executor`, batches run there, and a study's subsamples run beside its exhibits.

    A home that will be thrown away needs no catalog. `afterwards` runs while the study is still locked.
    """

    project: Project
    launch: Launcher
    executor: Executor | None = None
    needs_catalog: bool = True
    afterwards: Callable[[Project, Study, Outcome], None] = lambda project, study, outcome: None

    def build(
        self,
        study: Study,
        target: str | Sequence[str] | None = None,
        on_findings: Callable[[Study], None] = lambda study: None,
    ) -> Outcome:
        """Everything, or only as far as the assets at the path or paths `target`."""
        self.project.home.prepare()
        steps = steps_of(self.project.methods[study.method])
        paths = [target] if isinstance(target, str) else target
        wanted = set(steps.values()) if paths is None else with_ancestors(steps[path] for path in paths)
        outcome = Outcome()
        attempted = set[tuple[Step, str]]()
        with _alone(self.project, study):
            self.project.home.remove_abandoned_work()
            before = self._build_stamps(study)
            freshness = Freshness(self.project.store, study)
            has_findings = False
            for stage in self._stages(study, steps):
                batches = [
                    batch
                    for wave in stage
                    for batch in self._batches(study, [s for s in wave if s in wanted], freshness, attempted)
                ]
                if batches:
                    outcome.failures += self._run(batches)
                    freshness = Freshness(self.project.store, study)
                if (
                    target is None
                    and not has_findings
                    and not freshness.reason(steps["findings"], WHOLE_SAMPLE)
                ):
                    has_findings = True
                    on_findings(study)
            outcome.built = len(self._build_stamps(study) - before)
            if not outcome.failures:
                outcome.failures += _left_stale(freshness, [s for s in steps.values() if s in wanted])
                self._prune(study, steps)
            self.afterwards(self.project, study, outcome)
        if self.needs_catalog:
            refresh_catalog(self.project.home)
        return outcome

    def _stages(self, study: Study, steps: dict[str, Step]) -> list[list[list[Step]]]:
        """The waves of a stage run together, so that no worker idles while one draws the exhibits."""
        urgent, early, refits, late = waves(steps)
        if not (self.executor and study.subsamples):
            return [[urgent], [early], [refits], [late]]
        needed = with_ancestors(refits)
        return [[urgent], [[step for step in early if step in needed]], [early, refits], [late]]

    def _build_stamps(self, study: Study) -> set[tuple[str, int]]:
        manifests = (self.project.home.store / study.name).rglob("manifest.json")
        return {(str(file), file.stat().st_mtime_ns) for file in manifests}

    def _batches(
        self, study: Study, wave: Sequence[Step], freshness: Freshness, attempted: set[tuple[Step, str]]
    ) -> list[Batch]:
        ready: dict[str, list[Step]] = {}
        for step, subsample, reason in freshness.reasons(wave):
            if reason and (step, subsample) not in attempted:
                attempted.add((step, subsample))
                if all(
                    source.step in ready.get(part, ()) or not freshness.reason(source.step, part)
                    for source, part in edges(step, study, subsample)
                ):
                    ready.setdefault(subsample, []).append(step)
        return [
            Batch(self.project, study, part, tuple(s.path for s in chosen)) for part, chosen in ready.items()
        ]

    def _run(self, batches: Sequence[Batch]) -> list[Failure]:
        futures = [self.executor.submit(self.launch, batch) if self.executor else None for batch in batches]
        return [
            failure
            for batch, future in zip(batches, futures, strict=True)
            for failure in self._result(batch, future)
        ]

    def _result(self, batch: Batch, future: Future[list[Failure]] | None) -> list[Failure]:
        try:
            failures = future.result() if future else self.launch(batch)
        except Exception as error:  # a dead worker, or Dagster's own storage
            failures = [Failure.of("the run", error)]
        within = (
            batch.study.name if batch.subsample == WHOLE_SAMPLE else f"{batch.study.name}/{batch.subsample}"
        )
        return [replace(failure, place=f"{within}, at {failure.place}") for failure in failures]

    def _prune(self, study: Study, steps: dict[str, Step]) -> None:
        """Results of subsamples that the study no longer declares would otherwise stay in the catalog."""
        current = {(step.key, part) for step in steps.values() for part in partitions_of(step, study)}
        for stored in self.project.store.contents(study.name):
            if (stored.manifest.key, stored.manifest.subsample) not in current:
                self.project.store.delete(stored)


def waves(steps: dict[str, Step]) -> list[list[Step]]:
    """One Dagster run takes one kind of partition. The findings come first, so that they print early."""
    late = [step for step in steps.values() if follows_subsamples(step)]
    refits = [step for step in steps.values() if step.by_subsample]
    early = [step for step in steps.values() if step not in late and step not in refits]
    urgent = with_ancestors([steps["data_check"], steps["estimates"], steps["findings"]])
    return [[step for step in early if step in urgent], early, refits, late]


def _left_stale(freshness: Freshness, steps: Sequence[Step]) -> list[Failure]:
    for step, subsample, reason in freshness.reasons(steps):
        if reason:
            return [
                Failure(
                    f"{step.key} ({subsample})",
                    f"Stale again before the build ended: {reason}. Run it again.",
                )
            ]
    return []


@contextmanager
def _alone(project: Project, study: Study) -> Iterator[None]:
    """A second build of the same study waits, then finds the work done."""
    lock = project.home.lock(f"study-{study.name}")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        progress.warning("%s: waiting for another run of this study", study.name)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
