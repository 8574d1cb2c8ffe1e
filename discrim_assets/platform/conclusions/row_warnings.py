"""Doubts about which rows a step chose. They reach every result made from those rows, whatever the method."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_current: ContextVar[list[str] | None] = ContextVar("row_warnings", default=None)


def warn_about_rows(warnings: Iterable[str]) -> None:
    if (collected := _current.get()) is not None:
        collected.extend(warning for warning in warnings if warning not in collected)


@contextmanager
def collecting_row_warnings() -> Iterator[list[str]]:
    collected: list[str] = []
    token = _current.set(collected)
    try:
        yield collected
    finally:
        _current.reset(token)
