"""The folder that holds everything generated, and the study files it remembers."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from discrim_assets.platform.errors import InputError

STORAGE_FORMAT = 1

_DAGSTER_SETTINGS = """\
telemetry:
  enabled: false
nux:
  enabled: false
concurrency:
  runs:
    max_concurrent_runs: -1
    tag_concurrency_limits:
      - {key: dagster/backfill, limit: 2}
      - {key: discrim/whole_study, limit: 2}
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
"""


def write_atomically(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@dataclass(frozen=True)
class Home:
    root: Path

    @classmethod
    def from_environment(cls) -> Self:
        return cls(Path(os.environ.get("DISCRIM_HOME") or "discrim_home").expanduser().resolve())

    @property
    def studies(self) -> Path:
        return self.root / "studies"

    @property
    def store(self) -> Path:
        return self.root / "store"

    @property
    def tables(self) -> Path:
        return self.root / "tables"

    @property
    def catalog(self) -> Path:
        return self.root / "catalog.duckdb"

    @property
    def index(self) -> Path:
        return self.root / "index.html"

    @property
    def dagster(self) -> Path:
        return self.root / "dagster"

    def report(self, study: str) -> Path:
        return self.root / "reports" / f"{study}.html"

    def check_format(self) -> None:
        try:
            found = int(json.loads((self.root / "home.json").read_text(encoding="utf-8"))["storage_format"])
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return  # each stored result also records its format
        if found > STORAGE_FORMAT:
            raise InputError(
                f"{self.root} has storage format {found}, and this version reads up to {STORAGE_FORMAT}. "
                "Upgrade discrim_assets, or set DISCRIM_HOME to another folder."
            )

    def prepare(self) -> None:
        """Create what is missing, before anything is written."""
        self.check_format()
        marker = self.root / "home.json"
        settings = self.dagster / "dagster.yaml"
        content = json.dumps({"storage_format": STORAGE_FORMAT})
        try:
            self.studies.mkdir(parents=True, exist_ok=True)
        except (PermissionError, FileExistsError, NotADirectoryError) as error:
            raise InputError(
                f"{self.root} cannot be the home: {error.strerror}. Set DISCRIM_HOME to a writable folder."
            ) from None
        if not marker.exists() or marker.read_bytes() != content.encode():
            write_atomically(marker, content)
        if not settings.exists() or not settings.stat().st_size:
            write_atomically(settings, _DAGSTER_SETTINGS)

    def lock(self, name: str) -> FileLock:
        """The operating system releases the lock when its holder dies."""
        (self.root / "locks").mkdir(parents=True, exist_ok=True)
        if len(name.encode()) > 250:  # too long for a file
            name = hashlib.sha256(name.encode()).hexdigest()
        return FileLock(self.root / "locks" / f"{name}.lock")

    @contextmanager
    def working_folder(self) -> Iterator[Path]:
        """On the store's disk, so that finished files move into place by renaming."""
        folder = self.root / "work" / uuid.uuid4().hex
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            try:
                folder.mkdir()
                yield folder
            finally:
                shutil.rmtree(folder, ignore_errors=True)
        folder.with_suffix(".lock").unlink(missing_ok=True)

    def remove_abandoned_work(self) -> None:
        for folder in self.root.glob("work/*/"):
            with suppress(Timeout):
                with FileLock(folder.with_suffix(".lock"), blocking=False):
                    shutil.rmtree(folder, ignore_errors=True)
                folder.with_suffix(".lock").unlink(missing_ok=True)

    def study_files(self) -> dict[str, Path]:
        """Files placed in `studies/`, and those elsewhere that a `.path` file there points to."""
        files = {link.stem: Path(link.read_text(encoding="utf-8")) for link in self.studies.glob("*.path")}
        files |= {file.stem: file for file in self.studies.glob("*.toml")}
        return dict(sorted(files.items()))

    def remember(self, file: Path) -> None:
        file = file.absolute()
        known = {name.casefold(): path for name, path in self.study_files().items()}.get(file.stem.casefold())
        if known is not None and known.is_file():
            if known.samefile(file) and known.stem == file.stem:
                return
            raise InputError(
                f'The home already has a study called "{known.stem}", from {known}. Rename {file.name}, '
                f'or remove the other study and its results with: discrim forget "{known.stem}"'
            )
        self.prepare()
        write_atomically(self.studies / f"{file.stem}.path", str(file))
