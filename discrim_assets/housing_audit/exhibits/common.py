"""What this method's exhibits share: labels, formats and the dot plot."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label, pair_label
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, caveats_by_row
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Table
from discrim_assets.platform.exhibits.model import format_value

IN_POINTS = "For a yes/no outcome, gaps and effects are in percentage points."
PAPERS_DIRECTION = (
    "As in the paper, and unlike the findings, a gap is the first-named group minus the second."
)
_MOST_ROWS = 80
_HEADINGS = {"std_error": "SE", "p_value": "p", "interval": "95% interval"}


def labelled(rows: pd.DataFrame) -> pd.DataFrame:
    """With the columns `pair` and `contrast`, where the rows compare groups or arms."""
    rows = rows.reset_index(drop=True)
    if "first" in rows:
        rows["pair"] = list(map(pair_label, rows["first"], rows["group"]))
    if "treated" in rows:
        rows["contrast"] = list(map(contrast_label, rows["treated"], rows["comparison"]))
    return rows


def as_read(rows: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """Gaps as a reader meets them: the group minus the one it is compared with, in points if yes/no."""
    rows = rows.reset_index(drop=True)
    factor = np.where(rows["outcome"].map(audit.is_binary), 100, 1)
    turned = {"estimate": "estimate", "shrunk": "shrunk", "lower": "upper", "upper": "lower"}
    shown = rows.assign(**{new: -factor * rows[old] for new, old in turned.items() if old in rows})
    if "std_error" in rows:
        shown["std_error"] = factor * rows["std_error"]
    if "first" in rows:
        shown["pair"] = list(map(pair_label, rows["group"], rows["first"]))
    return shown


def caveats_of(*frames: pd.DataFrame) -> tuple[Caveat, ...]:
    """The rows' caveats. One that concerns only some rows says so."""
    by_row = [own for frame in frames for own in caveats_by_row(frame)]
    counts = Counter(caveat for own in by_row for caveat in own)
    return tuple(
        caveat if count == len(by_row) else caveat.about(f"In {count} of {len(by_row)} estimates")
        for caveat, count in counts.items()
    )


def limits(lower: pd.Series, upper: pd.Series, spec: str = ".3f") -> list[str]:
    """Each interval as text."""
    return [
        "" if pd.isna(low) else f"{format_value(low, spec)} to {format_value(high, spec)}"
        for low, high in zip(lower, upper, strict=True)
    ]


def p_text(p_value: float) -> str:
    """A p-value to three decimals."""
    return "<0.001" if p_value < 0.0005 else format_value(p_value, ".3f")


def table(
    data: pd.DataFrame,
    columns: Sequence[str] | None = None,
    panel: str | None = None,
    headings: Mapping[str, str] | None = None,
    formats: Mapping[str, str] | None = None,
    notes: Sequence[str] = (),
    caption: str = "",
    turned_for: Audit | None = None,
) -> Table:
    """Shows `columns` to three decimals. `interval` stands for lower and upper; `p_…` are p-values.

    With an audit that it is `turned_for`, gaps are shown `as_read`, and stored as they are.
    """
    if data.empty:
        raise NotApplicable("The data hold nothing for this table.")
    stored = data = data.reset_index(drop=True)
    spec = ".3f"
    if turned_for is not None:
        data = as_read(stored, turned_for)
        spec = ".2f"
        notes = (*notes, IN_POINTS)
    names = _HEADINGS | dict(headings or {})
    shown: dict[str, Any] = {"panel": data[panel]} if panel else {}
    for column in columns or [name for name in data if name not in (panel, CAVEATS)]:
        if column == "interval":
            values = limits(data["lower"], data["upper"], spec)
        elif str(column).startswith("p_"):
            values = list(map(p_text, data[column]))
        else:
            usual = spec if pd.api.types.is_float_dtype(data[column]) else ",d"
            values = [format_value(value, (formats or {}).get(str(column), usual)) for value in data[column]]
        shown[names.get(str(column), str(column))] = values
    return Table(
        stored, display=pd.DataFrame(shown), notes=tuple(notes), caveats=caveats_of(data), caption=caption
    )


def within_block_notes(audit: Audit) -> tuple[str, ...]:
    """A note for unmatched designs with blocks."""
    if not audit.blocks.any() or all(map(audit.is_paired, audit.pairs)):
        return ()
    return (
        "The net gap of unmatched groups is taken within blocks. The plain difference of their levels "
        "ignores blocks, and can even have the other sign.",
    )


def nth_outcome(audit: Audit, place: int) -> str:
    """The outcome at this place, counting from zero."""
    if place >= len(audit.outcomes):
        raise NotApplicable("This needs a second outcome, named by [columns] other_outcomes.")
    return audit.outcomes[place]


def require_drawable(rows: int) -> None:
    """Decline a figure with too many rows to read."""
    if rows > _MOST_ROWS:
        raise NotApplicable("There are too many comparisons to draw; the tables hold them all.")


def dot_plot(
    axes: Any,
    rows: pd.DataFrame,
    down: str,
    series: str,
    colours: Mapping[str, str],
    shift: float = 0.0,
    filled: bool = True,
) -> None:
    """Estimates and intervals: a band for each value of `down`, and within it a dot for each `series`."""
    bands = list(dict.fromkeys(rows[down]))
    names = list(colours)
    for place, name in enumerate(names):
        own = rows[rows[series] == name]
        y = np.array([bands.index(band) for band in own[down]]) + 0.75 * (
            (place + 0.5 + shift) / len(names) - 0.5
        )
        axes.hlines(y, own["lower"], own["upper"], color=colours[name], linewidth=1.4 if filled else 0.8)
        face = colours[name] if filled else "white"
        axes.plot(own["estimate"], y, "o", color=colours[name], markerfacecolor=face, markersize=4.5)
    axes.set_yticks(range(len(bands)), bands)
    axes.set_ylim(len(bands) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="x")


def legend(target: Any, colours: Mapping[str, str], **placement: Any) -> None:
    """A legend of coloured dots, on a figure or axes."""
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], marker="o", color=colour, markersize=4.5) for colour in colours.values()]
    target.legend(handles, list(colours), **({"loc": "outside upper center", "ncols": 3} | placement))


def zero_line(axes: Any) -> None:
    """A vertical line at no gap."""
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=1)
