"""Judges who sat at different times did not hear the same cases, so the date is part of the cell."""

from discrim_assets.platform.runtime.database import Database

_PERIODS = ("month", "quarter", "year")
_MOST_NEW_CELLS = 0.05  # as a share of the cases; each new cell uses up one case's worth of comparison


def cell_period(database: Database, cell: list[str]) -> str | None:
    """The shortest calendar period by which the table `records` can afford to split its cells.

    There is none if every cell already lies within a month. `cell` holds the cell's quoted columns.
    """
    keys = [f"row({', '.join(cell) or 0})"]
    keys += [f"row({', '.join([*cell, period_of(period)])})" for period in _PERIODS]
    counts = ", ".join(f"count(distinct {key})" for key in keys)
    cases, cells, *split = database.frame(f"select count(*), {counts} from records").iloc[0]
    if split[0] == cells:
        return None
    is_affordable = [count - cells <= _MOST_NEW_CELLS * cases for count in split]
    return _PERIODS[is_affordable.index(True) if any(is_affordable) else -1]


def period_of(period: str) -> str:
    """In SQL. Cases without a date share a period of their own."""
    return f"date_trunc('{period}', date)"
