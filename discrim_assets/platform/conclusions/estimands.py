"""An estimand is declared once. Whatever needs its words, direction or limits asks the declaration."""

import math
from dataclasses import dataclass
from typing import Literal

# A level is one group's own figure, or the whole sample's. A gap is the reference group minus the group, and
# a ratio is the group over the reference. A contrast is any other comparison that involves groups.
Kind = Literal["level", "gap", "ratio", "contrast"]
Scale = Literal["share", "points", "ratio", "log_ratio", "amount", "size"]

OWN_SCALE = "scale"  # a column of the estimates, for rows whose scale depends on their outcome
AMONG_PEERS = "A comparison with peers cannot see what they all do."
BOTH_SHARES = "{value} of {group} {people} and {reference_value} of {reference} {people}"

_LIMITS: dict[Scale, tuple[float, float]] = {
    "share": (0, 1),
    "points": (-1, 1),
    "ratio": (0, math.inf),
    "size": (0, math.inf),
}


@dataclass(frozen=True)
class Estimand:
    """`name` is its spelling in the estimates table, and `label` what a reader calls it.

    `points` is a difference of two shares. An `amount` is in the data's own units, as is a `size`, which
    cannot be negative. `role` names the role whose values a gap compares, so that its blanks can be allowed
    for, and `opposite_role` a yes/no role that may record the reverse in its place. `never_clears` says why
    even a narrow interval about zero would clear nobody, if that is so.

    `level` names the estimand whose two values a gap stands for. That one `says` them in a sentence, with
    the fields of `BOTH_SHARES`.
    """

    name: str
    label: str
    kind: Kind
    scale: Scale
    role: str = ""
    never_clears: str = ""
    opposite_role: str = ""
    level: str = ""
    says: str = ""

    @property
    def compares_groups(self) -> bool:
        """Whether a fault in one group's records bears on another group's row."""
        return self.kind != "level"

    @property
    def limits(self) -> tuple[float, float]:
        """The values that it can take."""
        return _LIMITS.get(self.scale, (-math.inf, math.inf))


class Estimands(dict[str, Estimand]):
    """A method's declarations, by name. A row with one of the caveats `doubts_on_clearing` clears nobody."""

    def __init__(self, doubts_on_clearing: tuple[str, ...] = ()) -> None:
        super().__init__()
        self.doubts_on_clearing = doubts_on_clearing

    def declare(
        self, name: str, label: str, kind: Kind, scale: Scale, role: str = "", **details: str
    ) -> Estimand:
        """Add one, and return it. `details` are its other fields."""
        if name in self:
            raise TypeError(f"The estimand {name} is declared twice.")
        self[name] = Estimand(name, label, kind, scale, role, **details)
        return self[name]

    def __missing__(self, name: str) -> Estimand:
        raise TypeError(f"The estimand {name} is not declared in the method's estimands.py.")

    def names(self, *, kind: Kind | None = None, scale: Scale | None = None) -> list[str]:
        """Those of one kind, or on one scale."""
        return [one.name for one in self.values() if kind in (None, one.kind) and scale in (None, one.scale)]
