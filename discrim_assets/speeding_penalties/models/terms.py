"""The terms of a regression. A term is its own name, and knows its parts, so that nothing reads the name."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np

# A factor's level, its product with the policy, or the policy's whole effect at that level.
Role = Literal["plain", "by_policy", "whole"]
_PREFIXES: dict[Role, str] = {"plain": "", "by_policy": "policy:", "whole": "effect:"}
AGE = "age"
EVENT_MONTH = "event_month"
EXACT_BALANCE = "exact_balance"


class Term(str):
    """Such as `policy`, `age[20-24]` or `policy:age[20-24]`. An amount has no level."""

    factor: str
    level: str | None
    role: Role

    def __new__(cls, factor: str, level: object = None, role: Role = "plain") -> Self:
        term = super().__new__(cls, _PREFIXES[role] + factor + ("" if level is None else f"[{level}]"))
        term.factor = factor
        term.level = None if level is None else str(level)
        term.role = role
        return term

    def is_of(self, factor: str, role: Role = "plain") -> bool:
        """Whether it is a level of this factor, in this role."""
        return (self.factor, self.role) == (factor, role)

    def as_role(self, role: Role) -> "Term":
        """The same level in another role."""
        return Term(self.factor, self.level, role)

    @property
    def is_month_after(self) -> bool:
        """Whether it is one of the months after the policy that have an effect of their own."""
        return self.is_of(EVENT_MONTH) and int(self.level or 0) >= 0


POLICY = Term("policy")


def term_columns(terms: Sequence[Term]) -> dict[str, np.ndarray]:
    """The columns that say what each row of a table of coefficients is."""
    parts = {name: [getattr(term, name) for term in terms] for name in ("factor", "level", "role")}
    return {name: np.array(values, object) for name, values in {"term": [*map(str, terms)], **parts}.items()}
