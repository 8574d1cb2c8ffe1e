"""Telling formats apart by their content, and opening the compression around them."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.reading.archives import copy_within_limit, reporting_damage, unpack
from discrim_assets.platform.reading.settings import ReadOptions
from discrim_assets.platform.runtime.scratch import scratch_folder

_SIGNATURES: dict[str, tuple[bytes, ...]] = {
    "gzip": (b"\x1f\x8b",),
    "bzip2": tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)),
    "xz": (b"\xfd7zXZ",),
    "zip": (b"PK\x03\x04", b"PK\x05\x06"),
    "parquet": (b"PAR1\x15", b"PAR1\x00"),
    "feather": (b"ARROW1\x00",),
    "workbook": (b"\xd0\xcf\x11\xe0",),
    "dta": (b"<stata_dta>", *(bytes([v, order, 1]) for v in range(104, 116) for order in (1, 2))),
    "sav": (b"$FL2", b"$FL3"),
    "xport": (b"HEADER RECORD*******LIB",),
    "sas7bdat": (bytes(12) + b"\xc2\xea\x81\x60",),
    "rdata": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"),
    "rds": (b"X\n\x00\x00", b"A\n2\n19", b"A\n3\n26", b"A\n3\n19"),
}
_NOT_TABLES = {
    b"%pdf-": "a PDF",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<table": "a web page",
    b"<?xml": "XML",
    b'{"': "JSON",
    b"[{": "JSON",
    b"{\n": "JSON",
    b"[\n": "JSON",
    b"sqlite format": "a SQLite database",
    b"version https://git-lfs": "a Git LFS pointer to the real file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"rar!": "a RAR archive",
    b"(\xb5/\xfd": "compressed with Zstandard",
}
_DECOMPRESSORS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_BINARY_SUFFIXES = {".parquet", ".xlsx", ".xlsm", ".xlsb", ".ods", ".dta", ".sav", ".zsav", ".xpt"}
_BINARY_SUFFIXES |= {".sas7bdat", ".rds", ".rda", ".rdata", ".feather"}
_DATA_SUFFIXES = _BINARY_SUFFIXES | {".csv", ".tsv", ".tab", ".xls", ".por", ".gz", ".bz2", ".xz"}
_MAX_NESTING = 4


@dataclass(frozen=True)
class DataFile:
    """An unpacked file, with the name that its user knows it by."""

    path: Path
    name: str
    format: str

    def damaged(self, error: object) -> InputError:
        cause = str(error).partition("\n")[0].replace(str(self.path), self.name)[:200]
        return InputError(f"{self.name} is cut short or damaged ({cause}). Download or export it again.")


def _format_of(path: Path, name: str) -> str:
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise InputError(f"{name} is empty. Export it again.")
    for kind, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return "workbook" if kind == "zip" and _is_workbook(path, name) else kind
    if head[257:263] in (b"ustar\x00", b"ustar ") and b"\x00" in head[:257]:
        return "tar"
    suffix = Path(name).suffix.lower()
    if suffix == ".por":
        return "por"
    for start, what in _NOT_TABLES.items():
        if head.removeprefix(b"\xef\xbb\xbf").lstrip().lower().replace(b"\r", b"").startswith(start):
            raise InputError(f"{name} is {what}, not a table that can be read. Save the table as CSV.")
    if suffix in _BINARY_SUFFIXES:
        raise InputError(
            f"{name} does not start as a {suffix} file does. Export it again, or if it is text, name it .csv."
        )
    return "text"


def _is_workbook(path: Path, name: str) -> bool:
    with reporting_damage(name), zipfile.ZipFile(path) as archive:
        return not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(archive.namelist())


def _choose_members(members: list[str], name: str, wanted: str | None) -> list[str]:
    visible = [m for m in members if not m.startswith("__MACOSX/") and not Path(m).name.startswith(".")]
    if wanted is not None:
        chosen = [m for m in visible if wanted in (m, Path(m).name)] or [
            m for m in visible if any(fnmatchcase(n.lower(), wanted.lower()) for n in (m, Path(m).name))
        ]
        if chosen:
            return chosen
    tables = [m for m in visible if Path(m).suffix.lower() in _DATA_SUFFIXES] or visible
    # The same key may name an object inside the archive's one R file.
    if wanted is not None and [Path(m).suffix.lower() for m in tables] not in ([".rda"], [".rdata"]):
        raise InputError(f'{name} does not hold [data] table = "{wanted}". {did_you_mean(wanted, visible)}')
    if not tables:
        raise InputError(f"{name} holds no files. Download or export it again.")
    if len(tables) > 1:
        raise InputError(
            f"{name} holds several files: {', '.join(tables[:10])}. "
            f'Choose with [data] table = "{tables[0]}", or a pattern such as "*.csv".'
        )
    return tables


def data_files(path: Path, name: str, options: ReadOptions, depth: int = 0) -> list[DataFile]:
    """The tables inside a file, which is usually just the file itself."""
    if depth > _MAX_NESTING:
        raise InputError(f"{name} is packed more than {_MAX_NESTING} layers deep. Unpack it first.")
    kind = _format_of(path, name)
    if kind in _DECOMPRESSORS:
        inner = scratch_folder() / "unpacked"
        with reporting_damage(name), _DECOMPRESSORS[kind](path) as stream:
            copy_within_limit(stream, inner, name)
        return data_files(inner, name, options, depth + 1)
    if kind in ("zip", "tar"):
        folder = scratch_folder()
        members = [file.relative_to(folder).as_posix() for file in unpack(path, folder, name=name)]
        return [
            file
            for member in _choose_members(members, name, options.table)
            for file in data_files(folder / member, f"{name}/{member}", options, depth + 1)
        ]
    return [DataFile(path, name, kind)]
