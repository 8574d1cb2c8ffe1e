"""Writes an exhibit's files. Each says by itself whether its data are simulated, and its caveats."""

import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from discrim_assets.platform.assets import Step
from discrim_assets.platform.conclusions.caveats import with_caveats_as_text
from discrim_assets.platform.exhibits.model import ILLUSTRATION, Exhibit, Figure, Table, displayed
from discrim_assets.platform.exhibits.style import GREY, WARNING_COLOUR
from discrim_assets.platform.exhibits.tables import labelled, to_csv, to_latex
from discrim_assets.platform.report.templates import render_page

_GLYPH_WARNING = "Glyph .* missing from font|Matplotlib currently does not support"
_MISSING_GLYPHS = (
    "Some labels are drawn as boxes, because no installed font has their letters. The data file has them, "
    "and installing the Noto Sans fonts mends the figure."
)


def render_exhibit(
    made: Table | Figure,
    step: Step,
    origin: str,
    caveats: Sequence[str],
    folder: Path,
    reword: Callable[[str], str] = str,
) -> Exhibit:
    """`reword` puts the step's fixed caption and explanation in the study's words."""
    lacks_glyphs = isinstance(made, Figure) and _lay_out(made.figure)
    as_drawn = made.as_drawn if isinstance(made, Figure) else None
    if isinstance(made, Figure) and made.is_illustration:
        origin = ILLUSTRATION
    exhibit = Exhibit(
        label=step.label,
        caption=made.caption or reword(step.title),
        origin=origin,
        data=_storable(made.data),
        display=displayed(made) if isinstance(made, Table) else None,
        notes=tuple(
            filter(None, (reword(step.explanation), *made.notes, _MISSING_GLYPHS if lacks_glyphs else None))
        ),
        caveats=tuple(map(str, caveats)),
        as_drawn=None if as_drawn is None else _storable(as_drawn),
    )
    (folder / "data.csv").write_text(to_csv(labelled(exhibit.data, origin, caveats)), encoding="utf-8")
    if isinstance(made, Figure):
        _save_figure(made.figure, exhibit, folder)
    elif exhibit.display is not None:
        (folder / "table.tex").write_text(to_latex(exhibit, exhibit.display), encoding="utf-8")
        (folder / "table.html").write_text(render_page("exhibit.html", exhibit=exhibit), encoding="utf-8")
    return exhibit


def _storable(data: pd.DataFrame) -> pd.DataFrame:
    data = with_caveats_as_text(data)
    if any(name is not None for name in data.index.names):
        data = data.reset_index()
    return data.reset_index(drop=True).rename(columns=str)


def _lay_out(figure: Any) -> bool:
    """Fix the layout once for both formats. Returns whether any letter is missing from the fonts."""
    from matplotlib.ticker import LogFormatterSciNotation, NullFormatter

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):  # needs mathtext, which is off
            axis.set_major_formatter("{x:g}")
        if isinstance(axis.get_minor_formatter(), LogFormatterSciNotation):
            axis.set_minor_formatter(NullFormatter())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.draw_without_rendering()
    figure.set_layout_engine(None)  # "none" would leave an engine, for which each save draws twice
    return any(re.search(_GLYPH_WARNING, str(warning.message)) for warning in caught)


def _save_figure(figure: Any, exhibit: Exhibit, folder: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _GLYPH_WARNING)  # the exhibit has a note on it
        for legend in figure.legends:  # or it would follow the enlarged frame, onto the stamp
            anchor = legend.get_bbox_to_anchor().transformed(figure.transFigure.inverted())
            legend.set_bbox_to_anchor(anchor, figure.transFigure)
        _stamp(figure, exhibit)
        box = figure.get_tightbbox().padded(0.08)
        figure.savefig(folder / "figure.png", dpi=130, bbox_inches=box, metadata={"Software": None})
        figure.savefig(folder / "figure.pdf", bbox_inches=box, metadata={"CreationDate": None})


def _stamp(figure: Any, exhibit: Exhibit) -> None:
    """A figure gets copied out of its report, so its number, origin and caveats are drawn on it."""
    width = int(figure.get_figwidth() * 17)
    text = textwrap.fill(f"{exhibit.origin_label}. {exhibit.heading}", width)
    if exhibit.caveats:
        text += "\n" + textwrap.fill(
            f"Caveat: {' '.join(exhibit.caveats)}", width, max_lines=3, placeholder=" ... (see the report)"
        )
    if _MISSING_GLYPHS in exhibit.notes:
        text += "\n" + textwrap.fill(_MISSING_GLYPHS, width)
    needs_notice = exhibit.origin == "simulated" or exhibit.caveats
    figure.text(0.005, -0.01, text, va="top", size=7.5, color=WARNING_COLOUR if needs_notice else GREY)
