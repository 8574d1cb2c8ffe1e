"""Exhibits of the stop itself: darkness, what follows, residents, and results by year, reason and basis."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import CAVEATS, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table, group_colours, new_figure, percent_axis
from discrim_assets.platform.privacy.small_cells import small_cell_note
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.checks import Counts
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.exhibits.drawing import (
    gap_note,
    gap_with_interval,
    largest_groups,
    with_interval,
)
from discrim_assets.police_stops.models.breakdowns import Breakdowns
from discrim_assets.police_stops.models.darkness import MODELS
from discrim_assets.police_stops.models.outcomes import ADJUSTED, RAW, Outcomes
from discrim_assets.police_stops.models.residents import Residents
from discrim_assets.police_stops.results.words import Words, plural, words_for
from discrim_assets.police_stops.study import BASES, DATES, REASONS, PoliceOptions

_LIMITS = ["estimate", "lower", "upper"]
_SPLITS = {
    "year": "dates in two or more years",
    "reason": "two or more values of [columns] reason",
    "basis": "two or more values of [columns] basis",
}


def _odds_ratios(rows: pd.DataFrame, prefix: str = "") -> pd.Series:
    ratios = np.exp(rows[[prefix + name for name in _LIMITS]])
    return with_interval(ratios, f"{prefix}estimate", prefix, scale=1, spec=".2f")


@exhibit("veil_of_darkness", section="beyond")
def darkness_effects(darkness: pd.DataFrame) -> Table:
    """The veil-of-darkness test of the decision to stop.

    The odds that a stopped person is of the group rather than the reference group, after dark over in
    daylight, at the same clock time and place. Below 1 suggests bias. The 95% intervals are clustered by
    date. The verdict rests on each group's first row, which takes in the two checks of the seasons.
    """
    display = pd.DataFrame(
        {
            "group": darkness["group"],
            "sample": darkness["model"].map(MODELS),
            "stops": darkness["n"],
            "Odds ratio after dark": _odds_ratios(darkness),
        }
    )
    return Table(darkness.drop(columns="caveats"), {"stops": ",d"}, display)


@exhibit("darkness_by_unit", section="beyond")
def darkness_by_unit(dark_units: pd.DataFrame, counts: Counts) -> Table:
    """The veil-of-darkness test in each unit that has enough evening stops.

    Verdicts keep the false discovery rate at 5% over all units and groups. The 95% intervals do not: among
    many units, about one in twenty excludes 1 by chance.
    """
    is_withheld = bool(counts.caveats)
    verdicts = dark_units["sign"].map({-1: "fewer after dark", 0: "unclear", 1: "more after dark"})
    data = dark_units.drop(columns="sign").assign(verdict="withheld" if is_withheld else verdicts)
    display = data[["unit", "group"]].assign(
        **{
            "Evening stops": data["n"],
            "Odds ratio, all year": _odds_ratios(data, "all_year_"),
            "Checked against the seasons": _odds_ratios(data),
            "Checked at clock changes": data["has_clock_change"],
            "Verdict": data["verdict"],
        }
    )
    return Table(data, {"Evening stops": ",d"}, display)


def _beside(estimates: pd.DataFrame, keys: list[str], columns: dict[str, pd.Series]) -> pd.DataFrame:
    """A row per `keys`, with the estimate and limits of each selection of rows under its own prefix."""
    first, *others = (
        estimates[is_chosen].set_index(keys)[_LIMITS].add_prefix(f"{name}_")
        for name, is_chosen in columns.items()
    )
    for other in others:
        first = first.join(other)
    return first.reset_index()


def _shown(data: pd.DataFrame, name: str, scale: float = 100, spec: str = ".1f") -> pd.Series:
    return with_interval(data, f"{name}_estimate", f"{name}_", scale, spec)


def _gap_shown(data: pd.DataFrame, name: str, scale: float = 100) -> pd.Series:
    return gap_with_interval(data, f"{name}_estimate", f"{name}_", scale)


@exhibit("after_the_stop", section="beyond", inherit_caveats=False)
def outcome_gaps(outcomes: Outcomes, estimates: pd.DataFrame) -> Table:
    """What follows a stop, with 95% intervals.

    The adjusted gap compares stops in one unit with the same reason, time of day, year, age and sex, as far
    as the records hold them. A positive gap means that the group meets the outcome more often.
    """
    is_gap = estimates["estimand"] == "outcome_gap"
    columns = {
        "rate": estimates["estimand"] == "outcome_rate",
        "raw_gap": is_gap & (estimates["model"] == RAW),
        "adjusted_gap": is_gap & (estimates["model"] == ADJUSTED),
    }
    data = _beside(estimates, ["outcome", "group"], columns)
    display = pd.DataFrame(
        {
            "panel": data["outcome"].str.replace("_", " ").str.capitalize(),
            "group": data["group"],
            "Rate, %": _shown(data, "rate"),
            "Gap within units": _gap_shown(data, "raw_gap"),
            "Adjusted gap": _gap_shown(data, "adjusted_gap"),
        }
    )
    table = Table(
        data,
        display=display,
        notes=(gap_note(outcomes.reference),),
    )
    return _with_row_caveats(table, estimates, "outcome_gap")


@exhibit(
    "stops_per_resident",
    section="beyond",
    inherit_caveats=False,
)
def stops_per_resident(
    study: Study[PoliceOptions], sample: Sample, residents: Residents, estimates: pd.DataFrame
) -> Table:
    """Stops per resident over the whole period, with 95% intervals."""
    reference = residents.reference
    words = words_for(sample, study)
    is_ratio = (estimates["estimand"] == "stop_rate_ratio") & estimates["unit"].isna()
    columns = {
        "rate": estimates["estimand"] == "stop_rate",
        "ratio": is_ratio & (estimates["model"] == "residents"),
        "ratio_within_units": is_ratio & (estimates["model"] != "residents"),
        "gap": (estimates["estimand"] == "stop_rate_gap") & estimates["verdict"].notna(),
    }
    data = _beside(estimates, ["group"], columns)
    display = pd.DataFrame(
        {
            "group": data["group"],
            f"Stops per 1,000 {words.residents}": _shown(data, "rate", 1000),
            f"Ratio to {reference}": _shown(data, "ratio", 1, ".2f"),
            "Ratio within units": _shown(data, "ratio_within_units", 1, ".2f"),
            "Gap per 1,000": _gap_shown(data, "gap", 1000),
        }
    )
    note = gap_note(reference, "stops per 1,000, within units where there are several")
    table = Table(data, display=display, notes=(note,))
    return _with_row_caveats(table, estimates, "stop_rate_gap")


@exhibit("stops_per_resident_by_unit", section="beyond")
def stops_per_resident_by_unit(study: Study[PoliceOptions], sample: Sample, residents: Residents) -> Table:
    """Stops per resident in each unit, with the 95% interval of their ratio.

    The intervals take each stop as a separate event, and do not allow for the number of units.
    """
    options = study.options
    units = residents.shareable(options).units
    if units.empty:
        raise NotApplicable("This needs residents in several units, with enough stops to show.")
    names = {"events": "stops", "trials": "residents"}
    data = units.rename(columns=names | {f"their_{old}": f"reference_{new}" for old, new in names.items()})
    per_thousand = f"per 1,000 {words_for(sample, study).residents}"
    rates = {
        f"Stops {per_thousand}": 1000 * data["stops"] / data["residents"],
        f"{residents.reference}, {per_thousand}": 1000
        * data["reference_stops"]
        / data["reference_residents"],
    }
    display = data[["unit", "group", "stops"]].assign(**rates, ratio=with_interval(data, scale=1, spec=".2f"))
    notes = (small_cell_note(options),) if len(units) < len(residents.units) else ()
    return Table(data, {"stops": ",d"} | dict.fromkeys(rates, ",.1f"), display, notes)


def _split(breakdowns: Breakdowns, by: str) -> pd.DataFrame:
    if "stops" not in (rows := breakdowns.of(by)):
        raise NotApplicable(f"This needs {_SPLITS[by]}, in cells that are large enough to show.")
    return rows


def breakdown_table(breakdowns: Breakdowns, by: str, words: Words, options: PoliceOptions) -> Table:
    """A panel for each year, reason or basis."""
    data = _split(breakdowns, by)
    panels = data["level"].str[:1].str.upper() + data["level"].str[1:]
    counted = words.searches if by == "basis" else plural(words.event)
    display = pd.DataFrame({"panel": panels, "group": data["group"], counted: data["stops"]})
    display["share"] = data["share"]
    for measure, name in (("search", words.search.title()), ("hit", "Hit")):
        if f"{measure}_rate" in data:
            display[f"{name} rate, %"] = with_interval(data, f"{measure}_rate", f"{measure}_rate_")
        if f"{measure}_gap" in data:
            display[f"{name} rate gap"] = gap_with_interval(data, f"{measure}_gap", f"{measure}_gap_")
    notes = [gap_note(breakdowns.reference)]
    is_hidden = data["stops"].isna()
    if "hit_rate" in data:
        is_hidden |= data["hit_rate"].isna() & (data["searches"] > 0)
    if is_hidden.any():
        notes.append(small_cell_note(options))
    return Table(data, {counted: ",d", "share": ".1%"}, display, tuple(notes))


@exhibit("trends", section="beyond", needs=[DATES])
def trends(study: Study[PoliceOptions], sample: Sample, breakdowns: Breakdowns) -> Figure:
    """Trends by year.

    Look for lines that move apart or together. Bands are 95% intervals. A sudden step marks a reform, or a
    change in recording.
    """
    words = words_for(sample, study)
    data = _split(breakdowns, "year")
    titles = {
        "share": f"Share of {plural(words.event)}",
        "search_rate": f"{words.search.title()} rate",
        "hit_rate": "Hit rate",
    }
    panels = {column: title for column, title in titles.items() if column in data}
    places = {level: place for place, level in enumerate(data["level"].unique())}
    groups, notes = largest_groups(data.astype({"stops": float}))
    colours = group_colours(breakdowns.rows["group"], breakdowns.reference)
    figure, grid = new_figure(1, len(panels), squeeze=False)
    ticks = list(places)[:: len(places) // 7 + 1]
    for axes, (column, title) in zip(grid[0], panels.items(), strict=True):
        for group in (group for group in colours if group in groups):
            own = data[data["group"] == group]
            x = own["level"].map(places)
            axes.plot(x, own[column], marker="o", markersize=3.5, color=colours[group], label=group)
            if f"{column}_lower" in own:
                limits = own[f"{column}_lower"], own[f"{column}_upper"]
                axes.fill_between(x, *limits, color=colours[group], alpha=0.15, linewidth=0)
        axes.set(xlabel="Year", ylabel=title, ylim=(0, None))
        axes.set_xticks([places[level] for level in ticks], ticks)
        percent_axis(axes.yaxis)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return Figure(figure, data, notes)


def _with_row_caveats(table: Table, estimates: pd.DataFrame, estimand: str) -> Table:
    """A table made from the estimates takes its own rows' caveats, and not those of every fit upstream."""
    return replace(table, caveats=gather_caveats(*estimates.loc[estimates["estimand"] == estimand, CAVEATS]))


