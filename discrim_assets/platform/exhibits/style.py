"""One look for every figure. Matplotlib is imported only when something is drawn."""

import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from functools import cache
from itertools import cycle
from typing import Any

# Okabe and Ito's colour-blind-safe palette, with its faint yellow last.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#6B6B6B"
_LABELLED_MARKS = ("plot", "scatter", "errorbar", "bar", "fill_between", "axvspan", "hlines")
WARNING_COLOUR = "#A63A00"
_OTHER_SCRIPTS = re.compile(
    "Noto Sans (CJK SC|CJK JP|Devanagari|Bengali|Tamil|Thai|Ethiopic|Khmer)|Arial Unicode MS|PingFang SC|"
    "Microsoft YaHei|Malgun Gothic|Nirmala UI|Leelawadee UI"
)


def group_colours(groups: Iterable[str], reference: str | None = None) -> dict[str, str]:
    """The same colours in every figure: blue for the reference group, then by name."""
    ordered = sorted(set(groups), key=lambda group: (group != reference, group))
    return dict(zip(ordered, cycle(PALETTE), strict=False))


@cache
def _fonts() -> list[str]:
    """Matplotlib's own, then installed fonts for other scripts. A letter takes the first that has it."""
    from matplotlib.font_manager import fontManager

    installed = sorted({font.name for font in fontManager.ttflist})
    return ["DejaVu Sans", *(name for name in installed if _OTHER_SCRIPTS.fullmatch(name))]


def figure_style() -> AbstractContextManager[None]:
    import matplotlib
    from matplotlib.rcsetup import cycler

    settings: Any = {
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10.5,
        "axes.axisbelow": True,
        "figure.autolayout": False,
        "figure.constrained_layout.use": False,
        "font.family": _fonts(),
        "font.size": 9.5,
        "grid.color": "#E4E4E4",
        "legend.frameon": False,
        "text.parse_math": False,  # a dollar sign in a user's label stays a dollar sign
    }
    return matplotlib.rc_context(settings)


@cache
def _axes_class() -> type:
    """Matplotlib leaves a label that starts with an underscore out of the key, though a user's group may."""
    from matplotlib.axes import Axes

    def keeping_label(draw: Callable[..., Any]) -> Callable[..., Any]:
        def drawn(*arguments: Any, **settings: Any) -> Any:
            label = settings.get("label")
            if isinstance(label, str) and label.startswith("_") and label != "_nolegend_":
                settings["label"] = f" {label}"
            return draw(*arguments, **settings)

        return drawn

    return type("Axes", (Axes,), {name: keeping_label(getattr(Axes, name)) for name in _LABELLED_MARKS})


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **subplots: Any
) -> tuple[Any, Any]:
    """A figure and its axes, as `pyplot.subplots` gives them, without pyplot's global state."""
    from matplotlib.figure import Figure

    figure = Figure(size or (min(10.0, 3.6 + 2.9 * columns), 0.9 + 2.9 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, subplot_kw={"axes_class": _axes_class()}, **subplots)


def percent_axis(axis: Any) -> None:
    """Show an axis of fractions as percentages."""
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 8):g}%")


def points_axis(axis: Any) -> None:
    """Show an axis of differences between fractions as percentage points, which its label should say."""
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 8) + 0:g}".replace("-", "−"))
