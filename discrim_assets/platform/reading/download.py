"""Downloads that resume, retry and verify. The target appears only once it is whole."""

import gzip
import hashlib
import json
import logging
import re
import shutil
import time
import zipfile
import zlib
from collections.abc import Mapping
from importlib.metadata import version as installed_version
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from discrim_assets.platform.errors import InputError

_progress = logging.getLogger("discrim_assets.progress")

RETRY_PAUSES = (0.5, 2.0, 5.0)
_MAX_ATTEMPTS = 50
_GZIP_START = b"\x1f\x8b"
_TIMEOUT = (10, 60)
_PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}


class _Interrupted(Exception):
    """A failure that another attempt may get past."""


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _failure(url: str, target: Path, cause: str) -> InputError:
    return InputError(
        f"Could not download {target.name}: {cause}. Fetch {url} yourself, save it as {target} and run again."
    )


def _request_url(url: str) -> str:
    """Unless asked for the original, Dataverse sends its own conversion of a table, with less in it."""
    parts = urlsplit(url)
    is_dataverse = re.search(r"/api/(v1/)?access/(dataset|datafiles?)/", parts.path)
    if not is_dataverse or "format" in parse_qs(parts.query):
        return url
    return parts._replace(query="&".join(filter(None, [parts.query, "format=original"]))).geturl()


def _version_of(headers: Mapping[str, str]) -> str:
    etag = headers.get("ETag", "")
    return etag if etag and not etag.startswith("W/") else headers.get("Last-Modified", "")


def _fetch(url: str, target: Path, partial: Path, version: Path, has_checksum: bool) -> None:
    """Complete the partial file, or raise."""
    import requests
    import urllib3

    # Without a checksum or the server's word that the file is unchanged, two halves may not belong together.
    tag = version.read_text(encoding="utf-8") if version.exists() else ""
    start = _size(partial) if tag or has_checksum else 0
    headers = {
        "Accept-Encoding": "identity",
        "User-Agent": f"discrim_assets/{installed_version('discrim-assets')}",
    }
    if start:
        headers |= {"Range": f"bytes={start}-"} | ({"If-Range": tag} if tag else {})
    try:
        with requests.get(_request_url(url), headers=headers, stream=True, timeout=_TIMEOUT) as response:
            status = response.status_code
            span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
            # Some servers ignore If-Range, and send part of a file that has changed.
            is_same_file = not tag or _version_of(response.headers) in (tag, "")
            if status == 416 or (status == 206 and not (span and int(span[1]) == start and is_same_file)):
                partial.unlink(missing_ok=True)
                raise _Interrupted("the server could not resume")
            if status not in (200, 206):
                cause = f"the server answered {status} {response.reason}"
                raise _Interrupted(cause) if status in _PASSING_STATUSES else _failure(url, target, cause)
            is_page = response.headers.get("Content-Type", "").startswith("text/html")
            if is_page and not has_checksum:
                raise _failure(url, target, "the server sent a web page instead of the file")
            length = response.headers.get("Content-Length", "")
            is_encoded = response.headers.get("Content-Encoding", "identity") in ("gzip", "x-gzip")
            total = int(length) if length.isdigit() else None
            if status == 206 and span:
                total = int(span[2])
            tag = _version_of(response.headers) or (tag if status == 206 else "")
            with partial.open("ab" if status == 206 else "wb") as file:
                version.write_text(tag, encoding="utf-8")
                reported = time.monotonic()
                for block in response.raw.stream(1 << 16, decode_content=False):
                    file.write(block)
                    if time.monotonic() - reported > 5:
                        reported = time.monotonic()
                        of_total = f" of {total / 1e6:,.0f}" if total else ""
                        _progress.info("%s: %s%s MB", target.name, f"{file.tell() / 1e6:,.0f}", of_total)
    except (requests.ConnectionError, requests.Timeout) as error:
        raise _Interrupted("the server cannot be reached") from error
    except urllib3.exceptions.HTTPError as error:
        raise _Interrupted("the connection was cut") from error
    except requests.RequestException as error:
        raise _failure(url, target, str(error)) from error
    if total is not None and _size(partial) != total:
        raise _Interrupted("the connection was cut")
    if is_encoded:
        _decode(partial, target)
    if not has_checksum and (fault := _fault_in(partial, target)):
        partial.unlink()
        raise _Interrupted(fault)


