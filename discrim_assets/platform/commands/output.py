"""Printing to a terminal or a pipe."""

import json
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd

from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.platform.exhibits.tables import to_csv

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(_CONTROL_CHARACTERS.sub(" ", text).encode(encoding, "replace").decode(encoding), flush=True)


def warn(text: str) -> None:
    print(_CONTROL_CHARACTERS.sub(" ", text), file=sys.stderr, flush=True)


def paragraph(text: str, bullet: str = "  ") -> str:
    width = min(shutil.get_terminal_size().columns, 110) if sys.stdout.isatty() else sys.maxsize
    return textwrap.fill(text, width, initial_indent=bullet, subsequent_indent=" " * len(bullet))


def aligned(display: pd.DataFrame) -> str:
    """A frame of text in columns, never cut short."""
    rows = [list(map(str, display.columns)), *display.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths[:-1]] + ["-" * len(rows[0][-1])])
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def print_rows(frame: pd.DataFrame, form: str) -> None:
    if form == "csv":
        _write_utf8(to_csv(frame))
    elif form == "json":
        finite = frame.replace([np.inf, -np.inf], np.nan)
        rows = finite.astype(object).where(finite.notna(), None).to_dict("records")
        print(json.dumps(rows, indent=1, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v)))
    elif len(frame.columns):
        say(aligned(frame.astype(object).map(_cell)))


def _write_utf8(text: str) -> None:
    """Whatever the locale's encoding, which on Windows cannot hold most labels."""
    if not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(text)
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8"))
    sys.stdout.buffer.flush()


def _cell(value: object) -> str:
    if isinstance(value, np.ndarray):
        return ", ".join(map(str, value))
    return format_value(value, ".6g" if isinstance(value, float) else "d" if isinstance(value, int) else None)


def report_failures(failures: Iterable[Failure]) -> int:
    """Prints each distinct one, and returns the exit status."""
    distinct = {failure.message: failure for failure in reversed(list(failures))}.values()
    for failure in reversed(distinct):
        place = f" in {failure.place}" if failure.place else ""
        warn(f"{'Error' if failure.is_bad_input else 'A step failed'}{place}: {failure.message}")
    if not distinct:
        return 0
    return 2 if all(failure.is_bad_input for failure in distinct) else 1
