"""Numbers as they are written in findings."""

import math
from collections.abc import Iterable

from discrim_assets.platform.exhibits.model import format_value


def percent(fraction: float, digits: int = 1) -> str:
    return format_value(fraction, f".{digits}%")


def points(fraction: float, digits: int = 1) -> str:
    """A difference of two fractions, in percentage points, without the unit."""
    return format_value(100 * fraction, f".{digits}f")


def interval(lower: float, upper: float, scale: float = 100, digits: int = 1, unit: str = "") -> str:
    """Such as "95% interval 1.2 to 3.4"."""
    if not (math.isfinite(lower) and math.isfinite(upper)):
        return "no interval available"
    low, high = (format_value(scale * limit, f",.{digits}f") + unit for limit in (lower, upper))
    return f"95% interval {low} to {high}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Such as "a, b and c", or "a, b and 5 more"."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
