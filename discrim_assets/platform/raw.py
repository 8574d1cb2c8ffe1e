"""Finding a study's raw files, and reading a general layout from them."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypeVar

import pandas as pd

from discrim_assets.platform.errors import InputError, NotApplicable, did_you_mean
from discrim_assets.platform.reading import ReadOptions, Records, Role, SourceTable, download, select_roles
from discrim_assets.platform.reading.records import Typing
from discrim_assets.platform.review.model import record_review
from discrim_assets.platform.review.reviewing import review_reading
from discrim_assets.platform.review.rows import missing_header
from discrim_assets.platform.studies.settings import Settings
from discrim_assets.platform.studies.study import Study

Dials = TypeVar("Dials", bound=Settings)


@dataclass(frozen=True)
class RawFiles:
    """Files tracked by their contents. Those written to scratch space are kept with the asset."""

    paths: tuple[Path, ...]
    # What each folder or pattern matched, so that a new file makes the asset stale.
    searched: Mapping[str, list[str]] = field(default_factory=dict)

    def matching(self, *patterns: str) -> "RawFiles":
        """Those whose names fit any pattern, whatever the letter case. There may be none."""
        folded = [pattern.casefold() for pattern in patterns]
        return RawFiles(
            tuple(p for p in self.paths if any(fnmatchcase(p.name.casefold(), f) for f in folded))
        )

    def require(self, *patterns: str) -> "RawFiles":
        found = self.matching(*patterns)
        if not found.paths:
            names = ", ".join(path.name for path in self.paths[:12])
            raise InputError(
                f"This layout needs a file named {' or '.join(patterns)}. [data] path gives: {names}."
            )
        return found


@dataclass(frozen=True)
class Simulation:
    """Simulated raw files and what is true of them.

    `truth` has the columns `estimand` and `truth`, and any other columns of the estimates table that say
    which rows it applies to, such as `group`. A null `model` stands for every model.
    """

    files: RawFiles
    truth: pd.DataFrame


def simulation_dials(study: Study, kind: type[Dials]) -> Dials:
    if not isinstance(study.simulation, kind):
        raise NotApplicable("The study reads its own files.")
    return study.simulation


def files_under(pattern: str) -> list[Path]:
    """A folder stands for the files in and below it. Hidden files and office lock files are left out."""
    found: list[Path] = []
    for match in map(Path, glob.glob(pattern, recursive=True)):  # noqa: PTH207 (Path.glob is relative only)
        below = glob.glob(f"{glob.escape(str(match))}/**", recursive=True) if match.is_dir() else [match]  # noqa: PTH207
        found += [path for path in map(Path, below) if path.is_file() and not path.name.startswith("~$")]
    return sorted(set(found))


def _place(study: Study, written: str) -> Path:
    return Path(os.path.normpath(study.folder / Path(written).expanduser()))


def path_pattern(study: Study, written: str) -> str:
    """One entry of `[data] path` as a pattern. A name that exists stands for itself, brackets and all."""
    if (place := _place(study, written)).exists():
        return glob.escape(str(place))
    return str(glob.escape(str(study.folder)) / Path(written).expanduser())


def locate(study: Study, simulation: Simulation | None = None) -> RawFiles:
    """The simulator's files, or else those that `[data] path` names, downloaded first if need be."""
    if simulation is not None:
        return simulation.files
    searched = {}
    for written in study.paths:
        place = _place(study, written)
        if study.url and written == study.paths[0] and not place.is_dir():
            download(study.url, place, study.sha256)
        pattern = path_pattern(study, written)
        searched[pattern] = [str(path) for path in files_under(pattern)]
        if not searched[pattern]:
            nearby = [path.name for path in place.parent.glob("*") if path != place]
            hint = did_you_mean(place.name, nearby) if nearby else ""
            raise InputError(
                f'[data] path = "{written}": there is no file at {place}. '
                f"A relative path starts at the study file's folder. {hint}".strip()
            )
    return RawFiles(
        tuple(dict.fromkeys(Path(name) for names in searched.values() for name in names)), searched
    )


def named_columns(study: Study, role: str) -> tuple[str, ...]:
    """The columns that the study file gives a role. Without any, the role is read under its own name."""
    given = study.columns.get(role, role)
    return (given,) if isinstance(given, str) else tuple(given)


def column_label(study: Study, role: str, joined_by: str = " / ") -> str:
    """A role's column for a message or a label, which may be several: "race / sex", "weapon or drugs"."""
    return joined_by.join(named_columns(study, role))


def read_roles(
    study: Study,
    source: SourceTable,
    roles: Sequence[Role],
    by_name: bool = False,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    options: ReadOptions | None = None,
) -> Records:
    """Type the study's columns by role, after its `[derive]`, `[data] filter` and recoding.

    The reading is reviewed too. The review reaches the data check and the estimates by itself.
    A layout that finds its own columns passes `columns` and `options` in place of the study's.
    """

    def review(typing: Typing) -> None:
        record_review(review_reading(typing, study))

    try:
        return select_roles(
            source,
            roles,
            columns or study.columns,
            options or study.read_options,
            study.recode,
            study.filter,
            by_name=by_name,
            observe=review,
        )
    except InputError as error:
        if "column_names" not in str(error) and (doubt := missing_header(source)):
            raise InputError(f"{error} {doubt}") from None
        raise
