"""Figures 3 and 4: the change by point balance, and by month."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Figure
from discrim_assets.platform.exhibits.style import PALETTE
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data.sample import OLDEST, Sample, band_label
from discrim_assets.speeding_penalties.exhibits.counts import caveated
from discrim_assets.speeding_penalties.exhibits.curves import LIMITS, levels_of, panels
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.matrix import months_since
from discrim_assets.speeding_penalties.models.terms import EVENT_MONTH, POLICY, Term
from discrim_assets.speeding_penalties.paper.exhibits.regressions import built_in
from discrim_assets.speeding_penalties.study import PAPERS_MODELS, SAAQ, SpeedingOptions


def band(
    axes: Any, x: Any, rows: pd.DataFrame, colour: str, scale: int = 1, label: str | None = None
) -> None:
    axes.fill_between(x, rows["lower"] * scale, rows["upper"] * scale, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, rows["estimate"] * scale, ".-", color=colour, label=label)


def by_balance(terms: pd.DataFrame, sample: Sample, age_band: str) -> Figure:
    rows = levels_of(terms, "exact_balance", "whole").rename(columns={"level": "balance"})
    data = rows[["group", "specification", "balance", "std_error", *LIMITS]].reset_index(drop=True)
    figure, drawn, notes = panels(data, sample, "Points held", f"Change per {sample.unit}")
    names = {"plain": "All ages", "by_age": f"Ages {age_band}"}
    for axes, own, _ in drawn:
        for (specification, name), colour in zip(names.items(), PALETTE[2:], strict=False):
            curve = own[own["specification"] == specification]
            band(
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
            listed = levels_of(own, "event_month")["level"].astype(int)
            for month in range(1, months + 1):
                term = Term(EVENT_MONTH, month)
                if term not in by_term.index:
                    if listed.empty or month > listed.max():
                        yield group, month, *policy[LIMITS]
                elif mode == "published" and pd.notna(policy["estimate"]):
                    estimate, error = (
                        policy[name] + by_term.at[term, name] for name in ("estimate", "std_error")
                    )
                    yield group, month, estimate, estimate - 1.96 * error, estimate + 1.96 * error
                else:
                    yield group, month, *by_term.loc[term.as_role("whole"), LIMITS]

    return pd.DataFrame(rows(), columns=["group", "month", *LIMITS]).astype({"group": "str"})


def _months_after(sample: Sample) -> int:
    return int(
        months_since(np.array([sample.window.last_day], "datetime64[D]"), sample.window.policy_date)[0]
    )


def by_month(terms: pd.DataFrame, sample: Sample, mode: Mode) -> Figure:
    data = monthly_effects(terms, _months_after(sample), mode)
    figure, drawn, notes = panels(data, sample, "Month since the policy", f"Change per {sample.unit}")
    for axes, own, colour in drawn:
        band(axes, own["month"], own, colour, sample.scale)
        axes.locator_params(axis="x", integer=True)
    if mode == "published":
        notes += ("As in the paper, a month's band adds the standard errors of its two coefficients.",)
    return Figure(figure, data, notes)


@exhibit("figure_3", needs=[SAAQ], inherit_caveats=False)
def figure_3(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Figure:
    """The change at the policy date by point balance, from the linear model, with 95% intervals.

    The policy raises balances too, so drivers at one balance are not alike before and after.
    """
    fits = built_in(study, refit, "points")
    band = band_label(study.options.representative.age, study.options.age_bands, OLDEST)
    return caveated(by_balance(fits.coefficients, sample, band), fits, sample)


@exhibit("figure_4", inherit_caveats=False, needs=[PAPERS_MODELS])
def figure_4(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Figure:
    """The change in each month after the policy, from the linear model, with 95% intervals.

    The months after those with an effect of their own share one estimate.
    """
    fits = built_in(study, refit, "events").where(model="lpm")
    return caveated(by_month(fits.coefficients, sample, study.options.mode), fits, sample)
