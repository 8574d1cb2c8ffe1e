"""How the experiment was run: blocks, delivery, timing and balance."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.checks import block_sizes
from discrim_assets.housing_audit.data.nyc import columns as nyc
from discrim_assets.housing_audit.exhibits.common import table
from discrim_assets.housing_audit.models.means import frequency_variance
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


def _block_name(block: str) -> str:
    regime, stratum = divmod(int(block) - 1, 6)
    return f"{block}: regime {regime + 1}, {[*nyc.BOROUGHS.values(), 'likely to discriminate'][stratum]}"


def blocks_table(audit: Audit) -> Table:
    """Table A1: cases by block and arm."""
    audit.require_arms()
    sizes = block_sizes(audit)
    if len(sizes) > _MOST_BLOCKS:
        raise NotApplicable(f"There are over {_MOST_BLOCKS} blocks, too many to list.")
    return counts_table(
        sizes.rename(_block_name) if audit.is_nyc else sizes, len(audit.cases), "block", "arm"
    )


def delivery_table(audit: Audit) -> Table:
    """Table A13: treatment received, by arm assigned."""
    audit.require_arms()
    if "received" not in audit.cases:
        raise NotApplicable("This needs the treatment that each case got, named by [columns] received.")
    counts = pd.crosstab(audit.cases["arm"], audit.cases["received"])
    counts = counts.reindex(index=list(audit.arms), columns=list(audit.arms), fill_value=0)
    if (unknown := audit.cases["arm"][audit.cases["received"].isna()]).size:
        counts["(unknown)"] = unknown.value_counts().reindex(counts.index, fill_value=0)
    return counts_table(counts, counts.sum(axis=1), "assigned", "received")


def cases_over_time(audit: Audit) -> Figure:
    """Figure A2: the running count of cases."""
    if "date" not in audit.cases or audit.cases["date"].isna().all():
        raise NotApplicable("This needs the day of each contact, named by [columns] date.")
    total = pd.to_datetime(audit.cases["date"]).value_counts().sort_index().cumsum()
    figure, axes = new_figure(size=(7.5, 3.8))
    axes.step(total.index, total, where="post", marker="o" if len(total) == 1 else "")
    axes.set(ylabel="Cases so far", ylim=(0, None))
    axes.tick_params(axis="x", rotation=30)
    if audit.is_nyc:
        axes.axvspan(
            *pd.to_datetime(list(nyc.HURRICANE_PAUSE)), color="#DDDDDD", label="Pause for Hurricane Sandy"
        )
        for regime, (start, _) in nyc.REGIME_DATES.items():
            axes.axvline(pd.Timestamp(start), color=GREY, linewidth=0.8, linestyle="--")
            axes.text(
                pd.Timestamp(start), 0.98, f" Regime {regime}", va="top", transform=axes.get_xaxis_transform()
            )
        axes.legend(loc="lower right")
    return Figure(figure, total.rename("cases_so_far").rename_axis("date").reset_index())


def balance_table(audit: Audit) -> Table:
    """Each covariate's mean and standard deviation by arm, with and without weights."""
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
    note = "frame is 1 for ads picked as likely to discriminate, and team_gender is 1 for women."
    return Table(data, display=pd.DataFrame(shown), notes=(note,) if audit.is_nyc else ())


def category_balance_table(audit: Audit, cases: pd.DataFrame) -> Table:
    """Each category's share by arm, with and without weights."""
    cases = cases.assign(partnered=cases["partnered"].map({1: "single", 2: "partnered"}))
    rows = []
    for arm in audit.arms:
        for name in ("frame", "partnered", "team_gender"):
            used = audit.in_arm(arm) & cases[name].notna().to_numpy()
            for level in sorted(cases[name].dropna().unique()) if used.any() else ():
                row = {"arm": arm, "variable": name, "level": level}
                has = (cases[name] == level).to_numpy()
                for prefix, weights in (("", np.ones(len(cases))), ("weighted_", audit.arm_weights)):
                    share = weights[used & has].sum() / weights[used].sum()
                    row[f"{prefix}share"] = share
                    row[f"{prefix}std_error"] = np.sqrt(share * (1 - share) / used.sum())
                    row[f"{prefix}count"] = round(weights[used & has].sum())
                rows.append(row)
    return table(pd.DataFrame(rows), panel="arm", headings={"weighted_std_error": "Weighted SE"})


def randomisation_table(checks: pd.DataFrame) -> Table:
    """The randomisation checks."""
    note = (
        "The published version counts the fits that are worse, on complete cases only, and cannot detect "
        "imbalance."
    )
    return table(
        checks, formats={"log_likelihood": ".1f"}, notes=[note] if "published" in set(checks["mode"]) else []
    )
