"""Matching the names and labels that a user types to those in the data."""

import re
import unicodedata
from collections.abc import Sequence

from discrim_assets.platform.errors import InputError, did_you_mean

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\u00ad"))
_TYPOGRAPHY = str.maketrans("‘’“”‐–—", "''\"\"---")
_WHOLE = re.compile(r"^(-?\d+)[.,]00?$")
_LEADING_ZEROS = re.compile(r"^0+(?=\d+$)")
_FORMULA = re.compile(r'^="(.*)"$')


def tidy(text: str) -> str:
    """The text without stray or invisible spaces, and with accents in one Unicode form."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def fold(text: str) -> str:
    """What two spellings share when they differ only in case or spacing."""
    return tidy(text).casefold()


def as_words(header: str) -> str:
    """Programs turn the space in "Stop Date" into an underscore or a dot."""
    return fold(header.replace("_", " ").replace(".", " "))


def label_text(text: str) -> str:
    """A value as a label. A whole number is "1" whether it was saved as 1, 1.0 or the formula ="1"."""
    return _WHOLE.sub(r"\1", _FORMULA.sub(r"\1", tidy(text)))


def label_key(text: str) -> str:
    """What spellings of one label share, whatever their case, spacing or typography."""
    return unicodedata.normalize("NFKC", label_text(text)).translate(_TYPOGRAPHY).casefold()


def code_key(text: str) -> str:
    """As `label_key`, and without the leading zeros that a spreadsheet drops."""
    return _LEADING_ZEROS.sub("", label_key(text))


def match_label(wanted: str, present: Sequence[str], key: str) -> str:
    """The label in the data that `wanted` means. `key` is where the study file says it."""
    if wanted in present:
        return wanted
    for label in present:
        if label_key(label) == label_key(wanted):
            return label
    raise InputError(f'{key}: "{wanted}" does not occur in the data. {did_you_mean(wanted, present)}')
