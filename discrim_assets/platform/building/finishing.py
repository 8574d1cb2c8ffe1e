"""What the platform does to a step's value before it is stored, by the kind of step.

Each kind has a function of its own, so that an edit to the figures' style, say, leaves the fits fresh.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from discrim_assets.platform.assets import Kind
from discrim_assets.platform.building.staging import Finished, Making
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, with_caveats, with_caveats_as_text
from discrim_assets.platform.conclusions.judging import judge
from discrim_assets.platform.conclusions.margins import with_clearance
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.results import complete_estimates
from discrim_assets.platform.exhibits.render import render_exhibit
from discrim_assets.platform.exhibits.style import figure_style
from discrim_assets.platform.privacy.small_cells import HasSmallCells
from discrim_assets.platform.storage.catalog import ESTIMATES_VIEW, table_file
from discrim_assets.platform.storage.codec import portable


def _private(making: Making) -> Finished:
    value = making.compute()
    return Finished(value, _caveats(making, value))


def _table(making: Making) -> Finished:
    value = making.compute()
    shared = value.shareable(making.study.options) if isinstance(value, HasSmallCells) else value
    return Finished(value, _caveats(making, value), _publish(making, _views(making, shared)))


def _check(making: Making) -> Finished:
    check = making.compute()
    review = making.review
    warnings = _distinct([*review.warnings, *check.warnings, *making.row_warnings])
    notes = (*check.notes, *review.notes)
    check = dataclasses.replace(check, warnings=tuple(warnings), notes=notes, values=review.values)
    return Finished(check, warnings)


def _estimates(making: Making) -> Finished:
    """These carry caveats row by row, as the method assigned them."""
    study = making.study
    is_own_subsample = (
        making.step.by_subsample and making.task.study.subsamples[making.subsample].kind == "filter"
    )
    subsamples = study.own_subsamples if is_own_subsample else 1
    rows = judge(making.compute(), making.step.estimands, making.review, study.options.margin, subsamples)
    rows = with_caveats(rows, [Caveat("chosen_rows", text) for text in making.row_warnings])
    table = complete_estimates(rows, study.name, making.subsample, study.origin, study.options.mode)
    caveats = _distinct(caveat for own in table[CAVEATS] for caveat in own)
    return Finished(table, caveats, _publish(making, {ESTIMATES_VIEW: table}))


def _findings(making: Making) -> Finished:
    return Finished(tuple(map(with_clearance, making.compute())))


def _exhibit(making: Making) -> Finished:
    with figure_style():
        made = making.compute()
        frames = {name: getattr(made, name, None) for name in ("data", "display", "as_drawn")}
        shown = {name: _as_shown(making, frame) for name, frame in frames.items() if frame is not None}
        caveats = _caveats(making, made)
        made = dataclasses.replace(made, **shown)
        study = making.study
        exhibit = render_exhibit(
            made, making.step, study.origin, caveats, making.folder, study.options.in_own_words
        )
    return Finished(exhibit, caveats, _publish(making, _views(making, exhibit.data)))


def _report(making: Making) -> Finished:
    page = making.work / "report.html"
    page.write_text(making.compute(), encoding="utf-8")
    return Finished(None, published={portable(making.home.report(making.study.name), making.home.root): page})


FINISHERS: Mapping[Kind, Callable[[Making], Finished]] = {
    "raw": _private,
    "bulk": _private,
    "model": _private,
    "posterior": _private,
    "table": _table,
    "check": _check,
    "estimates": _estimates,
    "findings": _findings,
    "exhibit": _exhibit,
    "report": _report,
}


def _caveats(making: Making, value: Any) -> list[str]:
    """The value's own, and those that reach it from upstream."""
    own = value.caveats if dataclasses.is_dataclass(value) and hasattr(value, "caveats") else ()
    inherited = _inherited(making) if making.step.inherit_caveats else ()
    return _distinct([*own, *making.row_warnings, *inherited])


def _inherited(making: Making) -> list[str]:
    whole = []
    subsamples = defaultdict(list)
    for (source, part), stored in making.stored_inputs.items():
        for caveat in stored.manifest.caveats:
            if making.step.gathers(source):
                subsamples[caveat].append(making.shown_names.get(part, part))
            else:
                whole.append(caveat)
    only_some = {caveat: dict.fromkeys(parts) for caveat, parts in subsamples.items() if caveat not in whole}
    return [*whole, *(f"In {listed(parts)}: {caveat}" for caveat, parts in only_some.items())]


def _distinct(caveats: Iterable[str]) -> list[str]:
    """A manifest keeps the text alone."""
    return list(dict.fromkeys(str(caveat) for caveat in caveats if caveat))


def _as_shown(making: Making, frame: pd.DataFrame) -> pd.DataFrame:
    """With the name under which each subsample may be shared."""
    names = making.shown_names
    columns = [column for column in ("subsample", "panel") if names and column in frame]
    return frame.assign(**{column: frame[column].replace(names) for column in columns})


def _views(making: Making, value: Any) -> dict[str, pd.DataFrame]:
    view = f"{making.step.method}.{making.step.path.replace('/', '_')}"
    if isinstance(value, pd.DataFrame):
        return {view: value}
    fields = vars(value) if dataclasses.is_dataclass(value) else {}
    frames = {name: field for name, field in fields.items() if isinstance(field, pd.DataFrame)}
    return {view if len(frames) == 1 else f"{view}_{name}": frame for name, frame in frames.items()}


def _publish(making: Making, views: Mapping[str, pd.DataFrame]) -> dict[str, Path]:
    """Write this result's share of each of the catalog's views."""
    study = making.study
    labels = {"study": study.name, "subsample": making.subsample, "origin": study.origin}
    published = {}
    for view, frame in views.items():
        has_named_index = any(name is not None for name in frame.index.names)
        labelled = with_caveats_as_text(frame).reset_index(drop=not has_named_index).rename(columns=str)
        for position, (column, label) in enumerate(labels.items()):
            if column not in labelled:
                labelled.insert(position, column, pd.Series(label, index=labelled.index, dtype="str"))
        file = making.work / f"{view}.parquet"
        _as_shown(making, labelled).to_parquet(file, index=False)
        published[table_file(view, making.step.key, study.name, making.subsample)] = file
    return published
