"""Whether a stored result is still what its inputs, settings and code would give."""

from collections.abc import Iterable, Iterator
from typing import Any

from discrim_assets.platform.assets import Step
from discrim_assets.platform.building.plan import Part, Plan, edge_name
from discrim_assets.platform.building.versions import version_of
from discrim_assets.platform.errors import Unusable
from discrim_assets.platform.project import Project
from discrim_assets.platform.raw import files_under
from discrim_assets.platform.storage.store import Stored
from discrim_assets.platform.studies.study import Study, partition_settings
from discrim_assets.platform.studies.subsample import partition_key

MISSING = "not built"
UPSTREAM = "an input is stale"
UNREADABLE = "its manifest cannot be read"


def changed_raw_file(stored: Stored) -> str | None:
    for pattern, matches in stored.manifest.searched.items():
        if [str(path) for path in files_under(pattern)] != matches:
            return "the list of raw files has changed"
    return stored.changed_source()


def stale_message(step: Step, study: str, subsample: str, reason: str) -> str:
    partition = partition_key(study, subsample)
    return (
        f"{step.key} is not up to date for {partition}: {reason}. Launch the job build_study, select the "
        f"asset with its ancestors, or type: discrim run {study}"
    )


class Freshness:
    """A snapshot of one study. After a result is built, tell it so or take a new one."""

    def __init__(self, project: Project, study: Study) -> None:
        self.plan = Plan(project.methods[study.method], study)
        self._store = project.store
        self._study = study
        self._stored: dict[Part, Stored | None] = {}
        self._own_reasons: dict[Part, str | None] = {}
        self._reasons: dict[Part, str | None] = {}
        self._settings: dict[str, dict[str, Any]] = {}

    def stored(self, step: Step, subsample: str) -> Stored | None:
        if (step, subsample) not in self._stored:
            self._stored[step, subsample] = self._store.find(step.key, self._study.name, subsample)
        return self._stored[step, subsample]

    def note_built(self, step: Step, subsample: str) -> None:
        """Look at a result again, and at those that read it."""
        self._stored.pop((step, subsample), None)
        self._reasons.clear()
        for other, part in list(self._own_reasons):
            if other is step or any(source.step is step for source in other.inputs):
                del self._own_reasons[other, part]

    def reason(self, step: Step, subsample: str) -> str | None:
        """Why this partition needs building, or None when it and all upstream of it are fresh."""
        if (step, subsample) not in self._reasons:
            upstream = (self.reason(source.step, part) for source, part in self.plan.reads(step, subsample))
            own = self.own_reason(step, subsample)
            self._reasons[step, subsample] = own or (UPSTREAM if any(upstream) else None)
        return self._reasons[step, subsample]

    def require_inputs(self, step: Step, subsample: str) -> None:
        """Refuse to build on a stale input, naming the step furthest upstream that needs building."""
        for source, part in self.plan.reads(step, subsample):
            if reason := self.reason(source.step, part):
                self.require_inputs(source.step, part)
                raise Unusable(stale_message(source.step, self._study.name, part, reason))

    def reasons(self, steps: Iterable[Step] | None = None) -> Iterator[tuple[Step, str, str | None]]:
        """For each result of the plan, or of some of its steps."""
        for step, subsample in self.plan.parts(steps):
            yield step, subsample, self.reason(step, subsample)

    def input_versions(self, step: Step, subsample: str) -> dict[str, str]:
        """What a result would be made from now. An input outside the plan is known by its reason."""
        versions = {edge_name(*edge): reason for edge, reason in self.plan.left_out(step, subsample).items()}
        for source, part in self.plan.reads(step, subsample):
            stored = self.stored(source.step, part)
            versions[edge_name(source, part)] = stored.manifest.data_version if stored else MISSING
        return versions

    def own_reason(self, step: Step, subsample: str) -> str | None:
        """As `reason`, taking the stored inputs as they are."""
        if (step, subsample) not in self._own_reasons:
            self._own_reasons[step, subsample] = self._own_reason(step, subsample)
        return self._own_reasons[step, subsample]

    def _own_reason(self, step: Step, subsample: str) -> str | None:
        if (stored := self.stored(step, subsample)) is None:
            folder = self._store.folder(step.key, self._study.name, subsample)
            return UNREADABLE if self._store.is_unreadable(folder) else MISSING
        manifest = stored.manifest
        if manifest.code_version != version_of(step):
            return "its code has changed"
        if subsample not in self._settings:
            self._settings[subsample] = partition_settings(self._study, subsample)
        for name, value in manifest.settings.items():
            if self._settings[subsample].get(name) != value:
                return f"the setting {name} has changed"
        if self.input_versions(step, subsample) != manifest.inputs:
            return "an input has changed"
        return stored.damage() or changed_raw_file(stored)
