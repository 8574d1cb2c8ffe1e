"""The outcomes that a study compares, and which controls each can hold equal."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications, open_applications
from discrim_assets.lending_decisions.data.roles import own_name
from discrim_assets.lending_decisions.estimands import DENIED, PRICE, PROGRAMME, WITHDRAWN

_MOST_PROGRAMMES = 5
_TELLING_RATIO = 2  # of the shares that are blank on the two sides of a decision
_TELLING_DIFFERENCE = 0.05
_STANDARD_ERRORS = 3.5  # many controls are looked at, so chance must stay well below this
_HARDLY_EVER = 0.1


@dataclass(frozen=True)
class Outcome:
    """`name` tells one of several prices from the rest, or is a programme, which is set against `usual`."""

    kind: str
    name: str = ""
    usual: str = ""

    @property
    def column(self) -> str:
        return f"{PRICE}:{self.name}" if self.kind == PRICE and self.name else self.kind


DENIALS = Outcome(DENIED)


def prices_of(applications: Applications) -> list[Outcome]:
    """In the study's order."""
    return [Outcome(PRICE, own_name(column)) for column in applications.columns_of(PRICE)]


def main_outcomes(applications: Applications) -> list[Outcome]:
    """Denials and prices, as far as the compared groups have any."""
    denials = [DENIALS] if applications.has(DENIED) and applications.sizes("applications").sum() else []
    return denials + (prices_of(applications) if applications.sizes("prices").sum() else [])


def further_outcomes(applications: Applications, fewest: int) -> list[Outcome]:
    """Withdrawals, and each programme with `fewest` decisions against the commonest. Only for one lender."""
    if applications.lenders > 1:
        return []
    outcomes = [Outcome(WITHDRAWN)] if applications.sizes("withdrawals").sum() else []
    if not applications.has(PROGRAMME):
        return outcomes
    with open_applications(applications.rows) as database:
        common = database.frame(
            "select programme from applications where programme is not null and denied is not null and "
            'list_contains(?, "group") group by 1 having count(*) >= ? order by count(*) desc, 1 limit ?',
            list(applications.groups.all),
            fewest,
            _MOST_PROGRAMMES,
        )["programme"].tolist()
    return outcomes + [Outcome(PROGRAMME, name, common[0]) for name in common[1:]]


@dataclass(frozen=True)
class Controls:
    """Columns, by what their blanks allow for one outcome.

    The `never` are blank in every row. Blanks in the `needed` follow the decision, so only the rows that have
    them are compared. The `late` are all but always blank on one side of it.
    """

    held: tuple[str, ...]
    never: tuple[str, ...] = ()
    needed: tuple[str, ...] = ()
    late: tuple[str, ...] = ()


def lacking_controls(applications: Applications, outcome: Outcome) -> pd.DataFrame:
    """By lender and control, whether it is blank in every row that could have the outcome."""
    filled = applications.filled
    if outcome.kind != WITHDRAWN:
        filled = filled[filled[DENIED].isin([False] if outcome.kind == PRICE else [False, True])]
    return filled.groupby("lender")[applications.columns_of("controls")].sum() == 0


def blank_shares(
    applications: Applications, outcome: Outcome, lacks: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """(no and yes, controls): the share that lack each, at lenders that ever record it; and their rows."""
    filled = applications.filled
    is_recording = ~lacks.reindex(filled["lender"], fill_value=True).to_numpy(bool)
    sides = filled[outcome.kind].to_numpy(float, na_value=np.nan) == [[0], [1]]
    rows = sides @ (is_recording * filled[["rows"]].to_numpy())
    known = sides @ (is_recording * filled[lacks.columns].to_numpy())
    return 1 - known / np.maximum(rows, 1), rows


def _follow_decision(shares: np.ndarray, rows: np.ndarray) -> np.ndarray:
    distance = 2 * np.ptp(np.arcsin(np.sqrt(shares)), axis=0)  # on this scale a share's variance is 1 / rows
    is_clear = rows.all(axis=0) & (
        distance > _STANDARD_ERRORS * np.sqrt((1 / np.maximum(rows, 1)).sum(axis=0))
    )
    fewer, more = np.sort(shares, axis=0)
    return is_clear & (more - fewer >= _TELLING_DIFFERENCE) & (more >= _TELLING_RATIO * fewer)


def controls_for(applications: Applications, outcome: Outcome) -> Controls:
    """A control never stands for the outcome itself, nor for the grouping."""
    lacks = lacking_controls(applications, outcome)
    sources = applications.sources
    taken = [sources[outcome.column], sources[applications.by]]
    never = tuple(lacks.columns[lacks.to_numpy(bool).all(axis=0)]) if len(lacks) else ()
    held = tuple(name for name in lacks if name not in never and sources[name] not in taken)
    if outcome.kind not in (DENIED, WITHDRAWN):
        return Controls(held, never)
    shares, rows = blank_shares(applications, outcome, lacks[list(held)])
    follows = _follow_decision(shares.astype(float), rows.astype(float))
    telling = {name: most for name, most, does in zip(held, shares.max(axis=0), follows, strict=True) if does}
    if outcome.kind == WITHDRAWN:  # such a blank is what makes an application incomplete
        return Controls(tuple(name for name in held if name not in telling), never)
    late = tuple(name for name in telling if telling[name] > 1 - _HARDLY_EVER)
    return Controls(held, never, tuple(name for name in telling if name not in late), late)


def can_adjust(applications: Applications, outcome: Outcome) -> bool:
    """Whether there is anything to hold equal: a control, or the lender."""
    return applications.lenders > 1 or bool(controls_for(applications, outcome).held)
