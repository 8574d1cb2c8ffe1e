"""The figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.exhibits.impact_tables import direction
from discrim_assets.bail_decisions.models.draws import SHARE_CAVEAT
from discrim_assets.bail_decisions.models.fit import Fit, curves_for, impact_columns
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit
from discrim_assets.bail_decisions.models.hierarchical.model import Hyperparameters, expected_curve
from discrim_assets.bail_decisions.models.impact import impact_over, joint_rates, risk_grid
from discrim_assets.bail_decisions.models.judge_regressions import Line
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR, MODELS
from discrim_assets.bail_decisions.models.refits import Refit
from discrim_assets.bail_decisions.models.support import require_outcome
from discrim_assets.bail_decisions.results.judges import shareable
from discrim_assets.bail_decisions.study import BailOptions, Words, sentence
from discrim_assets.platform.caveats import CAVEATS, has_code
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, PALETTE, Figure, new_figure, percent_axis
from discrim_assets.stats.intervals import Z_95
from discrim_assets.stats.shrinkage import posterior_density, shrink

_SIDES = ("reference", "other")
_STYLES = (":", "--", "-")
Curves = Mapping[str, Sequence[np.ndarray]]  # by name, then by group: (2, points)
Series = tuple[pd.Series, pd.Series, bool]  # estimates, errors, and whether the mean is clear of zero


def _points_axis(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 8):g}")


def _series(fit: Fit, name: str) -> Series:
    share = fit.row(f"judge_{name}_share_positive", "linear" if name == "gap" else LOCAL_LINEAR)
    return fit.judges[name], fit.judges[f"{name}_se"], not has_code(share[CAVEATS], SHARE_CAVEAT.code)


def _densities(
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
        xlabel="Disparity (percentage points)",
        ylabel=f"Density of {words.judges}",
        yticks=[],
        xlim=grid[[0, -1]],
        ylim=(0, None),
    )
    _points_axis(axes.xaxis)
    figure.legend(loc="outside upper center")
    return Figure(
        figure,
        pd.concat(rows, ignore_index=True),
        (direction(fit.groups, words),),
        tuple(caveats),
        sentence(caption),
    )


def gap_densities(fit: Fit, controlled: Refit | None, words: Words, caveats: Sequence[str]) -> Figure:
    series = {"Adjusted for cells": _series(fit, "gap")}
    if controlled is not None:
        series["Also for controls"] = _series(controlled.fit, "gap")
    return _densities(series, fit, words, f"{words.release} gaps across {words.judges}.", caveats)


def impact_densities(fit: Fit, words: Words) -> Figure:
    fit.require_support(words)
    series = {f"{words.release} gap": _series(fit, "gap"), "Disparate impact": _series(fit, "impact")}
    caption = f"{words.release} gaps and disparate impact across {words.judges}."
    return _densities(series, fit, words, caption, fit.impact_caveats)


def model_densities(fit: Fit, rates: JudgeRates, baseline: ModelFit, words: Words) -> Figure:
    judges = pd.DataFrame(impact_columns(rates, baseline.model["mu"]))
    values, errors = baseline.summaries()
    impact = judges["impact"], judges["impact_se"], bool(abs(values[-1, 2]) > Z_95 * errors[-1, 2])
    series = {f"{words.release} gap": _series(fit, "gap"), "Disparate impact": impact}
    return _densities(
        series, fit, words, f"Disparate impact across {words.judges}, at the model's mean risks."
    )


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
            x, y, s=3 + 70 * cases / judges[f"cases_{side}"].max(), color=PALETTE[at], alpha=0.4, linewidths=0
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
    if curves or known:
        figure.legend(loc="outside upper center", ncols=4)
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


def model_curves(fit: Fit, fits: Sequence[ModelFit], words: Words) -> Figure:
    curves = {f"{one.variant.title()} model": expected_curve(one.model) for one in fits}
    return Figure(*_scatter(fit, curves, words, f"{words.misconduct} rate if {words.released}"))


def impact_contours(rates: JudgeRates, fit: Fit, words: Words) -> Figure:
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


def model_illustration(words: Words) -> Figure:
    usual: dict[str, Any] = {"mu": 0.4, "alpha": 0.2, "psi": 0.1, "gamma": 1.3, "delta": 1.0}
    changes: list[tuple[str, str, str, tuple[float, float], dict[str, float]]] = [
        ("Mean risk", "mu", "μ", (0.4, 0.3), {"psi": 0}),
        ("Mean signal quality", "alpha", "α", (1, 0), {"psi": 0}),
        ("Spread of signal quality", "psi", "ψ", (0.4, 0.1), {}),
        ("Signal quality rising with leniency", "beta", "β", (2, 0.1), {}),
    ]
    figure, panels = new_figure(2, 2, size=(8, 6), sharex=True, sharey=True)
    rows = []
    for axes, (title, name, symbol, pair, fixed) in zip(panels.flat, changes, strict=True):
        curves = expected_curve(Hyperparameters.of(**{**usual, **fixed, name: pair}), bins=40)
        for value, curve, colour in zip(pair, curves, PALETTE[2:], strict=False):
            axes.plot(*curve, color=colour, label=f"{symbol} = {value}")
            rows.append(
                pd.DataFrame(
                    {
                        "parameter": name,
                        "value": float(value),
                        "release_rate": curve[0],
                        "misconduct_rate": curve[1],
                    }
                )
            )
        axes.set_title(title)
        axes.legend(loc="upper left")
        percent_axis(axes.xaxis)
        percent_axis(axes.yaxis)
    figure.supxlabel(f"{sentence(words.release)} rate", fontsize=9.5)
    figure.supylabel(f"{sentence(words.misconduct)} rate if {words.released}", fontsize=9.5)
    return Figure(figure, pd.concat(rows, ignore_index=True))


def impact_against_gap(fit: Fit, line: Line, words: Words) -> Figure:
    data = shareable(fit.judges[["judge", "gap_posterior", "impact_posterior"]], fit)
    figure, axes = new_figure(size=(5.6, 4.8))
    ends = data["gap_posterior"].agg(["min", "max"])
    axes.scatter(
        data["gap_posterior"], data["impact_posterior"], s=14, color=PALETTE[2], alpha=0.6, linewidths=0
    )
    axes.plot(
        ends,
        line.intercept + line.slope * ends,
        color="black",
        linewidth=1.2,
        label=f"Slope {line.slope:.3f}, R² {line.r_squared:.3f}",
    )
    axes.plot(ends, ends, ":", color=GREY, label="Equal")
    axes.set(
        xlabel=f"{sentence(words.release)} gap (percentage points)",
        ylabel="Disparate impact (percentage points)",
    )
    _points_axis(axes.xaxis)
    _points_axis(axes.yaxis)
    axes.legend()
    return Figure(figure, data, caveats=fit.impact_caveats)


def bandwidth_figure(rows: pd.DataFrame, chosen: np.ndarray, fit: Fit, words: Words) -> Figure:
    if rows["estimate"].isna().all():
        raise NotApplicable("The local linear extrapolation gives no estimate at any bandwidth.")
    figure, (left, right) = new_figure(1, 2, size=(9, 3.9), sharex=True)
    lines = [(left, "mean_risk", group, PALETTE[at]) for at, group in enumerate(fit.groups)]
    for axes, estimand, group, colour in [*lines, (right, "disparate_impact", fit.groups[1], PALETTE[2])]:
        line = rows[(rows["estimand"] == estimand) & (rows["group"] == group)]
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
        axes.set_xticks(widths := rows["bandwidth"].unique(), [f"{width:g}" for width in widths])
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
    _points_axis(right.yaxis)
    used = " and ".join(
        f"{width:.2f} for {words.members(group)}" for width, group in zip(chosen, fit.groups, strict=True)
    )
    return Figure(
        figure,
        rows,
        (f"Dotted lines mark the chosen bandwidths: {used}. {direction(fit.groups, words)}",),
        fit.impact_caveats,
    )
