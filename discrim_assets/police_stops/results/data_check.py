"""The data check: what is known before any fit, and which analyses the data can support."""

from discrim_assets.platform.results import DataCheck
from discrim_assets.police_stops.data.checks import Counts, group_totals
from discrim_assets.police_stops.data.sample import Sample, why_no_hit_rates
from discrim_assets.police_stops.data.threshold_cells import ThresholdCells
from discrim_assets.police_stops.models.darkness import why_no_darkness_test
from discrim_assets.police_stops.study import PoliceOptions


def check_data(
    sample: Sample, counts: Counts, for_threshold: ThresholdCells, options: PoliceOptions, refits_years: bool
) -> DataCheck:
    totals = group_totals(counts.cells, sample.groups.all)
    no_hits = why_no_hit_rates(counts.cells)
    hidden = (
        ["hits", "unknown_outcomes"]
        if no_hits
        else []
        if totals["unknown_outcomes"].any()
        else ["unknown_outcomes"]
    )
    notes = [*sample.notes, *for_threshold.notes]
    if len(counts.years) > 1 and not refits_years and "year" in options.checks and not for_threshold.obstacle:
        notes.append(f"To refit year by year, set [options] years = {list(counts.years)}.")
    return DataCheck(
        sample.attrition,
        totals.drop(columns=hidden),
        counts.warnings,
        supports={
            "Benchmark test": None,
            "Outcome test": no_hits,
            "Robust outcome test": no_hits,
            "Threshold test": for_threshold.obstacle,
            "Veil-of-darkness test": why_no_darkness_test(
                options.darkness, counts.has_times, counts.has_positions
            ),
        },
        notes=tuple(notes),
    )
