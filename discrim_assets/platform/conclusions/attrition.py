"""The record of every row dropped between a raw file and the sample."""

from dataclasses import dataclass
from typing import Self

import pandas as pd


@dataclass(frozen=True)
class Attrition:
    """Rows read, then the rows each rule dropped, in order."""

    rows_read: int
    dropped: tuple[tuple[str, int], ...] = ()
    label: str = "Rows read"

    @property
    def remaining(self) -> int:
        return self.rows_read - sum(count for _, count in self.dropped)

    def drop(self, rule: str, count: int) -> Self:
        return type(self)(self.rows_read, (*self.dropped, (rule, int(count))), self.label)

    def frame(self) -> pd.DataFrame:
        rules = [self.label, *(rule for rule, _ in self.dropped)]
        dropped = pd.Series([0, *(count for _, count in self.dropped)])
        return pd.DataFrame(
            {"step": rules, "dropped": dropped, "remaining": self.rows_read - dropped.cumsum()}
        )
