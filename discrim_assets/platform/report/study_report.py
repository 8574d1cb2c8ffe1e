"""A study's report: findings first, then the data, exhibits, diagnostics and provenance."""

import base64
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from discrim_assets.platform.assets import Input, Step
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits.model import Table, displayed
from discrim_assets.platform.raw import Simulation
from discrim_assets.platform.report.comparisons import beside_published, beside_truth, estimates_display
from discrim_assets.platform.report.templates import render_page
from discrim_assets.platform.results import DataCheck
from discrim_assets.platform.review.model import ValuesRead
from discrim_assets.platform.storage.store import Stored
from discrim_assets.platform.studies.method import Method
from discrim_assets.platform.studies.study import Study

_SECTIONS = {
    "main": "The paper's exhibits, on these data",
    "beyond": "Beyond the paper",
    "appendix": "Appendix exhibits",
    "diagnostics": "Diagnostics",
}


def report_step(method: Method) -> Step:
    title = method.title
    paper = method.paper
    headline = method.headline
    shown = ("raw", "check", "estimates", "findings", "exhibit")
    sources = {step.function.__name__: step for step in method.assets if step.kind in shown}

    def report(study: Study, **stored: Stored | dict[str, Stored]) -> str:
        parts = [
            (sources[name], one)
            for name, found in stored.items()
            for one in (found.values() if isinstance(found, dict) else [found])
        ]
        return _render(study, parts, title, paper, headline)

    inputs = tuple(Input(name, step, "handle") for name, step in sources.items())
    description = "The study's self-contained HTML report, written to `reports/` in the home."
    return Step(method.name, "report", "report", report, description, inputs, frozenset({"study"}))


def _render(
    study: Study, parts: Sequence[tuple[Step, Stored]], title: str, paper: str, headline: Sequence[str]
) -> str:
    values = {step.path: stored.load() for step, stored in parts if step.kind in ("check", "findings")}
    if declined := [value for value in values.values() if isinstance(value, NotApplicable)]:
        raise declined[0]
    frames = [stored.load() for step, stored in parts if step.kind == "estimates"]
    estimates = pd.concat([frame for frame in frames if isinstance(frame, pd.DataFrame)], ignore_index=True)
    leading = estimates[estimates["estimand"].isin(headline)]
    filters = [name for name, subsample in study.subsamples.items() if subsample.kind == "filter"]
    filtered = leading[leading["subsample"].isin(filters)]
    simulation = next((stored.load() for step, stored in parts if step.path == "raw/simulation"), None)
    is_observed = study.origin == "observed"
    return render_page(
        "report.html",
        study=study,
        method_title=title,
        paper=paper,
        date=datetime.now(UTC).date().isoformat(),
        findings=values["findings"],
        check=values["data_check"],
        data_tables=data_tables(values["data_check"]),
        headline=estimates_display(leading[leading["subsample"] == "all"]),
        truth=beside_truth(estimates, simulation.truth) if isinstance(simulation, Simulation) else None,
        published=beside_published(estimates, study.published) if is_observed else None,
        filtered=None if filtered.empty else estimates_display(filtered),
        subsamples=_subsamples(study, parts),
        sections=list(_sections(parts)),
        declined=_declined_exhibits(parts),
        provenance=_provenance(study, parts),
    )


def data_tables(check: DataCheck) -> dict[str, list[pd.DataFrame]]:
    counts = {"dropped": ",d", "remaining": ",d"}
    sizes = dict.fromkeys(check.groups.select_dtypes("integer"), ",d")
    tables = {
        "Rows kept and dropped": [displayed(Table(one.frame(), counts)) for one in check.attrition],
        "The sample by group": [displayed(Table(check.groups, sizes))],
    }
    if check.values:
        tables["How the values were read"] = [_values_table(check.values)]
    return tables


def _values_table(values: Sequence[ValuesRead]) -> pd.DataFrame:
    """A role and its column are named once, above their values."""
    table = pd.DataFrame(
        [(one.role, one.column, f"{one.records:,}", one.became, one.written) for one in values],
        columns=["Role", "Column", "Records", "Read as", "Written as"],
    )
    table.loc[table.duplicated(["Role", "Column"]), ["Role", "Column"]] = ""
    return table


def _sections(parts: Sequence[tuple[Step, Stored]]) -> Iterator[dict[str, Any]]:
    for section, heading in _SECTIONS.items():
        exhibits = [
            {"name": step.path.rpartition("/")[2], "exhibit": stored.load(), "image": _image(stored)}
            for step, stored in parts
            if step.kind == "exhibit" and step.section == section and stored.manifest.not_applicable is None
        ]
        if exhibits:
            yield {"name": section, "heading": heading, "exhibits": exhibits}


def _image(stored: Stored) -> str | None:
    image = stored.folder / "figure.png"
    return base64.b64encode(image.read_bytes()).decode() if image.exists() else None


def _declined_exhibits(parts: Sequence[tuple[Step, Stored]]) -> Mapping[str, list[str]]:
    by_reason = defaultdict(list)
    for step, stored in parts:
        if step.kind == "exhibit" and stored.manifest.not_applicable is not None:
            by_reason[stored.manifest.not_applicable].append(step.label or step.title.rstrip("."))
    return by_reason


def _subsamples(study: Study, parts: Sequence[tuple[Step, Stored]]) -> pd.DataFrame:
    reasons = defaultdict(list)
    for step, stored in parts:
        if step.by_subsample and step.kind == "estimates":
            reasons[stored.manifest.subsample].append(stored.manifest.not_applicable)
    rows = [
        (
            name,
            subsample.description,
            "has estimates" if None in reasons[name] else next(iter(reasons[name]), ""),
        )
        for name, subsample in study.subsamples.items()
    ]
    return pd.DataFrame(rows, columns=["Subsample", "What it is", "Result"])


def _settings(study: Study) -> Iterator[tuple[str, str]]:
    tables = {
        "data": {
            "layout": study.layout,
            **study.read_options.model_dump(mode="json", exclude={"derive"}, exclude_defaults=True),
        }
        | ({"filter": study.filter} if study.filter else {}),
        "derive": study.read_options.derive,
        "columns": study.columns,
        "recode": study.recode,
        "options": study.options.model_dump(mode="json"),
        "simulation": study.simulation.model_dump(mode="json") if study.simulation else {},
    }
    for table, values in tables.items():
        for key, value in values.items():
            yield f"{table}.{key}", "default" if value is None else json.dumps(value, ensure_ascii=False)


def _provenance(study: Study, parts: Sequence[tuple[Step, Stored]]) -> dict[str, pd.DataFrame]:
    files = set()
    versions = defaultdict(set)
    for step, stored in parts:
        if step.kind == "raw":
            referred = stored.manifest.referred.items()
            files |= {(Path(name).name, record.size, record.sha256) for name, record in referred}
        for library, version in stored.manifest.versions.items():
            versions[library].add(version)
    return {
        "Input files": pd.DataFrame(
            [(name, f"{size:,}", sha256) for name, size, sha256 in sorted(files)],
            columns=["File", "Bytes", "SHA-256"],
        ),
        "Settings": pd.DataFrame(_settings(study), columns=["Key", "Value"]),
        "Software": pd.DataFrame(
            [(library, ", ".join(sorted(used))) for library, used in versions.items()],
            columns=["Library", "Version"],
        ),
    }
