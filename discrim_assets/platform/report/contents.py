"""What a study's report holds, gathered from its stored results."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from discrim_assets.platform.assets import Step
from discrim_assets.platform.conclusions.estimands import Estimand
from discrim_assets.platform.conclusions.results import DataCheck, Finding
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits.model import Exhibit
from discrim_assets.platform.privacy.names import labels_by_key
from discrim_assets.platform.raw import Simulation
from discrim_assets.platform.reading.private_columns import without_names
from discrim_assets.platform.report.estimate_tables import Reader
from discrim_assets.platform.report.settings import shown_settings
from discrim_assets.platform.storage.store import Stored
from discrim_assets.platform.studies.method import Method
from discrim_assets.platform.studies.study import Study

NAME_KEY = "clean/name_key"


class Wording(NamedTuple):
    """What a report needs of its method. As a tuple, it is part of the report's code version."""

    title: str
    paper: str
    replicates: bool
    fixed_layouts: tuple[str, ...]
    headline: tuple[str, ...]
    estimands: tuple[Estimand, ...]
    names: tuple[tuple[str, str], ...]
    paper_models: tuple[str, ...] = ()

    @classmethod
    def of(cls, method: Method) -> "Wording":
        fixed = tuple(name for name, layout in method.layouts.items() if not layout.roles)
        estimands = tuple(method.assets.estimands.values())
        names = tuple(method.names.items())
        return cls(
            method.title,
            method.paper,
            method.replicates,
            fixed,
            method.headline,
            estimands,
            names,
            method.paper_models,
        )

    def reader(self, study: Study) -> Reader:
        names = {identifier: study.options.in_own_words(name) for identifier, name in self.names}
        return Reader({one.name: one for one in self.estimands}, names)

    def leading(self, estimates: pd.DataFrame) -> pd.DataFrame:
        """The main estimands' rows, and every one that has a verdict."""
        is_set_aside = estimates["model"].isin(self.paper_models) & (estimates["mode"] == "corrected")
        is_main = estimates["estimand"].isin(self.headline) & ~is_set_aside
        return estimates[is_main | estimates["verdict"].notna()]


@dataclass(frozen=True)
class Placed:
    """An exhibit, with its PNG image if it is a figure."""

    name: str
    section: str
    is_of_the_paper: bool
    exhibit: Exhibit
    image: bytes | None


@dataclass(frozen=True)
class Contents:
    """It refers to no file, so it outlasts the home that it came from. `declined` is by reason."""

    study: Study
    wording: Wording
    check: DataCheck
    findings: tuple[Finding, ...]
    estimates: pd.DataFrame
    truth: pd.DataFrame | None
    exhibits: tuple[Placed, ...]
    declined: Mapping[str, list[str]]
    subsamples: pd.DataFrame
    provenance: Mapping[str, pd.DataFrame]


def is_in_report(step: Step) -> bool:
    is_result = step.kind in ("check", "estimates", "findings", "exhibit")
    return is_result or step.path in ("raw/simulation", "raw/files", NAME_KEY)


def gather(study: Study, wording: Wording, found: Sequence[tuple[Step, Stored | NotApplicable]]) -> Contents:
    """`found` has each step's results, or why the study's plan leaves it out."""
    parts = [(step, one) for step, one in found if isinstance(one, Stored)]
    values = {step.path: stored.load() for step, stored in parts if step.kind in ("check", "findings")}
    if declined := [value for value in values.values() if isinstance(value, NotApplicable)]:
        raise declined[0]
    frames = [stored.load() for step, stored in parts if step.kind == "estimates"]
    by_path = {step.path: stored for step, stored in parts}
    simulation = by_path["raw/simulation"].load(Simulation) if "raw/simulation" in by_path else None
    key = by_path[NAME_KEY].load() if NAME_KEY in by_path else None
    labels = labels_by_key(key if isinstance(key, pd.DataFrame) else None)
    made = [
        (step, one) for step, one in parts if step.kind == "exhibit" and one.manifest.not_applicable is None
    ]
    return Contents(
        study,
        wording,
        values["data_check"],
        tuple(values["findings"]),
        pd.concat([frame for frame in frames if isinstance(frame, pd.DataFrame)], ignore_index=True),
        simulation.truth if isinstance(simulation, Simulation) else None,
        tuple(_placed(step, stored) for step, stored in made),
        _declined_exhibits(found),
        _subsamples(study, parts, labels),
        _provenance(study, parts, labels),
    )


def _placed(step: Step, stored: Stored) -> Placed:
    picture = stored.folder / "figure.png"
    image = picture.read_bytes() if picture.exists() else None
    return Placed(step.path.rpartition("/")[2], step.section, step.is_of_the_paper, stored.load(), image)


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
