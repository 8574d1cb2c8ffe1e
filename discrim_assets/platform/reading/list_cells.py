"""Cells that list several values, such as Drugs|Alcohol."""

from collections.abc import Collection, Sequence

from discrim_assets.platform.reading.labels import label_key

# In order of preference: where a column uses bars, a comma is part of an item.
_SEPARATORS = "|;,"


def list_separator(cells: Collection[str]) -> str:
    """What separates the items in a column's cells."""
    used = (separator for separator in _SEPARATORS if any(separator in cell for cell in cells))
    return next(used, _SEPARATORS[0])


def list_items(cell: str, separator: str) -> list[str]:
    """The items of one cell, without empty ones."""
    return [item.strip() for item in cell.split(separator) if item.strip()]


def cells_that_are_lists(cells: Sequence[str], known: Collection[str]) -> dict[str, list[str]]:
    """The items of each cell that is a list, where nobody has said that the column holds lists.

    Ordinary labels hold commas and semicolons too, as in "Released, then detained". Such a cell is a list
    only if each of its items also stands alone in the column or is among the `known` label keys.
    """
    separator = list_separator(cells)
    lists = {cell: list_items(cell, separator) for cell in cells if separator in cell}
    if separator == "|":
        return lists
    labels = {*known, *map(label_key, cells)}
    return {cell: items for cell, items in lists.items() if labels.issuperset(map(label_key, items))}
