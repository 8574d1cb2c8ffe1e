"""Numbers as they are written in findings."""

import math
from collections.abc import Iterable

from discrim_assets.platform.exhibits.model import format_value


def percent(fraction: float, digits: int = 1) -> str:
    return format_value(fraction, f".{digits}%")


def points(fraction: float, digits: int = 1) -> str:
    """A difference of two fractions, in percentage points, without the unit."""
    return format_value(100 * fraction, f".{digits_to_show(100 * fraction, digits)}f")


def digits_to_show(value: float, digits: int) -> int:
    """These decimals, or up to three more if they would round the value to zero."""
    is_shown = [abs(value) >= 0.5 * 10**-decimals for decimals in range(digits, digits + 4)]
    return digits + is_shown.index(True) if any(is_shown) else digits


def told_apart(first: float, second: float, is_share: bool) -> tuple[str, str]:
    """Two figures, with enough decimals to differ."""
    scale = 100 if is_share else 1
    digits = digits_to_show(
        scale * (first - second), 0 if scale * abs(first) >= 1000 else 1 if is_share else 2
    )
    spec = f",.{digits}{'%' if is_share else 'f'}"
    return format_value(first, spec), format_value(second, spec)


def interval(lower: float, upper: float, scale: float = 100, digits: int = 1, unit: str = "") -> str:
    """Such as "95% interval 1.2 to 3.4"."""
    if not (math.isfinite(lower) and math.isfinite(upper)):
        return "no interval available"
    low, high = (
        format_value(scale * limit, f",.{digits_to_show(scale * limit, digits)}f") + unit
        for limit in (lower, upper)
    )
    return f"95% interval {low} to {high}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Such as "a, b and c", or "a, b and 5 more"."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
