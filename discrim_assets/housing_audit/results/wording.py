"""The phrases that an audit's findings share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.platform.conclusions.phrases import interval, points
from discrim_assets.platform.conclusions.verdicts import WITHHELD


@dataclass(frozen=True)
class Wording:
    """`people` is what the study calls those whom the testers or names stand for."""

    audit: Audit
    people: str

    @property
    def reference(self) -> str:
        """The group that the others are compared with."""
        return self.audit.groups.reference

    def members(self, group: str) -> str:
        """Such as "Black applicants". A code does not read as an adjective."""
        is_word = len(group) > 2 and group[0].isalpha()
        return f"{group} {self.people}" if is_word else f'{self.people} in group "{group}"'

    def result(self, outcome: str) -> str:
        """What someone got, for a yes/no outcome. Only the first is known to be welcome."""
        is_first = outcome == self.audit.outcomes[0]
        return f'a favourable response ("{outcome}")' if is_first else f'a yes for "{outcome}"'

    def amount(self, value: float, outcome: str) -> str:
        """A difference in the outcome, with its unit."""
        text = f"{points(value)} percentage points" if self.audit.is_binary(outcome) else f"{value:,.2f}"
        return text.replace("-", "−")

    def gap(self, row: pd.Series, with_interval: bool = True) -> str:
        """A row's gap as a person reads it: the group minus the reference."""
        size = self.amount(-row["estimate"], row["outcome"])
        if not with_interval or np.isnan(row["lower"]) or row["verdict"] == WITHHELD:
            return size
        scale, digits = (100, 1) if self.audit.is_binary(row["outcome"]) else (1, 2)
        return f"{size} ({interval(-row['upper'], -row['lower'], scale, digits).replace('-', '−')})"
