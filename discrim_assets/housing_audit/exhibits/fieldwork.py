"""How the experiment was run: blocks, delivery, timing and balance."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.checks import block_sizes
from discrim_assets.housing_audit.models.means import frequency_variance
from discrim_assets.housing_audit.study import ARMS, COVARIATES, DATES, RECEIVED
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, Table, new_figure

_MOST_BLOCKS = 200


def counts_table(counts: pd.DataFrame, totals: pd.Series | float, down: str, across: str) -> Table:
    """A cross-tabulation shown as "count (share)". `totals` is the base of each row's shares."""
    shares = counts.div(totals, axis=0)
    data = pd.DataFrame(
        {
            down: np.repeat(counts.index.astype("str"), counts.shape[1]),
            across: np.tile(counts.columns.astype("str"), len(counts)),
            "n": counts.to_numpy().ravel(),
            "share": shares.to_numpy().ravel(),
        }
    )
    cells = [
        f"{n:,} ({s:.1%})" if np.isfinite(s) else "0" for n, s in zip(data["n"], data["share"], strict=True)
    ]
    shown = pd.DataFrame(
        np.reshape(cells, counts.shape), columns=[f"{across.title()}: {name}" for name in counts]
    )
    shown.insert(0, down, list(counts.index.astype("str")))
    shown["Total"] = list(counts.sum(axis=1))
    return Table(data, {"Total": ",d"}, shown)


@exhibit("table_a1", section="appendix", needs=[ARMS])
def blocks_table(audit: Audit) -> Table:
    """Cases by block and arm, each also as a share of all cases."""
    audit.require_arms()
    sizes = block_sizes(audit)
    if len(sizes) > _MOST_BLOCKS:
        raise NotApplicable(f"There are over {_MOST_BLOCKS} blocks, too many to list.")
    return counts_table(sizes.rename(dict(audit.fieldwork.block_names)), len(audit.cases), "block", "arm")


@exhibit("table_a13", section="appendix", needs=[ARMS, RECEIVED])
def delivery_table(audit: Audit) -> Table:
    """The treatment received, by the arm assigned."""
    audit.require_arms()
    if "received" not in audit.cases:
        raise NotApplicable("This needs the treatment that each case got, named by [columns] received.")
    counts = pd.crosstab(audit.cases["arm"], audit.cases["received"])
    counts = counts.reindex(index=list(audit.arms), columns=list(audit.arms), fill_value=0)
    if (unknown := audit.cases["arm"][audit.cases["received"].isna()]).size:
        counts["(unknown)"] = unknown.value_counts().reindex(counts.index, fill_value=0)
    return counts_table(counts, counts.sum(axis=1), "assigned", "received")


@exhibit("figure_a2", section="appendix", needs=[DATES])
def cases_over_time(audit: Audit) -> Figure:
    """Cases over time.

    A flat stretch is a pause in the fieldwork.
    """
    if "date" not in audit.cases or audit.cases["date"].isna().all():
        raise NotApplicable("This needs the day of each contact, named by [columns] date.")
    total = pd.to_datetime(audit.cases["date"]).value_counts().sort_index().cumsum()
    figure, axes = new_figure(size=(7.5, 3.8))
    axes.step(total.index, total, where="post", marker="o" if len(total) == 1 else "")
    axes.set(xlabel="Date", ylabel="Cases so far", ylim=(0, None))
    axes.tick_params(axis="x", rotation=30)
    for name, first, last in audit.fieldwork.pauses:
        axes.axvspan(pd.Timestamp(first), pd.Timestamp(last), color="#DDDDDD", label=name)
        axes.legend(loc="lower right")
    for name, first in audit.fieldwork.phases:
        axes.axvline(pd.Timestamp(first), color=GREY, linewidth=0.8, linestyle="--")
        axes.text(pd.Timestamp(first), 0.98, f" {name}", va="top", transform=axes.get_xaxis_transform())
    return Figure(figure, total.rename("cases_so_far").rename_axis("date").reset_index())


@exhibit("table_a20", section="appendix", needs=[ARMS, COVARIATES])
def balance_table(audit: Audit) -> Table:
    """Balance: each covariate's mean and standard deviation by arm."""
    audit.require_arms()
    if audit.covariates.empty:
        raise NotApplicable("This needs covariates that vary between cases, named by [columns] covariates.")
    rows = []
    shown = []
    for is_weighted, weights in ((False, np.ones(len(audit.cases))), (True, audit.arm_weights)):
        for name, column in audit.covariates.items():
            values = column.to_numpy()
            cells = {}
            for arm in audit.arms:
                used = audit.in_arm(arm) & ~np.isnan(values)
                used &= used.sum() >= audit.groups.smallest_cell
                centre = np.average(values[used], weights=weights[used]) if used.any() else np.nan
                spread = np.sqrt(frequency_variance(values[used], weights[used]))
                rows.append((name, arm, is_weighted, centre, spread, int(used.sum())))
                cells[f"Arm: {arm}"] = "" if np.isnan(spread) else f"{centre:,.3f} ({spread:,.3f})"
            shown.append({"panel": "Weighted" if is_weighted else "Unweighted", "covariate": name, **cells})
    data = pd.DataFrame(rows, columns=["covariate", "arm", "is_weighted", "mean", "sd", "n"])
    note = audit.fieldwork.covariate_note
    return Table(data, display=pd.DataFrame(shown), notes=(note,) if note else ())
