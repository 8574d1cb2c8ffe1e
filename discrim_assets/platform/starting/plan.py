"""What `init` proposes for a file, before it is written down."""

from dataclasses import dataclass
from typing import Literal

from discrim_assets.platform.reading import Role


@dataclass(frozen=True)
class Guess:
    """`sure` and `check` go into the study file as they are; `open` is left for the user to fill in.

    `to_recode` lists the values of a yes/no role's column when only the user can say which mean yes.
    `rule` is the `[derive]` expression that makes the column, if the file lacks it.
    """

    role: Role
    state: Literal["sure", "check", "open"]
    columns: tuple[str, ...] = ()
    remark: str = ""
    to_recode: tuple[str, ...] = ()
    rule: str = ""
    score: float = 0  # how well the values and the name bear it out

    @property
    def is_used(self) -> bool:
        return self.state != "open"


@dataclass(frozen=True)
class Plan:
    """`tallies` are the columns that may say how many records a row stands for, the likeliest first."""

    layout: str
    guesses: tuple[Guess, ...] = ()
    tallies: tuple[str, ...] = ()
    group_labels: tuple[str, ...] = ()  # the largest first
    doubtful_units: str = ""  # a column of units that may be people
    has_institutions: bool = False
    record: str = ""  # an identifier that several rows of one record share
