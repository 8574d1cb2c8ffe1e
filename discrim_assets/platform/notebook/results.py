"""A study's results as a notebook uses them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from discrim_assets.platform.building.status import estimates_among
from discrim_assets.platform.conclusions.results import DataCheck, Finding
from discrim_assets.platform.errors import InputError, NotApplicable, did_you_mean
from discrim_assets.platform.exhibits.model import Exhibit
from discrim_assets.platform.exhibits.tables import to_latex, with_true_minus
from discrim_assets.platform.project import Project
from discrim_assets.platform.report.contents import Contents, Wording, gather, is_in_report
from discrim_assets.platform.report.estimate_tables import DIRECTION, Reader
from discrim_assets.platform.report.picture import draw_topics
from discrim_assets.platform.report.study_report import render_report, source_line
from discrim_assets.platform.report.summary import topics_of
from discrim_assets.platform.report.templates import render_page
from discrim_assets.platform.storage.schemas import Draws
from discrim_assets.platform.storage.store import Stored
from discrim_assets.platform.studies.study import Study, settings_of
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

_NOT_SETTINGS = ("name", "folder", "paths", "subsamples", "own_subsamples")


@dataclass(frozen=True)
class _Posterior:
    """`cells` has a row for each place on the draws' third axis."""

    draws: Draws
    cells: pd.DataFrame | None


@dataclass(frozen=True)
class Results:
    """`estimates` is what `discrim results` prints. `exhibits` holds each exhibit's data by name."""

    estimates: pd.DataFrame
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]
    attrition: pd.DataFrame
    exhibits: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    report: Path | None = None
    version: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    _reader: Reader | None = field(default=None, repr=False)
    _contents: Contents | None = field(default=None, repr=False)
    _posteriors: Mapping[str, _Posterior] = field(default_factory=dict, repr=False)

    @property
    def seed(self) -> int | None:
        """None only for stale results that drew nothing at random."""
        return self.settings.get("options.seed")

    @property
    def headline(self) -> pd.DataFrame:
        """The rows of `estimates` that have a verdict."""
        return self.estimates[self.estimates["verdict"].notna()].reset_index(drop=True)

    @property
    def _origin(self) -> str:
        return str(self.estimates["origin"].iloc[0])

    @property
    def _source(self) -> str:
        return source_line(self.settings.get("title") or self.estimates["study"].iloc[0], self._origin)

    def plot(self) -> Any:
        """A matplotlib figure of the verdicts, with each gap as the group minus the reference."""
        if not (topics := topics_of(self.findings)):
            raise InputError("These results have no verdict to draw.")
        return draw_topics(topics, self._source, self._origin == "simulated")

    def to_latex(self) -> str:
        """The headline as a table, with errors and counts, in the report's units and direction."""
        assert self._reader is not None
        table, caveats = self._reader.table(self.headline, with_errors=True)
        notes = (DIRECTION, *(f"[{number}] {caveat}" for number, caveat in enumerate(caveats, 1)))
        exhibit = Exhibit("", "Main estimates", self._origin, table, table, notes, ())
        return to_latex(exhibit, with_true_minus(table))

    def save_report(self, path: str | Path) -> Path:
        """Write the report as one HTML file. It has exhibits if they were built."""
        if self.report is not None:
            page = self.report.read_text(encoding="utf-8")
        elif self._contents is not None:
            page = render_report(self._contents)
        else:
            raise InputError(
                "These results are out of date and have no report. Use discrim run to build one."
            )
        path = Path(path).expanduser()
        path.write_text(re.sub(r'<a id="index" .*?</a>', "", page), encoding="utf-8")
        return path

    def draws(self, model: str | None = None) -> Any:
        """One model's posterior, by default the first, as an `xarray.Dataset` that ArviZ reads."""
        import xarray

        if not self._posteriors:
            raise InputError("These results have no posterior draws.")
        if (model := model or next(iter(self._posteriors))) not in self._posteriors:
            raise InputError(f'There are no draws of "{model}". {did_you_mean(model, self._posteriors)}')
        posterior = self._posteriors[model]
        dataset = xarray.Dataset(attrs={"model": model, "origin": self._origin})
        for name, values in posterior.draws.items():
            is_by_cell = posterior.cells is not None and values.shape[2:] == (len(posterior.cells),)
            axes = ["cell"] if is_by_cell else [f"{name}_dim_{at}" for at in range(values.ndim - 2)]
            dataset[name] = (["chain", "draw", *axes], values)
        coordinates: dict[str, Any] = {axis: range(dataset.sizes[axis]) for axis in ("chain", "draw")}
        if posterior.cells is not None:
            coordinates["cell"] = posterior.cells.agg(" / ".join, axis="columns").tolist()
            coordinates |= {name: ("cell", labels.tolist()) for name, labels in posterior.cells.items()}
        return dataset.assign_coords(coordinates)

    def _repr_html_(self) -> str:
        topics = topics_of(self.findings)
        return render_page(
            "notebook.html", topics=topics, results=self, source=self._source, origin=self._origin
        )


