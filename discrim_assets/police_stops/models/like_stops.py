"""A gap in what happened at a stop, among stops that are alike in place and circumstances."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.conclusions.overlap import overlap_caveat
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.models.clustering import (
    FEWEST_UNITS,
    across_units,
    officer_clusters,
    widened,
)
from discrim_assets.police_stops.models.rate_gaps import beside_reference
from discrim_assets.police_stops.models.rate_tests import RateTests
from discrim_assets.stats.held_equal import held_equal

WHEN = ("hour", "weekday", "month", "date")
_FEWEST_EXPECTED = 5
_TOO_FEW = Caveat(
    "few_events", "There are too few stops, or too few with this outcome, to test the gap.", withholds=True
)


def stop_kinds(rows: BulkTable, happened: str, circumstances: Sequence[str]) -> pd.DataFrame:
    """The stops counted by place, group, officer, these circumstances and `happened`, which is SQL."""
    columns = ", ".join(["place", "has_unit", '"group"', "officer", *circumstances, "happened"])
    with Database(sample=rows) as database:
        database.connection.execute(
            f"create view sample_with_outcome as select *, {happened} as happened from sample"
        )
        database.run("police_stops/stop_kinds.sql")
        kinds = database.frame(
            f"select {columns}, count(*) as stops from stop_kinds group by all order by all"
        )
    labels = [name for name in ("officer", "reason", "sex", "weekday") if name in kinds]
    return kinds.astype({"happened": float} | dict.fromkeys(labels, "str"))


def like_stops_gap(
    kinds: pd.DataFrame, group: str, reference: str, circumstances: Sequence[str], seed: int
) -> dict[str, Any]:
    """The reference group's rate minus the group's, within units, from `stop_kinds`."""
    pair = kinds[kinds["group"].isin([group, reference])]
    if pair.loc[pair["has_unit"], "group"].nunique() == 2:
        pair = pair[pair["has_unit"]]
    officers = officer_clusters(pair["officer"], pair["place"], pair["stops"])
    pair = pair.assign(unit=pair["place"], officer=officers, events=pair["happened"] * pair["stops"])
    controls = [name for name in circumstances if pair[name].nunique() > 1]
    if "reason" in controls:  # units differ in what a reason leads to, so each has its own effect of each
        pair = pair.assign(unit=pair.groupby(["place", "reason"], dropna=False).ngroup().astype("str"))
    alike = held_equal(
        pair, "happened", "group", (reference, group), controls, unit="unit", count="stops", seed=seed
    )
    plain = alike.gap()
    row: dict[str, Any] = {
        **plain.difference.measures(),
        "p_value": plain.p_value,
        "n": plain.difference.n or pair["stops"].sum(),
        CAVEATS: (),
    }

    tallies = (
        pair.assign(unit=pair["place"])
        .groupby(["unit", "group"], as_index=False)
        .agg(events=("events", "sum"), trials=("stops", "sum"))
    )
    units = beside_reference(tallies, reference)
    if officers is not None and not plain.problem:
        row = widened(row, alike.gap(cluster="officer"), "officer")
    elif len(units) >= FEWEST_UNITS and not plain.problem:
        # Raw gaps also differ between units in their circumstances, so this errs on the wide side.
        row = widened(row, across_units(row, units), "unit")

    rate = tallies["events"].sum() / tallies["trials"].sum()
    expected = min(rate, 1 - rate) * tallies.groupby("group")["trials"].sum().min()
    problem = Caveat(plain.problem, str(plain.explanation), withholds=True) if plain.problem else None
    too_few = _TOO_FEW if expected < _FEWEST_EXPECTED else None
    return row | {
        "group": group,
        CAVEATS: gather_caveats(row[CAVEATS], problem, too_few, overlap_caveat(alike)),
    }


def with_like_stops(tests: RateTests, sample: Sample, seed: int) -> RateTests:
    """With a last gap in search rates for each group, at like times, where the records have any."""
    if not sample.has_stops or "search" not in tests.measures:
        return tests
    kinds = stop_kinds(sample.rows, "searches > 0 and is_chosen", WHEN)
    if all(kinds[name].nunique() < 2 for name in WHEN):
        return tests
    plain = tests.overall("search")
    rows = [
        like_stops_gap(kinds, str(group), tests.reference, WHEN, seed) | {"within_units": is_within}
        for group, is_within in plain["within_units"].items()
    ]
    added = pd.DataFrame(rows).assign(measure="search", is_like_stops=True)
    gaps = pd.concat([tests.gaps.assign(is_like_stops=False), added], ignore_index=True)
    return replace(tests, gaps=gaps) if rows else tests
