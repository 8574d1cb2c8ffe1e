"""Ending in order on a signal, which by default would leave working copies of the records behind."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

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


@contextmanager
def heeding_signals() -> Iterator[None]:
    """For handlers that raise only once, as Dagster's do. If the work goes on, they raise again after it."""
    is_main = threading.current_thread() is threading.main_thread()
    present = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    handlers = {int(number): handler for number, handler in present.items() if callable(handler)}
    received = []

    def note(number: int, frame: FrameType | None) -> None:
        received.append(number)
        handlers[number](number, frame)

    for number in handlers:
        signal.signal(number, note)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if received:
        signal.raise_signal(received[0])
