"""Tester effects."""

import numpy as np

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import legend, nth_outcome, require_drawable, table
from discrim_assets.housing_audit.models.testers import TesterFits
from discrim_assets.housing_audit.study import SECOND_OUTCOME
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, Table, group_colours, new_figure, points_axis


def tester_figure(fits: TesterFits, audit: Audit, outcome: str) -> Figure:
    """Figure A4: each tester's predicted intercept."""
    every = fits.intercepts
    rows = every[every["outcome"] == outcome].sort_values("effect", kind="stable")
    if rows.empty:
        raise NotApplicable(f'"{outcome}" is absent, or does not vary enough for a tester model.')
    require_drawable(len(rows) // 2)
    notes = [
        "Look for bars that miss zero: such a tester was treated unlike the rest of their group.",
        *fits.notes,
    ]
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
    is_amount = outcome in audit.measures and not audit.is_binary(outcome)
    axes.set(xlabel="Tester", ylabel=f"Own effect ({outcome if is_amount else 'percentage points'})")
    if not is_amount:
        points_axis(axes.yaxis)
    legend(figure, colours)
    caption = f'Each tester\'s predicted intercept for "{outcome}", with two conditional standard deviations.'
    return Figure(figure, rows, tuple(notes), caption=caption)


@exhibit("variance_components", section="diagnostics")
def components_table(testers: TesterFits) -> Table:
    """How much of each outcome's variance lies between testers.

    With few testers and a large share here, a plain gap may reflect those individuals and not their groups.
    Only the gaps whose model is clustered or adjusted allow for that.
    """
    rows = testers.components
    share = rows["variance"] / rows.groupby(["sample", "outcome"])["variance"].transform("sum")
    columns = ["outcome", "component", "variance", "share", "n"]
    return table(rows.assign(share=share), columns, "sample", formats={"variance": ".4f", "share": ".1%"})


@exhibit("figure_a4a", section="appendix")
def figure_a4a(audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on the first outcome."""
    return tester_figure(testers, audit, nth_outcome(audit, 0))


@exhibit("figure_a4b", section="appendix", needs=[SECOND_OUTCOME])
def figure_a4b(audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on the second outcome."""
    return tester_figure(testers, audit, nth_outcome(audit, 1))
