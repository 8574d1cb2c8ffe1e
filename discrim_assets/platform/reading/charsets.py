"""Turning a text file of any encoding into UTF-8."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading.code_pages import central_european_word, likely_pages
from discrim_assets.platform.reading.containers import DataFile
from discrim_assets.platform.scratch import scratch_folder

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Western European text does not contain, but other code pages look like when read as cp1252.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-üÿŒœ‘’“”–—…•€£¥¢°§«»·ºª®©™¼½¾²³±×µ´¿¡\xa0]"
    r"|[^\x00-\x7f]{4}|[¡-¨¬-º¼-¿]{2}"
    r"|[a-z][À-Ü]|[ÂÃ][^\x00-\x7fÀ-ÿ]|[£¥¢§¼½¾³±•][A-Za-zÀ-ÿ]{2}|[A-Za-z][£¥¢§¼½¾³±•–—¿¡][a-z]"
)
_UTF8_AS_WESTERN = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80")
# Fixed-width exports pad a value with NULs. A longer run, or one elsewhere, is damage.
_PADDING = re.compile(r'(?<!\x00)\x00{1,64}(?=[,;\t|"\r\n])')
_END_OF_FILE = "\x1a"
_WESTERN_FALLBACK = "discrim_assets.cp1252"


def _decode_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN_FALLBACK, _decode_stray_bytes)


def blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(1 << 22) + file.readline(1 << 16):
            yield block


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _scan(path: Path) -> tuple[bool, bool]:
    """Whether the file is valid UTF-8, and whether it is free of NUL and DOS end-of-file bytes."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    is_clean = True
    try:
        for block in blocks(path):
            if not block.isascii() or decoder.getstate()[0]:  # the test is far quicker than decoding
                decoder.decode(block)
            is_clean = is_clean and b"\0" not in block and b"\x1a" not in block
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False, False
    return True, is_clean


def _western_codec(file: DataFile) -> tuple[str, str]:
    """The encoding and error handler for cp1252, alone or mixed into UTF-8. No other page is assumed."""
    words: dict[bytes, None] = {}
    for block in blocks(file.path):
        if not block.isascii():
            words |= dict.fromkeys(
                word for word in re.split(rb'[\x00-\x20,;|"]+', block) if not word.isascii()
            )
        if len(words) > 5000:
            break
    is_mixed = any(_UTF8_AS_WESTERN.search(word) for word in words)
    texts = [
        word.decode("utf-8", _WESTERN_FALLBACK) if is_mixed else word.decode("cp1252", "replace")
        for word in words
    ]
    odd = next((text for text in texts if _NOT_WESTERN.search(text)), None)
    if odd or (odd := central_european_word(texts)):
        odd_word = list(words)[texts.index(odd)]
        pages = likely_pages([odd_word, *(word for word in words if word != odd_word)])
        choices = ", ".join(f'[data] encoding = "{page}" ({sample})' for page, sample in pages.items())
        fix = (
            f"set the one that reads rightly: {choices}"
            if pages
            else 'name its code page: [data] encoding = "..."'
        )
        raise InputError(
            f'{file.name} is not UTF-8, and as Western European text it would contain "{odd[:40]}". '
            f"Save it as UTF-8, or {fix}."
        )
    return ("utf-8", _WESTERN_FALLBACK) if is_mixed else ("cp1252", "strict")


def _transcode(file: DataFile, encoding: str, errors: str = "strict") -> Path:
    target = scratch_folder() / "utf8.txt"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    line = 1
    with target.open("w", encoding="utf-8", newline="") as out:
        try:
            for block in blocks(file.path):
                text = decoder.decode(block)
                if "\0" in text:
                    text = _PADDING.sub("", text)
                if "\0" in text:
                    at = line + text.count("\n", 0, text.index("\0"))
                    raise InputError(
                        f"{file.name}, line {at}, holds NUL bytes, so it is damaged or not text. Export it "
                        'again as CSV, or if it is UTF-16, set [data] encoding = "utf-16-le".'
                    )
                out.write(text.replace(_END_OF_FILE, ""))
                line += text.count("\n")
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise InputError(
                f"{file.name}, line {line}, is not valid {encoding}. The file is cut short, or "
                '[data] encoding = "..." needs to name another encoding.'
            ) from error
    return target


def as_utf8(file: DataFile, declared: str | None, notes: list[str]) -> Path:
    """The file itself if it is clean UTF-8, or else a converted copy."""
    with file.path.open("rb") as stream:
        head = stream.read(4096)
    if marked := _marked_encoding(head):
        notes.append(f"Read as {marked.upper()} text.")
        return _transcode(file, marked)
    if declared not in (None, "utf-8", "utf-8-sig") and not head.startswith(codecs.BOM_UTF8):
        return _transcode(file, str(declared))
    is_utf8, is_clean = _scan(file.path)
    if is_clean:
        return file.path
    if is_utf8 or declared:
        return _transcode(file, "utf-8")
    if b"\0\0" in head:
        raise InputError(f"{file.name} is neither text nor a format that can be read. Save the table as CSV.")
    codec = _western_codec(file)
    notes.append('Not UTF-8, so read as Windows-1252. If accents look wrong, set [data] encoding = "...".')
    return _transcode(file, *codec)
