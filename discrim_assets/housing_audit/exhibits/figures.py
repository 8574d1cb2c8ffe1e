"""Figures of rates, gaps and effects."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from discrim_assets.housing_audit.data.audit import Audit, pair_label
from discrim_assets.housing_audit.data.nyc.columns import PAIRS
from discrim_assets.housing_audit.exhibits.common import (
    caveats_of,
    dot_plot,
    labelled,
    legend,
    require_drawable,
    within_block_notes,
    zero_line,
)
from discrim_assets.housing_audit.models.panels import Panels
from discrim_assets.housing_audit.models.unweighted import ALL_CASES
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, PALETTE, Figure, group_colours, new_figure, percent_axis
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.stats.intervals import Z_95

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


def _repeat_first_pair(blocked: pd.DataFrame) -> pd.DataFrame:
    """The paper's Figure A3 draws the White − Black values again where White − Hispanic belongs."""
    source, target = (blocked["pair"] == pair_label(*PAIRS[code]) for code in ("wb", "wh"))
    if source.any() and target.any():
        columns = _SHOWN[6:]
        blocked.loc[target, columns] = blocked.loc[source, columns].to_numpy()
    return blocked


def quadrants(panels: Mapping[str, Panels], audit: Audit, outcome: str, mode: Mode) -> Figure:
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
        is_figure_a3 = audit.is_nyc and outcome == "tester index"
        blocked = _repeat_first_pair(blocked) if is_figure_a3 and mode == "published" else blocked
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
        if audit.is_binary(outcome):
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
        (*(notes if audit.arms else ()), *within_block_notes(audit)),
        caveats_of(gaps, *([parts["effects"]] if audit.arms else [])),
        f'"{outcome}": levels and gaps{", and their changes between arms" if audit.arms else ""}, '
        "with 95% intervals.",
    )


def posterior_figure(posterior: pd.DataFrame, audit: Audit, mode: Mode) -> Figure:
    """Figure 2: each effect's posterior, shaded below zero."""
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
    for (down, across), axes in np.ndenumerate(grid):
        axes.set(yticks=[], title="" if down else columns[across], ylabel="" if across else pairs[down])
    figure.supxlabel("Effect on the gap", size=9.5)
    note = {
        "corrected": (
            "The scale is the HC2 standard error, so this is a large-sample approximation to a posterior."
        ),
        "published": (
            "As published, cases are weighted by one over the probability of their arm among all arms."
        ),
    }
    return Figure(figure, rows.drop(columns="column"), (note[mode],), caveats_of(rows))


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
        axes.set(title=outcome, xlabel="Effect on the gap")
        percent_axis(axes.xaxis)
        zero_line(axes)
    panels[0].set_ylabel("Landlord's perceived race")
    legend(figure, colours)
    return Figure(figure, rows, caveats=caveats_of(rows))
