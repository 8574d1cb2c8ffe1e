"""Exhibits of the tests that need no model."""

import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.verdicts import WITHHELD
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table, group_colours, new_figure
from discrim_assets.platform.privacy.small_cells import blanked, small_cell_note, small_cells
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.checks import Counts
from discrim_assets.police_stops.data.sample import NO_STOPS, Sample
from discrim_assets.police_stops.data.small_cells import without_small_units
from discrim_assets.police_stops.exhibits.drawing import (
    against_reference,
    circle_areas,
    gap_note,
    gap_with_interval,
    largest_groups,
    same_limits,
    with_data_caveats,
    with_interval,
)
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, RateTests, verdict_counts
from discrim_assets.police_stops.models.summaries import Summary
from discrim_assets.police_stops.results.estimates import robust_verdicts
from discrim_assets.police_stops.results.words import MODEL_NAMES, Words, plural, words_for
from discrim_assets.police_stops.study import PoliceOptions

_FEWEST_STOPS_DRAWN = 30
_LIMITS = ["estimate", "lower", "upper"]
_CHOSEN = "Only the searches that officers chose are counted."


def _title(measure: str, words: Words) -> str:
    return words.search.title() if measure == "search" else "Hit"


def _scale(tests: RateTests, measure: str) -> tuple[int, str]:
    """What a rate is multiplied by, and the end of its heading."""
    return (1000, " per 1,000 residents") if measure == "search" and tests.is_per_resident else (100, ", %")


def _require_both_rates(tests: RateTests) -> None:
    if len(tests.measures) < 2:
        raise NotApplicable(tests.no_hit_rates or f"{NO_STOPS} This needs each group's residents.")


def _units(tests: RateTests) -> pd.DataFrame:
    if tests.units["unit"].nunique() < 2:
        raise NotApplicable(
            "This compares units, and fewer than two stopped both the reference group and another."
        )
    return tests.units


