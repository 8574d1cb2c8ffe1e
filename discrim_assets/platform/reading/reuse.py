"""Lets one command that reads a file several times decode it only once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from discrim_assets.platform.reading.settings import ReadOptions
from discrim_assets.platform.reading.source import SourceTable

Decode = Callable[[Sequence[Path], ReadOptions], SourceTable]

# These say how to type columns that are already decoded.
_LATER_KEYS = {
    *("derive", "count", "record", "unused", "categories", "missing", "not_missing"),
    *("date_format", "date_order", "decimal", "totals_rows", "suppressed", "private", "smallest_cell"),
}

_decoded: ContextVar[dict[tuple[object, ...], SourceTable] | None] = ContextVar("decoded", default=None)


@contextmanager
def reading_once() -> Iterator[None]:
    """Keeps the first table read within it. Read that one outside any step, whose files go with the step."""
    token = _decoded.set({})
    try:
        yield
    finally:
        _decoded.reset(token)


def decoded(paths: Sequence[Path], options: ReadOptions, decode: Decode) -> SourceTable:
    """What `decode` gives, or gave earlier within `reading_once`."""
    earlier = _decoded.get()
    if earlier is None:
        return decode(paths, options)
    key = (*(Path(path).resolve() for path in paths), options.model_dump_json(exclude=_LATER_KEYS))
    if key in earlier:
        return earlier[key]
    source = decode(paths, options)
    if not earlier:
        earlier[key] = source
    return source
