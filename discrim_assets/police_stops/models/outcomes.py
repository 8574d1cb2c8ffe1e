"""What follows a stop, such as an arrest: gaps within units, raw and adjusted for its circumstances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, with_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.runtime.database import BulkTable, Database, identifier
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.sample import OUTCOME, wilson
from discrim_assets.police_stops.data.small_cells import without_small_rates
from discrim_assets.police_stops.models.like_stops import like_stops_gap, stop_kinds

RAW = "raw"
ADJUSTED = "adjusted"
_CIRCUMSTANCES = {
    "reason": "the reason for the stop",
    "hour": "time of day",
    "weekday": "day of the week",
    "month": "season",
    "date": "date",
    "age": "age",
    "sex": "sex",
}
_WORRYING_SHARE = 0.05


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


def _unrecorded(known: pd.Series, stops: pd.Series, outcome: str) -> dict[str, Caveat]:
    """By group. A blank that means no would make every rate too high, and unevenly so."""
    shares = 1 - known / stops[known.index]
    return {
        str(group): Caveat(
            "unrecorded",
            f'{share:.0%} of the stops of {group} do not record "{outcome}". If a blank means no, fill the '
            "blanks with no.",
            withholds=True,
        )
        for group, share in shares[shares > _WORRYING_SHARE].items()
    }


def compare_outcomes(rows: BulkTable, outcomes: Sequence[str], reference: str, seed: int = 0) -> Outcomes:
    """Every outcome's rates and gaps. A stop that does not record an outcome is left out of that one."""
    with Database(sample=rows) as database:
        stops = database.frame('select "group", count(*) as n from sample group by 1').set_index("group")["n"]
    rates = []
    gaps = []
    recorded: set[str] = set()
    for outcome in outcomes:
        kinds = stop_kinds(rows, identifier(OUTCOME + outcome), list(_CIRCUMSTANCES))
        known = kinds.groupby("group")["stops"].sum()
        if reference not in known or len(known) < 2:
            continue
        events = (kinds["happened"] * kinds["stops"]).groupby(kinds["group"]).sum()
        rates.append(wilson(events, known).assign(n=known, outcome=outcome).reset_index())
        found = pd.DataFrame(
            like_stops_gap(kinds, group, reference, circumstances, seed) | {"model": model}
            for group in known.index.drop(reference)
            for model, circumstances in ((RAW, ()), (ADJUSTED, list(_CIRCUMSTANCES)))
        )
        for group, caveat in _unrecorded(known, stops, outcome).items():
            found = with_caveats(found, caveat, where=(found["group"] == group) | (group == reference))
        gaps.append(found.assign(outcome=outcome))
        recorded |= {name for name in _CIRCUMSTANCES if kinds[name].nunique() > 1}
    if not gaps:
        raise NotApplicable("No outcome is recorded for both the reference group and another.")
    words = tuple(text for name, text in _CIRCUMSTANCES.items() if name in recorded)
    return Outcomes(reference, pd.concat(rates, ignore_index=True), pd.concat(gaps, ignore_index=True), words)
