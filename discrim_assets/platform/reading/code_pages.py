"""Which code pages could have written some words.

A table holds too few accented words for a statistical detector, which then names a wrong page with
confidence. So every page that spells plausible words is offered, with a sample for the user to recognise.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

_WESTERN = ("àâæçéèêëîïôœùûüÿ", "äöüß", "áéíñóúü", "áàâãçéêíóôõú", "àèéìòù", "åäöæøé")
_CENTRAL = ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž")
# The letters beyond ASCII of each language that a page serves, commonest pages first.
_LATIN_PAGES = {
    "cp1252": (*_WESTERN, "áðéíóúýþæö", "šžõäöü"),
    "cp1250": _CENTRAL,
    "mac_roman": _WESTERN,
    "cp850": _WESTERN,
    "cp1254": ("çğıöşüâîİ",),
    "cp1257": ("āčēģīķļņšūž", "ąčęėįšųūž", "šžõäöü"),
    "iso8859-2": _CENTRAL,
    "cp852": _CENTRAL,
}
_CYRILLIC = "\u0400-\u045f\u0490\u0491"
_HAN = "\u4e00-\u9fff"
_OTHER_PAGES = {
    "cp1251": _CYRILLIC,
    "cp1253": "\u0386-\u03ce",
    "cp1255": "\u05d0-\u05ea",
    "cp1256": "\u0621-\u06d2",
    "cp932": f"\u3041-\u30fc{_HAN}",
    "gbk": _HAN,
    "cp949": "\uac00-\ud7a3",
    "big5": _HAN,
    "koi8-r": _CYRILLIC,
    "cp866": _CYRILLIC,
    "cp874": "\u0e01-\u0e4e",
}
_PUNCTUATION = re.compile("[‘’“”–—…€£°«»№\xa0、。・]")
_WORDS_JUDGED = 300
_MOST_OFFERED = 8


def _is_plausible(word: str, page: str) -> bool:
    word = _PUNCTUATION.sub(" ", word)
    if any(
        first.islower() and second.isupper() and not (first + second).isascii()
        for first, second in pairwise(word)
    ):
        return False
    if page in _OTHER_PAGES:
        script = _OTHER_PAGES[page]
        is_mixed = re.search(f"[A-Za-z][{script}]|[{script}][A-Za-z]", word)
        return not is_mixed and not re.search(f"[^\x00-\x7f{script}]", word)
    letters = {letter for letter in word if not letter.isascii()}
    if re.search(r"[^\x00-\x7f]{4}", word):
        return False
    return any(letters <= {*alphabet, *alphabet.upper()} for alphabet in _LATIN_PAGES[page])


def central_european_word(western_words: Sequence[str]) -> str | None:
    """A word that gives away Czech and its neighbours, whose letters are all letters in cp1252 too."""
    words = [word for word in western_words[:_WORDS_JUDGED] if word.isalpha()]
    pages = likely_pages([word.encode("cp1252", "ignore") for word in words])
    if "cp1252" in pages or "cp1250" not in pages:
        return None
    return next((word for word in words if not _is_plausible(word, "cp1252")), None)


def likely_pages(words: Sequence[bytes]) -> dict[str, str]:
    """The pages under which most of the words look like language, each with how it spells the first few.

    A page is left out if a commoner one spells every word the same way.
    """
    page_of_spelling: dict[tuple[str, ...], str] = {}
    for page in (*_LATIN_PAGES, *_OTHER_PAGES):
        with suppress(UnicodeDecodeError):
            page_of_spelling.setdefault(tuple(word.decode(page) for word in words[:_WORDS_JUDGED]), page)
    scores = {
        spelling: sum(_is_plausible(word, page) for word in spelling)
        for spelling, page in page_of_spelling.items()
    }
    enough = max(1, 0.9 * max(scores.values(), default=0))
    ranked = sorted(
        (spelling for spelling in scores if scores[spelling] >= enough), key=scores.__getitem__, reverse=True
    )
    return {page_of_spelling[spelling]: " ".join(spelling[:3])[:40] for spelling in ranked[:_MOST_OFFERED]}
