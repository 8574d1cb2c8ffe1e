"""A caveat: one reason to read a result with care.

Logic asks for a caveat's `code`, or whether it `withholds`, and never reads its text. In a frame of
results, the column `caveats` holds a tuple of them in each row. Users see that column as the text `caveat`.
"""

from collections.abc import Iterable
from typing import Self

import pandas as pd

CAVEATS = "caveats"


class Caveat(str):
    """It is its own text wherever a string is wanted. One that `withholds` stops a verdict."""

    code: str
    withholds: bool

    def __new__(cls, code: str, text: str, withholds: bool = False) -> Self:
        caveat = super().__new__(cls, text)
        caveat.code = code
        caveat.withholds = withholds
        return caveat

    def __getnewargs__(self) -> tuple[str, str, bool]:  # type: ignore[override]
        return self.code, self.text, self.withholds

    def __repr__(self) -> str:
        return f"Caveat({self.code!r}, {self.text!r}, withholds={self.withholds})"

    @property
    def text(self) -> str:
        return str.__str__(self)

    def about(self, subject: str) -> "Caveat":
        """The same caveat, opening with what it concerns, such as one of several models."""
        return Caveat(self.code, f"{subject}: {self.text}", self.withholds)

    def withholding(self, withholds: bool = True) -> "Caveat":
        """The same caveat, for a result to which it matters more, or less."""
        return Caveat(self.code, self.text, withholds)


def gather_caveats(*parts: Caveat | Iterable[Caveat | None] | None) -> tuple[Caveat, ...]:
    """The distinct caveats among single ones, collections and nulls, in order."""
    distinct: dict[str, Caveat] = {}
    for part in parts:
        is_single = isinstance(part, str) or not isinstance(part, Iterable)  # NaN is a frame's null
        for caveat in [part] if is_single else part:  # type: ignore[union-attr]
            if isinstance(caveat, Caveat):
                if caveat.withholds or caveat not in distinct:
                    distinct[caveat.text] = caveat
            elif isinstance(caveat, str):
                raise TypeError(f"A caveat needs a code: {caveat!r}")
    return tuple(distinct.values())


def has_code(caveats: Iterable[Caveat], *codes: str) -> bool:
    """Whether any of the caveats has one of these codes."""
    return any(caveat.code in codes for caveat in caveats)


def withholds(caveats: Iterable[Caveat]) -> bool:
    """Whether any of the caveats stops a verdict."""
    return any(caveat.withholds for caveat in caveats)


def caveats_by_row(rows: pd.DataFrame) -> list[tuple[Caveat, ...]]:
    """Each row's caveats, whether or not the frame has the column."""
    return [gather_caveats(cell) for cell in rows[CAVEATS]] if CAVEATS in rows else [()] * len(rows)


def with_caveats(
    rows: pd.DataFrame, *caveats: Caveat | Iterable[Caveat | None] | None, where: Iterable[bool] | None = None
) -> pd.DataFrame:
    """The rows with further caveats: all of them, or those `where` is true."""
    added = gather_caveats(*caveats)
    applies = [True] * len(rows) if where is None else where
    cells = [
        gather_caveats(own, added) if is_concerned else own
        for own, is_concerned in zip(caveats_by_row(rows), applies, strict=True)
    ]
    return rows.assign(**{CAVEATS: pd.Series(cells, index=rows.index, dtype=object)})


def caveat_text(rows: pd.DataFrame) -> pd.Series:
    """Each row's caveats as sentences, or null without any."""
    return pd.Series([" ".join(own) or None for own in caveats_by_row(rows)], index=rows.index, dtype="str")


def holds_caveats(rows: pd.DataFrame) -> bool:
    """Whether the frame has a column of caveat values, and not a user's own column of that name."""
    return CAVEATS in rows and rows[CAVEATS].dtype == object and any(type(x) is tuple for x in rows[CAVEATS])


def with_caveats_as_text(rows: pd.DataFrame) -> pd.DataFrame:
    """A frame as users get it: with the text `caveat` in place of the values."""
    if not holds_caveats(rows):
        return rows
    if "caveat" in rows:
        return rows.drop(columns=CAVEATS)
    return rows.assign(**{CAVEATS: caveat_text(rows)}).rename(columns={CAVEATS: "caveat"})
