"""Ending in order on a signal, which by default would leave working copies of the records behind."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE_SECONDS = 0.5


@contextmanager
def exiting_in_order() -> Iterator[None]:
    """SIGTERM and SIGHUP raise `SystemExit`, and go on doing so until it gets through.

    An exception is lost if it is raised inside a finaliser, or in a callback from compiled code.
    """
    received: set[int] = set()

    def stop(number: int, _: object) -> None:
        is_unwinding = number in received and sys.exception() is not None
        received.add(number)
        reminder = threading.Timer(_PATIENCE_SECONDS, signal.raise_signal, [number])
        reminder.daemon = True
        reminder.start()
        if not is_unwinding:
            raise SystemExit(128 + number)

    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is signal.SIG_DFL:
            signal.signal(getattr(signal, name), stop)
    try:
        yield
    finally:
        for number in received:  # a reminder must not cut Python's own clean-up short
            signal.signal(number, signal.SIG_IGN)
