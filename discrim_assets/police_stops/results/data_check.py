"""The data check: what is known before any fit, and which analyses the data can support."""

from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.privacy.small_cells import blanked, small_cell_note, small_cells
from discrim_assets.police_stops.data.checks import Counts, group_totals
from discrim_assets.police_stops.data.sample import NO_SEARCHES, NO_STOPS, Sample, why_no_hit_rates
from discrim_assets.police_stops.data.threshold_cells import ThresholdCells
from discrim_assets.police_stops.models.darkness import why_no_darkness_test
from discrim_assets.police_stops.study import PoliceOptions


def check_data(
    sample: Sample,
    counts: Counts,
    for_threshold: ThresholdCells,
    options: PoliceOptions,
    could_refit_years: bool,
) -> DataCheck:
    """Counts by group, warnings and notes, and what each analysis lacks."""
    totals = group_totals(counts.cells, sample.groups.all)
    no_searches = None if sample.has_searches else NO_SEARCHES
    no_hits = no_searches or why_no_hit_rates(counts.tested)
    no_residents = "It needs [benchmark] or [columns] population." if counts.residents is None else None
    no_search_rate = no_searches or (
        None if sample.has_stops or not no_residents else f"{NO_STOPS} {no_residents}"
    )
    is_hidden = {
        "stops": not sample.has_stops,
        "searches": not sample.has_searches,
        "hits": no_hits,
        "unknown_outcomes": no_hits or not totals["unknown_outcomes"].any(),
    }
    hidden = [name for name in is_hidden if is_hidden[name]]
    notes = [*sample.notes, *for_threshold.notes]
    has_few_searches = small_cells(totals["searches"] - totals["unknown_outcomes"], options)
    if has_few_searches.any() and not no_hits:
        totals = blanked(totals, has_few_searches, ["hits"])
        notes.append(small_cell_note(options))
    if counts.chosen is not None:
        searches = counts.cells["searches"].sum()
        notes.append(
            f"Officers did not choose {searches - counts.chosen['searches'].sum():,} of the {searches:,} "
            "searches. The verdicts count those stops as having no search."
        )
    if len(counts.years) > 1 and could_refit_years and not for_threshold.obstacle:
        notes.append(f"To refit year by year, set [options] years = {list(counts.years)}.")
    no_darkness = why_no_darkness_test(options.darkness, counts.has_times, counts.has_positions)
    return DataCheck(
        sample.attrition,
        totals.drop(columns=hidden),
        counts.warnings,
        supports={
            "Benchmark test": no_search_rate,
            "Outcome test": no_hits,
            "Robust outcome test": no_hits or no_search_rate,
            "Threshold test": for_threshold.obstacle,
            "Veil-of-darkness test": no_darkness if sample.has_stops else NO_STOPS,
            "What follows a stop": None if sample.outcomes else "It needs [columns] outcomes.",
            "Why people are stopped": None if "reason" in sample.roles else "It needs [columns] reason.",
            "Officers beside their peers": None if counts.has_officers else "It needs [columns] officer.",
            "Stops per resident": no_residents if sample.has_stops else NO_STOPS,
        },
        notes=tuple(notes),
    )
