"""Exhibits for an annual report: like stops, reasons, officers, and this year beside last."""

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import CAVEATS, gather_caveats
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, UNCLEAR, WITHHELD
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, PALETTE, Figure, Table, new_figure, percent_axis
from discrim_assets.platform.privacy.small_cells import small_cell_note
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.checks import Counts
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.exhibits.drawing import (
    circle_areas,
    gap_note,
    gap_with_interval,
    largest_groups,
    with_data_caveats,
    with_interval,
)
from discrim_assets.police_stops.models.change import Change
from discrim_assets.police_stops.models.officers import SEARCHING, SHARE, Officers
from discrim_assets.police_stops.models.rate_tests import RateTests
from discrim_assets.police_stops.models.reasons import Reasons
from discrim_assets.police_stops.results.words import MODEL_NAMES, plural, words_for
from discrim_assets.police_stops.study import OUTCOMES, PoliceOptions

_LIMITS = ["estimate", "lower", "upper"]
_VERDICTS = {NEGATIVE: "more", POSITIVE: "less", UNCLEAR: "unclear", WITHHELD: "no answer"}


def _rows(estimates: pd.DataFrame, estimands: list[str], labels: list[str]) -> pd.DataFrame:
    rows = estimates[estimates["estimand"].isin(estimands)]
    if rows.empty:
        raise NotApplicable("These data give no such estimate.")
    return rows.reindex(columns=["estimand", *labels, "group", *_LIMITS, "verdict"]).reset_index(drop=True)


def _gaps_shown(data: pd.DataFrame, **labels: pd.Series) -> pd.DataFrame:
    shown = {"Gap, points": gap_with_interval(data), "verdict": data["verdict"].map(_VERDICTS)}
    return pd.DataFrame(labels | shown)


@exhibit("like_stops", section="beyond", inherit_caveats=False)
def like_stops(
    study: Study[PoliceOptions], sample: Sample, counts: Counts, tests: RateTests, estimates: pd.DataFrame
) -> Table:
    """Gaps in searches and finds as more is held equal, with 95% intervals.

    The verdict holds equal only what was settled before the stop. The officer chooses the reason, so a gap
    that it removes has not been explained.
    """
    words = words_for(sample, study)
    measures = {"search_rate_gap": words.searches.title(), "hit_rate_gap": "Finds"}
    if tests.is_per_resident:
        del measures["search_rate_gap"]
    data = _rows(estimates, list(measures), ["model"]).sort_values("group", kind="stable")
    data = data[data["model"].str.contains("_discretionary") == bool(tests.all_searches)]
    data = data.sort_values("estimand", ascending=False, kind="stable").reset_index(drop=True)
    compared = data["model"].str.replace("_discretionary", "").map(MODEL_NAMES)
    display = _gaps_shown(data, panel=data["estimand"].map(measures), group=data["group"], compared=compared)
    return with_data_caveats(Table(data, display=display, notes=(gap_note(tests.reference),)), counts)


@exhibit("stop_reasons", section="beyond", inherit_caveats=False)
def stop_reasons(study: Study[PoliceOptions], reasons: Reasons, estimates: pd.DataFrame) -> Table:
    """Why each group is stopped, with 95% intervals.

    The gap compares stops at the same places and times. Its verdict allows for the number of comparisons.
    """
    keys = ["reason", "group"]
    gaps = _rows(estimates, ["reason_gap"], ["reason"]).dropna(subset="verdict").drop(columns="estimand")
    shares = reasons.shares[[*keys, "stops", "n", "estimate"]].rename(
        columns={"n": "all_stops", "estimate": "share"}
    )
    data = shares.merge(gaps, on=keys, how="left")
    sizes = {"stops": data["stops"], "Of all the group's": data["all_stops"], "share": data["share"]}
    display = _gaps_shown(data, panel=data["reason"], group=data["group"], **sizes)
    is_whole = len(data) == data["reason"].nunique() * data["group"].nunique()
    notes = (gap_note(reasons.reference), *([] if is_whole else [small_cell_note(study.options)]))
    return Table(data, {"stops": ",d", "Of all the group's": ",d", "share": ".1%"}, display, notes)


