"""Working space for a step, removed once its result is stored."""

import atexit
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

_current: ContextVar[Path | None] = ContextVar("scratch", default=None)


@cache
def _process_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="discrim-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def scratch_folder() -> Path:
    """A new empty folder. It lasts until the step's result is stored, or outside a step until exit."""
    return Path(tempfile.mkdtemp(dir=_current.get() or _process_folder()))


@contextmanager
def scratch_under(root: Path) -> Iterator[None]:
    token = _current.set(root)
    try:
        yield
    finally:
        _current.reset(token)
