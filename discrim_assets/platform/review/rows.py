"""Signs that the rows are not the records they seem: copies, a default date, a missing header."""

import math
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.review.model import Stop
from discrim_assets.platform.review.subject import MOST_COLUMNS, Subject, named
from discrim_assets.platform.runtime.database import Database, identifier

_FIGURE = re.compile(r"[-+$€£]?[\d.,:/ -]*\d%?")
_FEWEST_COPIES = 10
_FALSE_ALARMS = 1e-4  # of files whose rows are all records of their own
_FEWEST_ORIGINALS = 100  # a few kinds of row, each repeated, may be a table of counts written out
_TELLING_SHARE = 0.1  # of the rows; fewer copies narrow an interval by under a tenth


def _own_columns(source: SourceTable) -> list[str]:
    return [name for name in source.columns if name not in source.derived]


def copied_rows(subject: Subject) -> Iterator[str]:
    """More exact copies than coincidence explains."""
    if subject.is_tallied or subject.options.copies or subject.options.record:
        return
    own = [name for name in _own_columns(subject.typing.source) if name != subject.options.file_column]
    names = ", ".join(map(identifier, own[: 4 * MOST_COLUMNS]))
    repeats = f"select count(*) as times from written group by hash({names})"
    frequencies = dict(subject.rows(f"select times, count(*) from ({repeats}) group by 1"))
    total = sum(times * count for times, count in frequencies.items())
    copies = total - sum(frequencies.values())
    if copies >= _FEWEST_COPIES and is_beyond_coincidence(frequencies, total, copies):
        text = (
            f"{copies:,} rows ({percent(copies / total)}) are exact copies of another row, which is more "
            "than coincidence explains and would make every interval too narrow. If they were exported "
            'twice, set [data] copies = "drop". If each is a record of its own, set copies = "keep".'
        )
        is_sure = total - copies >= _FEWEST_ORIGINALS and copies >= _TELLING_SHARE * total
        yield Stop(text) if is_sure else text


def is_beyond_coincidence(frequencies: dict[int, int], total: int, copies: int) -> bool:
    """`frequencies[k]` different rows occur k times each.

    Files with a few coarse columns repeat most rows by chance. But when records are drawn independently,
    from any distribution, k! times the expected frequency is log-convex in k. A copied batch breaks that.
    The bound holds for sums too, so each k is pooled with its multiples.
    """
    from scipy.special import kl_div, ndtr

    sizes, counts = np.array(list(frequencies.items())).T
    repeated = sizes[sizes > 1]
    for times in repeated:
        below, at, above = ((near > 0) & (near % times == 0) for near in (sizes + 1, sizes, sizes - 1))
        seen = np.array([counts[below].sum(), counts[at].sum(), counts[above].sum()])
        fitted = _nearest_log_convex(seen, (times + 1) / times)
        chance = ndtr(-math.sqrt(2 * abs(kl_div(seen, fitted).sum())))  # by the Poisson likelihood ratio
        rows = sizes[at] @ counts[at] * (1 - fitted[1] / seen[1])
        if chance * len(repeated) < _FALSE_ALARMS and rows * (1 - 1 / times) >= 0.02 * total:
            return True
    are_rows_distinctive = frequencies.get(1, 0) >= 0.95 * (total - copies)
    *_, second_most, most = sorted([1, *frequencies])
    return are_rows_distinctive and frequencies[most] == 1 and most >= max(20 * second_most, 0.02 * total)


def _nearest_log_convex(seen: np.ndarray, slack: float) -> np.ndarray:
    """The likeliest means whose middle one, squared, is at most `slack` times the others' product."""
    fewer, middle, more = seen.astype(float)
    surplus = middle**2 - slack * fewer * more
    if surplus <= 0:
        return seen
    slope = 4 * middle + slack * (fewer + more)
    moved = 2 * surplus / (slope + math.sqrt(slope**2 - 4 * (4 - slack) * surplus))
    return seen + moved * np.array([1, -2, 1])


def crowded_dates(subject: Subject) -> Iterator[str]:
    """Warn when one day holds far more rows than even the busy days do."""
    for column in subject.columns:
        if not pa.types.is_date(subject.typed_types[column.output]):
            continue
        day = identifier(column.output)
        days = subject.rows(
            f"select {day}, count(*) from typed where {day} is not null group by 1 order by 2, 1"
        )
        if len(days) < 10:
            continue
        counts = np.array([count for _, count in days])
        busiest, most = days[-1]
        busy = np.quantile(counts[:-1], 0.9)
        if most >= max(30, 5 * busy, 0.02 * counts.sum()):
            yield (
                f"{named(column)}: {busiest} holds {most:,} rows ({percent(most / counts.sum())}), where a "
                f"typical date holds {np.median(counts):,.0f}. It may be a default that stands for an "
                "unknown date."
            )


def missing_header(source: SourceTable) -> str | None:
    """A warning if the column names look like the values below them."""
    names = _own_columns(source)[:MOST_COLUMNS]
    with Database(source=source.rows) as database:
        texts = ", ".join(f"trim({identifier(name)}::varchar)" for name in names)
        first_rows = database.connection.execute(f"select {texts} from source limit 1000").fetchall()
    headers = [source.renamed.get(name, name).strip() for name in names]
    like_data = []
    for at, header in enumerate(headers):
        below = {row[at] for row in first_rows if row[at]}
        are_figures = bool(below) and all(map(_FIGURE.fullmatch, below))
        is_figure = bool(_FIGURE.fullmatch(header))
        if are_figures and not is_figure and not re.fullmatch(r"column \d+|NA|", header):
            return None  # a word above a column of numbers is a name
        if header in below or (are_figures and is_figure):
            like_data.append(header)
    if 2 * len(like_data) <= len(headers) or _counts_up(like_data):
        return None
    shown = ", ".join(f'"{header[:20]}"' for header in like_data[:4])
    return (
        f"The first row of {source.name} looks like data, not like column names ({shown}). If the file has "
        f"no header, name its {len(source.columns)} columns with [data] column_names = [...]."
    )


def _counts_up(headers: list[str]) -> bool:
    """Years, or the numbers of columns, are names although they are figures."""
    if len(headers) < 2 or not all(header.isdecimal() for header in headers):
        return False
    return bool((np.diff([float(header) for header in headers]) == 1).all())
