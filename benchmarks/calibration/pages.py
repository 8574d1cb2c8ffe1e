"""Keeps each method's full table of error rates in the manual."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.calibration.designs import Design
from benchmarks.calibration.scoring import HEADER, Score, title_of

PAGES = Path(__file__).resolve().parents[2] / "docs/calibration"


def write_scores(page: Path, designs: Sequence[Design], scores: Sequence[Score]) -> None:
    """Replace one design's rows. Those of other designs stay, for as long as the design does."""
    rows: dict[str, list[str]] = {title_of(design): [] for design in designs}
    for line in page.read_text(encoding="utf-8").splitlines() if page.exists() else ():
        rows.get(line.removeprefix("| ").partition(" | ")[0], []).append(line)
    rows[scores[0].design] = list(map(str, scores))
    lines = [
        f"# Calibration of `{page.stem}`",
        "",
        f"From `python -m benchmarks calibration {page.stem}`. "
        "[Trust](../trust.md#the-calibration-benchmark) explains the columns.",
        "",
        *HEADER,
        *(line for own in rows.values() for line in own),
    ]
    page.parent.mkdir(exist_ok=True)
    page.write_text("\n".join(lines) + "\n", encoding="utf-8")
