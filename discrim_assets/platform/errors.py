"""The ways a step declines to give a result."""

import shutil
import sys
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from discrim_assets.stats.errors import InputError as InputError
from discrim_assets.stats.errors import NotApplicable as NotApplicable

DISK_FULL = "The disk is full. Earlier results are intact: free some space and run again."
_MAYBE_FULL = ("disk i/o error", "unable to open database file", "file too large")
_LITTLE_ROOM = 50 * 2**20  # the failed write's own files have been removed by the time that we look


class Unusable(RuntimeError):
    """A stored result is missing or damaged, or its raw file has changed. Building the study mends it."""


def raise_any_interruption(error: BaseException | None) -> None:
    """DuckDB turns Ctrl-C or a signal during a query into an error of its own."""
    while error is not None:
        if not isinstance(error, Exception | GeneratorExit):
            raise error
        error = error.__cause__ or error.__context__


def is_disk_full(message: str, folder: Path) -> bool:
    """Python, Arrow, DuckDB and SQLite each have their own words for this, and some are vague."""
    words = message.lower()
    if any(sign in words for sign in ("no space left", "disk is full", "disk quota exceeded")):
        return True
    if not any(sign in words for sign in _MAYBE_FULL):
        return False
    existing = next(place for place in (folder, *folder.parents) if place.exists())
    return shutil.disk_usage(existing).free < _LITTLE_ROOM or _limits_file_sizes()


def _limits_file_sizes() -> bool:
    """As `ulimit -f` does, which to a writer is a disk that fills early."""
    if sys.platform == "win32":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_FSIZE)[0] != resource.RLIM_INFINITY


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to an error: the nearest choice, or else the choices themselves."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(word.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    shown = list(by_folded.values())
    if not shown:
        return "There are none to choose from."
    return f"Choose from: {', '.join(shown[:25])}{', ...' if len(shown) > 25 else ''}."
