"""Exhibits of what oversight bodies publish beside the paper's tests. Their docstrings are the captions."""

from dataclasses import replace

import pandas as pd

from discrim_assets.platform.caveats import CAVEATS, gather_caveats
from discrim_assets.platform.exhibits import Figure, Table
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.assets import assets
from discrim_assets.police_stops.data.checks import Counts
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.exhibits import stops
from discrim_assets.police_stops.models.breakdowns import Breakdowns
from discrim_assets.police_stops.models.outcomes import Outcomes
from discrim_assets.police_stops.models.residents import Residents
from discrim_assets.police_stops.results.words import words_for
from discrim_assets.police_stops.study import BASES, DATES, REASONS, PoliceOptions


def _with_row_caveats(table: Table, estimates: pd.DataFrame, estimand: str) -> Table:
    """A table made from the estimates takes its own rows' caveats, and not those of every fit upstream."""
    return replace(table, caveats=gather_caveats(*estimates.loc[estimates["estimand"] == estimand, CAVEATS]))


@assets.exhibit("veil_of_darkness", section="beyond")
def veil_of_darkness(darkness: pd.DataFrame) -> Table:
    """The veil-of-darkness test of the decision to stop.

    The odds that a stopped person is of the group rather than the reference group, after dark over in
    daylight, at the same clock time and place. Below 1 suggests bias. The 95% intervals are clustered by
    date. The verdict rests on each group's first row, which takes in the two checks of the seasons.
    """
    return stops.darkness_effects(darkness)


@assets.exhibit("darkness_by_unit", section="beyond")
def darkness_by_unit(dark_units: pd.DataFrame, counts: Counts) -> Table:
    """The veil-of-darkness test in each unit that has enough evening stops.

    Verdicts keep the false discovery rate at 5% over all units and groups. The 95% intervals do not: among
    many units, about one in twenty excludes 1 by chance.
    """
    return stops.darkness_by_unit(dark_units, is_withheld=bool(counts.caveats))


@assets.exhibit("after_the_stop", section="beyond", inherit_caveats=False)
def after_the_stop(outcomes: Outcomes, estimates: pd.DataFrame) -> Table:
    """What follows a stop, with 95% intervals.

    The adjusted gap compares stops in one unit with the same reason, time of day, year, age and sex, as far
    as the records hold them. A negative gap means that the group meets the outcome more often.
    """
    return _with_row_caveats(stops.outcome_gaps(estimates, outcomes.reference), estimates, "outcome_gap")


@assets.exhibit(
    "stops_per_resident",
    section="beyond",
    inherit_caveats=False,
)
def stops_per_resident(residents: Residents, estimates: pd.DataFrame) -> Table:
    """Stops per resident over the whole period, with 95% intervals."""
    table = stops.stops_per_resident(estimates, residents.reference)
    return _with_row_caveats(table, estimates, "stop_rate_gap")


@assets.exhibit("trends", section="beyond", needs=[DATES])
def trends(study: Study[PoliceOptions], sample: Sample, breakdowns: Breakdowns) -> Figure:
    """Trends by year.

    Bands are 95% intervals. A sudden step more often marks a change in recording than one in policing.
    """
    return stops.trends(breakdowns, words_for(sample, study.options))


@assets.exhibit("by_year", section="beyond", needs=[DATES])
def by_year(study: Study[PoliceOptions], sample: Sample, breakdowns: Breakdowns) -> Table:
    """Rates and gaps by year, with 95% intervals.

    Gaps are within units where there are several. These describe the records and carry no verdict: the
    intervals allow neither for clustering nor for the number of comparisons.
    """
    return stops.breakdown_table(breakdowns, "year", words_for(sample, study.options), study.options)


@assets.exhibit("by_reason", section="beyond", needs=[REASONS])
def by_reason(study: Study[PoliceOptions], sample: Sample, breakdowns: Breakdowns) -> Table:
    """Rates and gaps by the reason for the stop, with 95% intervals.

    The share is the group's part of the stops for that reason. These describe the records and carry no
    verdict: the intervals allow neither for clustering nor for the number of comparisons.
    """
    return stops.breakdown_table(breakdowns, "reason", words_for(sample, study.options), study.options)


@assets.exhibit("by_basis", section="beyond", needs=[BASES])
def by_basis(study: Study[PoliceOptions], sample: Sample, breakdowns: Breakdowns) -> Table:
    """Hit rates and gaps by the basis of the search, with 95% intervals.

    Every basis is shown, whether or not the officer chose to search. These describe the records and carry no
    verdict: the intervals allow neither for clustering nor for the number of comparisons.
    """
    return stops.breakdown_table(breakdowns, "basis", words_for(sample, study.options), study.options)
