"""Builds what is stale in a study, upstream first, and never on top of a step that failed."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from filelock import FileLock, Timeout

from discrim_assets.platform.assets import Step, follows_subsamples, with_ancestors
from discrim_assets.platform.building.batch import Batch, Launcher
from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.building.freshness import Freshness
from discrim_assets.platform.building.plan import Part, Plan
from discrim_assets.platform.project import Project
from discrim_assets.platform.runtime.progress import progress
from discrim_assets.platform.storage.catalog import refresh_catalog
from discrim_assets.platform.storage.manifest import MANIFEST_FILE
from discrim_assets.platform.studies.study import Study


@dataclass
class Outcome:
    built: int = 0
    failures: list[Failure] = field(default_factory=list)


@dataclass(frozen=True)
class Builder:
    """With an `executor`, batches run there, and a study's subsamples run beside its exhibits.

    A home that will be thrown away needs no catalog. `afterwards` runs if anything was attempted, while the
    study is still locked.
    """

    project: Project
    launch: Launcher
    executor: Executor | None = None
    needs_catalog: bool = True
    afterwards: Callable[[Project, Study], None] = lambda project, study: None

    def build(self, study: Study, target: str | Sequence[str] | None = None) -> Outcome:
        """Everything, or only as far as the assets at the path or paths `target`."""
        self.project.store.prepare()
        plan = Plan(self.project.methods[study.method], study)
        paths = [target] if isinstance(target, str) else target
        wanted = (
            set(plan.steps.values()) if paths is None else with_ancestors(plan.steps[one] for one in paths)
        )
        outcome = Outcome()
        attempted = set[Part]()
        with alone_with(self.project, study.name):
            self.project.home.remove_abandoned_work()
            before = self._build_stamps(study)
            freshness = Freshness(self.project, study)
            for stage in self._stages(plan):
                chosen = [[step for step in wave if step in wanted] for wave in stage]
                if batches := [one for wave in chosen for one in self._batches(wave, freshness, attempted)]:
                    outcome.failures += self._run(batches)
                    freshness = Freshness(self.project, study)
            outcome.built = len(self._build_stamps(study) - before)
            if not outcome.failures:
                outcome.failures += _left_stale(
                    freshness, [step for step in plan.steps.values() if step in wanted]
                )
                self._prune(plan)
            if attempted:
                self.afterwards(self.project, study)
        if self.needs_catalog:
            refresh_catalog(self.project.home)
        return outcome

    def _stages(self, plan: Plan) -> list[list[list[Step]]]:
        """The waves of a stage run together, so that no worker idles while one draws the exhibits."""
        early, refits, late = waves(list(plan.steps.values()))
        if not any(plan.parts(refits)):
            return [[[*early, *late]]]
        if not self.executor:
            return [[early], [refits], [late]]
        needed = with_ancestors(refits)
        return [[[step for step in early if step in needed]], [early, refits], [late]]

    def _build_stamps(self, study: Study) -> set[tuple[str, int]]:
        manifests = (self.project.home.store / study.name).rglob(MANIFEST_FILE)
        return {(str(file), file.stat().st_mtime_ns) for file in manifests}

    def _batches(self, wave: Sequence[Step], freshness: Freshness, attempted: set[Part]) -> list[Batch]:
        plan = freshness.plan
        ready: dict[str, list[Step]] = {}
        for step, subsample, reason in freshness.reasons(wave):
            if reason and (step, subsample) not in attempted:
                attempted.add((step, subsample))
                if all(
                    source.step in ready.get(part, ()) or not freshness.reason(source.step, part)
                    for source, part in plan.reads(step, subsample)
                ):
                    ready.setdefault(subsample, []).append(step)
        return [
            Batch(self.project, plan.study, part, tuple(step.path for step in chosen))
            for part, chosen in ready.items()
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
            failures = [batch.failure("the run", error)]
        return [replace(failure, place=f"{batch.key}, at {failure.place}") for failure in failures]

    def _prune(self, plan: Plan) -> None:
        """Results that the plan no longer has would otherwise stay in the catalog."""
        store = self.project.store
        name = plan.study.name
        planned = {store.folder(step.key, name, subsample) for step, subsample in plan.parts()}
        for folder in set(store.result_folders(name)) - planned:
            store.delete(folder)


def waves(steps: Sequence[Step]) -> list[list[Step]]:
    """One Dagster run takes one partition: the whole sample, then each subsample, then what gathers them."""
    late = [step for step in steps if follows_subsamples(step)]
    refits = [step for step in steps if step.by_subsample]
    early = [step for step in steps if step not in late and step not in refits]
    return [early, refits, late]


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


def study_lock(project: Project, study: str) -> FileLock:
    return project.home.lock(f"study-{study}")


@contextmanager
def alone_with(project: Project, study: str) -> Iterator[None]:
    """A second build of the same study waits, then finds the work done."""
    lock = study_lock(project, study)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        progress.warning("%s: waiting for another run of this study", study)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
