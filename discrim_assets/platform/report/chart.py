"""Where the marks of a chart of intervals go. The template draws it, and so does `picture`."""

import math
from dataclasses import dataclass

from discrim_assets.platform.conclusions.answers import Question
from discrim_assets.platform.report.summary import Shown, Topic, in_readers_units

_MOST_TICKS = 6
_RATIO_MARKS = (-99.0, -90.0, -75.0, -50.0, 0.0, 100.0, 300.0, 900.0, 9900.0)
_MARGIN = 3  # per cent of the width, so that no mark is cut


@dataclass(frozen=True)
class Bar:
    """Positions are in per cent of the chart's width, and None where there is nothing to draw."""

    shown: Shown
    start: float | None
    end: float | None
    point: float | None


@dataclass(frozen=True)
class Chart:
    bars: tuple[Bar, ...]
    zero: float
    ticks: tuple[tuple[float, str], ...]  # each one's position and label
    left_out: int


def chart_of(topic: Topic) -> Chart:
    """Zero is always in view. Ratios are drawn on a log scale, where halving and doubling look alike."""
    shown = topic.leading
    limits = [limit for one in shown if one.has_interval for limit in one.limits]
    reach = max(map(abs, limits), default=1) or 1
    lowest = min([*limits, -reach / 4])
    highest = max([*limits, reach / 4])

    def position(value: float) -> float:
        return round(_MARGIN + (100 - 2 * _MARGIN) * (value - lowest) / (highest - lowest), 2)

    def bar(one: Shown) -> Bar:
        if not one.has_interval:
            return Bar(one, None, None, None)
        start, end = map(position, one.limits)
        return Bar(one, start, end, position(one.estimate) if math.isfinite(one.estimate) else None)

    ticks = tuple(
        (position(value), label) for value, label in _ticks(lowest, highest, topic.question).items()
    )
    left_out = len(topic.answers) - len(shown)
    return Chart(tuple(map(bar, shown)), position(0), ticks, left_out)


def _ticks(lowest: float, highest: float, question: Question) -> dict[float, str]:
    """Round figures in the reader's units, by their place on the axis."""
    low, high = (in_readers_units(limit, question) for limit in (lowest, highest))
    if question.scale == "log_ratio" and highest - lowest > 1:
        marks = [mark for mark in _RATIO_MARKS if low <= mark <= high]
        marks = [
            mark
            for at, mark in enumerate(marks)
            if (at - marks.index(0)) % math.ceil(len(marks) / _MOST_TICKS) == 0
        ]
    else:
        rough = (high - low) / _MOST_TICKS
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= rough)
        marks = [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
    if question.scale == "log_ratio":
        return {math.log1p(mark / 100): f"{_signed(mark)}%" for mark in marks}
    return {mark / in_readers_units(1, question): _signed(mark) for mark in marks}


def _signed(mark: float) -> str:
    return f"{mark:+,.10g}".replace("-", "−") if mark else "0"