def shown_units(units: pd.DataFrame, options: PoliceOptions) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row per unit and group without its small cells, and a note if it had any."""
    shown = without_small_units(units, options)
    return shown, () if shown.equals(units) else (small_cell_note(options),)


def _rates(tests: RateTests, words: Words, options: PoliceOptions) -> tuple[pd.DataFrame, pd.DataFrame]:
    first = tests.rates[tests.rates["measure"] == tests.measures[0]].set_index("group")
    counted = "residents" if tests.is_per_resident else plural(words.event)
    data = pd.DataFrame({counted: first["n"]})
    display = data.copy()
    for measure in tests.measures:
        rates = tests.rates[tests.rates["measure"] == measure].set_index("group")
        rates = blanked(rates, small_cells(rates["n"], options), _LIMITS)
        for column, suffix in (("estimate", ""), ("lower", "_lower"), ("upper", "_upper")):
            data[f"{measure}_rate{suffix}"] = rates[column]
        scale, unit = _scale(tests, measure)
        display[f"{_title(measure, words)} rate{unit}"] = with_interval(rates, scale=scale)
    return data.reset_index(), display.reset_index()


@exhibit("table_1")
def rates_by_group(
    study: Study[PoliceOptions], sample: Sample, tests: RateTests, searched_cells: RateTests | None
) -> Table:
    """Stops, search rate and hit rate by group, with 95% intervals."""
    tests = searched_cells or tests
    words = words_for(sample, study)
    options = study.options
    data, display = _rates(tests.all_searches or tests, words, options)
    formats = {data.columns[1]: ",d"}
    if tests.all_searches:
        chosen, chosen_display = _rates(tests, words, options)
        rates = chosen.set_index("group").filter(like="_rate").add_prefix("discretionary_")
        data = data.join(rates, on="group")
        panels = {"Searches that the officer chose": chosen_display, "All searches": display}
        display = pd.concat(panels, names=["panel"]).reset_index("panel").reset_index(drop=True)
    is_hidden = small_cells(tests.rates["n"], options).any()
    return Table(data, formats, display, (small_cell_note(options),) if is_hidden else ())


@exhibit("table_3")
def verdicts_by_unit(tests: RateTests) -> Table:
    """Units in which the benchmark test, the outcome test, both or neither point against a group.

    The benchmark test points against a group searched more often than the reference group, and the outcome
    test against one whose searches succeed less often. Any difference counts, however small.
    """
    _require_both_rates(tests)
    units = _units(tests)
    left_out = int(units["hit_gap"].isna().sum())
    note = f"Left out for want of a hit rate: {left_out:,} of {len(units):,} pairs of a unit and a group."
    return Table(verdict_counts(units), notes=(note,) if left_out else ())


@exhibit("figure_3")
def rates_against_reference(study: Study[PoliceOptions], sample: Sample, tests: RateTests) -> Figure:
    """Each group's rates against the reference group's, unit by unit.

    A circle is a unit, sized by the group's stops there. On the dashed line the two rates are equal.
    """
    words = words_for(sample, study)
    options = study.options
    units, hidden = shown_units(_units(tests), options)
    measures = tests.measures
    shown = [f"{prefix}{measure}_rate" for measure in measures for prefix in ("reference_", "")]
    data = units[["unit", "group", "stops", *shown]]
    units = units.dropna(subset=["stops", "reference_stops"]).astype(
        {"stops": float, "reference_stops": float}
    )
    if units.empty:
        raise NotApplicable(small_cell_note(options))
    # One search in one stop would stretch the axes to 100%.
    is_large = units[["stops", "reference_stops"]].min(axis=1) >= _FEWEST_STOPS_DRAWN
    units = units[is_large] if is_large.any() else units
    groups, notes = largest_groups(units)
    if len(units) < len(data):
        notes += (f"A circle needs {_FEWEST_STOPS_DRAWN} {plural(words.event)} of both groups.",)
    notes += (*hidden, *([_CHOSEN] if tests.all_searches else []))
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
            name = f"{_title(measure, words)} rate"
            axes.set(xlabel=f"{name}: {tests.reference}", ylabel=f"{name}: {group}")
        same_limits(row, *(units.loc[units["group"].isin(groups), column] for column in (theirs, own)))
    return Figure(figure, data, notes)


@exhibit("robust_outcome_test", section="beyond", inherit_caveats=False)
def robust_outcome(
    study: Study[PoliceOptions], sample: Sample, counts: Counts, tests: RateTests, estimates: pd.DataFrame
) -> Table:
    """The robust outcome test.

    It concludes only when both gaps have a verdict and they agree. Gaps are those of the verdicts. It says
    nothing of the evidence that officers need, unless the threshold test agrees. Verdicts on units keep the
    false discovery rate at 5%. They are withheld when the records have a grave fault.
    """
    words = words_for(sample, study)
    _require_both_rates(tests)
    headlines = estimates[estimates["verdict"].notna()].set_index("group").sort_index()
    search, hit = (
        headlines.loc[headlines["estimand"] == f"{measure}_rate_gap", _LIMITS].add_prefix(f"{measure}_gap_")
        for measure in ("search", "hit")
    )
    data = search.join(hit)
    data["verdict"] = pd.Series(robust_verdicts(estimates), dtype="str").reindex(data.index).fillna(WITHHELD)
    by_group = tests.units.groupby("group")["verdict"]
    data["units"] = by_group.size()
    counted = {"units_with_lower_bar": AGAINST, "units_with_higher_bar": FAVOURS}
    for name, verdict in () if tests.is_withheld else counted.items():
        data[name] = by_group.agg(lambda verdicts, wanted=verdict: (verdicts == wanted).sum())
    gaps = {}
    for measure in tests.measures:
        scale, unit = _scale(tests, measure)
        heading = f"{_title(measure, words)} rate gap{unit.replace('%', 'points')}"
        gaps[heading] = gap_with_interval(data, f"{measure}_gap_estimate", f"{measure}_gap_", scale)
    headings = {name: f"Units with {verdict}" for name, verdict in counted.items()}
    display = pd.DataFrame(gaps).join(data.loc[:, "verdict":]).rename(columns=headings)
    formats = dict.fromkeys(display.loc[:, "units":], ",d")
    notes = (gap_note(tests.reference, "the rate's own units"), *([_CHOSEN] if tests.all_searches else []))
    table = Table(data.reset_index(), formats, display.reset_index(), notes)
    return with_data_caveats(table, counts)


@exhibit("units", section="beyond")
def every_unit(
    study: Study[PoliceOptions], sample: Sample, tests: RateTests, thresholds: Summary | None
) -> Table:
    """Every unit: rates, gaps and 95% intervals.

    The robust test's verdict allows for the number of units tested, and must hold among like stops. The
    intervals do neither: among many units,
    about one in twenty excludes zero by chance. A small unit's threshold gap is drawn towards the overall
    one, and is weak evidence about that unit.
    """
    words = words_for(sample, study)
    data = _units(tests)
    models = list(thresholds.cells["model"].unique()) if thresholds else []
    for model, cells in thresholds.cells.groupby("model", sort=False) if thresholds else ():
        columns = ["threshold", "threshold_lower", "threshold_upper", "gap", "gap_lower", "gap_upper"]
        data = data.join(
            cells.set_index(["unit", "group"])[columns].add_prefix(f"{model}_"), on=["unit", "group"]
        )
    data, hidden = shown_units(data, study.options)
    counted = plural(words.event)
    display = data[["unit", "group", "stops"]].rename(columns={"stops": counted})
    formats = {counted: ",d"}
    for measure in tests.measures:
        scale, unit = _scale(tests, measure)
        title = _title(measure, words)
        display[f"{title} rate{unit}"] = scale * data[f"{measure}_rate"]
        display[f"{title} gap"] = gap_with_interval(data, f"{measure}_gap", f"{measure}_gap_", scale)
        formats[f"{title} rate{unit}"] = ".1f"
    if "verdict" in data and not tests.is_withheld:
        display["Robust test"] = data["verdict"]
    for model in models:
        display[f"Threshold gap: {MODEL_NAMES[model].lower()}"] = gap_with_interval(
            data, f"{model}_gap", f"{model}_gap_"
        )
    notes = (gap_note(tests.reference, "the rate's own units"), *hidden)
    return Table(data, formats, display, (*notes, *([_CHOSEN] if tests.all_searches else [])))
