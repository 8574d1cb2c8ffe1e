"""The paper's further views of the arms' effects."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from discrim_assets.housing_audit.data.audit import Audit, pair_label
from discrim_assets.housing_audit.exhibits.common import (
    PAPERS_DIRECTION,
    caveats_of,
    dot_plot,
    labelled,
    legend,
    require_drawable,
    table,
    zero_line,
)
from discrim_assets.housing_audit.exhibits.effects import effect_table, with_rounded_intervals
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.refits import Refit
from discrim_assets.housing_audit.paper.choices import follows_errata, with_swapped_tails
from discrim_assets.housing_audit.study import LANDLORD_RACES, NYC, AuditOptions
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import PALETTE, Figure, Table, group_colours, new_figure, points_axis
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study
from discrim_assets.stats.intervals import Z_95


@exhibit("table_a11", section="appendix")
def predicted_means_table(study: Study[AuditOptions], predicted: pd.DataFrame) -> Table:
    """The gap that the main regression predicts in each arm, averaged equally over blocks."""
    columns = ["pair", "outcome", "mean_treated", "mean_comparison", "difference", "percent_difference"]
    note = "A percentage is shown only where the comparison arm's gap is clearly not zero."
    notes = [note] if study.options.mode == "corrected" else []
    return table(labelled(predicted), columns, "contrast", formats={"percent_difference": ".1f"}, notes=notes)


@exhibit("figure_2")
def posterior_figure(study: Study[AuditOptions], audit: Audit, posterior: pd.DataFrame) -> Figure:
    """Posterior of each treatment's effect on the reference group's advantage.

    The prior is flat, so the shaded share restates a one-sided p-value and adds no evidence to it.
    """
    rows = labelled(posterior)
    rows["column"] = rows["outcome"] + "\n" + rows["contrast"]
    pairs = list(dict.fromkeys(rows["pair"]))
    columns = list(
        dict.fromkeys(
            rows.sort_values("outcome", key=lambda o: o.map(audit.outcomes.index), kind="stable")["column"]
        )
    )
    require_drawable(2 * len(pairs) * len(columns))
    size = (max(6.0, 2.4 * len(columns)), 0.9 + 1.8 * len(pairs))
    figure, grid = new_figure(len(pairs), len(columns), size, squeeze=False, sharex="col")
    for row in rows.to_dict("records"):
        axes = grid[pairs.index(row["pair"]), columns.index(row["column"])]
        df = row["df"]
        x = np.union1d(row["location"] + row["scale"] * np.linspace(-4, 4, 161), [0])
        t = (x - row["location"]) / row["scale"]
        density = (1 + t**2 / df) ** (-(df + 1) / 2) / (
            np.sqrt(df) * special.beta(0.5, df / 2) * row["scale"]
        )
        axes.plot(x, density, color=PALETTE[0])
        axes.fill_between(x, density, where=x <= 0, color=PALETTE[0], alpha=0.3, linewidth=0)
        axes.set_ylim(0, 1.3 * density.max())
        axes.text(
            0.03,
            0.97,
            f"{row['below_zero']:.1%} below 0",
            transform=axes.transAxes,
            va="top",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
        )
        zero_line(axes)
        if audit.is_binary(row["outcome"]):
            points_axis(axes.xaxis)
    for (down, across), axes in np.ndenumerate(grid):
        axes.set(yticks=[], title="" if down else columns[across], ylabel="" if across else pairs[down])
    figure.supxlabel("Effect on the gap (percentage points, for a yes/no outcome)", size=9.5)
    figure.supylabel("Posterior density", size=9.5)
    note = {
        "corrected": (
            "The scale is the HC2 standard error, so this is a large-sample approximation to a posterior."
        ),
        "published": (
            "As published, cases are weighted by one over the probability of their arm among all arms."
        ),
    }
    return Figure(
        figure, rows.drop(columns="column"), (note[study.options.mode], PAPERS_DIRECTION), caveats_of(rows)
    )


def landlord_figure(effects: Mapping[str, pd.DataFrame], audit: Audit, treated: str, mode: Mode) -> Figure:
    """`effects` holds the main estimates for each group of landlords."""
    if not effects:
        raise NotApplicable("This needs the case file's columns for the landlord's perceived race.")
    rows = labelled(pd.concat([part.assign(landlord=race) for race, part in effects.items()]))
    rows = rows[(rows["treated"] == treated) & (rows["comparison"] == audit.control)]
    rows = rows[(rows["first"] == audit.groups.reference) & (rows["outcome"] != "index")]
    if mode == "published":
        rows = rows.assign(
            lower=rows["estimate"] - Z_95 * rows["std_error"],
            upper=rows["estimate"] + Z_95 * rows["std_error"],
        )
    inner = rows["std_error"] * (1.64 if mode == "published" else special.stdtrit(rows["df"], 0.95))
    rows = rows.assign(lower_90=rows["estimate"] - inner, upper_90=rows["estimate"] + inner)
    by_group = group_colours(audit.groups.all, audit.groups.reference)
    colours = {pair_label(*pair): by_group[pair[1]] for pair in audit.reference_pairs}
    figure, panels = new_figure(1, 2, (9, 3.8), sharex=True, sharey=True)
    for axes, outcome in zip(panels, ("callback", "offer"), strict=True):
        own = rows[rows["outcome"] == outcome]
        dot_plot(axes, own.assign(lower=own["lower_90"], upper=own["upper_90"]), "landlord", "pair", colours)
        for bars in axes.collections:
            bars.set_linewidth(3)
        dot_plot(axes, own, "landlord", "pair", colours)
        axes.set(title=outcome, xlabel="Effect on the gap (percentage points)")
        points_axis(axes.xaxis)
        zero_line(axes)
    panels[0].set_ylabel("Landlord's perceived race")
    legend(figure, colours)
    return Figure(figure, rows, (PAPERS_DIRECTION,), caveats_of(rows))


def _by_landlord(refits: dict[str, Refit]) -> dict[str, pd.DataFrame]:
    found = {race: refits.get(f"landlord_{race.lower()}") for race in LANDLORD_RACES}
    return {race: fit.effects for race, fit in found.items() if fit and fit.effects is not None}


@exhibit("table_a7", section="appendix")
def table_a7(effects: pd.DataFrame, choices: Choices) -> Table:
    """Intent-to-treat effects on each gap: the main estimator.

    Weighted least squares on the contrast's two arms, with block effects. A case's weight is one over the
    probability of its arm, given that it is in one of the two.
    """
    return effect_table(with_rounded_intervals(effects, choices.decimals_behind_intervals), choices)


@exhibit("table_a10", section="appendix")
def table_a10(study: Study[AuditOptions], alternatives: pd.DataFrame, choices: Choices) -> Table:
    """Intent-to-treat effects from one regression on all arms.

    The column Tail gives the test that each row uses.
    """
    rows = alternatives[alternatives["model"] == "three_arm"]
    if follows_errata(study) and choices.one_sided:
        rows = with_swapped_tails(rows)
    return effect_table(rows, choices)


@exhibit("figure_a6", section="appendix", needs=[NYC])
def figure_a6(study: Study[AuditOptions], audit: Audit, refit: dict[str, Refit]) -> Figure:
    """Effect of the monitoring message, by the landlord's perceived race.

    Bars are 90% and 95% intervals. Differences between the groups of landlords are not tested.
    """
    return landlord_figure(_by_landlord(refit), audit, "monitoring", study.options.mode)


@exhibit("figure_a7", section="appendix", needs=[NYC])
def figure_a7(study: Study[AuditOptions], audit: Audit, refit: dict[str, Refit]) -> Figure:
    """Effect of the punitive message, by the landlord's perceived race.

    Bars are 90% and 95% intervals. Differences between the groups of landlords are not tested.
    """
    return landlord_figure(_by_landlord(refit), audit, "punitive", study.options.mode)


@exhibit("table_a21", section="appendix", needs=[NYC])
def table_a21(refit: dict[str, Refit], choices: Choices) -> Table:
    """The main estimates without the ads picked as likely to discriminate."""
    if "representative" not in refit or (effects := refit["representative"].effects) is None:
        raise NotApplicable("This needs cases whose column frame says representative.")
    return effect_table(effects, choices)
