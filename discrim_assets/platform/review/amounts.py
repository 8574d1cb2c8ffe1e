"""Numbers that are read as amounts and may not be."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from discrim_assets.platform.reading.records import RoleColumn
from discrim_assets.platform.reading.text_sql import is_numeric
from discrim_assets.platform.review.losses import enters_gaps
from discrim_assets.platform.review.model import Stop
from discrim_assets.platform.review.subject import Subject, named, words_of
from discrim_assets.platform.runtime.database import identifier

_PLACEHOLDERS = (
    *(99, 888, 998, 999, 1111, 7777, 8888, 9998, 9999, 88888, 99998, 99999, 999999, 9999999, 99999999),
    *(-1, -7, -8, -9, -99, -999, -9999),
)
_CODE_WORDS = {
    *("code", "cd", "type", "purpose", "status", "category", "cat", "class", "kind", "reason", "method"),
    *("region", "state", "county", "district", "precinct", "borough", "occupation", "industry", "channel"),
    *("race", "ethnicity", "marital", "occupancy", "weekday", "month", "id"),
}
_AMOUNT_WORDS = {
    *("n", "num", "number", "count", "total", "age", "term", "score", "amount", "size", "length", "prior"),
    *("rank", "grade", "rating", "level", "order", "year", "wave", "period", "quarter", "income"),
}
_MOST_CODES = 15
_ENOUGH_ROWS = 30


def doubtful_amounts(subject: Subject, column: RoleColumn) -> Iterator[str]:
    """At most one warning for a column: the likeliest cause explains the other signs."""
    if column.role.kind not in ("number", "auto") or not is_numeric(subject.typed_types[column.output]):
        return
    value = identifier(column.output)
    query = f"select {value}::double as value, count(*) as n from typed where {value} is not null group by 1"
    found = subject.database.connection.execute(f"{query} order by 1").fetchnumpy()
    values = np.asarray(found["value"])
    rows = np.asarray(found["n"])
    if not len(values) or subject.is_identifying(column):
        return
    doubt = (
        _placeholders(subject, column, values, rows)
        or _implausible(column, values, rows)
        or _codes(column, values, rows)
        or _extreme(subject, values, rows)
    )
    if doubt:
        yield type(doubt)(f"{named(column)}: {doubt}")


def _median(values: np.ndarray, rows: np.ndarray) -> float:
    return float(values[np.searchsorted(rows.cumsum(), rows.sum() / 2)])


def _placeholders(subject: Subject, column: RoleColumn, values: np.ndarray, rows: np.ndarray) -> str | None:
    """A usual code for no value, where it stands far from the other values or far above them in number."""
    is_suspect = np.isin(
        values, [code for code in _PLACEHOLDERS if str(code) not in subject.options.not_missing]
    )
    others = values[~is_suspect]
    if len(others) < 3:
        return None
    found = []
    is_sure = False
    for value, count in zip(values[is_suspect], rows[is_suspect], strict=True):
        nearest = np.argsort(np.abs(others - value))[:20]
        is_above = value > 1.5 * others.max() > 0
        is_below = value < 0 <= others.min() and (value < -1 or len(others) > 10)
        is_far_below = value < 2 * others.min() < 0 and value <= -99
        is_spike = abs(value) > 99 and count >= max(5, 5 * rows[~is_suspect][nearest].max())
        if is_above or is_below or is_far_below or is_spike:
            found.append((f"{value:.0f}", count))
            is_apart = value > 3 * others.max() > 0 or (value <= -99 and (is_below or is_far_below))
            is_sure |= bool(is_apart and not subject.is_rare(count))
    if not found:
        return None
    counted = " and ".join(f"{text} ({count:,} rows)" for text, count in found)
    codes = ", ".join(text for text, _ in found)
    text = (
        f"{counted} {'is read as an amount' if len(found) == 1 else 'are read as amounts'}, but such "
        "numbers often stand for no value. If so, blank them with nullif() in [derive], or in every "
        f"column with [data] missing = [{codes}]. If they are real, set not_missing = [{codes}]."
    )
    return Stop(text) if is_sure and enters_gaps(column.role) else text


def _implausible(column: RoleColumn, values: np.ndarray, rows: np.ndarray) -> str | None:
    median = _median(values, rows)
    if column.role.clues.is_plausible(median):
        return None
    return (
        f"its typical value is {median:,.6g}, which is implausible for the role {column.role.name} "
        f"({column.role.description.rstrip('.')}). Check that this is the right column."
    )


def _codes(column: RoleColumn, values: np.ndarray, rows: np.ndarray) -> str | None:
    is_small_and_whole = (values % 1 == 0).all() and values[0] >= 0 and values[-1] < 100
    if column.role.kind != "auto" or not column.role.many or not is_small_and_whole:
        return None
    if not 3 <= len(values) <= _MOST_CODES or rows.sum() < max(_ENOUGH_ROWS, 3 * len(values)):
        return None
    words = set(words_of(column.sources[0]))
    is_plural = any(word.endswith("s") and word not in _CODE_WORDS for word in words)
    if (words & _AMOUNT_WORDS) or is_plural:
        return None
    # Counts start at zero and thin out. Codes start at one, or jump to a value that is still common.
    is_common = rows >= 0.02 * rows.sum()
    jumps = any(
        values[at + 1] - values[at] > 3 and is_common[at + 1] for at, _ in enumerate(pairwise(values))
    )
    is_numbered = values[0] == 1 and values[-1] < 10
    if not (words & _CODE_WORDS or is_numbered or (jumps and values[1] - values[0] == 1)):
        return None
    shown = ", ".join(f"{value:.0f}" for value in values)
    text = (
        f"its values ({shown}) look like codes, but are read as amounts. If they are codes, "
        f'add "{column.sources[0]}" to [data] categories. If they are amounts, give them a name '
        'such as "amount" in [derive].'
    )
    # Name and values both say code, and the jump would decide a line.
    return Stop(text) if words & _CODE_WORDS and jumps and values[1] - values[0] == 1 else text


def _extreme(subject: Subject, values: np.ndarray, rows: np.ndarray) -> str | None:
    if len(values) < 10 or rows.sum() < _ENOUGH_ROWS:
        return None
    distances = np.abs(values - _median(values, rows))
    runner_up, farthest = np.argsort(distances)[-2:]
    if distances[farthest] / 10 < distances[runner_up]:
        return None
    spread = rows * (distances / distances[farthest]) ** 2
    if spread[farthest] < 0.5 * spread.sum():
        return None
    if subject.is_rare(min(rows[farthest], rows[runner_up])):
        return (
            f"one value ({rows[farthest]:,} rows) outweighs all the others together, and can decide a fit "
            "alone. `discrim check` shows it."
        )
    return (
        f"one value, {values[farthest]:,.10g} ({rows[farthest]:,} rows), outweighs all the others together; "
        f"the next farthest is {values[runner_up]:,.10g}. Check it, because it can decide a fit alone."
    )
