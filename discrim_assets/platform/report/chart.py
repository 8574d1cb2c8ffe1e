"""Where the marks of a chart of intervals go. The template draws it, as text and small SVG images."""

import math
from dataclasses import dataclass

from discrim_assets.platform.report.summary import Shown, Topic, units_of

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
    units: str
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

    left_out = len(topic.answers) - len(shown)
    return Chart(tuple(map(bar, shown)), position(0), units_of(topic.question), left_out)
