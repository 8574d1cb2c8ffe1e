"""Small operations on files that a kill, a link or another account must not spoil."""

import uuid
from contextlib import suppress
from pathlib import Path

PRIVATE = 0o700
PARTIAL_FILE = r"\.[0-9a-f]{32}\.partial"


def write_atomically(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def make_private(path: Path) -> None:
    """Take away everyone else's access. A file system without modes, or another owner, may refuse."""
    with suppress(OSError):
        if not path.is_symlink():
            path.chmod(path.stat().st_mode & PRIVATE)


def remove_empty_folders(top: Path) -> None:
    """`top` and the folders below it, as far as they hold no file. Links are not followed."""
    if top.is_symlink() or not top.is_dir():
        return
    for child in top.iterdir():
        remove_empty_folders(child)
    with suppress(OSError):
        top.rmdir()
