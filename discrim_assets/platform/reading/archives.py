"""Unpacking archives so that nothing lands outside the chosen folder."""

import errno
import lzma
import os
import tarfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Any

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import limits

_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        # Decompressors raise OSError too, but name no file. A full disk is not bad input.
        if isinstance(error, OSError) and error.filename is not None:
            raise InputError(f"{name} cannot be unpacked: {error.strerror}.") from error
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        raise InputError(f"{name} is cut short or damaged ({error}). Download or export it again.") from error
    except NotImplementedError as error:
        raise InputError(f"{name} uses an unsupported compression ({error}). Unpack it first.") from error


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} unpacks to more than {limits.MAX_UNPACKED_BYTES / 1e9:g} GB, the limit. "
        "Export only the rows and columns that the study needs."
    )


def copy_within_limit(stream: IO[bytes] | BufferedIOBase, target: Path, name: str) -> None:
    with target.open("wb") as out:
        while block := stream.read(1 << 20):
            if out.tell() + len(block) > limits.MAX_UNPACKED_BYTES:
                raise _too_large(name)
            out.write(block)


def _refuse(archive: str, member: str, reason: str) -> InputError:
    return InputError(f'{archive} holds "{member}", which {reason}. Repack it with ordinary files only.')


def _within_limits(sizes: Iterable[int], name: str) -> None:
    total = 0
    for count, size in enumerate(sizes, 1):
        total += size
        if total > limits.MAX_UNPACKED_BYTES:
            raise _too_large(name)
        if count > limits.MAX_ARCHIVE_MEMBERS:
            raise InputError(f"{name} holds more than {limits.MAX_ARCHIVE_MEMBERS:,} files, the limit.")


def _require_distinct(members: Iterable[str], name: str) -> None:
    """The later of two files with one name would silently replace the earlier."""
    for member, count in Counter(map(os.path.normpath, members)).items():
        if count > 1:
            raise _refuse(name, member, "occurs twice")


def _extract_zip(archive: Path, folder: Path, name: str) -> None:
    with zipfile.ZipFile(archive) as zipped:
        members = [info for info in zipped.infolist() if not info.is_dir()]
        _within_limits((info.file_size for info in members), name)
        _require_distinct((info.filename for info in members), name)
        if locked := [info.filename for info in members if info.flag_bits & 1]:
            raise _refuse(name, locked[0], "needs a password")
        zipped.extractall(folder)  # which makes no links, and keeps every name inside the folder


def _extract_tar(archive: Path, folder: Path, name: str) -> None:
    with tarfile.open(archive) as tarred:
        _within_limits((info.size for info in tarred), name)
        _require_distinct((info.name for info in tarred if info.isfile()), name)
        # tarfile takes a cut between members for the end, and never reaches a compressor's checksum.
        stream: Any = tarred.fileobj
        stream.seek(tarred.offset)
        if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("the end marker is missing")
        while stream.read(1 << 20):
            pass
        try:
            tarred.extractall(folder, filter="data")
        except tarfile.FilterError as error:
            raise _refuse(name, error.tarinfo.name, "is a device, or points outside its folder") from error


def unpack(archive: Path, folder: Path, *, name: str | None = None) -> list[Path]:
    """Unpack a zip or tar archive into an empty scratch folder, and list its files."""
    name = name or archive.name
    if not archive.is_file():
        raise InputError(f"{archive} does not exist. Check the path.")
    with archive.open("rb") as file:
        extract = _extract_zip if file.read(4) in (b"PK\x03\x04", b"PK\x05\x06") else _extract_tar
    with reporting_damage(name):
        extract(archive, folder, name)
    return sorted(path for path in folder.rglob("*") if path.is_file())
