"""Notes which settings a step reads, so that changing one rebuilds only the steps that read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

_names_read: dict[int, set[str]] = {}
EVERYTHING = "__dict__"  # copying, comparing, dumping and pickling all go through it


class Watchable:
    if not TYPE_CHECKING:  # type checkers would take every misspelt attribute for a real one

        def __getattribute__(self, name: str) -> Any:
            if (names := _names_read.get(id(self))) is not None:
                names.add(name)
            return object.__getattribute__(self, name)


@contextmanager
def watch(settings: Watchable) -> Iterator[set[str]]:
    """Collect the attribute names read from this very object, on any thread."""
    names = _names_read[id(settings)] = set()
    try:
        yield names
    finally:
        del _names_read[id(settings)]
