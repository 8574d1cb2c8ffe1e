"""The paper's illustration of its model, and the appendix's figures."""

from typing import Any

import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.exhibits.figures import draw_densities, judge_series
from discrim_assets.bail_decisions.exhibits.impact_tables import direction
from discrim_assets.bail_decisions.models.fit import Fit, impact_columns
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit
from discrim_assets.bail_decisions.models.hierarchical.model import Hyperparameters, expected_curve
from discrim_assets.bail_decisions.paper.models.judge_regressions import Line
from discrim_assets.bail_decisions.results.judges import shareable
from discrim_assets.bail_decisions.study import BailStudy, sentence
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import GREY, PALETTE, Figure, new_figure, percent_axis, points_axis
from discrim_assets.stats.intervals import Z_95


@exhibit("figure_a3", section="appendix")
def model_densities(study: BailStudy, fit: Fit, rates: JudgeRates, baseline: ModelFit) -> Figure:
    """Disparate impact across judges, at the hierarchical model's mean risks.

    Look for whether the curve of disparate impact lies where it does in Figure 3.
    """
    words = study.options.labels
    judges = pd.DataFrame(impact_columns(rates, baseline.model["mu"]))
    values, errors = baseline.summaries()
    impact = judges["impact"], judges["impact_se"], bool(abs(values[-1, 2]) > Z_95 * errors[-1, 2])
    series = {f"{words.release} gap": judge_series(fit, "gap"), "Disparate impact": impact}
    return draw_densities(
        series, fit, words, f"Disparate impact across {words.judges}, at the model's mean risks."
    )


@exhibit("figure_5", inherit_caveats=False)
def model_illustration(study: BailStudy, baseline: ModelFit) -> Figure:
    """How the hierarchical model's parameters shape the curve.

    An illustration, not an estimate. Unless varied, μ = 0.4, α = 0.2, β = 0, γ = 1.3, δ = 1, and ψ is 0 in
    the top row and 0.1 in the bottom row.
    """
    words = study.options.labels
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
    return Figure(figure, pd.concat(rows, ignore_index=True), is_illustration=True)


@exhibit("figure_a4", section="appendix")
def impact_against_gap(study: BailStudy, fit: Fit, impact_on_gap: Line) -> Figure:
    """Each decision-maker's posterior disparate impact against their posterior gap.

    Dots near the dotted line mean that differences in risk explain little of the gap.
    """
    data = shareable(fit.judges[["judge", "gap_posterior", "impact_posterior"]], fit)
    figure, axes = new_figure(size=(5.6, 4.8))
    ends = data["gap_posterior"].agg(["min", "max"])
    axes.scatter(
        data["gap_posterior"],
        data["impact_posterior"],
        s=14,
        color=PALETTE[2],
        alpha=0.6,
        linewidths=0,
        label=f"One {study.options.labels.judge}",
    )
    axes.plot(
        ends,
        impact_on_gap.intercept + impact_on_gap.slope * ends,
        color="black",
        linewidth=1.2,
        label=f"Slope {impact_on_gap.slope:.3f}, R² {impact_on_gap.r_squared:.3f}",
    )
    axes.plot(ends, ends, ":", color=GREY, label="Equal")
    axes.set(
        xlabel=f"{sentence(study.options.labels.release)} gap (percentage points)",
        ylabel="Disparate impact (percentage points)",
    )
    points_axis(axes.xaxis)
    points_axis(axes.yaxis)
    axes.legend()
    return Figure(figure, data, (direction(fit.groups, study.options.labels),), fit.impact_caveats)
