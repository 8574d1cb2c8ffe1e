"""Long steps say what they are doing here. The command line and the Dagster UI both listen."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

progress = logging.getLogger("discrim_assets.progress")


class _Forward(logging.Handler):
    def __init__(self, show: Callable[[str], object]) -> None:
        super().__init__()
        self._show = show

    def emit(self, record: logging.LogRecord) -> None:
        self._show(record.getMessage())


@contextmanager
def showing_progress(show: Callable[[str], object], only_notices: bool = False) -> Iterator[None]:
    """A notice is a message logged as a warning: one that a user needs even in a quiet log."""
    handler = _Forward(show)
    handler.setLevel(logging.WARNING if only_notices else logging.INFO)
    progress.setLevel(logging.INFO)
    progress.propagate = False
    progress.addHandler(handler)
    try:
        yield
    finally:
        progress.removeHandler(handler)