@exhibit("by_year", section="beyond", needs=[DATES])
def by_year(study: Study[PoliceOptions], sample: Sample, breakdowns: Breakdowns) -> Table:
    """Rates and gaps by year, with 95% intervals.

    Gaps are within units where there are several. These describe the records and carry no verdict: the
    intervals allow neither for the time of day nor for the number of comparisons.
    """
    return breakdown_table(breakdowns, "year", words_for(sample, study), study.options)


@exhibit("by_reason", section="beyond", needs=[REASONS])
def by_reason(study: Study[PoliceOptions], sample: Sample, breakdowns: Breakdowns) -> Table:
    """Rates and gaps by the reason for the stop, with 95% intervals.

    The share is the group's part of the stops for that reason. These describe the records and carry no
    verdict: the intervals allow neither for the time of day nor for the number of comparisons.
    """
    return breakdown_table(breakdowns, "reason", words_for(sample, study), study.options)


@exhibit("by_basis", section="beyond", needs=[BASES])
def by_basis(study: Study[PoliceOptions], sample: Sample, breakdowns: Breakdowns) -> Table:
    """Hit rates and gaps by the basis of the search, with 95% intervals.

    Every basis is shown, whether or not the officer chose to search. These describe the records and carry no
    verdict: the intervals allow neither for the time of day nor for the number of comparisons.
    """
    return breakdown_table(breakdowns, "basis", words_for(sample, study), study.options)