def _decode(partial: Path, target: Path) -> None:
    """Undo the server's gzip encoding, unless that is the .gz file itself, as servers often label it."""
    if not _is_whole_gzip(partial):
        partial.unlink()
        raise _Interrupted("the compressed file is cut short or damaged")
    with gzip.open(partial) as stream:
        if target.suffix.lower() in (".gz", ".tgz") and stream.peek(2)[:2] != _GZIP_START:
            return
        decoded = partial.with_suffix(".decoded")
        with decoded.open("wb") as file:
            shutil.copyfileobj(stream, file)
    decoded.replace(partial)


def _fault_in(file: Path, target: Path) -> str | None:
    """Without a checksum: what shows that this is not the whole of the file that was asked for."""
    with file.open("rb") as handle:
        start = handle.read(1 << 16)
    if not start.strip():
        return "the server sent an empty file"
    if start.startswith(_GZIP_START) and not _is_whole_gzip(file):
        return "the compressed file is cut short or damaged"
    if start.startswith(b"PK\x03\x04") and not zipfile.is_zipfile(file):
        return "the zip archive is cut short"
    try:
        answer = json.loads(start)
    except ValueError:
        return None
    if not isinstance(answer, dict):
        return None
    is_error = "error" in answer or "errors" in answer or str(answer.get("status")).lower() == "error"
    if is_error or "json" not in target.name.lower():
        return f"the server sent a message instead of the file: {json.dumps(answer)[:200]}"
    return None


def _is_whole_gzip(file: Path) -> bool:
    try:
        with gzip.open(file) as stream:
            while stream.read(1 << 20):
                pass
    except (EOFError, OSError, zlib.error):
        return False
    return True


def _fetch_with_retries(url: str, target: Path, partial: Path, version: Path, has_checksum: bool) -> None:
    failures = 0
    furthest = _size(partial)
    for attempt in range(1, _MAX_ATTEMPTS + 1):
        try:
            _fetch(url, target, partial, version, has_checksum)
            return
        except _Interrupted as error:
            # An attempt that got further than any before it does not count against the retries.
            failures = 1 if _size(partial) > furthest else failures + 1
            furthest = max(furthest, _size(partial))
            if failures > len(RETRY_PAUSES) or attempt == _MAX_ATTEMPTS:
                raise _failure(url, target, str(error)) from error
            _progress.info("%s: %s; trying again", target.name, error)
            time.sleep(RETRY_PAUSES[failures - 1])


def _verified(url: str, target: Path, sha256: str | None) -> Path:
    if sha256 and (found := _digest(target)) != sha256.lower():
        raise InputError(
            f"{target} has the checksum {found}, not {sha256}. "
            f"Delete it to download it again, or replace it with {url}."
        )
    return target


def download(url: str, target: Path, sha256: str | None = None) -> Path:
    """Fetch `url` to `target` unless it is there already. Two processes may ask at once."""
    from filelock import FileLock

    if target.is_file():
        return _verified(url, target, sha256)
    target.parent.mkdir(parents=True, exist_ok=True)
    # Named after the address, so that another address never resumes these bytes.
    stem = f".{target.name}.{hashlib.sha256(url.encode()).hexdigest()[:8]}"
    partial = target.with_name(f"{stem}.part")
    version = target.with_name(f"{stem}.version")
    with FileLock(target.with_name(f".{target.name}.lock")):
        if target.is_file():
            return _verified(url, target, sha256)
        _progress.warning("Downloading %s", url)
        # Bytes left by an earlier run may be the damaged ones, so they earn one fresh start.
        for is_last in (False, True) if partial.exists() else (True,):
            _fetch_with_retries(url, target, partial, version, bool(sha256))
            version.unlink(missing_ok=True)
            if not sha256 or (found := _digest(partial)) == sha256.lower():
                break
            partial.unlink()
            if is_last:
                raise _failure(url, target, f"its checksum is {found}, not {sha256}")
        partial.replace(target)
    return target
