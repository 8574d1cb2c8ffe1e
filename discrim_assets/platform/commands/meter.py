"""How far a run has got. It watches the manifests, so it works wherever the steps are running."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from discrim_assets.platform.commands.output import warn
from discrim_assets.platform.runtime.progress import showing_progress

_SECONDS_BETWEEN_LOOKS = 1
_SECONDS_BETWEEN_LINES = 60


def _stamp(manifest: Path) -> int | None:
    try:
        return manifest.stat().st_mtime_ns
    except OSError:
        return None


class Meter:
    """`work` maps the manifest of each partition to be built to the seconds that it is expected to take."""

    def __init__(self, work: Mapping[Path, float]) -> None:
        self._work = dict(work)
        self._waiting = {manifest: _stamp(manifest) for manifest in work}
        self._started = time.monotonic()

    def share_done(self) -> float:
        self._waiting = {file: before for file, before in self._waiting.items() if _stamp(file) == before}
        return 1 - sum(map(self._work.__getitem__, self._waiting)) / (sum(self._work.values()) or 1)

    def time_left(self, share_done: float) -> str:
        """Rounded, since it rests on guesses until a study has been built once."""
        if share_done < 0.05:
            return "estimating the time left"
        seconds = (time.monotonic() - self._started) * (1 - share_done) / share_done
        if seconds < 55:
            return f"about {10 * round(seconds / 10) or 5} s left"
        return f"about {round(seconds / 60)} min left"


@contextmanager
def _every(seconds: float, act: Callable[[], None]) -> Iterator[None]:
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(seconds):
            act()

    threading.Thread(target=repeat, daemon=True).start()
    try:
        yield
    finally:
        stop.set()


@contextmanager
def showing_meter(work: Mapping[Path, float], is_verbose: bool) -> Iterator[None]:
    """A bar on a terminal, a line a minute in a log, or with `is_verbose` a line for every step."""
    meter = Meter(work)
    if is_verbose:
        with showing_progress(warn):
            yield
    elif not work:
        yield
    elif sys.stderr.isatty():
        with _bar(meter):
            yield
    else:
        warn(f"Building up to {len(work):,} steps.")
        with (
            _every(_SECONDS_BETWEEN_LINES, lambda: _log_line(meter)),
            showing_progress(warn, only_notices=True),
        ):
            yield


def _log_line(meter: Meter) -> None:
    share = meter.share_done()
    warn(f"{share:.0%} done, {meter.time_left(share)}.")


@contextmanager
def _bar(meter: Meter) -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = [BarColumn(20), TaskProgressColumn(), TextColumn("{task.fields[left]}")]
    columns.append(TextColumn("{task.description}", markup=False))
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("", total=1, left="")

        def advance() -> None:
            share = meter.share_done()
            bar.update(task, completed=share, left=meter.time_left(share))

        with (
            _every(_SECONDS_BETWEEN_LOOKS, advance),
            showing_progress(lambda message: bar.update(task, description=message)),
        ):
            yield


@contextmanager
def showing_activity() -> Iterator[None]:
    """On a terminal, one line that says what is being done, for work of unknown length."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.text import Text

    with (
        Console(stderr=True).status("Reading") as status,
        showing_progress(lambda text: status.update(Text(text))),
    ):
        yield
