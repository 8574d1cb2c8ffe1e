"""A study's report: the main answer first, then findings, the data, exhibits, diagnostics and provenance."""

import base64
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from discrim_assets.platform.assets import Input, Step
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits.model import Table, displayed
from discrim_assets.platform.privacy.names import labels_by_key
from discrim_assets.platform.raw import Simulation
from discrim_assets.platform.reading.private_columns import without_names
from discrim_assets.platform.report.comparisons import beside_published, beside_truth, estimates_display
from discrim_assets.platform.report.settings import shown_settings
from discrim_assets.platform.report.summary import topics_of
from discrim_assets.platform.report.templates import render_page
from discrim_assets.platform.review.model import ValuesRead
from discrim_assets.platform.storage.store import Stored
from discrim_assets.platform.studies.method import Method
from discrim_assets.platform.studies.study import Study

_SECTIONS = {  # its heading, and its name in the contents
    "main": ("The paper's exhibits, on these data", "Exhibits"),
    "beyond": ("Beyond the paper", "Beyond the paper"),
    "appendix": ("Appendix exhibits", "Appendix"),
    "diagnostics": ("Diagnostics", "Diagnostics"),
}
NAME_KEY = "clean/name_key"
_FOLDED = ("appendix", "diagnostics")


def report_step(method: Method) -> Step:
    title = method.title
    paper = method.paper
    headline = method.headline
    names = tuple(method.names.items())  # a tuple, so that the report's code version follows it
    shown = ("check", "estimates", "findings", "exhibit")
    also = ("raw/simulation", "raw/files", NAME_KEY)
    sources = {step.path: step for step in method.assets if step.kind in shown or step.path in also}

    def report(study: Study, **inputs: Stored | NotApplicable | dict[str, Stored | NotApplicable]) -> str:
        parts = [
            (sources[path], one)
            for path, found in inputs.items()
            for one in (found.values() if isinstance(found, dict) else [found])
        ]
        stored = [(step, one) for step, one in parts if isinstance(one, Stored)]
        reword = study.options.in_own_words
        declined = {
            reword(reason): list(map(reword, labels)) for reason, labels in _declined_exhibits(parts).items()
        }
        worded = {identifier: reword(name) for identifier, name in names}
        return _render(study, stored, declined, reword(title), paper, headline, worded)

    inputs = tuple(Input(name, step, "handle") for name, step in sources.items())
    description = "The study's self-contained HTML report, written to `reports/` in the home."
    return Step(method.name, "report", "report", report, description, inputs, frozenset({"study"}))


