"""Whether a stored result is still what its inputs, settings and code would give."""

from collections.abc import Iterable, Iterator
from typing import Any

from pydantic_core import to_jsonable_python

from discrim_assets.platform.assets import Step
from discrim_assets.platform.building.graph import edge_name, edges, partitions_of, version_of
from discrim_assets.platform.errors import Unusable
from discrim_assets.platform.raw import files_under
from discrim_assets.platform.storage.store import Store, Stored
from discrim_assets.platform.studies.study import Study, settings_of
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

MISSING = "not built"
UPSTREAM = "an input is stale"


def partition_settings(study: Study, subsample: str) -> dict[str, Any]:
    return settings_of(study) | {"subsample": to_jsonable_python(study.subsamples.get(subsample))}


def changed_raw_file(stored: Stored) -> str | None:
    for pattern, matches in stored.manifest.searched.items():
        if [str(path) for path in files_under(pattern)] != matches:
            return "the list of raw files has changed"
    return stored.changed_source()


def stale_message(step: Step, study: str, subsample: str, reason: str) -> str:
    partition = study if subsample == WHOLE_SAMPLE else f"{study}/{subsample}"
    return (
        f"{step.key} is not up to date for {partition}: {reason}. Launch the job build_study, select the "
        f"asset with its ancestors, or type: discrim run {study}"
    )


class Freshness:
    """A snapshot of one study. Take a new one after anything is built."""

    def __init__(self, store: Store, study: Study) -> None:
        self._store = store
        self._study = study
        self._stored: dict[tuple[Step, str], Stored | None] = {}
        self._reasons: dict[tuple[Step, str], str | None] = {}
        self._settings: dict[str, dict[str, Any]] = {}

    def stored(self, step: Step, subsample: str) -> Stored | None:
        if (step, subsample) not in self._stored:
            self._stored[step, subsample] = self._store.find(step.key, self._study.name, subsample)
        return self._stored[step, subsample]

    def reason(self, step: Step, subsample: str) -> str | None:
        """Why this partition needs building, or None when it and all upstream of it are fresh."""
        if (step, subsample) not in self._reasons:
            upstream = (
                self.reason(source.step, part) for source, part in edges(step, self._study, subsample)
            )
            self._reasons[step, subsample] = self.own_reason(step, subsample) or (
                UPSTREAM if any(upstream) else None
            )
        return self._reasons[step, subsample]

    def require_inputs(self, step: Step, subsample: str) -> None:
        """Refuse to build on a stale input, naming the step furthest upstream that needs building."""
        for source, part in edges(step, self._study, subsample):
            if reason := self.reason(source.step, part):
                self.require_inputs(source.step, part)
                raise Unusable(stale_message(source.step, self._study.name, part, reason))

    def reasons(self, steps: Iterable[Step]) -> Iterator[tuple[Step, str, str | None]]:
        for step in steps:
            for subsample in partitions_of(step, self._study):
                yield step, subsample, self.reason(step, subsample)

    def own_reason(self, step: Step, subsample: str) -> str | None:
        """As `reason`, taking the stored inputs as they are."""
        if (stored := self.stored(step, subsample)) is None:
            return MISSING
        manifest = stored.manifest
        if manifest.code_version != version_of(step):
            return "its code has changed"
        if subsample not in self._settings:
            self._settings[subsample] = partition_settings(self._study, subsample)
        for name, value in manifest.settings.items():
            if self._settings[subsample].get(name) != value:
                return f"the setting {name} has changed"
        inputs = {
            edge_name(source, part): found and found.manifest.data_version
            for source, part in edges(step, self._study, subsample)
            for found in [self.stored(source.step, part)]
        }
        if inputs != manifest.inputs:
            return "an input has changed"
        return stored.damage() or changed_raw_file(stored)
