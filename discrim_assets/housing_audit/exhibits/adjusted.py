"""The lasso's choices, the adjusted effects and their bootstrap."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import (
    PAPERS_DIRECTION,
    labelled,
    legend,
    limits,
    require_drawable,
    table,
)
from discrim_assets.housing_audit.models.adjustment import Adjusted
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.comparisons import KEYS
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import PALETTE, Figure, Table, new_figure, points_axis

_INTERVALS = {"percentile": PALETTE[0], "basic": PALETTE[1], "studentised": PALETTE[2]}


@exhibit("selected_covariates", section="diagnostics")
def selection_table(selection: pd.DataFrame, choices: Choices) -> Table:
    """The covariates that the lasso chose in each arm.

    The F tests follow selection, so their p-values are far too small to be read as evidence.
    """
    rows = labelled(selection).assign(
        covariates=["; ".join(names) or "none" for names in selection["covariates"]]
    )
    columns = ["pair", "outcome", "n", "covariates", "adjusted_r2", "f_statistic", "p_value", "share"]
    headings = {"adjusted_r2": "Adjusted R²", "f_statistic": "F", "share": "Repeats agreeing"}
    rule = "the best-fitting set" if choices.lasso_rule == "best" else "the set at the median penalty"
    note = f"Of {rows['repeats'].max():,} repeats, {rule} is kept if its F test has p below 0.05."
    return table(rows, columns, "arm", headings, {"share": ".0%"}, [note])


@exhibit("table_a15", section="appendix")
def adjusted_table(effects: pd.DataFrame, adjusted: Adjusted, choices: Choices) -> Table:
    """Intent-to-treat effects adjusted for the covariates that the lasso chose."""
    plain = effects[[*KEYS, "estimate", "std_error"]].set_axis(
        [*KEYS, "unadjusted", "unadjusted_error"], axis=1
    )
    rows = labelled(adjusted.effects.merge(plain, on=KEYS))
    for name in _INTERVALS:
        rows[name] = limits(rows[f"{name}_lower"], rows[f"{name}_upper"])
    other = "bootstrap_error" if choices.adjusted_error == "sandwich" else "sandwich_error"
    columns = ["pair", "outcome", "unadjusted", "unadjusted_error", "estimate", "std_error", "interval"]
    headings = {"unadjusted_error": "Its SE", "estimate": "Adjusted"}
    headings |= {"bootstrap_error": "Bootstrap SE", "sandwich_error": "Paper's SE"}
    source = "the paper's sandwich formula" if choices.adjusted_error == "sandwich" else "the bootstrap"
    note = (
        f"The standard error is from {source}. The last three intervals are from "
        f"{adjusted.draws.shape[1]:,} draws."
    )
    return table(rows, [*columns, "bootstrap_mean", other, *_INTERVALS], "contrast", headings, notes=[note])


def bootstrap_figure(adjusted: Adjusted, audit: Audit, place: int) -> Figure:
    """The draws of the contrast at `place`, or from the third place on, of all that remain."""
    rows = labelled(adjusted.effects)
    wanted = audit.contrasts[place : place + 1 if place < 2 else None]
    rows = rows[[pair in wanted for pair in zip(rows["treated"], rows["comparison"], strict=True)]]
    if rows.empty:
        raise NotApplicable("The study has no further contrast with enough cases to adjust.")
    require_drawable(2 * len(rows))
    width = min(3, len(rows))
    height = -(-len(rows) // width)
    figure, grid = new_figure(height, width, (max(6.0, 3.1 * width), 0.8 + 1.8 * height), squeeze=False)
    bins = []
    for axes, at, row in zip(grid.ravel(), rows.index, rows.to_dict("records"), strict=False):
        counts, edges = np.histogram(adjusted.draws[at].round(12), bins=30)
        axes.stairs(counts, edges, fill=True, color="#D0D0D0")
        axes.axvline(row["estimate"], color="black", linewidth=0.8)
        for step, (name, colour) in enumerate(_INTERVALS.items(), 1):
            axes.plot(
                [row[f"{name}_lower"], row[f"{name}_upper"]], [0.12 * step * counts.max()] * 2, color=colour
            )
        title = f"{row['outcome']}, {row['pair']}" + (f"\n{row['contrast']}" if len(wanted) > 1 else "")
        axes.set(title=title, yticks=[])
        axes.locator_params(axis="x", nbins=4)
        if audit.is_binary(row["outcome"]):
            points_axis(axes.xaxis)
        names = {name: row[name] for name in ("contrast", "pair", "outcome")}
        bins.append(pd.DataFrame({**names, "from": edges[:-1], "to": edges[1:], "draws": counts}))
    for axes in grid.ravel()[len(rows) :]:
        axes.set_visible(False)
    figure.supxlabel("Effect on the gap (percentage points, for a yes/no outcome)", size=9.5)
    figure.supylabel("Draws", size=9.5)
    legend(figure, _INTERVALS)
    caption = f"Bootstrap draws of the adjusted effects: {', '.join(dict.fromkeys(rows['contrast']))}."
    note = "Look for whether the three 95% intervals agree. The black line is the estimate."
    return Figure(figure, pd.concat(bins), (note, PAPERS_DIRECTION), caption=caption)


@exhibit("bootstrap_1", section="diagnostics")
def bootstrap_1(audit: Audit, adjusted: Adjusted) -> Figure:
    """Bootstrap draws for the first contrast."""
    return bootstrap_figure(adjusted, audit, 0)


@exhibit("bootstrap_2", section="diagnostics")
def bootstrap_2(audit: Audit, adjusted: Adjusted) -> Figure:
    """Bootstrap draws for the second contrast."""
    return bootstrap_figure(adjusted, audit, 1)


@exhibit("bootstrap_3", section="diagnostics")
def bootstrap_3(audit: Audit, adjusted: Adjusted) -> Figure:
    """Bootstrap draws for the remaining contrasts."""
    return bootstrap_figure(adjusted, audit, 2)
