"""Excel and OpenDocument workbooks."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading.containers import DataFile
from discrim_assets.platform.reading.headers import SAMPLE_ROWS, column_names, find_header, given_headers
from discrim_assets.platform.reading.labels import match_label
from discrim_assets.platform.reading.parts import Part, number_text, write_batches
from discrim_assets.platform.reading.settings import ReadOptions

Cells = list[list[Any]]


def _text(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, int | float):
        # A fourth decimal keeps a true 1.234 from being taken for thousands among typed-in numbers.
        return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", number_text(cell))
    if isinstance(cell, timedelta) and cell.days == 0:
        return (datetime.min + cell).time().isoformat()
    return str(cell)


def _column(cells: Sequence[Any]) -> pa.Array:
    values = [None if cell == "" else cell for cell in cells]
    kinds = {type(value) for value in values} - {type(None)}
    if kinds and kinds <= {int, float}:
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    if kinds in ({bool}, {date}, {datetime}, {time}):
        return pa.array(values)
    if kinds == {date, datetime}:
        return pa.array([datetime.combine(v, time()) if type(v) is date else v for v in values])
    return pa.array([None if value is None else _text(value) for value in values], pa.string())


def _is_table(cells: Cells) -> bool:
    return sum(sum(cell != "" for cell in row) > 1 for row in cells[:SAMPLE_ROWS]) > 1


def _choose_sheet(book: Any, name: str, wanted: str | int | None, notes: list[str]) -> Any:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if isinstance(wanted, int) and str(wanted) not in titles and 1 <= wanted <= len(titles):
        return book.get_sheet_by_name(titles[wanted - 1])
    if wanted is not None:
        return book.get_sheet_by_name(match_label(str(wanted), titles, f"{name}: [data] sheet"))
    visible = [book.get_sheet_by_name(s.name) for s in sheets if s.visible == SheetVisibleEnum.Visible]
    used = [sheet for sheet in visible if sheet.height]
    tables = [sheet for sheet in used if _is_table(sheet.to_python(nrows=SAMPLE_ROWS))] or used
    if not tables:
        raise InputError(f"{name} has no visible sheet with anything in it. Export it again.")
    if len(tables) > 1:
        raise InputError(
            f"{name} has several sheets with data: {', '.join(sheet.name for sheet in tables)}. "
            f'Choose with [data] sheet = "{tables[0].name}".'
        )
    if len(titles) > 1:
        notes.append(f'Read the sheet "{tables[0].name}", the only visible one that holds a table.')
    return tables[0]


def _fill_merged(cells: Cells, ranges: Sequence[Any], header: int, notes: list[str]) -> None:
    """A label merged down several rows belongs to each. A merged figure would be counted twice."""
    filled = 0
    for (top, left), (bottom, _) in ranges:
        is_inside = header < top < len(cells) and left < len(cells[top])
        if is_inside and isinstance(cells[top][left], str | date):
            for row in cells[top + 1 : bottom + 1]:
                row[left] = cells[top][left]
                filled += 1
    if filled:
        notes.append(f"{filled:,} merged cell(s) took the label at the top of their range.")


def read_workbook(file: DataFile, options: ReadOptions) -> Part:
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError

    notes: list[str] = []
    try:
        with file.path.open("rb") as stream:
            sheet = _choose_sheet(CalamineWorkbook.from_filelike(stream), file.name, options.sheet, notes)
            cells: Cells = sheet.to_python(skip_empty_area=False)
    except PasswordError as error:
        raise InputError(f"{file.name} needs a password. Save a copy without one.") from error
    except CalamineError as error:
        raise file.damaged(error) from error
    if not cells:
        raise InputError(f"{file.name} is empty. Export it again.")
    sample = [[_text(cell) for cell in row] for row in cells[: SAMPLE_ROWS + (options.header_row or 0)]]
    has_header = options.header_row is not None or not options.column_names
    at = find_header(sample, file.name, options.header_row, notes) if has_header else -1
    _fill_merged(cells, sheet.merged_cell_ranges or (), at, notes)
    if not has_header:
        cells.insert(0, [""] * len(cells[0]))
        at = 0
    columns = list(zip(*cells[at:], strict=True))
    filled = [index for index, column in enumerate(columns) if any(cell != "" for cell in column)]
    if options.column_names:  # an empty column among the others still takes a name
        columns = columns[filled[0] : filled[-1] + 1]
        headers = given_headers(options.column_names, len(columns), len(columns), file.name)
    else:
        columns = [columns[index] for index in filled]
        headers = [_text(column[0]) for column in columns]
    rows = write_batches([[_column(column[1:]) for column in columns]], column_names(headers, file.name))
    return Part(file.name, rows, headers, notes)