def _render(
    study: Study,
    parts: Sequence[tuple[Step, Stored]],
    declined_exhibits: Mapping[str, list[str]],
    title: str,
    paper: str,
    headline: Sequence[str],
    names: Mapping[str, str],
) -> str:
    values = {step.path: stored.load() for step, stored in parts if step.kind in ("check", "findings")}
    if declined := [value for value in values.values() if isinstance(value, NotApplicable)]:
        raise declined[0]
    frames = [stored.load() for step, stored in parts if step.kind == "estimates"]
    estimates = pd.concat([frame for frame in frames if isinstance(frame, pd.DataFrame)], ignore_index=True)
    leading = estimates[estimates["estimand"].isin(headline) | estimates["verdict"].notna()]
    filters = [name for name, subsample in study.subsamples.items() if subsample.kind == "filter"]
    filtered = leading[leading["subsample"].isin(filters)]
    simulation = next(
        (stored.load(Simulation) for step, stored in parts if step.path == "raw/simulation"), None
    )
    key = next((stored.load() for step, stored in parts if step.path == NAME_KEY), None)
    labels = labels_by_key(key if isinstance(key, pd.DataFrame) else None)
    filtered = filtered.replace(
        {"subsample": {name: own.shown_as or name for name, own in study.subsamples.items()}}
    )
    is_observed = study.origin == "observed"
    tables = {
        "headline": estimates_display(leading[leading["subsample"] == "all"], is_rounded=True),
        "filtered": None if filtered.empty else estimates_display(filtered, is_rounded=True),
        "truth": beside_truth(estimates, simulation.truth) if isinstance(simulation, Simulation) else None,
        "published": beside_published(estimates, study.published) if is_observed else None,
    }
    return render_page(
        "report.html",
        study=study,
        method_title=title,
        paper=paper,
        date=datetime.now(UTC).date().isoformat(),
        topics=topics_of(values["findings"]),
        other_findings=[finding for finding in values["findings"] if not finding.answers],
        check=values["data_check"],
        data_tables=data_tables(values["data_check"]),
        **{
            place: table and (_in_words(table[0], names).rename(columns=study.options.in_own_words), table[1])
            for place, table in tables.items()
        },
        subsamples=_subsamples(study, parts, labels),
        sections=list(_sections(parts, names)),
        declined=declined_exhibits,
        provenance=_provenance(study, parts, labels) | {"Names in the data files": _glossary(names)},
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


def _renamed(display: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """With a reader's name for each cell or heading that is one of the method's identifiers."""
    headings = {
        identifier.replace("_", " ").capitalize(): name
        for identifier, name in names.items()
        if "_" in identifier
    }
    return display.map(lambda cell: names.get(cell, cell) if "_" in cell else cell).rename(columns=headings)


def _in_words(estimates: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """An estimand or model that the method has not named at least loses its underscores."""

    def name_of(identifier: str) -> str:
        return names.get(identifier, identifier.replace("_", " ").capitalize())

    return estimates.assign(
        **{column: estimates[column].map(name_of) for column in ("Estimand", "Model") if column in estimates}
    ).rename(columns={"Estimand": "Quantity"})


def _glossary(names: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        [(name, identifier) for identifier, name in names.items()], columns=["Name here", "Identifier"]
    )


def _sections(parts: Sequence[tuple[Step, Stored]], names: Mapping[str, str]) -> Iterator[dict[str, Any]]:
    """The appendix and the diagnostics keep the identifiers."""
    for section, (heading, short) in _SECTIONS.items():
        is_folded = section in _FOLDED
        exhibits = [
            _exhibit(step, stored, {} if is_folded else names)
            for step, stored in parts
            if step.kind == "exhibit" and step.section == section and stored.manifest.not_applicable is None
        ]
        if exhibits:
            yield {
                "name": section,
                "heading": heading,
                "short": short,
                "is_folded": is_folded,
                "exhibits": exhibits,
            }


def _exhibit(step: Step, stored: Stored, names: Mapping[str, str]) -> dict[str, Any]:
    exhibit = stored.load()
    if exhibit.display is not None and names:
        exhibit = replace(exhibit, display=_renamed(exhibit.display, names))
    files = {"image": stored.folder / "figure.png", "data": stored.folder / "data.csv"}
    embedded = {
        kind: base64.b64encode(file.read_bytes()).decode() if file.exists() else None
        for kind, file in files.items()
    }
    return {"name": step.path.rpartition("/")[2], "exhibit": exhibit, **embedded}


def _declined_exhibits(parts: Sequence[tuple[Step, Stored | NotApplicable]]) -> Mapping[str, list[str]]:
    """By the reason, whether the study file or the data gave it."""
    by_reason = defaultdict(list)
    for step, found in parts:
        reason = found.manifest.not_applicable if isinstance(found, Stored) else str(found)
        if step.kind == "exhibit" and reason is not None:
            by_reason[reason].append(step.label or step.title.rstrip("."))
    return by_reason


def _subsamples(
    study: Study, parts: Sequence[tuple[Step, Stored]], labels: Mapping[str, str]
) -> pd.DataFrame:
    reasons = defaultdict(list)
    for step, stored in parts:
        if step.by_subsample and step.kind == "estimates":
            reasons[stored.manifest.subsample].append(stored.manifest.not_applicable)
    rows = []
    for name, subsample in study.subsamples.items():
        description = subsample.description
        if subsample.kind == "filter" and subsample.filter:
            description = f"Rows where {without_names(subsample.filter, study.read_options, labels)}"
        result = "has estimates" if None in reasons[name] else next(iter(reasons[name]), "")
        rows.append((subsample.shown_as or name, description, result))
    return pd.DataFrame(rows, columns=["Subsample", "What it is", "Result"])


def _provenance(
    study: Study, parts: Sequence[tuple[Step, Stored]], labels: Mapping[str, str]
) -> dict[str, pd.DataFrame]:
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
        "Settings": pd.DataFrame(shown_settings(study, labels), columns=["Key", "Value"]),
        "Software": pd.DataFrame(
            [(library, ", ".join(sorted(used))) for library, used in versions.items()],
            columns=["Library", "Version"],
        ),
    }
