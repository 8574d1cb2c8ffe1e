"""Rows that add up other rows, and would count everything twice."""

import re
from collections.abc import Collection

from discrim_assets.platform.reading.columns import TOTAL, Column, Reading
from discrim_assets.platform.reading.text_sql import is_text
from discrim_assets.platform.runtime.database import literal

# In a table of counts these are totals too. Among records of people they are ordinary labels.
_TOTAL_OF_COUNTS = (
    rf"{TOTAL}|totals?\b.*|.*\b(?:sub)?totals?\)?|\(?all\)?|overall|statewide|all (?:\w+s|combined)"
)


def _mentions_totals(column: Column, words: str) -> bool:
    """A quick look at a column of labels, whose distinct values are needed in any case."""
    return any(re.search(f"(?i){words}", value.text) for value in column.values())


def totals_condition(
    reading: Reading, mapped: Collection[str], has_counts: bool, labels: Collection[str] = ()
) -> str | None:
    """A condition for the totals rows if there are any. Unless the study file says what to do, stop.

    `mapped` are the columns that name a row, and `labels` those among them with few values.
    """
    if reading.options.totals_rows == "keep":
        return None
    source = reading.source
    # A derived column repeats what its sources say, unless it plays a role in their place.
    columns = [name for name in source.columns if name in mapped or name not in source.derived]
    conditions = []
    for name in columns if has_counts else dict.fromkeys([columns[0], *mapped]):
        column = Column(reading, name)
        words = _TOTAL_OF_COUNTS if has_counts and name in mapped else TOTAL
        if not is_text(column.type) or (name in labels and not _mentions_totals(column, words)):
            continue
        pattern = literal(rf"(?i)[\s\p{{Z}}*]*(?:{words})[\s\p{{Z}}:*]*")
        condition = f"coalesce(regexp_full_match({column.sql}, {pattern}), false)"
        if words == TOTAL:  # none starts with a digit, which spares most identifiers the pattern
            condition = f"if({column.sql} >= '0' and {column.sql} < ':', false, {condition})"
        if not (found := column.first(condition)):
            continue
        # A column that says "Total" on every row describes the table; it does not repeat it.
        if name not in mapped and not column.first(f"not {condition}"):
            continue
        if reading.options.totals_rows is None:
            raise column.error(
                found,
                "looks like a row of totals",
                'Set [data] totals_rows = "drop" to leave such rows out, or "keep" if they are records.',
            )
        conditions.append(condition)
    return " or ".join(conditions) or None
