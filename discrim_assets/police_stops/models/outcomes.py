"""What follows a stop, such as an arrest: gaps within units, raw and adjusted for its circumstances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.runtime.database import BulkTable, Database, identifier
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.sample import OUTCOME, wilson
from discrim_assets.police_stops.data.small_cells import without_small_rates
from discrim_assets.police_stops.models.clustering import (
    FEWEST_UNITS,
    across_units,
    officer_clusters,
    widened,
)
from discrim_assets.police_stops.models.rate_gaps import beside_reference
from discrim_assets.stats.gaps import group_gaps

RAW = "raw"
ADJUSTED = "adjusted"
_CIRCUMSTANCES = {
    "reason": "the reason for the stop",
    "hours": "time of day",
    "year": "year",
    "age": "age",
    "sex": "sex",
}
_FEWEST_EXPECTED = 5
_TOO_FEW = Caveat(
    "few_events", "There are too few stops, or too few with this outcome, to test the gap.", withholds=True
)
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


def stop_kinds(rows: BulkTable, outcome: str) -> pd.DataFrame:
    """The stops that record this outcome, counted by place, group, officer, circumstances and `happened`."""
    with Database(sample=rows) as database:
        database.connection.execute(
            f"create view sample_with_outcome as select *, {identifier(OUTCOME + outcome)} as happened "
            "from sample"
        )
        database.run("police_stops/stop_kinds.sql")
        kinds = database.frame("select *, count(*) as stops from stop_kinds group by all order by all")
    return kinds.astype({"happened": float} | dict.fromkeys(("officer", *_CIRCUMSTANCES), "str"))


def outcome_gaps(kinds: pd.DataFrame, group: str, reference: str) -> Iterator[dict[str, Any]]:
    """The reference group's rate minus the group's, raw and then adjusted, from `stop_kinds`."""
    pair = kinds[kinds["group"].isin([group, reference])]
    if pair.loc[pair["has_unit"], "group"].nunique() == 2:
        pair = pair[pair["has_unit"]]
    officers = officer_clusters(pair["officer"], pair["place"], pair["stops"])
    tallies = pair.assign(unit=pair["place"], events=pair["happened"] * pair["stops"], trials=pair["stops"])
    tallies = tallies.groupby(["unit", "group"], as_index=False)[["events", "trials"]].sum()
    units = beside_reference(tallies, reference)
    pair = pair.assign(
        unit=pair["place"],
        officer=officers,
        # Units differ in what a reason leads to, so each has its own effect of each.
        **{"unit and reason": pair.groupby(["place", "reason"], dropna=False).ngroup()},
    )
    rate = (pair["happened"] * pair["stops"]).sum() / pair["stops"].sum()
    expected = min(rate, 1 - rate) * pair.groupby("group")["stops"].sum().min()
    controls = [name for name in _CIRCUMSTANCES if name != "reason" and pair[name].nunique() > 1]
    designs = {RAW: ([], ["unit"]), ADJUSTED: (controls, ["unit and reason"])}
    for model, (held_equal, absorb) in designs.items():
        design: dict[str, Any] = {"controls": held_equal, "absorb": absorb, "count": "stops"}
        plain = group_gaps(pair, "happened", "group", reference, **design)[group]
        row = {**plain.difference.measures(), "p_value": plain.p_value, "n": pair["stops"].sum(), CAVEATS: ()}
        if officers is not None and not plain.problem:
            clustered = group_gaps(pair, "happened", "group", reference, cluster="officer", **design)
            row = widened(row, clustered[group], "officer")
        elif len(units) >= FEWEST_UNITS and not plain.problem:
            # Raw gaps also differ between units in their circumstances, so this errs on the wide side.
            row = widened(row, across_units(row, units), "unit")
        problem = Caveat(plain.problem, str(plain.explanation), withholds=True) if plain.problem else None
        too_few = _TOO_FEW if expected < _FEWEST_EXPECTED else None
        yield row | {"group": group, "model": model, CAVEATS: gather_caveats(row[CAVEATS], problem, too_few)}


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


def compare_outcomes(rows: BulkTable, outcomes: Sequence[str], reference: str) -> Outcomes:
    """Every outcome's rates and gaps. A stop that does not record an outcome is left out of that one."""
    with Database(sample=rows) as database:
        stops = database.frame('select "group", count(*) as n from sample group by 1').set_index("group")["n"]
    rates = []
    gaps = []
    recorded: set[str] = set()
    for outcome in outcomes:
        kinds = stop_kinds(rows, outcome)
        known = kinds.groupby("group")["stops"].sum()
        if reference not in known or len(known) < 2:
            continue
        events = (kinds["happened"] * kinds["stops"]).groupby(kinds["group"]).sum()
        rates.append(wilson(events, known).assign(n=known, outcome=outcome).reset_index())
        found = pd.DataFrame(
            [row for group in known.index.drop(reference) for row in outcome_gaps(kinds, group, reference)]
        )
        for group, caveat in _unrecorded(known, stops, outcome).items():
            found = with_caveats(found, caveat, where=(found["group"] == group) | (group == reference))
        gaps.append(found.assign(outcome=outcome))
        recorded |= {name for name in _CIRCUMSTANCES if kinds[name].nunique() > 1}
    if not gaps:
        raise NotApplicable("No outcome is recorded for both the reference group and another.")
    words = tuple(text for name, text in _CIRCUMSTANCES.items() if name in recorded)
    return Outcomes(reference, pd.concat(rates, ignore_index=True), pd.concat(gaps, ignore_index=True), words)
