"""Exhibits of the tests that need no model."""

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table, group_colours, new_figure, quoted_numbers
from discrim_assets.police_stops.exhibits.drawing import (
    against_reference,
    circle_areas,
    largest_groups,
    same_limits,
    with_interval,
)
from discrim_assets.police_stops.models.darkness import MODELS
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, RateTests, verdict_counts
from discrim_assets.police_stops.models.summaries import Summary

_FEWEST_STOPS_DRAWN = 30


def _measures(tests: RateTests) -> list[str]:
    return list(tests.rates["measure"].unique())


def _units(tests: RateTests, needs_hits: bool = False) -> pd.DataFrame:
    if needs_hits and tests.no_hit_rates:
        raise NotApplicable(tests.no_hit_rates)
    if tests.units["unit"].nunique() < 2:
        raise NotApplicable(
            "This compares units, and fewer than two stopped both the reference group and another."
        )
    return tests.units


def rates_by_group(tests: RateTests) -> Table:
    search = tests.rates[tests.rates["measure"] == "search"].set_index("group")
    data = pd.DataFrame({"stops": search["n"]})
    display = data.copy()
    for measure in _measures(tests):
        rates = tests.rates[tests.rates["measure"] == measure].set_index("group")
        for column, suffix in (("estimate", ""), ("lower", "_lower"), ("upper", "_upper")):
            data[f"{measure}_rate{suffix}"] = rates[column]
        display[f"{measure.title()} rate, %"] = with_interval(rates)
    return Table(data.reset_index(), {"stops": ",d"}, display.reset_index())


def verdicts_by_unit(tests: RateTests) -> Table:
    units = _units(tests, needs_hits=True)
    left_out = int(units["hit_gap"].isna().sum())
    note = f"Left out for want of a hit rate: {left_out:,} of {len(units):,} pairs of a unit and a group."
    return Table(verdict_counts(units), notes=(note,) if left_out else ())


def rates_against_reference(tests: RateTests) -> Figure:
    units = _units(tests)
    measures = _measures(tests)
    shown = [f"{prefix}{measure}_rate" for measure in measures for prefix in ("reference_", "")]
    data = units[["unit", "group", "stops", *shown]]
    # One search in one stop would stretch the axes to 100%.
    is_large = units[["stops", "reference_stops"]].min(axis=1) >= _FEWEST_STOPS_DRAWN
    units = units[is_large] if is_large.any() else units
    groups, notes = largest_groups(units)
    if len(units) < len(data):
        notes += (f"A circle needs {_FEWEST_STOPS_DRAWN} stops of both groups; the figure's data have all.",)
    colours = group_colours(tests.rates["group"], tests.reference)
    size = (0.8 + 3 * len(groups), 3.1 * len(measures))
    figure, grid = new_figure(len(measures), len(groups), size, squeeze=False)
    for row, measure in zip(grid, measures, strict=True):
        theirs = f"reference_{measure}_rate"
        own = f"{measure}_rate"
        for axes, group in zip(row, groups, strict=True):
            cells = units[units["group"] == group]
            areas = circle_areas(cells["stops"], units["stops"].max())
            against_reference(axes, cells[theirs], cells[own], areas, colours[group])
            axes.set(
                xlabel=f"{measure.title()} rate: {tests.reference}", ylabel=f"{measure.title()} rate: {group}"
            )
        same_limits(row, *(units.loc[units["group"].isin(groups), column] for column in (theirs, own)))
    return Figure(figure, data, notes)


def robust_outcome(tests: RateTests) -> Table:
    if tests.no_hit_rates:
        raise NotApplicable(tests.no_hit_rates)
    search = tests.overall("search").sort_index()
    hit = tests.overall("hit")
    data = search[["estimate", "lower", "upper"]].add_prefix("search_gap_")
    data = data.join(hit[["estimate", "lower", "upper"]].add_prefix("hit_gap_"))
    data["verdict"] = [tests.verdict(group) for group in data.index]
    by_group = tests.units.groupby("group")["verdict"]
    data["units"] = by_group.size()
    counted = {"units_with_lower_bar": AGAINST, "units_with_higher_bar": FAVOURS}
    for name, verdict in () if tests.is_withheld else counted.items():
        data[name] = by_group.agg(lambda verdicts, wanted=verdict: (verdicts == wanted).sum())
    gaps = {
        f"{m.title()} rate gap, points": with_interval(data, f"{m}_gap_estimate", f"{m}_gap_")
        for m in ("search", "hit")
    }
    display = pd.DataFrame(gaps).join(data.loc[:, "verdict":])
    return Table(data.reset_index(), dict.fromkeys(data.loc[:, "units":], ",d"), display.reset_index())


def every_unit(tests: RateTests, summary: Summary | None) -> Table:
    data = _units(tests).copy()
    display = data[["unit", "group", "stops"]].copy()
    for measure in _measures(tests):
        display[f"{measure.title()} rate, %"] = 100 * data[f"{measure}_rate"]
        display[f"{measure.title()} gap"] = with_interval(data, f"{measure}_gap", f"{measure}_gap_")
    if "verdict" in data and not tests.is_withheld:
        display["Robust test"] = data["verdict"].str.removesuffix(" for the group")
    for model, cells in summary.cells.groupby("model", sort=False) if summary else ():
        columns = ["threshold", "threshold_lower", "threshold_upper", "gap", "gap_lower", "gap_upper"]
        data = data.join(
            cells.set_index(["unit", "group"])[columns].add_prefix(f"{model}_"), on=["unit", "group"]
        )
        display[f"Threshold gap, {model}"] = with_interval(data, f"{model}_gap", f"{model}_gap_")
    formats = {"stops": ",d", "Search rate, %": ".1f", "Hit rate, %": ".1f"}
    return Table(
        data, formats, display, (f"Each gap is {tests.reference} minus the group, in percentage points.",)
    )


def darkness_effects(darkness: pd.DataFrame) -> Table:
    ratios = np.exp(darkness[["estimate", "lower", "upper"]])
    display = pd.DataFrame(
        {
            "group": darkness["group"],
            "sample": darkness["model"].map(MODELS),
            "stops": darkness["n"],
            "Odds ratio after dark": with_interval(ratios, scale=1, spec=".2f"),
        }
    )
    return Table(darkness, {"stops": ",d"}, display)


def archive_numbers(facts: pd.Series, kinds: pd.DataFrame) -> Table:
    shares = {
        "native_american": "Native American drivers, of all stops",
        "unknown_race": "Drivers of other or unknown race, of all stops",
        "patrol_stops": "State patrol's share of stops",
        "patrol_searches": "State patrol's share of searches",
        "patrol_hits": "State patrol's share of hits",
        "largest_share": "The sample's departments, of all other stops",
        "consent_hit_rate": "Hit rate of consent searches",
        "warrant_share": "Searches under a warrant, of all searches",
        "arrest_searches": "Searches incident to arrest, of those plus arrests without a search",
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
