"""Gaps under each allowance, the groups' balance, crossed traits, and single firms or landlords."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.estimands import GAP_AT_LEVEL, INTERACTION, TRAIT_GAP
from discrim_assets.housing_audit.exhibits.common import labelled, table
from discrim_assets.housing_audit.exhibits.headline import SAME_AS_VERDICTS
from discrim_assets.housing_audit.models.clusters import ClusterGaps
from discrim_assets.housing_audit.models.refits import DesignFits
from discrim_assets.housing_audit.study import CROSSED, TRAITS
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.verdicts import WITHHELD
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, Table, group_colours, new_figure

_MOST_PANELS = 4


@exhibit("group_balance", section="diagnostics", needs=[TRAITS])
def group_balance_table(design: DesignFits) -> Table:
    """Whether the groups' contacts are alike in the covariates.

    A small Holm p means that they differ by more than chance, so that the raw gap may be due to that trait.
    """
    balance = design.balance
    if balance.empty:
        raise NotApplicable("This needs [columns] covariates or crossed.")
    columns = ["covariate", "estimate", "interval", "p_value", "p_holm"]
    return table(labelled(balance), columns, "pair", {"estimate": "Difference", "p_holm": "Holm p"})


@exhibit("crossed_traits", section="beyond", needs=[CROSSED], inherit_caveats=False)
def crossed_table(audit: Audit, estimates: pd.DataFrame) -> Table:
    """The gap at each level of a crossed trait, how it changes, and the trait's own gap."""
    comparisons = {
        GAP_AT_LEVEL: "{group} − {reference}, among {level}",
        INTERACTION: "That gap of {group}, among {level} − among {base_level}",
        TRAIT_GAP: "{level} − {base_level}",
    }
    rows = pd.concat(estimates[estimates["estimand"] == estimand] for estimand in comparisons)
    if rows.empty:
        raise NotApplicable("This needs traits varied along with the group, named by [columns] crossed.")
    rows = rows.sort_values("trait", kind="stable")
    rows.loc[rows["verdict"] == WITHHELD, ["lower", "upper"]] = np.nan
    rows["comparison"] = [
        comparisons[row["estimand"]].format_map(row | {"reference": audit.groups.reference})
        for row in rows.to_dict("records")
    ]
    rows = rows.drop(columns=["study", "subsample", "origin", "mode", "caveat"])
    columns = ["comparison", "estimate", "interval", "p_value"]
    return table(rows, columns, "trait", notes=[SAME_AS_VERDICTS], turned_for=audit)


@exhibit("cluster_gaps", section="beyond")
def cluster_table(audit: Audit, clusters: ClusterGaps) -> Table:
    """Each firm's or landlord's gap.

    Rank by the shrunk gap, which pulls a noisy estimate toward the average. One is singled out when its q
    value is under 0.05, so that at most 5% of those singled out are expected to be mistakes. The others are
    not cleared. Those with under 10 cases, or under 30 approaches from either group, are not listed.
    """
    rows = clusters.units.sort_values(["group", "shrunk", "estimate"], ascending=[True, False, False])
    signs = {1: "Fewer responses", -1: "More responses", 0: "No"}
    rows = rows.assign(singled_out=rows["sign"].map(signs).fillna("Not judged"), outcome=audit.outcomes[0])
    columns = ["unit", "group", "n", "estimate", "interval", "shrunk", "q_value", "singled_out"]
    headings = {"unit": "Firm or landlord", "n": "Cases", "estimate": "Own gap", "shrunk": "Shrunk gap"}
    caption = (
        f"Each firm's or landlord's gap in \"{audit.outcomes[0]}\": the group minus {audit.groups.reference}."
    )
    notes = list(rows["explanation"].dropna().unique())
    return table(rows, columns, None, headings, {"q_value": ".3f"}, notes, caption, turned_for=audit)


@exhibit("cluster_spread", section="beyond")
def cluster_figure(audit: Audit, clusters: ClusterGaps) -> Figure:
    """How the gap differs between firms or landlords.

    Look for how steep the line is: a flat one means that they behave alike. Their own gaps scatter
    more than their true ones do, because each holds noise.
    """
    rows = clusters.units.dropna(subset="shrunk").sort_values(["shrunk", "estimate"], ascending=False)
    if rows.empty:
        raise NotApplicable("This needs five firms or landlords that are large enough to judge.")
    groups = rows["group"].value_counts().index[:_MOST_PANELS]
    colours = group_colours(audit.groups.all, audit.groups.reference)
    figure, grid = new_figure(len(groups), 1, (8, 0.9 + 2.9 * len(groups)), squeeze=False)
    for axes, group in zip(grid[:, 0], groups, strict=True):
        own = rows[rows["group"] == group]
        rank = np.arange(1, len(own) + 1)
        is_flagged = (own["sign"] != 0).to_numpy(bool)
        points = -100 * own[["estimate", "shrunk"]]
        axes.plot(rank, points["estimate"], "o", color=GREY, markersize=3, alpha=0.6, label="Own gap")
        axes.plot(rank, points["shrunk"], color=colours[group], label="Shrunk gap")
        if is_flagged.any():
            flagged = points["estimate"][is_flagged]
            axes.plot(rank[is_flagged], flagged, "D", color=colours[group], label="Singled out")
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_xlabel("Firms or landlords, by shrunk gap")
        axes.set_ylabel(f"{group} − {audit.groups.reference} (percentage points)")
        axes.locator_params(axis="x", integer=True)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    rows = rows[rows["group"].isin(groups)]
    drawn = rows[["unit", "group"]].assign(
        own_gap_in_points=-100 * rows["estimate"], shrunk_gap_in_points=-100 * rows["shrunk"]
    )
    return Figure(figure, rows, as_drawn=drawn)
