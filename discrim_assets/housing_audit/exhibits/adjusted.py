"""The lasso's choices, the adjusted effects and their bootstrap."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import labelled, legend, limits, require_drawable, table
from discrim_assets.housing_audit.models.adjustment import Adjusted
from discrim_assets.housing_audit.models.comparisons import KEYS
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import PALETTE, Figure, Table, new_figure
from discrim_assets.platform.studies.settings import Mode

_INTERVALS = {"percentile": PALETTE[0], "basic": PALETTE[1], "studentised": PALETTE[2]}


def selection_table(selection: pd.DataFrame, mode: Mode) -> Table:
    """The covariates chosen for each arm, pair and outcome."""
    rows = labelled(selection).assign(
        covariates=["; ".join(names) or "none" for names in selection["covariates"]]
    )
    columns = ["pair", "outcome", "n", "covariates", "adjusted_r2", "f_statistic", "p_value", "share"]
    headings = {"adjusted_r2": "Adjusted R²", "f_statistic": "F", "share": "Repeats agreeing"}
    rule = "the best-fitting set" if mode == "published" else "the set at the median penalty"
    note = f"Of {rows['repeats'].max():,} repeats, {rule} is kept if its F test has p below 0.05."
    return table(rows, columns, "arm", headings, {"share": ".0%"}, [note])


def adjusted_table(adjusted: Adjusted, effects: pd.DataFrame, mode: Mode) -> Table:
    """Table A15: adjusted effects beside unadjusted ones."""
    plain = effects[[*KEYS, "estimate", "std_error"]].set_axis(
        [*KEYS, "unadjusted", "unadjusted_error"], axis=1
    )
    rows = labelled(adjusted.effects.merge(plain, on=KEYS))
    for name in _INTERVALS:
        rows[name] = limits(rows[f"{name}_lower"], rows[f"{name}_upper"])
    other = "bootstrap_error" if mode == "published" else "sandwich_error"
    columns = ["pair", "outcome", "unadjusted", "unadjusted_error", "estimate", "std_error", "interval"]
    headings = {"unadjusted_error": "Its SE", "estimate": "Adjusted"}
    headings |= {"bootstrap_error": "Bootstrap SE", "sandwich_error": "Paper's SE"}
    source = "the paper's sandwich formula" if mode == "published" else "the bootstrap"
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
        names = {name: row[name] for name in ("contrast", "pair", "outcome")}
        bins.append(pd.DataFrame({**names, "from": edges[:-1], "to": edges[1:], "draws": counts}))
    for axes in grid.ravel()[len(rows) :]:
        axes.set_visible(False)
    legend(figure, _INTERVALS)
    caption = f"Bootstrap draws of the adjusted effects: {', '.join(dict.fromkeys(rows['contrast']))}."
    return Figure(figure, pd.concat(bins), caption=caption)