@exhibit("outcomes_by_reason", section="beyond", needs=[OUTCOMES])
def outcomes_by_reason(reasons: Reasons) -> Table:
    """What follows a stop, by its reason, with 95% intervals. These rates carry no verdict."""
    data = reasons.outcomes
    if data.empty:
        raise NotApplicable("No outcome is recorded.")
    data = data[data["n"] > 0]
    rates = data.assign(
        shown=with_interval(data), heading=data["outcome"].str.replace("_", " ").str.capitalize() + ", %"
    )
    keys = ["reason", "group"]
    display = (
        data[keys].drop_duplicates().join(rates.pivot(index=keys, columns="heading", values="shown"), on=keys)
    )
    return Table(data, display=display.rename(columns={"reason": "panel"}).reset_index(drop=True))


@exhibit("within_officers", section="beyond", inherit_caveats=False)
def within_and_between(
    study: Study[PoliceOptions],
    sample: Sample,
    counts: Counts,
    within_officers: pd.DataFrame,
    estimates: pd.DataFrame,
) -> Table:
    """Each gap, split into the parts within officers and between them, with 95% intervals.

    Only the part within officers speaks of how they treat people. The rest comes of who meets which officer.
    """
    keys = ["outcome", "group"]
    between = estimates[estimates["estimand"] == "between_officer_gap"].reindex(columns=[*keys, "estimate"])
    data = _rows(estimates, ["within_officer_gap"], ["outcome"]).drop(columns="estimand")
    data = data.merge(between.rename(columns={"estimate": "between"}), on=keys, how="left")
    panels = data["outcome"].fillna(words_for(sample, study).search).str.replace("_", " ").str.capitalize()
    display = _gaps_shown(data, panel=panels, group=data["group"]).rename(
        columns={"Gap, points": "Within officers"}
    )
    display["Between officers"] = -100 * data["between"]
    return with_data_caveats(
        Table(data, {"Between officers": ".1f"}, display, (gap_note(counts.reference),)), counts
    )


def _beside_peers(officers: Officers, estimates: pd.DataFrame, options: PoliceOptions) -> pd.DataFrame:
    """The rows that have a verdict, with each side's own figure."""
    keys = ["estimand", "officer", "group"]
    figures = officers.shareable(options).peers[[*keys, "n", "own", "peers"]]
    rows = _rows(estimates, [SHARE, SEARCHING], ["officer"]).merge(figures, on=keys)
    if (rows["verdict"] == WITHHELD).all():
        raise NotApplicable("No officer has enough like stops to be set beside the others.")
    return rows[rows["verdict"] != WITHHELD].rename(columns={"n": "stops"})


@exhibit("officers", section="beyond", inherit_caveats=False)
def every_officer(
    study: Study[PoliceOptions], sample: Sample, officers: Officers, estimates: pd.DataFrame
) -> Table:
    """Officers beside other officers at the same places and times, those who stand out first.

    A flag is a reason to look, not proof. Flags keep the false discovery rate at 5%. Each difference is
    shrunk towards zero. Its 95% interval is not, and allows for how much officers ordinarily differ.
    """
    words = words_for(sample, study)
    data = _beside_peers(officers, estimates, study.options)
    data = data.assign(is_plain=data["verdict"] == UNCLEAR)
    data = data.sort_values(["estimand", "is_plain", "officer"], ascending=[False, True, True], kind="stable")
    data = data.drop(columns="is_plain").reset_index(drop=True)
    is_share = data["estimand"] == SHARE
    panels = {
        SHARE: f"The group's share of {plural(words.event)}, %",
        SEARCHING: f"{words.search.title()} rate of the group minus that of {officers.reference}, points",
    }
    scale = np.where(is_share, 100, -100)
    display = _gaps_shown(
        data,
        panel=data["estimand"].map(panels),
        officer=data["officer"],
        group=data["group"],
        stops=data["stops"],
        own=scale * data["own"],
        peers=scale * data["peers"],
    ).rename(columns={"Gap, points": "Officer minus peers, points"})
    note = "An officer with too few like stops is not listed. The stored gaps have the opposite sign."
    caveats = estimates.loc[(estimates["estimand"] == SHARE) & (estimates["verdict"] != WITHHELD), CAVEATS]
    formats = {"stops": ",d", "own": ".1f", "peers": ".1f"}
    return Table(data, formats, display, (note,), gather_caveats(*caveats))


