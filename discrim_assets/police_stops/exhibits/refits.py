"""Exhibits of the model checks."""

import calendar
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform import needs
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import PALETTE, Figure, Table, group_colours, new_figure, percent_axis
from discrim_assets.police_stops.data.checks import Counts
from discrim_assets.police_stops.exhibits.drawing import with_data_caveats
from discrim_assets.police_stops.exhibits.thresholds import sampler_diagnostics, thresholds_by_panel
from discrim_assets.police_stops.models.refits import Baseline, Refit
from discrim_assets.police_stops.results.words import MODEL_NAMES
from discrim_assets.police_stops.study import THRESHOLDS, checks

_SUBSETS = {"age": "Age", "sex": "Sex", "time": "Time of day", "year": "Year"}
_CALENDAR = [*calendar.day_name, "Spring", "Summer", "Autumn", "Winter"]


def _gather(
    refits: Mapping[str, Refit], kinds: Sequence[str], needs: str
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The estimates of some kinds of refit, and the caveats of those alone."""
    chosen = {
        name: (refit, refit.thresholds)
        for name, refit in refits.items()
        if refit.kind in kinds and refit.thresholds
    }
    if not chosen:
        raise NotApplicable(f"This check needs {needs}, and its name in [options] checks.")
    frames = [
        fit.estimates.assign(subsample=name, kind=refit.kind, label=refit.label, **refit.settings)
        for name, (refit, fit) in chosen.items()
    ]
    unconverged = [name for name, (_, fit) in chosen.items() if not fit.diagnostics["converged"].all()]
    caveats = (
        [f"The sampler did not converge for {listed(unconverged)}; the diagnostics say how."]
        if unconverged
        else []
    )
    if apart := [name for name, (_, fit) in chosen.items() if fit.has_unshared_units]:
        caveats.append(f"In {listed(apart)}, some groups' thresholds are averaged over different units.")
    lacking = defaultdict(list)
    for name, (refit, _) in chosen.items():
        if refit.left_out:
            lacking[refit.left_out].append(name)
    caveats += [
        f"{listed(groups)} had too few searches in {listed(names)}. A fit to fewer groups can move every "
        "threshold, so compare its gaps rather than its levels."
        for groups, names in lacking.items()
    ]
    return pd.concat(frames, ignore_index=True), tuple(caveats)


def _levels(estimates: pd.DataFrame, *columns: str) -> pd.DataFrame:
    shown = ["subsample", *columns, "model", "group", "estimate", "lower", "upper"]
    return estimates.loc[estimates["estimand"] == "threshold", shown]


def _points(axes: Any, x: Any, rows: pd.DataFrame, **style: Any) -> None:
    axes.vlines(x, rows["lower"], rows["upper"], color=style["color"], linewidth=1.1)
    axes.plot(x, rows["estimate"], marker="o", markersize=4, **style)
    percent_axis(axes.yaxis)


def _model_note(data: pd.DataFrame) -> tuple[str, ...]:
    models = listed(MODEL_NAMES[model].lower() for model in data["model"].unique())
    advice = "A refit that the data cannot support is not shown; the list of subsamples says why."
    return (f"Fitted with {models}. {advice}",)


def _main_levels(baseline: Baseline, groups: Iterable[str]) -> tuple[pd.Series, dict[str, str]]:
    levels = baseline.thresholds.of("threshold").set_index("group")["estimate"]
    return levels, group_colours(groups, levels.index[0])  # the reference group comes first


@exhibit("figure_8", inherit_caveats=False, needs=[checks("a threshold fit", "noise")])
def noise(refit: dict[str, Refit], baseline: Baseline, counts: Counts) -> Figure:
    """Thresholds refitted when each stop's threshold is noisy.

    Counts are simulated from the fit, then refitted; bars are 95% intervals and dashed lines the fit itself.
    The result is robust if the gaps between groups survive.
    """
    estimates, caveats = _gather(refit, ["noise"], "a threshold fit")
    data = _levels(estimates, "sd")
    main, colours = _main_levels(baseline, counts.cells["group"])
    figure, axes = new_figure()
    for position, (group, rows) in enumerate(data.groupby("group", sort=False)):
        shift = 0.0005 * (position - (len(main) - 1) / 2)
        _points(axes, rows["sd"] + shift, rows, color=colours[str(group)], label=group)
        axes.axhline(main[group], color=colours[str(group)], linestyle="--", linewidth=0.9)
    axes.set(
        xlabel="Standard deviation of the noise in thresholds", ylabel="Refitted threshold", ylim=(0, None)
    )
    percent_axis(axes.xaxis)
    figure.legend(loc="outside upper center", ncols=5)
    drawn = Figure(figure, data.assign(main_estimate=data["group"].map(main)), _model_note(data), caveats)
    return with_data_caveats(drawn, counts)


@exhibit(
    "figure_9",
    inherit_caveats=False,
    needs=[checks("[columns] date, time, age or sex", "sex", "year", "age", "time")],
)
def subsets(refit: dict[str, Refit], baseline: Baseline, counts: Counts) -> Figure:
    """Thresholds refitted within subsets of the stops, with 95% intervals.

    A gap that persists in every subset is not explained by that characteristic.
    """
    estimates, caveats = _gather(refit, list(_SUBSETS), "enough stops with a date, time, age or sex")
    data = _levels(estimates, "kind", "label")
    _, colours = _main_levels(baseline, counts.cells["group"])
    kinds = [kind for kind in _SUBSETS if kind in set(data["kind"])]
    figure, grid = new_figure((len(kinds) + 1) // 2, min(len(kinds), 2), squeeze=False, sharey=True)
    handles = {}
    for axes, kind in zip(grid.ravel(), kinds, strict=False):
        own = data[data["kind"] == kind]
        places = {label: place for place, label in enumerate(own["label"].unique())}
        for group, rows in own.groupby("group", sort=False):
            shift = 0.1 * (list(colours).index(str(group)) - (len(colours) - 1) / 2)
            _points(
                axes, rows["label"].map(places) + shift, rows, color=colours[str(group)], linestyle="none"
            )
            handles[group] = axes.lines[-1]
        axes.set_xticks(list(places.values()), list(places))
        axes.set(xlabel=_SUBSETS[kind], xlim=(-0.5, len(places) - 0.5))
    for axes in grid.ravel()[len(kinds) :]:
        axes.set_axis_off()
    grid[0, 0].set_ylim(0, 1.05 * data["upper"].max())
    figure.supylabel("Threshold", size="medium")
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=5)
    drawn = Figure(figure, data, _model_note(data), caveats)
    return with_data_caveats(drawn, counts)


@exhibit("figure_10", inherit_caveats=False, needs=[checks("[columns] date", "placebo")])
def placebos(refit: dict[str, Refit], counts: Counts) -> Figure:
    """Placebo tests: the weekday or season in place of the group, with 95% intervals.

    These thresholds should be about equal. If they are not, the test finds gaps where none is likely. Their
    common level says little.
    """
    estimates, caveats = _gather(refit, ["placebo"], "each stop's date")
    data = _levels(estimates, "placebo").sort_values("group", key=lambda groups: groups.map(_CALENDAR.index))
    figure, grid = new_figure(1, data["placebo"].nunique(), squeeze=False, sharey=True)
    for axes, (placebo, rows) in zip(grid[0], data.groupby("placebo", sort=False), strict=True):
        _points(axes, np.arange(len(rows)), rows, color=PALETTE[0], linestyle="none")
        axes.set_xticks(
            np.arange(len(rows)), rows["group"].str[:3] if placebo == "weekday" else rows["group"]
        )
        axes.set(xlabel=str(placebo).title(), xlim=(-0.5, len(rows) - 0.5))
    grid[0, 0].set(ylabel="Threshold", ylim=(0, 1.25 * data["upper"].max()))
    drawn = Figure(figure, data, _model_note(data), caveats)
    return with_data_caveats(drawn, counts)


def refit_table(refits: Mapping[str, Refit], kind: str, needs: str) -> Table:
    """The thresholds of one kind of refit."""
    estimates, caveats = _gather(refits, [kind], needs)
    return replace(thresholds_by_panel(estimates, "label"), notes=_model_note(estimates), caveats=caveats)


@exhibit(
    "refit_sampler",
    section="diagnostics",
    inherit_caveats=False,
    needs=[*THRESHOLDS, needs.some_subsample(bool, "The study has no subsample.")],
)
def refit_diagnostics(refit: dict[str, Refit]) -> Table:
    """Convergence and fit of each refit."""
    refits = refit
    rows = {name: refit.thresholds.diagnostics for name, refit in refits.items() if refit.thresholds}
    if not rows:
        raise NotApplicable("No subsample has a threshold fit.")
    return sampler_diagnostics(pd.concat(rows, names=["subsample"]).reset_index("subsample"))


@exhibit(
    "all_searches",
    section="beyond",
    needs=[checks("[columns] discretionary", "all_searches")],
    inherit_caveats=False,
)
def all_searches(refit: dict[str, Refit], counts: Counts) -> Table:
    """Thresholds when the searches that officers did not choose count too."""
    return with_data_caveats(refit_table(refit, "all_searches", "[columns] discretionary"), counts)


@exhibit(
    "other_models", section="beyond", inherit_caveats=False, needs=[checks("a threshold fit", "variants")]
)
def other_models(refit: dict[str, Refit], counts: Counts) -> Table:
    """Thresholds under the other fast models and prior scales.

    The spread between models is uncertainty that no single interval shows.
    """
    return with_data_caveats(refit_table(refit, "variants", "a threshold fit"), counts)


@exhibit(
    "probable_cause",
    section="appendix",
    inherit_caveats=False,
    needs=[checks("[columns] basis", "probable_cause")],
)
def probable_cause(refit: dict[str, Refit], counts: Counts) -> Table:
    """Thresholds when only searches on probable cause count as searches."""
    return with_data_caveats(
        refit_table(refit, "probable_cause", "enough searches on probable cause"), counts
    )
