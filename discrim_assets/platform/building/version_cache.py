"""Remembers the steps' code versions between processes, since working them out takes over a second."""

import atexit
import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from discrim_assets.platform.runtime.programs import PACKAGE, SQL_FOLDER, STAN_FOLDER, cache_folder
from discrim_assets.platform.storage.files import write_atomically

_MOST_KEPT = 20  # states of the source


def _fingerprint(folders: tuple[Path, ...]) -> str:
    """Of every source file's contents. Dates would miss an edit that keeps them."""
    digest = hashlib.sha256()
    for top in folders:
        for folder, inner, names in os.walk(top):
            inner[:] = sorted(set(inner) - {"__pycache__"})
            for name in sorted(names):
                digest.update(f"\0{folder[len(str(top)) :]}/{name}\0".encode())
                digest.update(Path(folder, name).read_bytes())
    return digest.hexdigest()[:32]


class VersionCache:
    """The versions for one state of the source `folders`. A cache that cannot be used is only slower."""

    def __init__(self, folders: tuple[Path, ...], place: Path) -> None:
        self._folders = folders
        self._file = place / f"{_fingerprint(folders)}.json"
        self._known = self._read()
        self._has_news = False

    def _read(self) -> dict[str, str]:
        try:
            return dict(json.loads(self._file.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def version(self, key: str, work_out: Callable[[], str]) -> str:
        if key not in self._known:
            self._known[key] = work_out()
            self._has_news = True
        return self._known[key]

    def save(self) -> None:
        """Unless the source was edited meanwhile, in which case the versions may be of either state."""
        with suppress(OSError):
            if self._has_news and _fingerprint(self._folders) == self._file.stem:
                write_atomically(self._file, json.dumps(self._read() | self._known))
                by_age = sorted(self._file.parent.glob("*.json"), key=lambda file: -file.stat().st_mtime)
                for file in by_age[_MOST_KEPT:]:
                    file.unlink()


@cache
def package_versions() -> VersionCache:
    versions = VersionCache((PACKAGE, SQL_FOLDER, STAN_FOLDER), cache_folder() / "code_versions")
    atexit.register(versions.save)
    return versions