@exhibit("officer_shares", section="beyond", inherit_caveats=False)
def officer_shares(study: Study[PoliceOptions], officers: Officers, estimates: pd.DataFrame) -> Figure:
    """Whom each officer stops, beside other officers at the same places and times.

    A circle is an officer, sized by their stops. Look for filled circles far above the dashed line: those
    officers stop more of the group than their peers, by more than officers ordinarily differ.
    """
    rows = _beside_peers(officers, estimates, study.options)
    data = rows.loc[rows["estimand"] == SHARE, ["officer", "group", "stops", "own", "peers", "verdict"]]
    data = data.astype({"stops": float})
    if data.empty:
        raise NotApplicable("No officer has enough like stops to be set beside the others.")
    groups, notes = largest_groups(data.assign(stops=data["stops"] * data["own"]))
    figure, grid = new_figure(1, len(groups), (0.8 + 3 * len(groups), 3.6), squeeze=False)
    styles = {
        "Stands out": {"facecolors": PALETTE[1], "edgecolors": PALETTE[1]},
        "Does not stand out": {"facecolors": "none", "edgecolors": GREY},
    }
    for axes, group in zip(grid[0], groups, strict=True):
        own = data[data["group"] == group]
        is_flagged = own["verdict"] != UNCLEAR
        for (label, style), part in zip(styles.items(), (own[is_flagged], own[~is_flagged]), strict=True):
            areas = 6 + circle_areas(part["stops"], data["stops"].max()) / 3
            axes.scatter(
                part["peers"], part["own"], s=areas, linewidths=0.8, label=label, clip_on=False, **style
            )
        axes.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=0.9, label="Same as peers")
        limits = 0, min(1, 1.08 * own[["own", "peers"]].max(axis=None))
        axes.set(title=group, xlabel="Share of peers' like stops", ylabel="Share of the officer's stops")
        axes.set(xlim=limits, ylim=limits, box_aspect=1)
        percent_axis(axes.xaxis)
        percent_axis(axes.yaxis)
    legend = figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    for handle in legend.legend_handles[:2]:
        handle.set_sizes([40])
    return Figure(figure, data, notes)


@exhibit("search_concentration", section="beyond", inherit_caveats=False)
def search_concentration(
    study: Study[PoliceOptions], sample: Sample, counts: Counts, officers: Officers
) -> Figure:
    """How much of the searching a few officers do.

    Officers are ranked by their searches. The further the solid line lies above the dashed one, the more
    those officers search beyond their share of the stops.
    """
    workloads = officers.workloads
    if "searches" not in workloads or not workloads["searches"].any():
        raise NotApplicable("No officer is recorded as making a search.")
    words = words_for(sample, study)
    totals = workloads[["searches", "stops"]]
    data = (
        (totals.cumsum() / totals.sum()).add_prefix("share_of_").assign(officers=np.arange(len(totals)) + 1)
    )
    data = data[totals["stops"] >= study.options.smallest_cell].reset_index(drop=True)
    figure, axes = new_figure()
    for column, label, style in (("searches", words.searches, "-"), ("stops", "stops", "--")):
        shares = [0, *data[f"share_of_{column}"]]
        axes.plot([0, *data["officers"]], shares, style, color=PALETTE[0], label=f"Share of all {label}")
    axes.set(
        xlabel=f"Number of officers, those with most {words.searches} first", ylabel="Their share together"
    )
    axes.set(xlim=(0, None), ylim=(0, 1.02))
    percent_axis(axes.yaxis)
    axes.legend(loc="lower right")
    return with_data_caveats(Figure(figure, data), counts)


@exhibit("gap_change", section="beyond", inherit_caveats=False)
def gap_change(
    study: Study[PoliceOptions], sample: Sample, counts: Counts, change: Change, estimates: pd.DataFrame
) -> Table:
    """The gaps among like stops in two periods, and their change, with 95% intervals."""
    data = _rows(estimates, ["gap_in_period", "gap_change"], ["outcome", "period"])
    data = data.sort_values(["outcome", "group"], na_position="first", kind="stable").reset_index(drop=True)
    panels = data["outcome"].fillna(words_for(sample, study).search).str.replace("_", " ").str.capitalize()
    display = _gaps_shown(data, panel=panels, group=data["group"], period=data["period"].fillna("change"))
    return with_data_caveats(Table(data, display=display, notes=(gap_note(change.reference),)), counts)
