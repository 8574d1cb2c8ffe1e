"""Finding a study's raw files, and reading a general layout from them."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path
from typing import TypeVar

import pandas as pd

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.reading import download
from discrim_assets.platform.storage.ownership import is_generated, read_marker
from discrim_assets.platform.studies.settings import Settings
from discrim_assets.platform.studies.study import Study

_ESCAPED = re.compile(r"\[([*?[])\]")

Dials = TypeVar("Dials", bound=Settings)


@dataclass(frozen=True)
class RawFiles:
    """Files tracked by their contents. Those written to scratch space are kept with the asset."""

    paths: tuple[Path, ...]
    # What each folder or pattern matched, so that a new file makes the asset stale.
    searched: Mapping[str, list[str]] = field(default_factory=dict)
    others: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)  # those of `Study.other_tables`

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
    assert isinstance(study.simulation, kind), "the step must need SIMULATION"
    return study.simulation


def files_under(pattern: str) -> list[Path]:
    """A folder stands for the files in and below it. Hidden files and office lock files are left out.

    So is what a home holds, unless the pattern itself spells out the way there.
    """
    found: list[Path] = []
    for match in map(Path, glob.glob(pattern, recursive=True)):  # noqa: PTH207 (Path.glob is relative only)
        below = glob.glob(f"{glob.escape(str(match))}/**", recursive=True) if match.is_dir() else [match]  # noqa: PTH207
        found += [path for path in map(Path, below) if path.is_file() and not path.name.startswith("~$")]
    start = _fixed_start(pattern)
    folders = {folder for parent in {file.parent for file in found} for folder in (parent, *parent.parents)}
    homes = [folder for folder in folders if folder.resolve() not in start.parents and read_marker(folder)]
    return sorted(
        file
        for file in set(found)
        if not any(file.is_relative_to(home) and is_generated(home, file) for home in homes)
    )


def _fixed_start(pattern: str) -> Path:
    """The folder or file that a pattern names before its first wildcard."""
    parts = takewhile(lambda part: not glob.has_magic(_ESCAPED.sub("", part)), Path(pattern).parts)
    return Path(*(_ESCAPED.sub(r"\1", part) for part in parts)).resolve()


def _place(study: Study, written: str) -> Path:
    return Path(os.path.normpath(study.folder / Path(written).expanduser()))


def path_pattern(study: Study, written: str) -> str:
    """One entry of `[data] path` as a pattern. A name that exists stands for itself, brackets and all."""
    if (place := _place(study, written)).exists():
        return glob.escape(str(place))
    return str(glob.escape(str(study.folder)) / Path(written).expanduser())


def locate(study: Study, simulation: Simulation | None = None) -> RawFiles:
    """The simulator's files, or else those that the study file names, downloaded first if need be."""
    if simulation is not None:
        return simulation.files
    if study.url and not (first := _place(study, study.paths[0])).is_dir():
        download(study.url, first, study.sha256)
    searches = {name: _search(study, table.path, name) for name, table in study.other_tables().items()}
    others = {name: _found(search) for name, search in searches.items()}
    own = _search(study, study.paths, "data")
    # A folder may hold the other tables too. A workbook or an archive that is named for both is both.
    apart = [path for path in _found(own) if not any(path in paths for paths in others.values())]
    searched = {pattern: names for search in (own, *searches.values()) for pattern, names in search.items()}
    return RawFiles(tuple(apart) or _found(own), searched, others)


def _found(search: Mapping[str, list[str]]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(Path(name) for names in search.values() for name in names))


def _search(study: Study, paths: Sequence[str], table: str) -> dict[str, list[str]]:
    searched = {}
    for written in paths:
        pattern = path_pattern(study, written)
        searched[pattern] = [str(path) for path in files_under(pattern)]
        if not searched[pattern]:
            place = _place(study, written)
            nearby = [path.name for path in place.parent.glob("*") if path != place]
            hint = did_you_mean(place.name, nearby) if nearby else ""
            raise InputError(
                f'[{table}] path = "{written}": there is no file at {place}. '
                f"A relative path starts at the study file's folder. {hint}".strip()
            )
    return searched


def named_columns(study: Study, role: str) -> tuple[str, ...]:
    """The columns that the study file gives a role. Without any, the role is read under its own name."""
    given = study.columns.get(role, role)
    return (given,) if isinstance(given, str) else tuple(given)


def column_label(study: Study, role: str, joined_by: str = " / ") -> str:
    """A role's column for a message or a label, which may be several: "race / sex", "weapon or drugs"."""
    return joined_by.join(named_columns(study, role))
