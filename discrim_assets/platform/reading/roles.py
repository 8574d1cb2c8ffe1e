"""What a method asks of a user's file."""

from dataclasses import dataclass
from typing import Literal, get_args

Kind = Literal["label", "id", "flag", "count", "number", "date", "time", "auto"]
Missing = Literal["drop", "keep", "error"]


@dataclass(frozen=True)
class Role:
    """One part that a user's column plays in a method.

    `many` roles take a list of columns. `missing` says what happens to a row without the value:
    it is dropped and counted, kept with a null, or refused. `aliases` are usual column names, and
    `discrim init` offers every column that has no other role to one that `takes_the_rest`.
    """

    name: str
    kind: Kind
    description: str
    required: bool = True
    many: bool = False
    missing: Missing = "drop"
    aliases: tuple[str, ...] = ()
    takes_the_rest: bool = False

    def __post_init__(self) -> None:
        for value, allowed in ((self.kind, get_args(Kind)), (self.missing, get_args(Missing))):
            if value not in allowed:
                raise ValueError(f"Role {self.name}: {value!r} is not one of {', '.join(allowed)}.")
