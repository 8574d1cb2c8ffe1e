"""Runs one step on stored inputs and lays its result out in a working folder, ready to commit."""

import dataclasses
import hashlib
import json
import platform
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from discrim_assets.platform.assets import QUERYABLE_KINDS, Input, Step
from discrim_assets.platform.building.freshness import partition_settings
from discrim_assets.platform.building.graph import edge_name, version_of
from discrim_assets.platform.caveats import CAVEATS, Caveat, with_caveats, with_caveats_as_text
from discrim_assets.platform.errors import InputError, NotApplicable, Unusable
from discrim_assets.platform.exhibits.model import Exhibit
from discrim_assets.platform.exhibits.render import render_exhibit
from discrim_assets.platform.exhibits.style import figure_style
from discrim_assets.platform.phrases import listed
from discrim_assets.platform.privacy import HasSmallCells
from discrim_assets.platform.progress import progress
from discrim_assets.platform.raw import RawFiles
from discrim_assets.platform.results import DataCheck, complete_estimates
from discrim_assets.platform.review.gaps import with_losses
from discrim_assets.platform.review.model import Review, collecting_review
from discrim_assets.platform.row_warnings import collecting_row_warnings, warn_about_rows
from discrim_assets.platform.scratch import scratch_under
from discrim_assets.platform.storage.catalog import ESTIMATES_VIEW, table_file
from discrim_assets.platform.storage.codec import Writer, portable
from discrim_assets.platform.storage.manifest import FileRecord, Manifest
from discrim_assets.platform.storage.store import Staged, Store, Stored
from discrim_assets.platform.studies.study import Study, watched
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE, FilterError

Inputs = Mapping[tuple[Input, str], Stored]  # by input and the subsample it comes from

_LIBRARIES = (
    *("discrim-assets", "dagster", "duckdb", "pandas", "numpy", "scipy"),
    *("stanli", "cmdstanpy", "statsmodels", "scikit-learn", "lightgbm"),
)


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


def announce(step: Step, study: Study, subsample: str) -> None:
    progress.info(
        "%s: %s", study.name if subsample == WHOLE_SAMPLE else f"{study.name}/{subsample}", step.path
    )


def stage(step: Step, study: Study, subsample: str, inputs: Inputs, store: Store, work: Path) -> Staged:
    started = time.perf_counter()
    home = store.home.root
    folder = work / "result"
    folder.mkdir()
    writer = Writer(folder, work, home)
    caveats: list[str] = []
    published: dict[str, Path] = {}
    with (
        watched(study) as (private, settings_read),
        scratch_under(work),
        collecting_row_warnings() as row_warnings,
        collecting_review(_inherited_review(step, inputs)) as reviewed,
    ):
        for (source, _), stored in inputs.items():
            warn_about_rows(() if step.gathers(source) else stored.manifest.row_warnings)
        try:
            with figure_style() if step.kind == "exhibit" else nullcontext():
                value = _compute(step, private, subsample, inputs)
                value = _with_review(step, value, reviewed.review)
                value, caveats = _finish(step, value, private, subsample, inputs, folder, row_warnings)
        except NotApplicable as reason:
            value = reason
        else:
            writer.write(None if step.kind == "report" else value)
            published = _publish(step, value, private, subsample, store, work)
    _require_unchanged(inputs, store)

    own = {file.relative_to(folder).as_posix(): file for file in sorted(folder.rglob("*")) if file.is_file()}
    target = store.folder(step.key, study.name, subsample)
    moves = {portable(target / name, home): file for name, file in own.items()} | published
    referred = {portable(path, home): FileRecord.of(path, is_ours=False) for path in writer.referred}
    declined = str(value) if isinstance(value, NotApplicable) else None
    contents = [{name: FileRecord.of(file).sha256 for name, file in own.items()}, caveats, declined]
    contents.append([record.sha256 for record in referred.values()])
    contents += [repr(reviewed.review)] if reviewed.review else []
    settings = partition_settings(study, subsample)
    manifest = Manifest(
        key=step.key,
        kind=step.kind,
        study=study.name,
        subsample=subsample,
        built_at=datetime.now(UTC).isoformat(timespec="seconds"),
        seconds=round(time.perf_counter() - started, 3),
        versions=_versions(),
        code_version=version_of(step),
        data_version=hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:32],
        settings={name: settings[name] for name in sorted({*settings_read, "subsample"})},
        inputs={edge_name(*edge): stored.manifest.data_version for edge, stored in inputs.items()},
        files={name: FileRecord.of(file) for name, file in moves.items()},
        referred=referred,
        searched=dict(value.searched) if isinstance(value, RawFiles) else {},
        not_applicable=declined,
        caveats=caveats,
        row_warnings=row_warnings,
        review=reviewed.review,
    )
    return Staged(manifest, moves, work)


def _inherited_review(step: Step, inputs: Inputs) -> Review | None:
    """Only the steps that can lead to the data check need more than the losses."""
    review = next(filter(None, (stored.manifest.review for stored in inputs.values())), None)
    if review is None or (step.kind in ("raw", "bulk", "table", "check") and not step.by_subsample):
        return review
    return Review(losses=review.losses) if review.losses else None


def _with_review(step: Step, value: Any, review: Review | None) -> Any:
    if review is None:
        return value
    if isinstance(value, DataCheck):
        return dataclasses.replace(value, warnings=(*review.warnings, *value.warnings), values=review.values)
    return with_losses(value, review.losses) if step.kind == "estimates" else value