def gathered(
    project: Project, results: Sequence[Stored], staleness: Sequence[str], study: Study | None
) -> Results:
    """`study` is the one that the results are up to date with, if there is one."""
    stored = {one.manifest.key.partition("/")[2]: one for one in results}
    values = {
        path: one.load()
        for path, one in stored.items()
        if one.manifest.kind in ("check", "findings", "exhibit")
    }
    check, findings = values.get("data_check"), values.get("findings", ())
    attrition = [one.frame() for one in check.attrition] if isinstance(check, DataCheck) else []
    method = project.methods[stored["estimates"].manifest.key.partition("/")[0]]
    wording = Wording.of(method)
    steps = {step.key: step for step in method.assets if is_in_report(step)}
    parts = [(step, one) for key, step in steps.items() for one in results if one.manifest.key == key]
    has_findings = (
        isinstance(check, DataCheck) and "findings" in values and not isinstance(findings, NotApplicable)
    )
    recorded = {key: value for one in results for key, value in one.manifest.settings.items()}
    settings = settings_of(study) if study else recorded
    return Results(
        estimates_among(results),
        () if isinstance(findings, NotApplicable) else tuple(findings),
        (*staleness, *(check.warnings if isinstance(check, DataCheck) else ())),
        pd.concat(attrition, ignore_index=True) if attrition else pd.DataFrame(),
        {path.rpartition("/")[2]: value.data for path, value in values.items() if isinstance(value, Exhibit)},
        stored["report"].page if "report" in stored else None,
        stored["estimates"].manifest.versions.get("discrim-assets", ""),
        {key: value for key, value in settings.items() if key not in (*_NOT_SETTINGS, "subsample")},
        wording.reader(study) if study else Reader(method.assets.estimands, method.names),
        gather(study, wording, parts) if study and has_findings else None,
        _posteriors(results, [step.key for step in method.assets]),
    )


def _posteriors(results: Sequence[Stored], order: Sequence[str]) -> dict[str, _Posterior]:
    """Those of the whole sample, in the method's order."""
    fitted = [
        one for one in results if one.manifest.kind == "posterior" and one.manifest.not_applicable is None
    ]
    fitted.sort(key=lambda one: order.index(one.manifest.key) if one.manifest.key in order else len(order))
    posteriors = {}
    for one in (one for one in fitted if one.manifest.subsample == WHOLE_SAMPLE):
        cells = getattr(one.load(), "cells", None)
        labels = (
            cells.select_dtypes(exclude=["number", "bool"]).astype("str")
            if isinstance(cells, pd.DataFrame)
            else None
        )
        posteriors[one.manifest.key.rpartition("/")[2]] = _Posterior(one.draws(), labels)
    return posteriors
