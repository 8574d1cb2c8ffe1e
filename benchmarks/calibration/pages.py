"""Keeps each method's full table of error rates in the manual."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.calibration.designs import Design
from benchmarks.calibration.scoring import HEADER, Score, title_of

PAGES = Path(__file__).resolve().parents[2] / "docs/calibration"


def write_scores(page: Path, designs: Sequence[Design], scores: Sequence[Score]) -> None:
    """Replace one design's rows. Other designs' rows stay while the design does, and so does the prose."""
    header = "\n".join(HEADER) + "\n"
    written = page.read_text(encoding="utf-8") if page.exists() else ""
    opening, has_table, rest = written.partition(header)
    if not has_table:
        opening = (
            f"# Calibration of `{page.stem}`\n\nFrom `python -m benchmarks calibration {page.stem}`. "
            "[Trust](../trust.md#the-calibration-benchmark) explains the columns.\n\n"
        )
    table, _, notes = rest.partition("\n\n")
    rows: dict[str, list[str]] = {title_of(design): [] for design in designs}
    for line in table.splitlines():
        rows.get(line.removeprefix("| ").partition(" | ")[0], []).append(line)
    rows[scores[0].design] = list(map(str, scores))
    table = "".join(f"{line}\n" for own in rows.values() for line in own)
    page.parent.mkdir(exist_ok=True)
    page.write_text(opening + header + table + (notes and f"\n{notes}"), encoding="utf-8")
