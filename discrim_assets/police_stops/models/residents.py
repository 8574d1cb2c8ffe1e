"""Who is stopped: stops per resident. Residents are not the people at risk of a stop."""

from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from discrim_assets.platform.conclusions.caveats import with_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.privacy.small_cells import small_cells
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.residents import unseen_residents
from discrim_assets.police_stops.models.rate_gaps import (
    STOPS_PER_RESIDENT,
    Compared,
    Measure,
    beside_reference,
    compare_rates,
    exact_ratios,
)


@dataclass(frozen=True)
class Residents:
    """`units` has each unit and group's ratio, with the events and trials of both sides."""

    reference: str
    overall: Compared
    units: pd.DataFrame

    def shareable(self, options: Options) -> Self:
        """A unit's ratio gives away both groups' counts."""
        units = self.units
        theirs = units.drop_duplicates("unit").set_index("unit")["their_events"]
        is_small = small_cells(units["events"], options, [units["group"]])
        is_small |= units["unit"].map(small_cells(theirs, options, [pd.Series(0, theirs.index)])).astype(bool)
        return replace(self, units=units[~is_small])


def compare_per_resident(cells: pd.DataFrame, reference: str, measure: Measure) -> Compared:
    """`compare_rates`, with a caveat wherever the cells lack residents who would change the result."""
    found = compare_rates(cells, reference, measure)
    frames = [found.rates, found.gaps, found.ratios]
    for group, caveat in unseen_residents(cells, reference).items():
        frames = [
            with_caveats(rows, caveat, where=rows["group"].eq(group) | (group == reference))
            for rows in frames
        ]
    return Compared(*frames)


def stops_per_resident(cells: pd.DataFrame, reference: str) -> Residents:
    """Over the whole period of the records. The cells need `population`."""
    overall = compare_per_resident(cells, reference, STOPS_PER_RESIDENT)
    if overall.gaps.empty:
        raise NotApplicable("Stops per resident need the population of the reference group and of another.")
    pairs = beside_reference(STOPS_PER_RESIDENT.tally(cells), reference)
    units = pairs.join(exact_ratios(pairs)).dropna(subset="estimate")
    return Residents(reference, overall, units if pairs["unit"].nunique() > 1 else units.iloc[:0])
