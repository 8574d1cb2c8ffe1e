"""Telling what the product made from what is the user's. Nothing else is deleted or overwritten."""

import hashlib
import json
import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from discrim_assets.platform.storage.files import PARTIAL_FILE, write_atomically

MARKER_FILE = "home.json"
STAMP_FILE = ".gitignore"
_STAMP = "# Made by discrim_assets. It may hold records of people, so keep it out of version control.\n*\n"
_PAGE_STAMP = b'<meta name="generator" content="discrim_assets">'
WORK_NAME = "[0-9a-f]{32}"
TABLE_ENDING = r"-[0-9a-f]{12}\.parquet"
# Every path in a home that the product may have written, but for the results in `store/`.
_GENERATED = re.compile(
    "|".join(
        [
            r"(?:home\.json|catalog\.(?:json|duckdb|duckdb\.wal)|index(?:\.discrim)?\.html)",
            r"reports/[^/]+\.html",
            rf"tables/(?:[^/]+/[^/]*{TABLE_ENDING}|\.catalog)",
            rf"work/{WORK_NAME}(?:\.lock|/.+)",
            r"locks/[^/]+\.lock",
            r"assets/[^/]+/(?:\.gitignore|(?:whole|partition=[^/]*)/.+)",
            r"dagster/(?:dagster\.yaml|\.gitignore|(?:history|schedules|storage|logs|damaged-\d+|\.[^/]+)/.+)",
            r"(?:studies|downloads)/.+",
        ]
    ),
    re.DOTALL,
)


def read_marker(root: Path) -> dict[str, Any] | None:
    """What a home's `home.json` says, or None if the folder has none of ours."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        marker = json.loads((root / MARKER_FILE).read_bytes())
        if isinstance(marker["storage_format"], int):
            return marker
    return None


def is_generated(root: Path, file: Path) -> bool:
    """Whether a file in the home at `root` lies where only the product writes."""
    relative = file.relative_to(root)
    if re.fullmatch(PARTIAL_FILE, file.name):
        return True
    if relative.parts[0] == "store" and len(relative.parts) > 2:
        return (root / "store" / relative.parts[1] / "all").is_dir()
    return bool(_GENERATED.fullmatch(relative.as_posix()))


def stamp(folder: Path) -> None:
    """Mark a folder as ours, and hide it from git. A `.gitignore` that is there already stays."""
    if not os.path.lexists(folder / STAMP_FILE):
        write_atomically(folder / STAMP_FILE, _STAMP)


def is_stamped(folder: Path) -> bool:
    try:
        return (folder / STAMP_FILE).read_text(encoding="utf-8") == _STAMP
    except (OSError, ValueError):
        return False


def is_our_page(page: Path, adopted: Collection[str]) -> bool:
    """`adopted` holds the hashes of pages that were written without the stamp."""
    if page.is_symlink() or not page.is_file():
        return False
    with page.open("rb") as file:
        start = file.read(1024)
        if (
            _PAGE_STAMP in start or not start
        ):  # an empty file is what a crash leaves, and holds nothing to lose
            return True
        file.seek(0)
        return hashlib.file_digest(file, "sha256").hexdigest() in adopted
