"""The numbers that the paper gives in its text."""

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table, quoted_numbers
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.checks import Counts
from discrim_assets.police_stops.exhibits.thresholds import large_cells
from discrim_assets.police_stops.models.summaries import HIGH_RISK, Summary
from discrim_assets.police_stops.paper.files.nc_archive import AllStops, archive_facts
from discrim_assets.police_stops.study import PoliceOptions


@exhibit("quoted_archive", section="appendix")
def archive_numbers(all_stops: AllStops, counts: Counts) -> Table:
    """The facts that the paper quotes about the whole archive."""
    facts, kinds = archive_facts(all_stops, counts.cells)
    shares = {
        "native_american": "Native American drivers, of all stops",
        "unknown_race": "Drivers of other or unknown race, of all stops",
        "patrol_stops": "State patrol's share of stops",
        "patrol_searches": "State patrol's share of searches",
        "patrol_hits": "State patrol's share of hits",
        "largest_share": "The sample's departments, of all other stops",
        "consent_hit_rate": "Hit rate of consent searches",
        "warrant_share": "Searches under a warrant, of all searches",
        "arrest_searches": "Arrests with a search incident to them, of those plus unsearched arrests",
        "at_23": "Stops timed exactly 23:00",
        "at_00": "Stops timed exactly 00:00",
        "at_01": "Stops timed exactly 01:00",
        "odd_ages": "Ages outside 16 to 105",
    }
    rows = [("Stops", facts["stops"], ",d"), ("Departments", facts["departments"], ",d")]
    rows += [(text, facts[name], ".2%") for name, text in shares.items()]
    rows += [
        (f"Hits with {kind}: {group}", share, ".1%")
        for kind, by_group in kinds.set_index("group").items()
        for group, share in by_group.items()
    ]
    return quoted_numbers(rows)


@exhibit("quoted_results", section="appendix")
def result_numbers(study: Study[PoliceOptions], thresholds: Summary) -> Table:
    """The results that the paper quotes in its text."""
    unit = thresholds.focus_unit
    rows = []
    for extra in thresholds.extra_searches.itertuples():
        rows.append((f"Extra searches: {extra.group}, {extra.model}", extra.estimate, ",d"))
    cells = large_cells(thresholds, study.options)[0].query("unit == @unit")
    for measure in ("search", "hit"):
        rates = cells.drop_duplicates("group").set_index("group")[f"{measure}_rate"]
        rows += [(f"{measure.title()} rate in {unit}: {group}", rate, ".1%") for group, rate in rates.items()]
    rows += [
        (f"Threshold in {unit}: {cell.group}, {cell.model}", cell.threshold, ".1%")
        for cell in cells.itertuples()
    ]
    rows += [
        (
            f"People above {HIGH_RISK:.0%} risk in {unit}: {row.group} "
            f"over {thresholds.reference}, {row.model}",
            row.ratio,
            ".2f",
        )
        for row in thresholds.focus_high_risk.itertuples()
        if row.group != thresholds.reference
    ]
    return quoted_numbers(rows)
