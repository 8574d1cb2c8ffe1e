"""The ways a step declines to give a result."""

from collections.abc import Iterable
from difflib import get_close_matches

DISK_FULL = "The disk is full. Earlier results are intact: free some space and run again."


class InputError(ValueError):
    """The user's file or settings are wrong. The message names the cause, an example and the fix."""


class NotApplicable(Exception):
    """The data cannot support this result. The reason is recorded; it is not a failure."""


class Unusable(RuntimeError):
    """A stored result is missing or damaged, or its raw file has changed. Building the study mends it."""


def is_disk_full(message: str) -> bool:
    """Python, Arrow, DuckDB and SQLite each raise their own kind of error for this."""
    return any(sign in message.lower() for sign in ("no space left", "disk is full", "disk quota exceeded"))


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to an error: the nearest choice, or else the choices themselves."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(word.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    shown = list(by_folded.values())
    if not shown:
        return "There are none to choose from."
    return f"Choose from: {', '.join(shown[:25])}{', ...' if len(shown) > 25 else ''}."
