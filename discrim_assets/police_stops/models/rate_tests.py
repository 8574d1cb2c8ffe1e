"""The benchmark, outcome and robust outcome tests. A gap is the reference group's rate minus the group's."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.sample import NO_SEARCHES, Sample, why_no_hit_rates
from discrim_assets.police_stops.data.small_cells import without_small_rates, without_small_units
from discrim_assets.police_stops.models.rate_gaps import (
    HITS,
    SEARCHES,
    SEARCHES_PER_RESIDENT,
    Measure,
    beside_reference,
    compare_rates,
    paired_gaps,
)
from discrim_assets.police_stops.models.residents import compare_per_resident
from discrim_assets.stats.multiple_testing import adjust_p_values

AGAINST = "more searches, fewer finds"
FAVOURS = "fewer searches, more finds"
INCONCLUSIVE = "inconclusive"
WITHHELD = "withheld"
_FALSE_DISCOVERY_RATE = 0.05


@dataclass(frozen=True)
class RateTests:
    """`rates`, `gaps` and `ratios` are those of `Compared`, for the measures search and hit.

    `units` has a row per unit and group. `is_withheld` says that the records have a grave fault, so the
    robust test gives no verdict. Where these tests count only the searches that officers chose,
    `all_searches` holds the same for every search. `held_equal` is what like stops share besides their unit.
    """

    reference: str
    rates: pd.DataFrame
    gaps: pd.DataFrame
    ratios: pd.DataFrame
    units: pd.DataFrame
    no_hit_rates: str | None
    is_withheld: bool = False
    is_per_resident: bool = False
    all_searches: "RateTests | None" = None
    held_equal: tuple[str, ...] = ()

    @property
    def measures(self) -> list[str]:
        return list(self.rates["measure"].unique())

    def overall(self, measure: str) -> pd.DataFrame:
        """The gaps that verdicts rest on."""
        return self.gaps[(self.gaps["measure"] == measure) & self.gaps["is_headline"]].set_index("group")

    def shareable(self, options: Options) -> Self:
        rates, gaps = without_small_rates(self.rates, self.gaps, "measure", self.reference, options)
        _, ratios = without_small_rates(self.rates, self.ratios, "measure", self.reference, options)
        units = without_small_units(self.units, options)
        return replace(self, rates=rates, gaps=gaps, ratios=ratios, units=units)


def rate_tests(
    cells: pd.DataFrame,
    reference: str,
    is_withheld: bool = False,
    *,
    has_stops: bool = True,
    residents: pd.DataFrame | None = None,
) -> RateTests:
    """Without stops, a search rate needs `residents`, which are cells with a population."""
    no_hit_rates = why_no_hit_rates(cells)
    tables = {}
    if has_stops:
        tables[SEARCHES] = cells
    elif residents is not None:
        tables[SEARCHES_PER_RESIDENT] = residents
    if not no_hit_rates:
        tables[HITS] = cells
    if not tables:
        raise NotApplicable(str(no_hit_rates))
    compared = {
        measure.name: (compare_per_resident if measure.is_per_resident else compare_rates)(
            own, reference, measure
        )
        for measure, own in tables.items()
    }
    ratios = pd.concat([found.ratios for found in compared.values()], ignore_index=True)
    units = _by_unit(cells[cells["stops"] > 0], reference, tables)
    return RateTests(
        reference,
        pd.concat([found.rates for found in compared.values()], ignore_index=True),
        pd.concat([found.gaps for found in compared.values()], ignore_index=True),
        ratios[ratios["measure"] == "search"].reset_index(drop=True),
        with_unit_verdicts(units, is_withheld),
        no_hit_rates,
        is_withheld,
        is_per_resident=SEARCHES_PER_RESIDENT in tables,
    )


def search_tests(
    sample: Sample,
    cells: pd.DataFrame,
    chosen: pd.DataFrame | None,
    reference: str,
    is_withheld: bool,
    residents: pd.DataFrame | None = None,
) -> RateTests:
    """The tests that a sample allows: on the `chosen` searches if it marks them, and on all its `cells`."""
    if not sample.has_searches:
        raise NotApplicable(NO_SEARCHES)
    tested = cells if chosen is None else chosen
    tests = rate_tests(tested, reference, is_withheld, has_stops=sample.has_stops, residents=residents)
    if chosen is None:
        return tests
    if residents is not None:  # in records of searches alone, each stop is a search
        residents = residents.assign(searches=residents["stops"])
    every = rate_tests(cells, reference, is_withheld, has_stops=sample.has_stops, residents=residents)
    return replace(tests, all_searches=every)


def _by_unit(cells: pd.DataFrame, reference: str, tables: dict[Measure, pd.DataFrame]) -> pd.DataFrame:
    sizes = beside_reference(SEARCHES.tally(cells), reference)
    names = {"trials": "stops", "events": "searches"}
    names |= {f"their_{old}": f"reference_{new}" for old, new in names.items()}
    units = sizes.rename(columns=names)[["unit", "group", *names.values()]]
    pairs = {}
    for measure, own in tables.items():
        pair = units[["unit", "group"]].merge(beside_reference(measure.tally(own), reference), how="left")
        for ours, theirs in (("", ""), ("reference_", "their_")):
            rate = measure.rate(pair[f"{theirs}events"], pair[f"{theirs}trials"])
            units[f"{ours}{measure.name}_rate"] = rate["estimate"]
        gap = paired_gaps(pair, measure)
        for suffix, column in (("", "estimate"), ("_lower", "lower"), ("_upper", "upper")):
            units[f"{measure.name}_gap{suffix}"] = gap[column]
        pairs[measure] = pair
    if len(pairs) < 2:
        return units
    (more_searches, fewer_searches), (more_hits, fewer_hits) = (
        _exact_tails(pair, measure) for measure, pair in pairs.items()
    )
    return units.assign(
        p_value_against=np.maximum(more_searches, fewer_hits),
        p_value_in_favour=np.maximum(fewer_searches, more_hits),
    )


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


def with_unit_verdicts(units: pd.DataFrame, is_withheld: bool) -> pd.DataFrame:
    """Gaebler and Goel (2024): conclude only where the benchmark and outcome tests agree.

    Both must reject in the same direction, so the p-value is the largest of the one-sided ones, doubled.
    Benjamini and Hochberg's adjustment allows for testing every unit and group at once.
    """
    if "p_value_against" not in units:
        return units
    against, in_favour = units["p_value_against"], units["p_value_in_favour"]
    p_value = np.clip(2 * np.minimum(against, in_favour), 0, 1)
    adjusted = adjust_p_values(p_value, "false_discovery")
    signs = np.where(against < in_favour, AGAINST, FAVOURS)
    verdict = np.where(adjusted < _FALSE_DISCOVERY_RATE, signs, INCONCLUSIVE)
    return units.assign(
        p_value=p_value, adjusted_p_value=adjusted, verdict=WITHHELD if is_withheld else verdict
    )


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
