"""Figures 3 and 4, the leads and the placebo sweep: estimates with intervals along an axis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, new_figure
from discrim_assets.platform.exhibits.style import GREY, PALETTE
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.speeding_penalties.data.sample import Sample, by_group
from discrim_assets.speeding_penalties.exhibits.counts import date_axis, drawn_groups
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.matrix import POLICY, months_since

_LIMITS = ["estimate", "lower", "upper"]


def _levels(terms: pd.DataFrame, prefix: str) -> pd.DataFrame:
    rows = terms[terms["term"].str.startswith(f"{prefix}[")]
    return rows.assign(level=rows["term"].str.slice(len(prefix) + 1, -1))


def panels(
    data: pd.DataFrame, sample: Sample, xlabel: str, ylabel: str
) -> tuple[Any, list[Any], tuple[str, ...]]:
    """A figure; each group's axes, rows and colour; and the figure's notes."""
    colours, notes = drawn_groups(sample)
    groups = list(by_group(data.dropna(subset="estimate"), list(colours)))
    if not groups:
        raise NotApplicable("None of these effects could be estimated.")
    columns = min(len(groups), 2)
    figure, grid = new_figure(-(-len(groups) // columns), columns, sharey=True, squeeze=False)
    for unused in grid.flat[len(groups) :]:
        unused.remove()
    drawn = []
    for axes, (group, rows) in zip(grid.flat, groups, strict=False):
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(title=group or "", xlabel=xlabel)
        drawn.append((axes, rows, colours[group]))
    figure.supylabel(ylabel, fontsize=9.5)
    return figure, drawn, notes


def _band(
    axes: Any, x: Any, rows: pd.DataFrame, colour: str, scale: int = 1, label: str | None = None
) -> None:
    axes.fill_between(x, rows["lower"] * scale, rows["upper"] * scale, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, rows["estimate"] * scale, ".-", color=colour, label=label)


def whiskers(axes: Any, x: Any, rows: pd.DataFrame, colour: str) -> None:
    """Estimates as points, with their intervals as lines."""
    axes.vlines(x, rows["lower"], rows["upper"], color=colour, linewidth=1)
    axes.plot(x, rows["estimate"], "o", color=colour, markersize=3.5)


def by_balance(terms: pd.DataFrame, sample: Sample, age_band: str) -> Figure:
    rows = _levels(terms, "effect:exact_balance").rename(columns={"level": "balance"})
    data = rows[["group", "specification", "balance", "std_error", *_LIMITS]].reset_index(drop=True)
    figure, drawn, notes = panels(data, sample, "Points held", f"Change per {sample.unit}")
    names = {"plain": "All ages", "by_age": f"Ages {age_band}"}
    for axes, own, _ in drawn:
        for (specification, name), colour in zip(names.items(), PALETTE[2:], strict=False):
            curve = own[own["specification"] == specification]
            _band(
                axes,
                curve["balance"].str.extract(r"^(\d+)")[0].astype(int),
                curve,
                colour,
                sample.scale,
                name,
            )
        ticks = {int(level.partition("-")[0]): level for level in own["balance"]}
        axes.set_xticks(list(ticks), [f"{low}+" if "-" in level else level for low, level in ticks.items()])
    drawn[0][0].legend()
    return Figure(figure, data, notes)


def monthly_effects(terms: pd.DataFrame, months: int, mode: Mode) -> pd.DataFrame:
    """One row per group and month from 1. The paper's band adds two standard errors rather than variances."""

    def rows() -> Iterator[tuple[Any, ...]]:
        for group, own in terms.groupby("group", sort=False, dropna=False):
            by_term = own.set_index("term")
            policy = by_term.loc[POLICY]
            listed = _levels(own, "event_month")["level"].astype(int)
            for month in range(1, months + 1):
                term = f"event_month[{month}]"
                if term not in by_term.index:
                    if listed.empty or month > listed.max():
                        yield group, month, *policy[_LIMITS]
                elif mode == "published" and pd.notna(policy["estimate"]):
                    estimate, error = (
                        policy[name] + by_term.at[term, name] for name in ("estimate", "std_error")
                    )
                    yield group, month, estimate, estimate - 1.96 * error, estimate + 1.96 * error
                else:
                    yield group, month, *by_term.loc[f"effect:{term}", _LIMITS]

    return pd.DataFrame(rows(), columns=["group", "month", *_LIMITS]).astype({"group": "str"})


def _months_after(sample: Sample) -> int:
    return int(
        months_since(np.array([sample.window.last_day], "datetime64[D]"), sample.window.policy_date)[0]
    )


def by_month(terms: pd.DataFrame, sample: Sample, mode: Mode) -> Figure:
    data = monthly_effects(terms, _months_after(sample), mode)
    figure, drawn, notes = panels(data, sample, "Month since the policy", f"Change per {sample.unit}")
    for axes, own, colour in drawn:
        _band(axes, own["month"], own, colour, sample.scale)
        axes.locator_params(axis="x", integer=True)
    if mode == "published":
        notes += ("As in the paper, a month's band adds the standard errors of its two coefficients.",)
    return Figure(figure, data, notes)


def with_leads(terms: pd.DataFrame, sample: Sample) -> Figure:
    own_effects = _levels(terms, "event_month")
    before = own_effects[own_effects["level"].astype(int) < 0]
    rows = pd.concat([before, _levels(terms, "effect:event_month")])
    data = rows.assign(month=rows["level"].astype(int))[["group", "month", "std_error", *_LIMITS]]
    figure, drawn, notes = panels(data, sample, "Month since the policy", "Change in log odds")
    for axes, own, colour in drawn:
        for side, shade in ((own[own["month"] < 0], GREY), (own[own["month"] > 0], colour)):
            whiskers(axes, side["month"], side, shade)
        axes.axvline(0, color=GREY, linestyle="--", linewidth=0.8)
        axes.locator_params(axis="x", integer=True)
    notes += ("The baseline is the time before the first month drawn.",)
    return Figure(figure, data.reset_index(drop=True), notes)


def change_label(sample: Sample) -> str:
    """The scale of the headline, for an axis."""
    return f"Change in {sample.outcome_name or 'the log of the rate'}"


def false_dates(sweep: Fits, real: pd.DataFrame, sample: Sample) -> Figure:
    """`real` has each group's headline."""
    label = "Change in log odds" if (real["model"] == "logit").all() else change_label(sample)
    real = real.assign(date=pd.Timestamp(sample.window.policy_date), is_real=True)
    rows = pd.concat([sweep.policy.assign(is_real=False), real], ignore_index=True)
    data = rows[["group", "date", "is_real", "std_error", *_LIMITS]]
    figure, drawn, notes = panels(data, sample, "Date taken as the policy's", label)
    for axes, own, colour in drawn:
        for side, shade in ((own[~own["is_real"]], GREY), (own[own["is_real"]], colour)):
            whiskers(axes, side["date"], side, shade)
        date_axis(axes)
    return Figure(figure, data, (*notes, "The real date is the last one, in colour."))
