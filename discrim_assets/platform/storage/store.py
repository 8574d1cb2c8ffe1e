"""Where each asset partition lives, and how a finished result replaces the last one."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from discrim_assets.platform.errors import NotApplicable, Unusable
from discrim_assets.platform.storage import format_1
from discrim_assets.platform.storage.codec import VALUE_FILE
from discrim_assets.platform.storage.decoding import Misfit, Reader
from discrim_assets.platform.storage.files import remove_empty_folders
from discrim_assets.platform.storage.home import STORAGE_FORMAT, Home
from discrim_assets.platform.storage.manifest import MANIFEST_FILE, Manifest
from discrim_assets.platform.storage.ownership import STAMP_FILE, is_stamped
from discrim_assets.platform.storage.schemas import SCHEMAS, Draws

# What a result's folder can hold, for when its manifest no longer says.
_RESULT_FILE = re.compile(r"[^/]+\.parquet|data\.csv|figure\.(?:png|pdf)|table\.(?:html|tex)|files/.+")
_RECORDS = (MANIFEST_FILE, VALUE_FILE, format_1.OLD_VALUE_FILE)


def read_tree(folder: Path) -> Any:
    """The JSON that describes the value in a folder."""
    file = folder / VALUE_FILE
    return json.loads(file.read_bytes()) if file.exists() else format_1.read_tree(folder)


@dataclass(frozen=True)
class Stored:
    home: Home
    folder: Path
    manifest: Manifest

    @property
    def page(self) -> Path | None:
        """Where a report was written."""
        return next(
            (self.home.root / name for name in self.manifest.files if name.startswith("reports/")), None
        )

    def damage(self) -> str | None:
        for name, record in self.manifest.files.items():
            if not record.describes(self.home.root / name):
                return f"{name} is missing or damaged"
        return None

    def changed_source(self) -> str | None:
        for name, record in self.manifest.referred.items():
            if not record.describes(self.home.root / name):
                return f"{Path(name).name} has changed"
        return None

    def load(self, expected: Any = Any) -> Any:
        """The value, or a `NotApplicable` with its reason.

        A result with a declared schema is read as that. Any other is read as `expected`, the type that its
        step returns, and without one as a namespace of its tables and fields.
        """
        self._require_whole()
        if self.manifest.not_applicable is not None:
            return NotApplicable(self.manifest.not_applicable)
        schema = SCHEMAS.get(self.manifest.kind)
        declared = expected if schema is None or schema.type is Any else schema.type
        try:
            return Reader(self.folder, self.home.root).read(read_tree(self.folder), declared)
        except Misfit as error:
            raise self._unusable(f"it was stored by other code. {str(error).rstrip('.')}") from error

    def draws(self) -> Draws:
        """A posterior's draws, whatever has become of the rest of its fit's type."""
        self._require_whole()
        return Reader(self.folder, self.home.root).read(read_tree(self.folder)["fields"]["draws"], Draws)

    def _require_whole(self) -> None:
        if problem := self.damage() or self.changed_source():
            raise self._unusable(problem)
        schema = SCHEMAS.get(self.manifest.kind)
        if schema and self.manifest.schema_version > schema.version:
            raise self._unusable("a later release stored it")

    def _unusable(self, problem: str) -> Unusable:
        return Unusable(f"{self.manifest.key}: {problem}. Rebuild it with: discrim run {self.manifest.study}")


@dataclass(frozen=True)
class Staged:
    """A finished result in a working folder. `moves` maps each place in the home to the file for it."""

    manifest: Manifest
    moves: Mapping[str, Path]
    work: Path


@dataclass(frozen=True)
class Store:
    home: Home

    def prepare(self) -> None:
        """Create the home, or bring it to the present format. Call it before anything is written."""
        self.home.prepare()
        if format_1.needs_migration(self.home):
            format_1.migrate(self.home)

    def folder(self, key: str, study: str, subsample: str) -> Path:
        return self.home.store / study / subsample / key.partition("/")[2]

    def _open(self, folder: Path) -> Stored | None:
        try:
            manifest = Manifest.model_validate_json((folder / MANIFEST_FILE).read_bytes())
        except (FileNotFoundError, NotADirectoryError, ValidationError):
            return None
        return Stored(self.home, folder, manifest) if manifest.storage_format <= STORAGE_FORMAT else None

    def is_unreadable(self, folder: Path) -> bool:
        """Whether a result was stored in the folder, and its manifest cannot be read."""
        return (folder / MANIFEST_FILE).exists() and self._open(folder) is None

    def at(self, study: str, subsample: str, path: str) -> Stored | None:
        """By the asset's path, whatever the study's method."""
        return self._open(self.home.store / study / subsample / path)

    def find(self, key: str, study: str, subsample: str) -> Stored | None:
        stored = self._open(self.folder(key, study, subsample))
        return stored if stored and stored.manifest.key == key else None

    def require(self, key: str, study: str, subsample: str) -> Stored:
        if (stored := self.find(key, study, subsample)) is None:
            is_unreadable = self.is_unreadable(self.folder(key, study, subsample))
            problem = "has a manifest that cannot be read" if is_unreadable else "has not been built"
            raise Unusable(
                f"{key} {problem} for {study}/{subsample}. "
                f"Launch the job build_study, or type: discrim run {study}"
            )
        return stored

    def studies(self) -> list[str]:
        if format_1.needs_migration(self.home):
            return [folder.name for folder in format_1.study_folders(self.home)]
        return sorted(folder.name for folder in self.home.store.glob("*/") if is_stamped(folder))

    def result_folders(self, study: str) -> list[Path]:
        """Those of a study's results, whole or not. Links are not followed."""
        top = self.home.store / study
        found = [Path(folder) for folder, _, names in os.walk(top) if not set(_RECORDS).isdisjoint(names)]
        return sorted(folder for folder in found if len(folder.relative_to(top).parts) > 1)

    def contents(self, study: str) -> Iterator[Stored]:
        yield from filter(None, map(self._open, self.result_folders(study)))

    def commit(self, staged: Staged) -> None:
        """Everything is on disk before the first rename, so a full disk leaves the earlier result whole.

        The manifest moves first. A kill between renames then leaves no file that it does not list, and
        files that do not match it, which counts as damage and is never read.
        """
        manifest = staged.manifest
        folder = self.folder(manifest.key, manifest.study, manifest.subsample)
        record = staged.work / MANIFEST_FILE
        record.write_text(manifest.model_dump_json(indent=1), encoding="utf-8")
        moves = {folder / MANIFEST_FILE: record}
        moves |= {self.home.root / name: file for name, file in staged.moves.items()}
        for file in moves.values():
            _flush(file)
        with self.home.lock("store"):
            self.home.claim(self.home.store / manifest.study)
            for target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
            self._unlink([file for file in self._files_of(folder) if file not in moves])
            for target, file in moves.items():
                file.replace(target)

    def _files_of(self, folder: Path) -> list[Path]:
        """What the product wrote for the result in a folder, with the manifest last."""
        records = [folder / name for name in reversed(_RECORDS) if (folder / name).exists()]
        if stored := self._open(folder):
            listed = [self.home.root / name for name in stored.manifest.files]
            is_report = stored.manifest.kind == "report"  # the user may have put a page in its place
            return [file for file in listed if not is_report or self.home.made_page(file)] + records
        inside = [Path(inner, name) for inner, _, names in os.walk(folder) for name in names if records]
        return [f for f in inside if _RESULT_FILE.fullmatch(f.relative_to(folder).as_posix())] + records

    def _unlink(self, files: list[Path]) -> None:
        for file in filter(self.home.holds, files):
            file.unlink(missing_ok=True)

    def delete(self, folder: Path) -> None:
        """Remove one result. Anything of the user's in its folder stays."""
        with self.home.lock("store"):
            self._unlink(self._files_of(folder))
            if self.home.holds(folder):
                remove_empty_folders(folder)

    def delete_study(self, study: str) -> None:
        """Remove every result in a study's folder, and the folder too unless the user has files in it."""
        top = self.home.store / study
        if study not in self.studies() or not self.home.holds(top / STAMP_FILE):
            return
        for folder in self.result_folders(study):
            self.delete(folder)
        for subsample in top.iterdir():
            remove_empty_folders(subsample)
        if [entry.name for entry in top.iterdir()] == [STAMP_FILE]:
            (top / STAMP_FILE).unlink()
            remove_empty_folders(top)


def _flush(file: Path) -> None:
    with file.open("rb+") as handle:
        os.fsync(handle.fileno())