def _compute(step: Step, study: Study, subsample: str, inputs: Inputs) -> Any:
    if step.layouts and study.layout not in step.layouts:
        raise NotApplicable(
            f"This needs the layout {' or '.join(step.layouts)}; the study's is {study.layout}."
        )
    arguments: dict[str, Any] = {source.name: {} for source in step.inputs if step.gathers(source)}
    for (source, part), stored in inputs.items():
        value = stored if source.when_absent == "handle" else stored.load()
        is_absent = isinstance(value, NotApplicable) and source.when_absent != "reason"
        if step.gathers(source):
            if not is_absent:
                arguments[source.name][part] = value
        elif is_absent and source.when_absent == "decline":
            raise NotApplicable(str(value))
        else:
            arguments[source.name] = None if is_absent else value
    if "study" in step.parameters:
        arguments["study"] = study
    if not step.by_subsample:
        return step.function(**arguments)
    try:
        return step.function(**arguments, subsample=object.__getattribute__(study, "subsamples")[subsample])
    except FilterError:
        raise
    except InputError as error:  # the whole sample passed the same checks, so this slice is only too thin
        raise NotApplicable(str(error)) from None


def _finish(
    step: Step,
    value: Any,
    study: Study,
    subsample: str,
    inputs: Inputs,
    folder: Path,
    row_warnings: list[str],
) -> tuple[Any, list[str]]:
    """The value to store, and the caveats that travel with it."""
    if step.kind == "estimates":  # these carry caveats row by row, as the method assigned them
        rows = with_caveats(value, [Caveat("chosen_rows", text) for text in row_warnings])
        table = complete_estimates(rows, study.name, subsample, study.origin, study.options.mode)
        return table, _distinct([caveat for own in table[CAVEATS] for caveat in own])
    if isinstance(value, DataCheck):
        warnings = tuple(dict.fromkeys([*value.warnings, *row_warnings]))
        return dataclasses.replace(value, warnings=warnings), list(warnings)
    if step.kind in ("report", "findings"):
        return value, []
    own = value.caveats if dataclasses.is_dataclass(value) and hasattr(value, "caveats") else ()
    caveats = _distinct([*own, *row_warnings, *(_inherited(step, inputs) if step.inherit_caveats else ())])
    if step.kind == "exhibit":
        return render_exhibit(value, step, study.origin, caveats, folder), caveats
    return value, caveats


def _inherited(step: Step, inputs: Inputs) -> list[str]:
    whole = []
    subsamples = defaultdict(list)
    for (source, part), stored in inputs.items():
        for caveat in stored.manifest.caveats:
            if step.gathers(source):
                subsamples[caveat].append(part)
            else:
                whole.append(caveat)
    only_some = {caveat: dict.fromkeys(parts) for caveat, parts in subsamples.items() if caveat not in whole}
    return [*whole, *(f"In {listed(parts)}: {caveat}" for caveat, parts in only_some.items())]


def _distinct(caveats: list[str]) -> list[str]:
    """A manifest keeps the text alone."""
    return list(dict.fromkeys(str(caveat) for caveat in caveats if caveat))


def _publish(
    step: Step, value: Any, study: Study, subsample: str, store: Store, work: Path
) -> dict[str, Path]:
    """The files that go outside the asset's own folder: the report, and shares of the catalog's views."""
    if step.kind == "report":
        (work / "report.html").write_text(value, encoding="utf-8")
        return {portable(store.home.report(study.name), store.home.root): work / "report.html"}
    if isinstance(value, HasSmallCells):
        value = value.shareable(study.options)
    published = {}
    for view, frame in _views(step, value).items():
        labels = {"study": study.name, "subsample": subsample, "origin": study.origin}
        has_named_index = any(name is not None for name in frame.index.names)
        labelled = with_caveats_as_text(frame).reset_index(drop=not has_named_index).rename(columns=str)
        for position, (column, label) in enumerate(labels.items()):
            if column not in labelled:
                labelled.insert(position, column, pd.Series(label, index=labelled.index, dtype="str"))
        labelled.to_parquet(file := work / f"{view}.parquet", index=False)
        published[table_file(view, step.key, study.name, subsample)] = file
    return published


def _views(step: Step, value: Any) -> dict[str, pd.DataFrame]:
    if step.kind not in QUERYABLE_KINDS:
        return {}
    view = ESTIMATES_VIEW if step.kind == "estimates" else f"{step.method}.{step.path.replace('/', '_')}"
    if isinstance(value, Exhibit):
        value = value.data
    if isinstance(value, pd.DataFrame):
        return {view: value}
    fields = vars(value) if dataclasses.is_dataclass(value) else {}
    frames = {name: field for name, field in fields.items() if isinstance(field, pd.DataFrame)}
    return {view if len(frames) == 1 else f"{view}_{name}": frame for name, frame in frames.items()}


def _require_unchanged(inputs: Inputs, store: Store) -> None:
    """Otherwise a result made from new contents would be recorded under the old ones."""
    for stored in inputs.values():
        before = stored.manifest
        now = store.find(before.key, before.study, before.subsample)
        if now is None or now.manifest.data_version != before.data_version or now.changed_source():
            raise Unusable(f"{before.key} changed while it was being read. Run the study again.")
