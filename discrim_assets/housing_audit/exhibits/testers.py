"""Tester effects."""

import numpy as np

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import legend, require_drawable, table
from discrim_assets.housing_audit.models.testers import TesterFits
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, Table, group_colours, new_figure
from discrim_assets.platform.studies.settings import Mode


def tester_figure(fits: TesterFits, audit: Audit, outcome: str, mode: Mode) -> Figure:
    """Figure A4: each tester's predicted intercept."""
    every = fits.intercepts
    rows = every[every["outcome"] == outcome].sort_values("effect", kind="stable")
    if rows.empty:
        raise NotApplicable(f'"{outcome}" is absent, or does not vary enough for a tester model.')
    require_drawable(len(rows) // 2)
    notes = []
    if mode == "published" and audit.is_nyc:
        source = every[every["outcome"] == ("callback" if outcome == "callback" else "offer")]
        rows = rows.assign(conditional_sd=(source if len(source) else rows)["conditional_sd"].iloc[0])
        notes.append(
            "As published, every bar has one width, which outside the callback panel is the offers model's."
        )
    if rows["effect"].abs().max() < 1e-9:
        notes.append("The variance between testers is estimated at zero, so every prediction is zero.")
    colours = group_colours(audit.groups.all, audit.groups.reference)
    shades = [colours.get(group, GREY) for group in rows["group"]]
    x = np.arange(len(rows))
    figure, axes = new_figure(size=(8.5, 3.4))
    margin = 2 * rows["conditional_sd"]
    axes.vlines(x, rows["effect"] - margin, rows["effect"] + margin, color=shades, linewidth=1)
    axes.scatter(x, rows["effect"], c=shades, s=14)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xticks(x, rows["tester"], rotation=90, size=7)
    axes.set(xlabel="Tester", ylabel="Predicted intercept")
    legend(figure, colours)
    caption = f'Each tester\'s predicted intercept for "{outcome}", with two conditional standard deviations.'
    return Figure(figure, rows, tuple(notes), caption=caption)


def components_table(fits: TesterFits) -> Table:
    """Each source's share of an outcome's variance."""
    rows = fits.components
    share = rows["variance"] / rows.groupby(["sample", "outcome"])["variance"].transform("sum")
    columns = ["outcome", "component", "variance", "share", "n"]
    return table(rows.assign(share=share), columns, "sample", formats={"variance": ".4f", "share": ".1%"})
