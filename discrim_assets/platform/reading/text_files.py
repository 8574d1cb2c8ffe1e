"""A text file as clean UTF-8, which is all that the readers of delimited text take."""

import codecs
import re
from collections.abc import Iterator
from itertools import filterfalse
from pathlib import Path

import chardet

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading.containers import DataFile
from discrim_assets.platform.runtime.scratch import scratch_folder

_SAMPLE_BYTES = 200_000
_FIRST_LINES = 20
# With every encoding allowed, chardet takes a few Western accents for Big5.
_CANDIDATES = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *(f"cp{page}" for page in (*range(1250, 1259), 932, 949)),
)
_UTF8 = ("ascii", "utf-8", "utf-8-sig")
# Fixed-width exports pad a value with NULs. A longer run, or one elsewhere, is damage.
_PADDING = re.compile(r'(?<!\x00)\x00{1,64}(?=[,;\t|"\r\n])')
_END_OF_FILE = "\x1a"


def blocks(path: Path) -> Iterator[bytes]:
    """A file's bytes, in pieces that end with a line."""
    with path.open("rb") as file:
        while block := file.read(1 << 22) + file.readline(1 << 16):
            yield block


def _is_plain(block: bytes) -> bool:
    return block.isascii() and b"\0" not in block and _END_OF_FILE.encode() not in block


def _sample(path: Path) -> bytes:
    """The first lines, and any that are not plain ASCII: a large file's first accent may come late."""
    sample = b""
    for number, block in enumerate(blocks(path)):
        if not _is_plain(block):
            lines = block.splitlines(keepends=True)
            first = 0 if number else _FIRST_LINES
            sample += b"".join([*lines[:first], *filterfalse(_is_plain, lines[first:])])
        if len(sample) > _SAMPLE_BYTES:
            break
    return sample


def _decoded(file: DataFile, encoding: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for block in blocks(file.path):
            text = decoder.decode(block)
            if "\0" in text:
                text = _PADDING.sub("", text)
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                raise InputError(
                    f"{file.name}, line {line}, holds NUL bytes, so it is damaged or not text. Export it "
                    'again as CSV, or if it is UTF-16, set [data] encoding = "utf-16-le".'
                )
            yield text.replace(_END_OF_FILE, "")
            line += text.count("\n")
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise InputError(
            f"{file.name}, line {line}, is not valid {encoding}. The file is cut short or not text, or "
            '[data] encoding = "..." needs to name another encoding.'
        ) from error


def as_utf8(file: DataFile, declared: str | None, notes: list[str]) -> Path:
    """The file itself if it is clean UTF-8, or else a converted copy."""
    sample = _sample(file.path)
    if not sample:
        return file.path
    # chardet names nothing where it finds control characters, which `_decoded` then removes or refuses.
    encoding = declared or chardet.detect(sample, include_encodings=_CANDIDATES)["encoding"] or "utf-8"
    if codecs.lookup(encoding).name not in _UTF8:
        if not declared:
            notes.append(f'Read as {encoding}. If a label looks wrong, set [data] encoding = "...".')
    elif sum(len(text.encode()) for text in _decoded(file, "utf-8")) == file.path.stat().st_size:
        return file.path
    target = scratch_folder() / "utf8.txt"
    with target.open("w", encoding="utf-8", newline="") as out:
        out.writelines(_decoded(file, encoding))
    return target
