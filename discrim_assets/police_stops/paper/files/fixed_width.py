"""The state's headerless tables, read by their SQL Server format files in bounded memory."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.runtime.scratch import scratch_folder

_BLOCK_BYTES = 1 << 25
_USE_THE_DELIVERY = "Use the format file that came with this delivery, and keep the file's encoding."
_TEXT = pa.string()
_WHOLE = pa.int64()
_AMOUNT = pa.float64()
_KEYS = {"StopID": _WHOLE, "SearchID": _WHOLE}
_AMOUNTS = (
    "Ounces",
    "Pounds",
    "Pints",
    "Gallons",
    "Dosages",
    "Grams",
    "Kilos",
    "Money",
    "Weapons",
    "DollarAmt",
)

# Officers' identifiers and locations are not needed, so they are never copied.
COLUMNS_READ: Mapping[str, Mapping[str, pa.DataType]] = {
    "STOP": {
        "StopID": _WHOLE,
        "AgencyDescription": _TEXT,
        "StopDate": _TEXT,
        "Purpose": _WHOLE,
        "Action": _WHOLE,
    },
    "PERSON": {
        "StopID": _WHOLE,
        "Type": _TEXT,
        "Age": _WHOLE,
        "Gender": _TEXT,
        "Ethnicity": _TEXT,
        "Race": _TEXT,
    },
    "SEARCH": _KEYS | {"Type": _WHOLE},
    "SEARCHBASIS": _KEYS | {"Basis": _TEXT},
    "CONTRABAND": _KEYS | dict.fromkeys(_AMOUNTS, _AMOUNT),
}


@dataclass(frozen=True)
class StateTable:
    rows: BulkTable
    truncated_rows: int
    ragged_rows: int = 0


def read_format(file: Path) -> dict[str, int]:
    """Column widths by name.

    After a version and a count, each line's 4th word is a width and its 7th a name.
    """
    content = file.read_bytes()
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1")
    lines = [line.split() for line in text.splitlines() if line.strip()]
    try:
        widths = {words[6]: int(words[3]) for words in lines[2:]}
        if len(widths) == int(lines[1][0]):
            return widths
    except (IndexError, ValueError):
        pass
    raise InputError(
        f"{file.name} is not a whole format file: a version, a column count, then one line per column. "
        "Restore it from the delivery."
    )


def _blocks(file: Path) -> Iterator[bytes]:
    """Whole lines, apart from a last one that lacks its ending."""
    with file.open("rb") as handle:
        if handle.read(3) != b"\xef\xbb\xbf":
            handle.seek(0)
        while block := handle.read(_BLOCK_BYTES):
            yield block + handle.readline()


def _lines(block: bytes) -> pa.Array:
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    offsets = pa.py_buffer(np.concatenate([[0], ends]).astype(np.int32))
    return pa.Array.from_buffers(pa.binary(), len(ends), [None, offsets, pa.py_buffer(block)])


def _decoded(cells: pa.Array) -> pa.Array:
    try:
        text = cells.cast(_TEXT)
    except pa.ArrowInvalid:
        coded = cells.dictionary_encode()
        text = pa.array([value.decode("latin-1") for value in coded.dictionary.to_pylist()]).take(
            coded.indices
        )
    return pc.ascii_trim(text, " \t\r\n\0")  # the export writes an empty value as a NUL byte


class _Parser:
    def __init__(
        self,
        file: Path,
        widths: Mapping[str, int],
        wanted: Mapping[str, pa.DataType],
        ragged_rows: str | None,
    ) -> None:
        self.file = file
        self.ragged_rows = ragged_rows
        self.dropped = 0
        self.wanted = wanted
        self.widths = list(widths.values())
        self.starts = [0, *accumulate(self.widths)]
        by_folded = {name.casefold(): position for position, name in enumerate(widths)}
        for name in wanted:
            if name.casefold() not in by_folded:
                raise InputError(
                    f'The format file of {file.name} has no column "{name}". {did_you_mean(name, widths)}'
                )
        self.positions = {name: by_folded[name.casefold()] for name in wanted}
        with file.open("rb") as handle:
            first = handle.read(1 << 16)
        if not first:
            raise InputError(f"{file.name} is empty. Restore it from the delivery.")
        if first[:2] in (b"\xff\xfe", b"\xfe\xff"):
            raise InputError(f"{file.name} is saved as UTF-16. Save it as Latin-1, as the state delivers it.")
        self.is_tabbed = any(line.count(b"\t") >= len(widths) - 1 for line in first.split(b"\n")[:100])

    def is_whole(self, line: bytes) -> bool:
        return line.count(b"\t") >= len(self.widths) - 1 if self.is_tabbed else len(line) >= self.starts[-1]

    def parse(self, lines: pa.Array) -> pa.Table:
        lines = lines.filter(pc.greater(pc.binary_length(lines), 2))
        if self.is_tabbed:
            cells = pc.split_pattern(lines, "\t")
            is_ragged = pc.not_equal(pc.list_value_length(cells), len(self.widths))
            if pc.any(is_ragged).as_py():
                lines = self._without_ragged(lines, is_ragged)
                cells = pc.split_pattern(lines, "\t")
            columns = {name: pc.list_element(cells, at) for name, at in self.positions.items()}
        else:
            lines = self._without_inserted_nuls(lines)
            columns = {
                n: pc.binary_slice(lines, *self.starts[at : at + 2]) for n, at in self.positions.items()
            }
        table = pa.table({name: self._typed(name, _decoded(cells)) for name, cells in columns.items()})
        if table["StopID"].null_count:  # rare, so only then is it worth looking for blank lines
            has_text = pc.match_substring_regex(lines, r"\S")
            table = table.filter(has_text)
            self._drop(lines.filter(has_text), pc.is_null(table["StopID"]).combine_chunks())
            table = table.filter(pc.is_valid(table["StopID"]))
        return table

    def _without_inserted_nuls(self, lines: pa.Array) -> pa.Array:
        """A NUL inside a line of the right length is a blank.

        In a longer line it has pushed the rest along.
        """

        def overflows(candidates: pa.Array) -> pa.Array:
            return pc.not_equal(_decoded(pc.binary_slice(candidates, self.starts[-1], 1 << 30)), "")

        is_long = pc.or_(pc.greater(pc.binary_length(lines), self.starts[-1] + 2), overflows(lines))
        if pc.any(is_long).as_py():
            lines = pc.if_else(is_long, pc.replace_substring(lines, "\0", ""), lines)
            lines = self._drop(lines, overflows(lines))
        return lines

    def _without_ragged(self, lines: pa.Array, is_ragged: pa.Array) -> pa.Array:
        """As in any delimited file, "pad" only adds or removes empty values at the end."""
        if self.ragged_rows == "pad":
            size = len(self.widths)
            padded = []
            for line in lines.filter(is_ragged).to_pylist():
                cells = line.rstrip(b"\t\r\n\0 ").split(b"\t")
                padded.append(b"\t".join(cells + [b""] * (size - len(cells))))
            lines = pc.replace_with_mask(lines, is_ragged, pa.array(padded, pa.binary()))
            is_ragged = pc.not_equal(pc.count_substring(lines, "\t"), size - 1)
        return self._drop(lines, is_ragged)

    def _drop(self, lines: pa.Array, is_wrong: pa.Array) -> pa.Array:
        """The lines that fit. Others stop the run, unless the study file says to drop them."""
        wrong = lines.filter(is_wrong)
        if len(wrong) and self.ragged_rows != "drop":
            start = wrong[0].as_py()[:30].decode("latin-1").strip()
            raise InputError(
                f'{self.file.name} has a line that does not fit its format file, starting "{start}". '
                'If a few lines have a stray value, set [data] ragged_rows = "drop" to leave them out. '
                f"If many do not fit, the format is wrong. {_USE_THE_DELIVERY}"
            )
        self.dropped += len(wrong)
        return lines.filter(pc.invert(is_wrong))

    def _typed(self, name: str, text: pa.Array) -> pa.Array:
        if self.wanted[name] == _TEXT:
            return text
        try:
            return pc.if_else(pc.equal(text, ""), None, text).cast(self.wanted[name])
        except pa.ArrowInvalid as error:
            raise InputError(
                f"{self.file.name}, column {name}: {error}. Check the widths in its format file."
            ) from None


def read_state_table(name: str, file: Path, format_file: Path, ragged_rows: str | None = None) -> StateTable:
    """A last line that stops short is dropped and counted, as in the paper's PERSON file."""
    parser = _Parser(file, read_format(format_file), COLUMNS_READ[name], ragged_rows)
    path = scratch_folder() / "rows.parquet"
    truncated = 0
    with pq.ParquetWriter(path, pa.schema(COLUMNS_READ[name].items())) as writer:
        for block in _blocks(file):
            if last := block[block.rfind(b"\n") + 1 :].strip(b"\x1a"):
                truncated = int(not parser.is_whole(last))
                block += b"" if truncated else b"\n"
            writer.write_table(parser.parse(_lines(block)))
    rows = BulkTable(path)
    if parser.dropped > len(rows):
        raise InputError(f"Most lines of {file.name} do not fit its format file. {_USE_THE_DELIVERY}")
    return StateTable(rows, truncated, parser.dropped)
