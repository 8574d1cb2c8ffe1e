"""The review of one reading, and how it travels from the step that read to the data check."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class ValuesRead:
    """Some of a column's values, what they became in a role, and how many records hold them."""

    role: str
    column: str
    written: str
    became: str
    records: int


@dataclass(frozen=True)
class UnevenLoss:
    """Rows or values that one group lacks far more often than the others do."""

    group: str
    text: str


class Stop(str):
    """A doubt so strong, and so able to change a result, that the study must settle it before it runs."""


@dataclass(frozen=True)
class Blanks:
    """How many of a group's rows have a value in a typed column, and how many lack one or were dropped.

    `group` is None for the rows without one. `sd` is None for a yes/no column.
    """

    column: str
    group: str | None
    known: int
    lost: int
    mean: float
    sd: float | None


@dataclass(frozen=True)
class Review:
    """`losses` holds those of the warnings that bear on a group's gaps."""

    values: tuple[ValuesRead, ...] = ()
    warnings: tuple[str, ...] = ()
    losses: tuple[UnevenLoss, ...] = ()
    notes: tuple[str, ...] = ()
    blanks: tuple[Blanks, ...] = ()
    is_group_imputed: bool = False


@dataclass
class Collected:
    """A step has the review that it made, or else one that an input brought."""

    review: Review | None = None


_current: ContextVar[Collected | None] = ContextVar("review", default=None)


def record_review(review: Review) -> None:
    """Hand a review to the running step. Where a step reads twice, the later reading is the one in use."""
    if (collected := _current.get()) is not None:
        collected.review = review


def record_blanks(blanks: tuple[Blanks, ...]) -> None:
    """For a step that keeps only some of the records read: their own blanks, in place of the whole file's."""
    if (collected := _current.get()) is not None:
        collected.review = replace(collected.review or Review(), blanks=blanks)


@contextmanager
def collecting_review(inherited: Review | None = None) -> Iterator[Collected]:
    """Catch what `record_review` is given."""
    collected = Collected(inherited)
    token = _current.set(collected)
    try:
        yield collected
    finally:
        _current.reset(token)
