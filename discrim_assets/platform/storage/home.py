"""The folder that holds everything generated, and the study files it remembers."""

import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.storage.files import PARTIAL_FILE, PRIVATE, make_private, write_atomically
from discrim_assets.platform.storage.ownership import (
    MARKER_FILE,
    WORK_NAME,
    is_our_page,
    is_stamped,
    read_marker,
    stamp,
)

STORAGE_FORMAT = 2
# What may be in a folder before it becomes a home: the user's part of one, and what systems leave about.
_HARMLESS = re.compile(
    rf"studies|downloads|dagster|lost\+found|\.gitignore|\.gitkeep|\.DS_Store|{PARTIAL_FILE}"
)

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
    def catalog_record(self) -> Path:
        return self.tables / ".catalog"

    @property
    def index(self) -> Path:
        return self._free_page(self.root / "index.html")

    @property
    def dagster(self) -> Path:
        return self.root / "dagster"

    def report(self, study: str) -> Path:
        return self._free_page(self.root / "reports" / f"{study}.html")

    def _free_page(self, usual: Path) -> Path:
        """A page takes a second name where a file of the user's has its usual one."""
        for page in (usual, usual.with_suffix(".discrim.html")):
            if not os.path.lexists(page) or self.made_page(page):
                return page
        raise InputError(
            f"{usual} and {page.name} are files of yours, and a page needs one of the names. Move one."
        )

    def made_page(self, page: Path) -> bool:
        return is_our_page(page, self.marker().get("adopted_pages", ()))

    def holds(self, path: Path) -> bool:
        """Whether a path is really in the home, and not reached through a link that leads out of it."""
        return path.parent.resolve().is_relative_to(self.root.resolve()) and path.name != ".."

    def marker(self) -> dict[str, Any]:
        """The contents of `home.json`, which are empty until the folder is a home."""
        return read_marker(self.root) or {}

    def write_marker(self, **contents: Any) -> None:
        write_atomically(self.root / MARKER_FILE, json.dumps({"storage_format": STORAGE_FORMAT} | contents))

    def check_format(self) -> None:
        if (found := self.marker().get("storage_format", 0)) > STORAGE_FORMAT:
            raise InputError(
                f"{self.root} has storage format {found}, and this version reads up to {STORAGE_FORMAT}. "
                "Upgrade discrim_assets, or set DISCRIM_HOME to another folder."
            )

    def prepare(self) -> None:
        """Create what is missing. The store's `prepare` also migrates the home."""
        self.check_format()
        try:
            if not self.marker():
                self._create()
            self.studies.mkdir(exist_ok=True)
        except (PermissionError, FileExistsError, NotADirectoryError) as error:
            raise InputError(
                f"{self.root} cannot be the home: {error.strerror}. Set DISCRIM_HOME to a writable folder."
            ) from None
        settings = self.dagster / "dagster.yaml"
        if not settings.exists() or not settings.stat().st_size:
            write_atomically(settings, _DAGSTER_SETTINGS)

    def _create(self) -> None:
        self.root.mkdir(PRIVATE, parents=True, exist_ok=True)
        others = sorted(entry.name for entry in self.root.iterdir() if not _HARMLESS.fullmatch(entry.name))
        # The stamp vouches for a home whose marker is damaged, and another process may just have made one.
        if others and not is_stamped(self.root) and not self.marker():
            raise InputError(
                f'{self.root} cannot be the home: it holds other files, such as "{others[0]}", and no '
                f"{MARKER_FILE} of ours. Set DISCRIM_HOME to a new or empty folder, such as "
                f"{self.root / 'discrim_home'}"
            )
        if not others:
            make_private(self.root)
        stamp(self.root)
        if not self.marker():
            self.write_marker()

    def claim(self, folder: Path) -> None:
        """Make a folder for results, or check that the one which is there is ours."""
        if is_stamped(folder):
            return
        if folder.exists() and not all(re.fullmatch(PARTIAL_FILE, one.name) for one in folder.iterdir()):
            raise InputError(f"{folder} is needed for results, and holds files of yours. Move or rename it.")
        folder.mkdir(parents=True, exist_ok=True)
        if self.marker().get("shares_folder"):  # so the home's own mode protects nothing
            make_private(folder)
        stamp(folder)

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
                folder.mkdir(PRIVATE)
                yield folder
            finally:
                shutil.rmtree(folder, ignore_errors=True)
        folder.with_suffix(".lock").unlink(missing_ok=True)

    def remove_abandoned_work(self) -> None:
        """A working folder is ours if it has our kind of name, and its lock is beside it."""
        for lock in self.root.glob("work/*.lock"):
            folder = lock.with_suffix("")
            if re.fullmatch(WORK_NAME, folder.name) and folder.is_dir() and self.holds(lock.resolve()):
                with suppress(Timeout):
                    with FileLock(lock, blocking=False):
                        shutil.rmtree(folder, ignore_errors=True)  # which follows no link
                    lock.unlink(missing_ok=True)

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
