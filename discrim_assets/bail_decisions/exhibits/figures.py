"""The figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.exhibits.impact_tables import direction
from discrim_assets.bail_decisions.models.draws import SHARE_CAVEAT
from discrim_assets.bail_decisions.models.fit import Fit, curves_for
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit
from discrim_assets.bail_decisions.models.hierarchical.model import expected_curve
from discrim_assets.bail_decisions.models.impact import impact_over, joint_rates, risk_grid
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR, MODELS
from discrim_assets.bail_decisions.models.refits import Refit
from discrim_assets.bail_decisions.models.sensitivity import chosen_bandwidths
from discrim_assets.bail_decisions.models.support import DesignCaveats, require_outcome
from discrim_assets.bail_decisions.study import AN_OUTCOME, BailOptions, BailStudy, Words, sentence
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import CAVEATS, has_code
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, PALETTE, Figure, new_figure, percent_axis, points_axis
from discrim_assets.stats.shrinkage import posterior_density, shrink

_SIDES = ("reference", "other")
_STYLES = (":", "--", "-")
Curves = Mapping[str, Sequence[np.ndarray]]  # by name, then by group: (2, points)
Series = tuple[pd.Series, pd.Series, bool]  # estimates, errors, and whether the mean is clear of zero


def judge_series(fit: Fit, name: str) -> Series:
    share = fit.row(f"judge_{name}_share_positive", "linear" if name == "gap" else LOCAL_LINEAR)
    return fit.judges[name], fit.judges[f"{name}_se"], not has_code(share[CAVEATS], SHARE_CAVEAT.code)


def draw_densities(
    series: Mapping[str, Series], fit: Fit, words: Words, caption: str, caveats: Sequence[str] = ()
) -> Figure:
    if fit.judge_count < 5:
        raise NotApplicable(f"A distribution needs at least five {words.judges}.")
    shrunk = {label: shrink(found[0].to_numpy(), found[1].to_numpy() ** 2) for label, found in series.items()}
    reach = [one.mean + side * (4 * one.sd + 0.01) for one in shrunk.values() for side in (-1, 1)]
    grid = np.linspace(min(*reach, -0.01), max(*reach, 0.01), 241)
    rows = []
    figure, axes = new_figure(size=(7, 4.4))
    for (label, one), colour in zip(shrunk.items(), PALETTE[2:], strict=False):
        share = float(one.share_positive) if series[label][2] and one.sd > 0 else np.nan
        text = (
            f"{sentence(label)}: mean {100 * one.mean:.1f}, SD {100 * one.sd:.1f}"
            + f", {share:.0%} positive" * bool(share >= 0)
        )
        summary = {"series": label, "mean": float(one.mean), "sd": float(one.sd), "share_positive": share}
        if one.sd > 0:
            density = posterior_density(grid, one.means, one.sds, float(one.sd))
            axes.plot(grid, density, color=colour, label=text)
            axes.fill_between(grid, density, color=colour, alpha=0.12)
            rows.append(pd.DataFrame(summary | {"disparity": grid, "density": density}))
        else:
            axes.axvline(one.mean, color=colour, label=f"{text} (no detectable spread)")
            rows.append(pd.DataFrame([summary | {"disparity": float(one.mean), "density": np.nan}]))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(
        xlabel=f"Disparity: {fit.groups[0]} minus {fit.groups[1]} (percentage points)",
        ylabel=f"Density of {words.judges}",
        yticks=[],
        xlim=grid[[0, -1]],
        ylim=(0, None),
    )
    points_axis(axes.xaxis)
    figure.legend(loc="outside upper center")
    return Figure(
        figure,
        pd.concat(rows, ignore_index=True),
        (direction(fit.groups, words),),
        tuple(caveats),
        sentence(caption),
    )


@exhibit("figure_1", inherit_caveats=False)
def gap_densities(
    study: BailStudy, fit: Fit, design_caveats: DesignCaveats, refit: dict[str, Refit]
) -> Figure:
    """Release gaps across judges.

    Look for how much of the curve lies to one side of zero. Estimation error is taken out.
    """
    controlled = refit.get("controls")
    words = study.options.labels
    series = {"Adjusted for cells": judge_series(fit, "gap")}
    if controlled is not None:
        series["Also for controls"] = judge_series(controlled.fit, "gap")
    return draw_densities(
        series, fit, words, f"{words.release} gaps across {words.judges}.", design_caveats.general
    )


@exhibit("figure_3", needs=[AN_OUTCOME])
def impact_densities(study: BailStudy, fit: Fit) -> Figure:
    """Release gaps and disparate impact across judges.

    The distance between the two distributions is the part of the gap that differences in risk explain.
    """
    words = study.options.labels
    fit.require_support(words)
    series = {
        f"{words.release} gap": judge_series(fit, "gap"),
        "Disparate impact": judge_series(fit, "impact"),
    }
    caption = f"{words.release} gaps and disparate impact across {words.judges}."
    return draw_densities(series, fit, words, caption, fit.impact_caveats)


def _scatter(
    fit: Fit, curves: Curves, words: Words, outcome: str, known: Sequence[float] = ()
) -> tuple[Any, pd.DataFrame]:
    figure, panels = new_figure(1, 2, size=(9, 4.4), sharex=True, sharey=True)
    judges = fit.judges
    rows = []
    for at, (axes, side, group) in enumerate(zip(panels, _SIDES, fit.groups, strict=True)):
        shown_judges = judges[~judges[f"is_small_{side}"]]
        x, y, cases = (shown_judges[f"{name}_{side}"] for name in ("release", "misconduct", "cases"))
        axes.scatter(
            x,
            y,
            s=3 + 70 * cases / judges[f"cases_{side}"].max(),
            color=PALETTE[at],
            alpha=0.4,
            linewidths=0,
            label=f"One {words.judge}, for {group}",
        )
        rows.append(
            pd.DataFrame({"group": group, "series": "judge", "release_rate": x, "misconduct_rate": y})
        )
        for (label, curve), style in zip(curves.items(), _STYLES[-len(curves) :], strict=False):
            shown = curve[at][:, curve[at][0] >= judges[f"release_{side}"].min()]
            axes.plot(*shown, style, color="black", linewidth=1.3, label=None if at else label)
            rows.append(
                pd.DataFrame(
                    {"group": group, "series": label, "release_rate": shown[0], "misconduct_rate": shown[1]}
                )
            )
        if known:
            axes.plot(1, known[at], "D", color=PALETTE[2], label=None if at else "Known mean")
            rows.append(
                pd.DataFrame(
                    [{"group": group, "series": "known", "release_rate": 1.0, "misconduct_rate": known[at]}]
                )
            )
        axes.axvline(1, color=GREY, linewidth=0.8)
        axes.set(title=sentence(words.members(group)), xlabel=f"{sentence(words.release)} rate")
        percent_axis(axes.xaxis)
    panels[0].set_ylabel(sentence(outcome))
    percent_axis(panels[0].yaxis)
    figure.legend(loc="outside upper center", ncols=3)
    return figure, pd.concat(rows, ignore_index=True)


def extrapolations(fit: Fit, options: BailOptions, caption: str, caveats: Sequence[str] = ()) -> Figure:
    words = options.labels
    require_outcome(fit.has_outcome, words)
    release, misconduct, errors = (
        fit.judges[[pattern.format(side) for side in _SIDES]].to_numpy().T
        for pattern in ("release_{}", "misconduct_{}", "misconduct_{}_se")
    )
    grid = np.linspace(min(release.min(), 0.99), 1, 60)
    curves = {}
    for curve in curves_for(options):
        if curve.model not in fit.refused:
            fitted = np.array([curve.at(rate, release, misconduct, errors**-2) for rate in grid]).T
            curves[MODELS[curve.model]] = [np.array([grid, values]) for values in fitted]
    known = fit.results.loc[fit.results["estimand"] == "known_mean_risk", "estimate"].tolist()
    outcome = f"{'predicted ' * bool(known)}{words.misconduct} rate if {words.released}"
    figure, data = _scatter(fit, curves, words, outcome, known)
    return Figure(figure, data, tuple(fit.refused.values()), tuple(caveats), sentence(caption))


@exhibit("figure_6")
def model_curves(study: BailStudy, fit: Fit, monotone: ModelFit, baseline: ModelFit) -> Figure:
    """The hierarchical model's curves through the estimated rates.

    Each curve ends at the model's mean risk.
    """
    fits = [monotone, baseline]
    words = study.options.labels
    curves = {f"{one.variant.title()} model": expected_curve(one.model) for one in fits}
    return Figure(*_scatter(fit, curves, words, f"{words.misconduct} rate if {words.released}"))


@exhibit("figure_4", needs=[AN_OUTCOME])
def impact_contours(study: BailStudy, rates: JudgeRates, fit: Fit) -> Figure:
    """Disparate impact at every pair of mean risks that the data allow.

    Look for the line of no disparity: it shows what the risks would have to be to explain the gap. The edges
    assume that none, or all, of the people whose outcome is unseen would have had the bad outcome.
    """
    words = study.options.labels
    require_outcome(rates.has_outcome, words)
    assert rates.risk_bounds is not None
    grid = risk_grid(rates.risk_bounds)
    if np.ptp(grid, axis=0).min() < 1e-3:
        raise NotApplicable(f"Nearly all of one group are {words.released}, so their mean risk is known.")
    impacts = impact_over(grid, joint_rates(rates.values) @ rates.caseload, rates.shares)
    surface = [values.reshape(41, 41) for values in (*grid.T, 100 * impacts)]
    figure, axes = new_figure(size=(6.4, 4.8))
    limit = max(np.abs(surface[2]).max(), 0.1)
    filled = axes.contourf(*surface, levels=12, cmap="PuOr_r", vmin=-limit, vmax=limit)
    figure.colorbar(filled, label="Disparate impact (percentage points)")
    if impacts.min() < 0 < impacts.max():
        axes.clabel(axes.contour(*surface, levels=[0], colors="black"), fmt={0: "no disparity"})
    shown = [model for model in MODELS if fit.is_supported and model not in fit.refused]
    for model, marker in zip(shown, "s^o", strict=False):
        axes.plot(*fit.risk(model), marker, color="white", markeredgecolor="black", label=MODELS[model])
    if shown:
        figure.legend(loc="outside upper center", ncols=3)
    for axis, group in zip((axes.xaxis, axes.yaxis), fit.groups, strict=True):
        axis.set_label_text(f"Mean risk of {words.members(group)}")
        percent_axis(axis)
    data = pd.DataFrame({"risk_reference": grid[:, 0], "risk_other": grid[:, 1], "impact": impacts})
    return Figure(figure, data, (direction(fit.groups, words),))


@exhibit("bandwidth_sensitivity", section="appendix")
def bandwidth_figure(study: BailStudy, bandwidths: pd.DataFrame, rates: JudgeRates, fit: Fit) -> Figure:
    """The local linear estimates at other bandwidths, with 95% intervals.

    A narrow bandwidth uses only the most lenient decision-makers, and a wide one approaches the linear fit. A
    point is missing where mean risk fell outside its bounds.
    """
    chosen = chosen_bandwidths(rates, study.options)
    words = study.options.labels
    if bandwidths["estimate"].isna().all():
        raise NotApplicable("The local linear extrapolation gives no estimate at any bandwidth.")
    figure, (left, right) = new_figure(1, 2, size=(9, 3.9), sharex=True)
    lines = [(left, "mean_risk", group, PALETTE[at]) for at, group in enumerate(fit.groups)]
    for axes, estimand, group, colour in [*lines, (right, "disparate_impact", fit.groups[1], PALETTE[2])]:
        line = bandwidths[(bandwidths["estimand"] == estimand) & (bandwidths["group"] == group)]
        axes.plot(
            line["bandwidth"],
            line["estimate"],
            "o-",
            color=colour,
            markersize=4,
            label=sentence(words.members(group)),
        )
        axes.fill_between(
            line["bandwidth"], line["lower"], line["upper"], color=colour, alpha=0.15, linewidth=0
        )
    for axes in (left, right):
        axes.set(xscale="log", xlabel="Bandwidth")
        axes.set_xticks(widths := bandwidths["bandwidth"].unique(), [f"{width:g}" for width in widths])
        axes.minorticks_off()
        for width in set(np.minimum(chosen, widths.max())):
            axes.axvline(width, color=GREY, linestyle=":")
    left.set_ylabel("Mean risk")
    left.legend()
    percent_axis(left.yaxis)
    right.set_ylabel("Disparate impact (percentage points)")
    right.axhline(0, color=GREY, linewidth=0.8)
    # A narrow bandwidth's interval can be wide enough to flatten everything else.
    bounds = fit.row("disparate_impact", "bounds_95")
    low, high = right.get_ylim()
    right.set_ylim(max(low, min(bounds["lower"], 0) - 0.02), min(high, max(bounds["upper"], 0) + 0.02))
    points_axis(right.yaxis)
    used = " and ".join(
        f"{width:.2f} for {words.members(group)}" for width, group in zip(chosen, fit.groups, strict=True)
    )
    return Figure(
        figure,
        bandwidths,
        (f"Dotted lines mark the chosen bandwidths: {used}. {direction(fit.groups, words)}",),
        fit.impact_caveats,
    )


@exhibit("figure_2", needs=[AN_OUTCOME])
def figure_2(study: BailStudy, fit: Fit) -> Figure:
    """Judges' release and misconduct rates.

    Each dot is one decision-maker, sized by caseload. Where a curve meets the line at 100% is the estimate of
    mean risk. The further that lies from the dots, the more it rests on the curve's shape.
    """
    words = study.options.labels
    return extrapolations(
        fit, study.options, f"{words.judges}' {words.release} and {words.misconduct} rates."
    )
