"""Tables and figures, rendered the same way for every method."""

from discrim_assets.platform.exhibits.model import Figure, Table, quoted_numbers
from discrim_assets.platform.exhibits.style import (
    GREY,
    PALETTE,
    group_colours,
    new_figure,
    percent_axis,
    points_axis,
)

__all__ = [
    "GREY",
    "PALETTE",
    "Figure",
    "Table",
    "group_colours",
    "new_figure",
    "percent_axis",
    "points_axis",
    "quoted_numbers",
]
