"""The chart of a study's answers as one image, which carries its origin and caveat wherever it is pasted."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

from discrim_assets.platform.conclusions.verdicts import SIGNS
from discrim_assets.platform.exhibits.style import GREY, PALETTE, WARNING_COLOUR, figure_style
from discrim_assets.platform.report.chart import chart_of
from discrim_assets.platform.report.summary import Topic

_WIDTH = 8.0  # inches, as are the heights
_BAR = 0.42
_LINE = 0.17
_LEFT, _RIGHT = 0.23, 0.70  # the axis, as shares of the width
_KEY = "Lines are 95% intervals or wider. A filled point is a clear difference, and a hollow one is not."


def draw_topics(topics: Sequence[Topic], source: str, is_simulated: bool) -> Any:
    """A matplotlib figure with a panel for each question. `source` names the study and its origin."""
    from matplotlib.figure import Figure

    footer = textwrap.wrap(f"{source} {_KEY}", 125)
    heights = [_height(topic) for topic in topics]
    total = sum(heights) + _LINE * (len(footer) + 1)
    with figure_style():
        figure = Figure((_WIDTH, total), facecolor="white")
        top = total
        for topic, height in zip(topics, heights, strict=True):
            _draw_panel(figure, topic, top)
            top -= height
        _write(figure, footer, top, size=8, color=WARNING_COLOUR if is_simulated else GREY)
    return figure


def as_png(figure: Any) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return image.getvalue()


def _title(topic: Topic) -> list[str]:
    return textwrap.wrap(topic.question.asks, 85)


def _caveat(topic: Topic) -> list[str]:
    return textwrap.wrap(f"Caveat: {topic.caveat}", 125)


def _height(topic: Topic) -> float:
    return 1.15 + 1.2 * _LINE * len(_title(topic)) + _BAR * len(topic.leading) + _LINE * len(_caveat(topic))


def _write(figure: Any, lines: Sequence[str], top: float, **style: Any) -> None:
    figure.text(0.015, top / figure.get_figheight(), "\n".join(lines), va="top", **style)


def _draw_panel(figure: Any, topic: Topic, top: float) -> None:
    chart = chart_of(topic)
    _write(figure, _title(topic), top - 0.1, size=11, weight="bold")
    height = _BAR * len(chart.bars)
    bottom = top - 0.45 - 1.2 * _LINE * len(_title(topic)) - height
    total = figure.get_figheight()
    axes = figure.add_axes((_LEFT, bottom / total, _RIGHT - _LEFT, height / total))
    axes.axvline(chart.zero, color="black", linewidth=0.8)
    for row, bar in enumerate(chart.bars):
        is_clear = bool(SIGNS[bar.shown.answer.verdict])
        colour = PALETTE[0] if is_clear else GREY
        if bar.start is not None:
            axes.plot([bar.start, bar.end], [row, row], color=colour, linewidth=2)
        if bar.point is not None:
            axes.plot(bar.point, row, "o", color=colour, markerfacecolor=colour if is_clear else "white")
        axes.text(
            103, row, f"{bar.shown.label}\n{bar.shown.numbers}".strip(), va="center", color=colour, size=9
        )
    subjects = [
        textwrap.fill(bar.shown.answer.subject, 25, max_lines=2, placeholder="…") for bar in chart.bars
    ]
    axes.set_yticks(range(len(subjects)), subjects, size=9)
    axes.set_xticks(*zip(*chart.ticks, strict=True))
    axes.set(xlim=(0, 100), ylim=(len(subjects) - 0.5, -0.5), xlabel=topic.scale or "Difference")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    below, above = topic.answers[0].directions
    axes.set_title(f"← {below}", loc="left", size=8.5, color=GREY)
    axes.set_title(f"{above} →", loc="right", size=8.5, color=GREY)
    _write(figure, _caveat(topic), bottom - 0.55, size=8, color=WARNING_COLOUR)
