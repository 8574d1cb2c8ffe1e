"""Where each asset partition lives, and how a finished result replaces the last one."""

import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from discrim_assets.platform.errors import NotApplicable, Unusable
from discrim_assets.platform.home import STORAGE_FORMAT, Home
from discrim_assets.platform.storage.codec import read_value
from discrim_assets.platform.storage.manifest import Manifest

MANIFEST_FILE = "manifest.json"


@dataclass(frozen=True)
class Stored:
    home: Home
    folder: Path
    manifest: Manifest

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

    def load(self) -> Any:
        """The value, or a `NotApplicable` with its reason."""
        if problem := self.damage() or self.changed_source():
            raise Unusable(
                f"{self.manifest.key}: {problem}. Rebuild it with: discrim run {self.manifest.study}"
            )
        if self.manifest.not_applicable is not None:
            return NotApplicable(self.manifest.not_applicable)
        return read_value(self.folder, self.home.root)


@dataclass(frozen=True)
class Staged:
    """A finished result in a working folder. `moves` maps each place in the home to the file for it."""

    manifest: Manifest
    moves: Mapping[str, Path]
    work: Path


@dataclass(frozen=True)
class Store:
    home: Home

    def folder(self, key: str, study: str, subsample: str) -> Path:
        return self.home.store / study / subsample / key.partition("/")[2]

    def _open(self, folder: Path) -> Stored | None:
        try:
            manifest = Manifest.model_validate_json((folder / MANIFEST_FILE).read_bytes())
        except (FileNotFoundError, NotADirectoryError, ValidationError):
            return None
        return Stored(self.home, folder, manifest) if manifest.storage_format <= STORAGE_FORMAT else None

    def at(self, study: str, subsample: str, path: str) -> Stored | None:
        """By the asset's path, whatever the study's method."""
        return self._open(self.home.store / study / subsample / path)

    def find(self, key: str, study: str, subsample: str) -> Stored | None:
        stored = self._open(self.folder(key, study, subsample))
        return stored if stored and stored.manifest.key == key else None

    def require(self, key: str, study: str, subsample: str) -> Stored:
        if (stored := self.find(key, study, subsample)) is None:
            raise Unusable(
                f"{key} has not been built for {study}/{subsample}. "
                f"Launch the job build_study, or type: discrim run {study}"
            )
        return stored

    def studies(self) -> list[str]:
        return sorted(folder.name for folder in self.home.store.glob("*/"))

    def contents(self, study: str) -> Iterator[Stored]:
        for file in sorted((self.home.store / study).rglob(MANIFEST_FILE)):
            if stored := self._open(file.parent):
                yield stored

    def commit(self, staged: Staged) -> None:
        """Everything is on disk before the first rename, and the manifest moves last.

        A full disk therefore leaves the earlier result whole. A kill between renames leaves files that
        do not match their manifest, which counts as damage and is never read.
        """
        manifest = staged.manifest
        folder = self.folder(manifest.key, manifest.study, manifest.subsample)
        record = staged.work / MANIFEST_FILE
        record.write_text(manifest.model_dump_json(indent=1), encoding="utf-8")
        moves = {self.home.root / name: file for name, file in staged.moves.items()}
        moves[folder / MANIFEST_FILE] = record
        for target, file in moves.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            _flush(file)
        with self.home.lock("store"):
            earlier = self._open(folder)
            if earlier:
                self._delete_files(earlier, keep=set(manifest.files))
            for target, file in moves.items():
                file.replace(target)

    def _delete_files(self, stored: Stored, keep: set[str]) -> None:
        for name in set(stored.manifest.files) - keep:
            if (file := (self.home.root / name).resolve()).is_relative_to(self.home.root.resolve()):
                file.unlink(missing_ok=True)

    def delete(self, stored: Stored) -> None:
        with self.home.lock("store"):
            self._delete_files(stored, keep=set())
            (stored.folder / MANIFEST_FILE).unlink(missing_ok=True)

    def delete_study(self, study: str) -> None:
        for stored in self.contents(study):
            self.delete(stored)
        shutil.rmtree(self.home.store / study, ignore_errors=True)


def _flush(file: Path) -> None:
    with file.open("rb+") as handle:
        os.fsync(handle.fileno())
