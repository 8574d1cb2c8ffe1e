"""The benchmark, outcome and robust outcome tests. A gap is the reference group's rate minus the group's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.sample import NO_SEARCHES, Sample, count_cells, why_no_hit_rates
from discrim_assets.police_stops.data.small_cells import without_small_rates, without_small_units
from discrim_assets.police_stops.models.rate_gaps import (
    HITS,
    SEARCHES,
    SEARCHES_PER_RESIDENT,
    Measure,
    beside_reference,
    clustered_gap,
    compare_rates,
    officer_tallies,
    paired_gaps,
)
from discrim_assets.police_stops.models.residents import rate_ratios
from discrim_assets.stats.multiple_testing import adjust_p_values

AGAINST = "lower bar for the group"
FAVOURS = "higher bar for the group"
INCONCLUSIVE = "inconclusive"
WITHHELD = "withheld"
_FALSE_DISCOVERY_RATE = 0.05


@dataclass(frozen=True)
class RateTests:
    """`rates` and `gaps` have a row per `measure` (search or hit) and group; `units`, per unit and group.

    `is_withheld` says that the records have a grave fault, so the robust test gives no verdict. Where these
    tests count only the searches that officers chose, `all_searches` holds the same for every search.
    `ratios` compares search rates that are per resident, and is None for those per stop.
    """

    reference: str
    rates: pd.DataFrame
    gaps: pd.DataFrame
    units: pd.DataFrame
    no_hit_rates: str | None
    is_withheld: bool = False
    all_searches: "RateTests | None" = None
    ratios: pd.DataFrame | None = None

    @property
    def measures(self) -> list[str]:
        return list(self.rates["measure"].unique())

    @property
    def is_per_resident(self) -> bool:
        return self.ratios is not None

    def overall(self, measure: str) -> pd.DataFrame:
        """The gaps that verdicts rest on: within units where there are several, since pooling can mislead."""
        gaps = self.gaps[self.gaps["measure"] == measure]
        return gaps.drop_duplicates("group", keep="last").set_index("group")

    def shareable(self, options: Options) -> Self:
        rates, gaps = without_small_rates(self.rates, self.gaps, "measure", self.reference, options)
        return replace(self, rates=rates, gaps=gaps, units=without_small_units(self.units, options))


def rate_tests(
    cells: pd.DataFrame,
    reference: str,
    is_withheld: bool = False,
    *,
    searches: Measure | None = SEARCHES,
    officers: pd.DataFrame | None = None,
) -> RateTests:
    """`searches` is the search rate that the records allow. `officers` is the cells split by officer."""
    no_hit_rates = why_no_hit_rates(cells)
    measures = [*([searches] if searches else []), *([] if no_hit_rates else [HITS])]
    if not measures:
        raise NotApplicable(str(no_hit_rates))
    compared = [compare_rates(cells, reference, measure, officers) for measure in measures]
    rates, gaps = (pd.concat(frames, ignore_index=True) for frames in zip(*compared, strict=True))
    units = _by_unit(cells[cells["stops"] > 0], reference, measures, officers)
    if is_withheld and "verdict" in units:
        units["verdict"] = WITHHELD
    ratios = rate_ratios(cells, reference, searches) if searches and searches.is_per_resident else None
    return RateTests(reference, rates, gaps, units, no_hit_rates, is_withheld, ratios=ratios)


def search_tests(
    sample: Sample,
    cells: pd.DataFrame,
    chosen: pd.DataFrame | None,
    reference: str,
    is_withheld: bool,
    officers: pd.DataFrame | None = None,
) -> RateTests:
    """The tests that a sample allows: on the `chosen` searches if it marks them, and on all its `cells`."""
    if not sample.has_searches:
        raise NotApplicable(NO_SEARCHES)
    per_resident = SEARCHES_PER_RESIDENT if "population" in cells else None
    searches = SEARCHES if sample.has_stops else per_resident
    if chosen is None:
        return rate_tests(cells, reference, is_withheld, searches=searches, officers=officers)
    tests = rate_tests(chosen, reference, is_withheld, searches=searches, officers=officers)
    return replace(tests, all_searches=rate_tests(cells, reference, is_withheld, searches=searches))


def cells_by_officer(sample: Sample, selection: Mapping[str, Any] | None = None) -> pd.DataFrame | None:
    """`count_cells` split by officer, if the sample names them."""
    return (
        count_cells(sample.rows, {**(selection or {}), "by": "officer"})
        if "officer" in sample.roles
        else None
    )


def _by_unit(
    cells: pd.DataFrame, reference: str, measures: list[Measure], officers: pd.DataFrame | None
) -> pd.DataFrame:
    sizes = beside_reference(SEARCHES.tally(cells), reference)
    names = {"trials": "stops", "events": "searches"}
    names |= {f"their_{old}": f"reference_{new}" for old, new in names.items()}
    units = sizes.rename(columns=names)[["unit", "group", *names.values()]]
    pairs = {}
    for measure in measures:
        pair = units[["unit", "group"]].merge(beside_reference(measure.tally(cells), reference), how="left")
        for ours, theirs in (("", ""), ("reference_", "their_")):
            rate = measure.rate(pair[f"{theirs}events"], pair[f"{theirs}trials"])
            units[f"{ours}{measure.name}_rate"] = rate["estimate"]
        gap = paired_gaps(pair, measure)
        for suffix, column in (("", "estimate"), ("_lower", "lower"), ("_upper", "upper")):
            units[f"{measure.name}_gap{suffix}"] = gap[column]
        pairs[measure] = pair
    return units.join(_robust_outcome_test(pairs, reference, officers)) if len(pairs) == 2 else units


def _exact_tails(pair: pd.DataFrame, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    """The chances of as many events in the group or more, and of as few or fewer, if the rates are equal."""
    from scipy.stats import binom, hypergeom

    events = pair["events"] + pair["their_events"]
    trials = pair["trials"] + pair["their_trials"]
    family, shape = (
        (binom, (events, pair["trials"] / trials))
        if measure.is_per_resident
        else (hypergeom, (trials, events, pair["trials"]))
    )
    more = family.sf(pair["events"] - 1, *shape)
    fewer = family.cdf(pair["events"], *shape)
    return np.nan_to_num(more, nan=1), np.nan_to_num(fewer, nan=1)


def _robust_outcome_test(
    pairs: dict[Measure, pd.DataFrame], reference: str, officers: pd.DataFrame | None
) -> pd.DataFrame:
    """Gaebler and Goel (2024): conclude only where the benchmark and outcome tests agree.

    Both must reject in the same direction, so the p-value is the larger of two one-sided exact tests,
    doubled. Where officers are named, both must also reject with errors clustered by officer. Benjamini and
    Hochberg's adjustment allows for testing every unit and group at once.
    """
    (more_searches, fewer_searches), (more_hits, fewer_hits) = (
        _exact_tails(pair, measure) for measure, pair in pairs.items()
    )
    against = np.maximum(more_searches, fewer_hits)
    favours = np.maximum(fewer_searches, more_hits)
    p_value = np.clip(2 * np.minimum(against, favours), 0, 1)
    for measure, pair in pairs.items():
        if (tallies := officer_tallies(officers, measure)) is not None:
            for row in np.flatnonzero(p_value < _FALSE_DISCOVERY_RATE):  # no other can be a discovery
                own = tallies[tallies["unit"] == pair["unit"][row]]
                clustered = clustered_gap(own, pair["group"][row], reference, is_within=False)
                p_value[row] = max(p_value[row], np.nan_to_num(clustered.p_value, nan=1))
    adjusted = adjust_p_values(p_value, "false_discovery")
    signs = np.where(against < favours, AGAINST, FAVOURS)
    verdict = np.where(adjusted < _FALSE_DISCOVERY_RATE, signs, INCONCLUSIVE)
    return pd.DataFrame({"p_value": p_value, "adjusted_p_value": adjusted, "verdict": verdict})


def verdict_counts(units: pd.DataFrame) -> pd.DataFrame:
    """Units cross-counted by whether each test points against the group, with no test of significance."""
    compared = units.dropna(subset="hit_gap")
    benchmark = compared["search_gap"] < 0
    outcome = compared["hit_gap"] > 0
    flags = {
        "neither": ~benchmark & ~outcome,
        "outcome_only": ~benchmark & outcome,
        "benchmark_only": benchmark & ~outcome,
        "both": benchmark & outcome,
    }
    return pd.DataFrame(flags).groupby(compared["group"]).sum().reset_index()
