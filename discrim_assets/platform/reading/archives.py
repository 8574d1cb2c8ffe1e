"""Unpacking archives so that nothing lands outside the chosen folder."""

import errno
import lzma
import shutil
import stat
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import limits

_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Member:
    name: str
    size: int
    open: Callable[[], Any]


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


def _zip_members(archive: zipfile.ZipFile, name: str) -> Iterator[Member]:
    for info in archive.infolist():
        if stat.S_ISLNK(info.external_attr >> 16):
            raise _refuse(name, info.filename, "is a link")
        if info.flag_bits & 1:
            raise _refuse(name, info.filename, "needs a password")
        if not info.is_dir():
            yield Member(info.filename, info.file_size, partial(archive.open, info))


def _tar_members(archive: tarfile.TarFile, name: str) -> Iterator[Member]:
    for info in archive:
        if info.isfile():
            yield Member(info.name, info.size, partial(archive.extractfile, info))
        elif not info.isdir():
            raise _refuse(name, info.name, "is a link or a device")
    # tarfile takes a cut between members for the end, and never reaches a compressor's checksum.
    stream: Any = archive.fileobj
    stream.seek(archive.offset)
    if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise EOFError("the end marker is missing")
    while stream.read(1 << 20):
        pass


def _within_limits(members: Iterator[Member], name: str) -> Iterator[Member]:
    total = 0
    for count, member in enumerate(members, 1):
        total += member.size
        if total > limits.MAX_UNPACKED_BYTES:
            raise _too_large(name)
        if count > limits.MAX_ARCHIVE_MEMBERS:
            raise InputError(f"{name} holds more than {limits.MAX_ARCHIVE_MEMBERS:,} files, the limit.")
        yield member


def _relative_path(member: str, archive: str) -> Path:
    # Windows rules are the stricter: both slashes separate, and a drive is a root.
    path = PureWindowsPath(member)
    if path.anchor or ".." in path.parts or not path.parts:
        raise _refuse(archive, member, "points outside its folder")
    return Path(*path.parts)


def _extract(members: Iterator[Member], folder: Path, name: str) -> list[Path]:
    written = set()
    for member in _within_limits(members, name):
        relative = _relative_path(member.name, name)
        if relative in written:
            raise _refuse(name, member.name, "occurs twice")
        (folder / relative).parent.mkdir(parents=True, exist_ok=True)
        with member.open() as stream:
            copy_within_limit(stream, folder / relative, name)
        written.add(relative)
    return sorted(written)


def unpack(archive: Path, folder: Path, *, name: str | None = None) -> list[Path]:
    """Unpack a zip or tar archive and list its files. A refused archive leaves nothing behind."""
    name = name or archive.name
    if not archive.is_file():
        raise InputError(f"{archive} does not exist. Check the path.")
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".unpacking-", dir=folder))
    try:
        with reporting_damage(name), archive.open("rb") as file:
            is_zip = file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
            if is_zip:
                with zipfile.ZipFile(archive) as zipped:
                    files = _extract(_zip_members(zipped, name), staging, name)
            else:
                with tarfile.open(archive) as tarred:
                    files = _extract(_tar_members(tarred, name), staging, name)
            for relative in files:
                if not (folder / relative).resolve().is_relative_to(folder.resolve()):
                    raise _refuse(name, str(relative), "would be written through a link")
            for relative in files:
                (folder / relative).parent.mkdir(parents=True, exist_ok=True)
                (staging / relative).replace(folder / relative)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return [folder / relative for relative in files]
