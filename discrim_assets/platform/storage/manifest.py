"""The record beside each stored result: what it was made from, and the hash of every file."""

import hashlib
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from discrim_assets.platform.review.model import Review
from discrim_assets.platform.storage.home import STORAGE_FORMAT

MANIFEST_FILE = "manifest.json"


@lru_cache(maxsize=4096)
def _sha256(path: Path, state: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_hash(path: Path) -> str:
    status = path.stat()
    return _sha256(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


class FileRecord(BaseModel):
    sha256: str
    size: int
    modified_ns: int
    changed_ns: int | None = None  # for users' files, which a tool may rewrite under the old date

    @classmethod
    def of(cls, path: Path, is_ours: bool = True) -> Self:
        status = path.stat()
        changed_ns = None if is_ours else status.st_ctime_ns
        return cls(
            sha256=file_hash(path), size=status.st_size, modified_ns=status.st_mtime_ns, changed_ns=changed_ns
        )

    def describes(self, path: Path) -> bool:
        try:
            status = path.stat()
            if status.st_size != self.size:
                return False
            untouched = status.st_mtime_ns == self.modified_ns and self.changed_ns in (
                None,
                status.st_ctime_ns,
            )
            return untouched or file_hash(path) == self.sha256
        except OSError:
            return False


class Manifest(BaseModel):
    """Paths are relative to the home, or absolute for files outside it."""

    storage_format: int = STORAGE_FORMAT
    schema_version: int = 1  # of its kind, where `schemas` declares one
    key: str
    kind: str
    study: str
    subsample: str
    built_at: str
    seconds: float
    versions: dict[str, str]
    code_version: str
    data_version: str
    settings: dict[str, Any]  # only those the step read
    inputs: dict[str, str]  # the data version of each
    files: dict[str, FileRecord]
    referred: dict[str, FileRecord] = {}
    searched: dict[str, list[str]] = {}
    not_applicable: str | None = None
    caveats: list[str] = []
    row_warnings: list[str] = []  # the caveats that pass to everything downstream
    review: Review | None = None  # of the reading that the result comes from
