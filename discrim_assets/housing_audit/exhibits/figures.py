"""Figures of rates, gaps and effects."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, pair_label
from discrim_assets.housing_audit.exhibits.common import (
    PAPERS_DIRECTION,
    caveats_of,
    dot_plot,
    labelled,
    legend,
    nth_outcome,
    require_drawable,
    within_block_notes,
    zero_line,
)
from discrim_assets.housing_audit.exhibits.headline import SAME_AS_VERDICTS, judged_effects, judged_gaps
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.levels import ALL_CASES
from discrim_assets.housing_audit.models.panels import Panels
from discrim_assets.housing_audit.study import SECOND_OUTCOME
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import (
    GREY,
    PALETTE,
    Figure,
    group_colours,
    new_figure,
    percent_axis,
    points_axis,
)

_SHOWN = [
    "quadrant",
    "model",
    "arm",
    "contrast",
    "group",
    "pair",
    "estimate",
    "std_error",
    "lower",
    "upper",
    "p_two_sided",
]


def quadrants(panels: Mapping[str, Panels], audit: Audit, outcome: str) -> Figure:
    """Levels on the left and effects on the right; groups above and their gaps below."""
    require_drawable(len(audit.pairs) * max(1, len(audit.contrasts)))
    if outcome not in panels:
        raise NotApplicable("No two groups have outcomes to compare.")
    fits = panels[outcome]
    levels = fits.levels
    rates, gaps = (
        rows.dropna(subset="arm") if audit.arms else rows.assign(arm=ALL_CASES)
        for rows in (levels.rates, labelled(levels.gaps))
    )
    by_group = group_colours(audit.groups.all, audit.groups.reference)
    by_pair = {
        pair_label(*pair): by_group[pair[1]]
        if pair in audit.reference_pairs
        else (GREY, *PALETTE[4:])[at % 5]
        for at, pair in enumerate(audit.pairs, -len(audit.reference_pairs))
    }
    height = 2.6 + 0.42 * max(len(audit.pairs), len(by_group)) * max(1, len(audit.arms), len(audit.contrasts))
    figure, grid = new_figure(2, 2 if audit.arms else 1, (10 if audit.arms else 7, height), squeeze=False)
    parts = {"levels": rates, "gaps": gaps}
    dot_plot(grid[0, 0], rates, "arm", "group", by_group)
    dot_plot(grid[1, 0], gaps, "arm", "pair", by_pair)
    if fits.changes is not None and fits.blocked is not None and fits.main is not None:
        blocked = labelled(fits.blocked)
        main = labelled(fits.main)
        parts |= {
            "changes in levels": fits.changes,
            "effects": pd.concat([blocked, main]),
        }
        dot_plot(grid[0, 1], parts["changes in levels"], "contrast", "group", by_group)
        dot_plot(grid[1, 1], blocked, "contrast", "pair", by_pair, shift=0.2, filled=False)
        dot_plot(grid[1, 1], main, "contrast", "pair", by_pair, shift=-0.2)
        grid[1, 0].axhspan(-0.5, 0.5, color="#F1F1F1", zorder=0)
    titles = [["Level by group", "Change in level between arms"], ["Gap between groups", "Effect on the gap"]]
    for (row, column), axes in np.ndenumerate(grid):
        axes.set_title(titles[row][column], loc="left")
        if not audit.is_binary(outcome):
            axes.set_xlabel(f'In units of "{outcome}"')
        elif row or column:
            axes.set_xlabel("Percentage points")
            points_axis(axes.xaxis)
        else:
            axes.set_xlabel(f'Share with "{outcome}"')
            percent_axis(axes.xaxis)
        if row or column:
            zero_line(axes)
        if column == grid.shape[1] - 1:
            legend(axes, by_pair if row else by_group, loc="center left", bbox_to_anchor=(1, 0.5), ncols=1)
    data = pd.concat([rows.assign(quadrant=name) for name, rows in parts.items()]).reindex(columns=_SHOWN)
    notes = (
        "Open markers are blocked differences in means; filled ones are the main estimator. The "
        "shaded band is the baseline.",
    )
    return Figure(
        figure,
        data,
        (PAPERS_DIRECTION, *(notes if audit.arms else ()), *within_block_notes(audit)),
        caveats_of(gaps, *([parts["effects"]] if audit.arms else [])),
        f'"{outcome}": levels and gaps{", and their changes between arms" if audit.arms else ""}, '
        "with 95% intervals.",
    )


def _as_judged(
    panels: Mapping[str, Panels], audit: Audit, estimates: pd.DataFrame, choices: Choices, place: int
) -> Figure:
    """With the verdicts' own gaps and intervals, unless the choices keep the plain ones."""
    outcome = nth_outcome(audit, place)
    if choices.keeps_plain_intervals or outcome not in panels:
        return quadrants(panels, audit, outcome)
    fits = panels[outcome]
    fits = replace(fits, levels=replace(fits.levels, gaps=judged_gaps(fits.levels.gaps, estimates, audit)))
    if fits.main is not None and fits.blocked is not None:
        main = judged_effects(labelled(fits.main), estimates, audit)
        fits = replace(fits, main=main, blocked=fits.blocked.assign(lower=np.nan, upper=np.nan))
    figure = quadrants({outcome: fits}, audit, outcome)
    return replace(figure, notes=(*figure.notes, SAME_AS_VERDICTS))


@exhibit("figure_1a", inherit_caveats=False)
def figure_1a(audit: Audit, panels: dict[str, Panels], estimates: pd.DataFrame, choices: Choices) -> Figure:
    """Levels, gaps and effects for the first outcome.

    Look for gaps and effects whose lines stay on one side of zero.
    """
    return _as_judged(panels, audit, estimates, choices, 0)


@exhibit("figure_1b", needs=[SECOND_OUTCOME], inherit_caveats=False)
def figure_1b(audit: Audit, panels: dict[str, Panels], estimates: pd.DataFrame, choices: Choices) -> Figure:
    """Levels, gaps and effects for the second outcome.

    Look for gaps and effects whose lines stay on one side of zero.
    """
    return _as_judged(panels, audit, estimates, choices, 1)
