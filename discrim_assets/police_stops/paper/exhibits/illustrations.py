"""Figures 1 and 2, which explain the test and use no data."""

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import GREY, PALETTE, Figure, new_figure, percent_axis
from discrim_assets.police_stops.threshold import SIGNALS

# The paper's threshold, mean risk and total count for each group in each panel.
EXAMPLES = {
    "a": {"Group 1": (0.3, 0.352, 28.98), "Group 2": (0.351, 0.3878, 26.48)},
    "b": {"Group 1": (0.304, 0.354, 30.59), "Group 2": (0.254, 0.3385, 6.19)},
}
_NO_DATA = "An illustration: it uses none of this study's data."


@exhibit("figure_1", section="appendix")
def infra_marginality() -> Figure:
    """An illustration of why search and hit rates can mislead.

    The rates are the same in both panels, yet the thresholds (dashed) disfavour a different group in each.
    """
    figure, panels = new_figure(1, 2, sharey=True)
    signal = SIGNALS["beta"]
    risks = np.linspace(0.002, 0.9, 400)
    rows = []
    for axes, (panel, groups) in zip(panels, EXAMPLES.items(), strict=True):
        for colour, (group, values) in zip(PALETTE[1::-1], groups.items(), strict=True):
            level, phi, shape = (np.array([value]) for value in values)
            searched, hit = (
                float(rate[0]) for rate in signal.rates(phi, shape, signal.cut(phi, shape, level))
            )
            label = f"{group}: {searched:.0%} searched, {hit:.0%} hits"
            axes.plot(risks, signal.density(phi, shape, risks), color=colour, label=label)
            axes.axvline(values[0], color=colour, linestyle="--", ymax=0.8)
            rows.append((panel, group, *values, searched, hit))
        lower = min(groups, key=lambda name: groups[name][0])
        axes.set(
            title=f"({panel}) The bar is lower for {lower}",
            xlabel="Chance of carrying contraband",
            ylim=(0, 6),
        )
        axes.legend(loc="upper right")
        percent_axis(axes.xaxis)
    panels[0].set_ylabel("Density")
    columns = ["panel", "group", "threshold", "mean_risk", "total_count", "search_rate", "hit_rate"]
    return Figure(figure, pd.DataFrame(rows, columns=columns), (_NO_DATA,), is_illustration=True)


@exhibit("figure_2", section="appendix")
def model_diagram() -> Figure:
    """A diagram of the threshold model. Shaded boxes are observed."""
    nodes = {
        "Group effects": (0, 1),
        "Unit effects": (0, 0),
        "Distribution of risk\nin each unit and group": (1.15, 0.9),
        "Threshold\nin each unit and group": (1.15, 0.1),
        "Search rate": (2.3, 1),
        "Hit rate": (2.3, 0),
        "Searches\namong stops": (3.2, 1),
        "Hits\namong searches": (3.2, 0),
    }
    names = list(nodes)
    links = [(0, 2), (1, 2), (0, 3), (2, 4), (2, 5), (3, 4), (3, 5), (4, 6), (5, 7), (6, 7)]
    figure, axes = new_figure(size=(8.5, 2.6))
    boxes = {
        name: axes.text(
            *place,
            name,
            ha="center",
            va="center",
            bbox={"boxstyle": "round,pad=0.5", "fc": "#DDEBF5" if place[0] > 3 else "white", "ec": GREY},
        )
        for name, place in nodes.items()
    }
    edges = pd.DataFrame([(names[a], names[b]) for a, b in links], columns=["from", "to"])
    for start, end in edges.to_numpy():
        ends = {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
        axes.annotate(
            "", nodes[end], nodes[start], arrowprops={"arrowstyle": "-|>", "color": GREY, **ends}, zorder=5
        )
    axes.set(xlim=(-0.4, 3.6), ylim=(-0.3, 1.3))
    axes.set_axis_off()
    return Figure(figure, edges.replace("\n", " ", regex=True), (_NO_DATA,), is_illustration=True)
