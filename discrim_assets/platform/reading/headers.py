"""Finding the row of column names, and giving every column a name of its own."""

import re
from collections import Counter
from collections.abc import Sequence

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import limits
from discrim_assets.platform.reading.labels import fold, tidy

SOURCE_ROW = "source_row"
SAMPLE_ROWS = 300

_FIGURE = re.compile(r"[-+$€£]?[\d.,:/ -]*\d%?")


def _filled(row: Sequence[str]) -> list[str]:
    return list(filter(None, map(str.strip, row)))


def _is_wordy(row: Sequence[str]) -> bool:
    return not any(_FIGURE.fullmatch(cell) for cell in _filled(row))


def find_header(rows: Sequence[Sequence[str]], name: str, header_row: int | None, notes: list[str]) -> int:
    """The index of the header among a file's first rows. Titles above it fill fewer cells."""
    used = [index for index, row in enumerate(rows) if _filled(row)]
    if not used:
        raise InputError(f"{name} is empty. Export it again.")
    if header_row is not None:
        if header_row - 1 not in used:
            raise InputError(f"{name}: [data] header_row = {header_row}, but that row is empty.")
        return header_row - 1
    sizes = {index: len(_filled(rows[index])) for index in used}
    typical = sorted(sizes.values())[len(used) * 3 // 4]
    candidates = [
        index
        for index in used
        if sizes[index] + (not rows[index][0].strip()) >= max(min(2, typical), 0.6 * typical)
    ]
    header = candidates[0]
    for following in candidates[1:20]:
        row = rows[header]
        below = rows[following]
        is_incomplete = sizes[header] + (not row[0].strip()) < sizes[following]
        stands_apart = following > header + 1 or row[0].lstrip().startswith("#")
        names_figures = any(not _is_wordy(rows[index]) for index in used if index > following)
        is_title = is_incomplete or (stands_apart and sizes[header] <= sizes[following])
        if is_title and _is_wordy(below) and (names_figures or len(row) < len(below)):
            header = following
        elif max(sizes[header] + 1, sizes[following] + 1) > typical:
            break
    if skipped := used.index(header):
        notes.append(
            f"Column names taken from row {header + 1}, below {skipped} title row(s). "
            "If that is wrong, set [data] header_row = ..."
        )
    return header


def given_headers(given: Sequence[str], fewest: int, most: int, name: str) -> list[str]:
    """`[data] column_names`, which must cover every column that holds a value, lest they be misaligned."""
    if not fewest <= len(given) <= most:
        raise InputError(
            f"{name} has {fewest:,} column(s), but [data] column_names gives {len(given):,}. "
            'Name them all in order, with "" for any that needs no name.'
        )
    return list(given)


def column_names(headers: Sequence[str], name: str) -> list[str]:
    """Tidy names that differ by more than case, which is all that SQL can tell apart."""
    if len(headers) > limits.MAX_COLUMNS:
        raise InputError(
            f"{name} has {len(headers):,} columns; the limit is {limits.MAX_COLUMNS:,}. "
            "Export only those that the study needs."
        )
    wanted = [tidy(header.replace("\0", "")) or f"column {at}" for at, header in enumerate(headers, 1)]
    uses = Counter(map(fold, [*wanted, SOURCE_ROW]))
    taken = set(uses)
    names = []
    for column in wanted:
        if uses[fold(column)] > 1:
            copy = 1
            while fold(f"{column} ({copy})") in taken:
                copy += 1
            column = f"{column} ({copy})"
            taken.add(fold(column))
        names.append(column)
    return names
