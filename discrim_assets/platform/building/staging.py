"""Runs one step on stored inputs and lays its result out in a working folder, ready to commit."""

import hashlib
import json
import platform
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from discrim_assets.platform.assets import Input, Step
from discrim_assets.platform.conclusions.row_warnings import collecting_row_warnings, warn_about_rows
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.raw import RawFiles
from discrim_assets.platform.review.model import Collected, Review, collecting_review
from discrim_assets.platform.runtime.scratch import scratch_under
from discrim_assets.platform.storage.codec import Writer, portable
from discrim_assets.platform.storage.decoding import require_readable
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.storage.manifest import FileRecord, Manifest
from discrim_assets.platform.storage.schemas import SCHEMAS
from discrim_assets.platform.storage.store import Staged, Store, Stored
from discrim_assets.platform.studies.study import Study, partition_settings, watched
from discrim_assets.platform.studies.subsample import FilterError

_LIBRARIES = (
    *("discrim-assets", "dagster", "duckdb", "pandas", "numpy", "scipy"),
    *("stanli", "cmdstanpy", "statsmodels", "scikit-learn", "lightgbm"),
)


@dataclass(frozen=True)
class Task:
    """One result to make. An input is stored, or else outside the plan for the reason that is given."""

    step: Step
    study: Study
    subsample: str
    inputs: Mapping[tuple[Input, str], Stored | NotApplicable]  # by input and the subsample it comes from
    input_versions: dict[str, str]
    code_version: str


@dataclass(frozen=True)
class Finished:
    """The value to store, the caveats that travel with it, and files for places outside its own folder."""

    value: Any
    caveats: list[str] = field(default_factory=list)
    published: Mapping[str, Path] = field(default_factory=dict)


@dataclass(frozen=True)
class Making:
    """A task under way. What is read from `study` is recorded among the result's settings."""

    task: Task
    study: Study
    home: Home
    work: Path
    row_warnings: list[str]
    collected: Collected

    @property
    def step(self) -> Step:
        return self.task.step

    @property
    def subsample(self) -> str:
        return self.task.subsample

    @property
    def folder(self) -> Path:
        return self.work / "result"

    @property
    def review(self) -> Review:
        return self.collected.review or Review()

    @property
    def stored_inputs(self) -> dict[tuple[Input, str], Stored]:
        return {edge: found for edge, found in self.task.inputs.items() if isinstance(found, Stored)}

    @property
    def shown_names(self) -> dict[str, str]:
        """Those of the subsamples behind this result whose own names are not to be shared."""
        behind = {self.subsample, *(part for _, part in self.task.inputs)}
        subsamples = self.task.study.subsamples.items()
        return {name: own.shown_as for name, own in subsamples if own.shown_as and name in behind}

    def compute(self) -> Any:
        """Call the step's function."""
        step = self.step
        arguments = _arguments(self.task)
        if "study" in step.parameters:
            arguments["study"] = self.study
        if not step.by_subsample:
            return step.function(**arguments)
        try:
            return step.function(**arguments, subsample=self.task.study.subsamples[self.subsample])
        except FilterError:
            raise
        except InputError as error:  # the whole sample passed the same checks, so this slice is only too thin
            raise NotApplicable(str(error)) from None


def _arguments(task: Task) -> dict[str, Any]:
    step = task.step
    arguments: dict[str, Any] = {source.name: {} if step.gathers(source) else None for source in step.inputs}
    for (source, part), found in task.inputs.items():
        value: Any = found
        if isinstance(found, Stored) and source.when_absent != "handle":
            value = found.load(source.step.returns)
        if isinstance(value, NotApplicable) and source.when_absent in ("decline", "none"):
            if source.when_absent == "decline" and not step.gathers(source):
                raise NotApplicable(str(value))
        elif step.gathers(source):
            arguments[source.name][part] = value
        else:
            arguments[source.name] = value
    return arguments


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


def stage(task: Task, finish: Callable[[Making], Finished], store: Store, work: Path) -> Staged:
    """`finish` is the function of `finishing` for the step's kind."""
    started = time.perf_counter()
    step = task.step
    home = store.home.root
    with (
        watched(task.study) as (private, settings_read),
        scratch_under(work),
        collecting_row_warnings() as row_warnings,
        collecting_review(_inherited_review(task)) as collected,
    ):
        making = Making(task, private, store.home, work, row_warnings, collected)
        making.folder.mkdir()
        writer = Writer(making.folder, work, home)
        for (source, _), stored in making.stored_inputs.items():
            warn_about_rows(() if step.gathers(source) else stored.manifest.row_warnings)
        try:
            finished = finish(making)
        except NotApplicable as reason:
            finished = Finished(reason)
        else:
            require_readable(finished.value, stored_type(step), step.key)
            writer.write(finished.value)
    value = finished.value
    written = sorted(file for file in making.folder.rglob("*") if file.is_file())
    own = {file.relative_to(making.folder).as_posix(): file for file in written}
    target = store.folder(step.key, task.study.name, task.subsample)
    moves = {portable(target / name, home): file for name, file in own.items()} | dict(finished.published)
    referred = {portable(path, home): FileRecord.of(path, is_ours=False) for path in writer.referred}
    declined = str(value) if isinstance(value, NotApplicable) else None
    contents = [
        {name: FileRecord.of(file).sha256 for name, file in own.items()},
        [record.sha256 for record in referred.values()],
        [declined, finished.caveats, row_warnings, repr(collected.review)],
    ]
    settings = partition_settings(task.study, task.subsample)
    manifest = Manifest(
        schema_version=SCHEMAS[step.kind].version if step.kind in SCHEMAS else 1,
        key=step.key,
        kind=step.kind,
        study=task.study.name,
        subsample=task.subsample,
        built_at=datetime.now(UTC).isoformat(timespec="seconds"),
        seconds=round(time.perf_counter() - started, 3),
        versions=_versions(),
        code_version=task.code_version,
        data_version=hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:32],
        settings={name: settings[name] for name in sorted({*settings_read, "subsample"})},
        inputs=task.input_versions,
        files={name: FileRecord.of(file) for name, file in moves.items()},
        referred=referred,
        searched=dict(value.searched) if isinstance(value, RawFiles) else {},
        not_applicable=declined,
        caveats=finished.caveats,
        row_warnings=row_warnings,
        review=collected.review,
    )
    return Staged(manifest, moves, work)


def stored_type(step: Step) -> Any:
    """The type through which a step's result is read back."""
    schema = SCHEMAS.get(step.kind)
    return step.returns if schema is None or schema.type is Any else schema.type


def _inherited_review(task: Task) -> Review | None:
    """Only the steps that can lead to the data check need its values and warnings."""
    stored = (found for found in task.inputs.values() if isinstance(found, Stored))
    review = next(filter(None, (found.manifest.review for found in stored)), None)
    if review is None or (task.step.kind in ("raw", "bulk", "table", "check") and not task.step.by_subsample):
        return review
    on_gaps = replace(review, values=(), warnings=(), notes=())
    return None if on_gaps == Review() else on_gaps
