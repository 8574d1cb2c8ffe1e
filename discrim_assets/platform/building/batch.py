"""The unit of work, steps that share one partition, and the one way in which they are run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from discrim_assets.platform.assets import Step, with_ancestors
from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.building.finishing import FINISHERS
from discrim_assets.platform.building.freshness import UNREADABLE, Freshness
from discrim_assets.platform.building.plan import Edge
from discrim_assets.platform.building.staging import Task, stage
from discrim_assets.platform.building.versions import version_of
from discrim_assets.platform.errors import InputError, NotApplicable, Unusable
from discrim_assets.platform.privacy.own_words import with_names
from discrim_assets.platform.project import Project
from discrim_assets.platform.reading import Records
from discrim_assets.platform.runtime.progress import progress
from discrim_assets.platform.runtime.signals import heeding_signals
from discrim_assets.platform.storage.store import Staged, Store, Stored
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE, partition_key

_BEFORE_READING = ("raw/simulation", "raw/files")


@dataclass(frozen=True)
class Batch:
    """A batch that `is_forced` recomputes fresh results too, and fails where it would skip a stale input."""

    project: Project
    study: Study
    subsample: str
    paths: tuple[str, ...]
    is_forced: bool = False

    @property
    def key(self) -> str:
        return partition_key(self.study.name, self.subsample)

    def failure(self, place: str, error: BaseException) -> Failure:
        return Failure.of(place, error, self.project.home.root, self.study.name, place not in _BEFORE_READING)


Launcher = Callable[[Batch], list[Failure]]


def run_steps(batch: Batch) -> Iterator[Staged | Failure]:
    """Compute each step in turn. The caller commits a staged result before it asks for the next."""
    store = batch.project.store
    subsample = batch.subsample
    freshness = Freshness(batch.project, batch.study)
    for step in map(freshness.plan.steps.__getitem__, batch.paths):
        if not (batch.is_forced or _is_ready(freshness, step, subsample)):
            continue
        try:
            task = _task(batch, freshness, step)
            with store.home.working_folder() as work:
                with heeding_signals():
                    staged = stage(task, FINISHERS[step.kind], store, work)
                _require_unchanged(task, store)
                yield staged
        except InputError as error:
            yield batch.failure(step.path, InputError(with_names(str(error), _people(freshness, step))))
        except Exception as error:
            yield batch.failure(step.path, error)
        freshness.note_built(step, subsample)


def launch_directly(batch: Batch) -> list[Failure]:
    """Without Dagster's bookkeeping, for throwaway homes: `discrim check` and notebooks."""
    failures = []
    for outcome in run_steps(batch):
        if isinstance(outcome, Failure):
            failures.append(outcome)
        else:
            batch.project.store.commit(outcome)
    return failures


def _is_ready(freshness: Freshness, step: Step, subsample: str) -> bool:
    """Whether a result is stale, and has nothing upstream that failed to be built."""
    upstream = (freshness.reason(source.step, part) for source, part in freshness.plan.reads(step, subsample))
    return bool(freshness.own_reason(step, subsample)) and not any(upstream)


def _task(batch: Batch, freshness: Freshness, step: Step) -> Task:
    subsample = batch.subsample
    freshness.require_inputs(step, subsample)
    if freshness.own_reason(step, subsample) == UNREADABLE:
        progress.warning("%s: the manifest of %s cannot be read, so it is built again.", batch.key, step.path)
    progress.info("%s: %s", batch.key, step.path)
    left_out = freshness.plan.left_out(step, subsample)
    inputs: dict[Edge, Stored | NotApplicable] = {}
    for source, part in freshness.plan.edges(step, subsample):
        if (source, part) in left_out:
            inputs[source, part] = NotApplicable(left_out[source, part])
        elif not freshness.plan.obstacle(source.step, part) and (
            stored := freshness.stored(source.step, part)
        ):
            inputs[source, part] = stored
    versions = freshness.input_versions(step, subsample)
    return Task(step, batch.study, subsample, inputs, versions, version_of(step))


def _require_unchanged(task: Task, store: Store) -> None:
    """Otherwise a result made from new contents would be recorded under the old ones."""
    for before in (found.manifest for found in task.inputs.values() if isinstance(found, Stored)):
        now = store.find(before.key, before.study, before.subsample)
        if now is None or now.manifest.data_version != before.data_version or now.changed_source():
            raise Unusable(f"{before.key} changed while it was being read. Run the study again.")


def _people(freshness: Freshness, step: Step) -> dict[str, str]:
    """The name behind each neutral label, which a user needs in order to mend the file."""
    names: dict[str, str] = {}
    for source in with_ancestors([step]) - {step}:
        stored = freshness.stored(source, WHOLE_SAMPLE) if source.returns is Records else None
        if stored and not stored.damage() and isinstance(records := stored.load(Records), Records):
            names |= dict(zip(records.names["label"], records.names["name"], strict=True))
    return names
