"""What follows a stop, such as an arrest: gaps within units, raw and adjusted for its circumstances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.sample import OUTCOME, wilson
from discrim_assets.police_stops.data.small_cells import without_small_rates
from discrim_assets.police_stops.models.like_stops import PERSON, REASON, Stops

RAW = "raw"
ADJUSTED = "adjusted"


@dataclass(frozen=True)
class Outcomes:
    """Both frames have a row per `outcome` and group; `gaps` has one for each model.

    `adjusted_for` names, in words, the circumstances that the records hold.
    """

    reference: str
    rates: pd.DataFrame
    gaps: pd.DataFrame
    adjusted_for: tuple[str, ...]

    def shareable(self, options: Options) -> Self:
        rates, gaps = without_small_rates(self.rates, self.gaps, "outcome", self.reference, options)
        return replace(self, rates=rates, gaps=gaps)


def compare_outcomes(stops: Stops, outcomes: Sequence[str]) -> Outcomes:
    """Every outcome's rates and gaps. A stop that does not record an outcome is left out of that one."""
    rates = []
    gaps = []
    for outcome in outcomes:
        column = OUTCOME + outcome
        if not (groups := stops.groups(column)):
            continue
        totals = stops.frame.groupby("group")[column].agg(["sum", "count"]).query("count > 0")
        shares = wilson(totals["sum"], totals["count"])
        rates.append(shares.assign(n=totals["count"], outcome=outcome).reset_index())
        gaps += [
            stops.compare(column, group, circumstances).gap() | {"model": model, "outcome": outcome}
            for group in groups
            for model, circumstances in ((RAW, []), (ADJUSTED, stops.circumstances(column)))
        ]
    if not gaps:
        raise NotApplicable("No outcome is recorded for both the reference group and another.")
    held = stops.recorded(REASON) | stops.setting() | stops.recorded(PERSON)
    words = tuple(dict.fromkeys(held.values()))
    return Outcomes(stops.reference, pd.concat(rates, ignore_index=True), pd.DataFrame(gaps), words)
