"""What one column's values are like, whatever it is called."""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from discrim_assets.platform.reading import dates
from discrim_assets.platform.reading.categories import FLAG_WORDS
from discrim_assets.platform.reading.columns import MISSING_VALUES
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.reading.numbers import looks_numeric

_MOST_VOTES = 60  # the commonest values, which settle what a column holds
_MOSTLY = 0.9
# Each pattern is one race, or one kind of origin.
_RACES = (
    r"white|caucasian|anglo|european|blanc|branc",
    r"black|afri|afam|afro|noir|pret[oa]",
    r"hisp|latin|mexic",
    r"asian|chinese|indian|pakistan|banglad|korean|japan|vietnam|filipin",
    r"native|indigenous|aborig|pacific|hawaii|maori|first nation",
    r"middle east|arab|turk|morocc|maghreb|roma\b",
    r"non[- ]?white|minority|mixed|multi|pard[oa]",
)
_COLOURS = re.compile(
    r"\b(?:blond|red|gr[ae]y|blue|green|silver|hazel|bald|gold|tan|maroon|auburn|brown)e?\b"
)
_RACE_CODES = {"w", "wh", "wht", "whi"}, {"b", "bl", "blk", "bla", "aa", "h", "his", "hisp"}
_SEXES = re.compile(r"[mf]|(?:fe)?male.*|(?:wo)?m[ae]n|boys?|girls?|hommes?|femmes?")


def is_race_word(text: str) -> bool:
    """Whether a label, or a word in a name, starts as that of a race does."""
    return any(re.search(rf"\b(?:{race})", text) for race in _RACES)


class Profile:
    """`texts` is a sample of the column as it is written, with nulls for missing values."""

    def __init__(self, texts: pd.Series) -> None:
        self.codes, self.values = pd.factorize(texts)  # -1 is missing
        self.is_filled = self.codes >= 0
        self.sizes = np.bincount(self.codes[self.is_filled], minlength=len(self.values))
        self.distinct = len(self.values)
        self.rows_a_value = self.is_filled.sum() / max(1, self.distinct)

    @cached_property
    def _commonest(self) -> dict[str, int]:
        """By label, with their rows. A word such as "unknown" says nothing of a column."""
        rows: dict[str, int] = {}
        for at in np.argsort(-self.sizes, kind="stable")[:_MOST_VOTES]:
            if (key := label_key(self.values[at])) not in MISSING_VALUES:
                rows[key] = rows.get(key, 0) + int(self.sizes[at])
        return rows

    def share(self, holds: Callable[[str], object]) -> float:
        """Of the rows that have one of the commonest values."""
        rows = self._commonest
        return sum(size for key, size in rows.items() if holds(key)) / max(1, sum(rows.values()))

    @cached_property
    def is_flag(self) -> bool:
        return self.share(FLAG_WORDS.__contains__) > 0.99 and self._commonest.keys() != {"f"}

    @cached_property
    def says_yes(self) -> np.ndarray:
        """For each row of a yes/no column."""
        return np.array([*(FLAG_WORDS.get(label_key(value), False) for value in self.values), False])[
            self.codes
        ]

    @cached_property
    def is_number(self) -> bool:
        return self.share(looks_numeric) > _MOSTLY

    @cached_property
    def numbers(self) -> np.ndarray:
        """Near enough to judge by: a comma is taken to separate thousands."""
        plain = pd.Series(self.values, dtype="str").str.replace(r"[,\s$%]", "", regex=True)
        return np.append(pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan), np.nan)[
            self.codes
        ]

    @cached_property
    def is_whole(self) -> bool:
        return self.is_number and not (self.numbers % 1 > 0).any()

    @cached_property
    def is_year(self) -> bool:
        return self.is_whole and not ((self.numbers < 1850) | (self.numbers > 2100)).any()

    @cached_property
    def is_serial(self) -> bool:
        """Whether it numbers the rows, or the periods."""
        if not self.is_whole or self.distinct <= 10:
            return False
        span = np.nanmax(self.numbers) - np.nanmin(self.numbers)
        return bool(span < self.distinct and np.ptp(self.sizes) <= 1)

    @cached_property
    def is_count(self) -> bool:
        is_amount = self.is_whole and not (self.is_year or self.is_serial or self.is_flag)
        return is_amount and not (self.numbers < 0).any()

    @cached_property
    def is_date(self) -> bool:
        """A plain number could be a date only as its eight digits."""
        return (
            self.share(lambda key: dates.looks_like_date(key) and (len(key) == 8 or not looks_numeric(key)))
            > _MOSTLY
        )

    @cached_property
    def is_time(self) -> bool:
        return self.share(lambda key: dates.looks_like_time(re.sub(r"\.\d+$", "", key))) > _MOSTLY

    @property
    def is_label(self) -> bool:
        """Whether it could hold names or codes."""
        return not (self.is_date or self.is_time) and (self.is_whole or not self.is_number)

    @cached_property
    def races(self) -> float:
        """From 0 to 1, how surely the labels are races. Black and white are also colours of hair and cars."""
        if any(map(_COLOURS.search, self._commonest)):
            return 0
        kinds = sum(any(re.search(rf"\b(?:{race})", key) for key in self._commonest) for race in _RACES)
        if kinds:
            return self.share(is_race_word) * (1 if kinds > 1 else 0.6)
        if all(codes & self._commonest.keys() for codes in _RACE_CODES):
            return 0.8 * self.share(set.union(*_RACE_CODES, {"a", "i"}).__contains__)
        return 0

    @cached_property
    def is_sex(self) -> bool:
        return len(self._commonest) > 1 and self.share(_SEXES.fullmatch) > _MOSTLY
