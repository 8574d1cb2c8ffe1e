"""The data check: what is known before any fit, and which analyses the data can support."""

import pandas as pd

from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.errors import InputError
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.monthly import Monthly, chosen_stacks
from discrim_assets.speeding_penalties.data.sample import ALL, by_group, distinct_dates
from discrim_assets.speeding_penalties.models.fits import (
    CONSTANT,
    TOO_FEW_MONTHS,
    TOO_FEW_PERIODS,
    choose_design,
    obstacle,
)
from discrim_assets.speeding_penalties.models.panel_building import require_room
from discrim_assets.speeding_penalties.models.refits import Analysis
from discrim_assets.speeding_penalties.models.uncertainty import FEWEST_SPARE_PERIODS
from discrim_assets.speeding_penalties.study import SpeedingOptions


def before_and_after(analysis: Analysis) -> pd.DataFrame:
    """Exposure and events in each group, without the policy and under it."""
    sample = analysis.sample
    cells = analysis.cells
    varies = "policy" in cells
    is_on = cells["policy"] if varies else cells["date"] >= pd.Timestamp(sample.window.policy_date)
    names = ("Without the policy", "Under the policy") if varies else ("Before", "After")
    rows = []
    for group, own in by_group(cells[["group", "exposure", f"events:{ALL}"]].assign(on=is_on), sample.groups):
        for is_after, side in own.groupby("on"):
            events = side[f"events:{ALL}"].sum()
            exposure = side["exposure"].sum()
            shown = round(exposure) if exposure == round(exposure) else exposure
            rows.append(
                (group or "All", names[bool(is_after)], shown, events, events / exposure * sample.scale)
            )
    table = pd.DataFrame(rows, columns=["group", "period", "exposure", "events", "rate"])
    if sample.measure == "amount":
        return table.drop(columns="events").rename(columns={"exposure": "weight", "rate": "mean"})
    if sample.measure == "count":
        return table.rename(columns={"exposure": f"{sample.period}s", "rate": f"events per {sample.period}"})
    return table.rename(columns={"rate": f"events per {sample.scale:,}"})


def check_data(analysis: Analysis, monthly: Monthly | None, options: SpeedingOptions) -> DataCheck:
    """Refuse a sample in which no group's change can be estimated, and list what the rest can support."""
    sample = analysis.sample
    if monthly:
        chosen_stacks(sample, monthly, options)
    compared = None if sample.has_comparison else "It needs [columns] unit and policy, and an untreated unit."
    if sample.has_comparison:
        for _, rows in by_group(analysis.cells, sample.groups):
            require_room(rows, analysis.model.controls)
    if sample.beyond_paper:
        if not analysis.cells[f"events:{ALL}"].any():
            raise InputError(f"{CONSTANT} Check [columns].")
        supported = {
            "The change under the policy": None,
            "A comparison with untreated units": compared,
            "The paper's linear model and logit": sample.beyond_paper,
        }
        return DataCheck(
            sample.attrition, before_and_after(analysis), sample.warnings, supported, sample.notes
        )
    obstacles = {}
    too_short = None
    for group, rows in by_group(analysis.cells, sample.groups):
        design = choose_design(rows, analysis.model, (ALL,), analysis.inference.errors)
        obstacles[group] = obstacle(design, design.events[ALL], analysis.model)
        if obstacles[group]:
            continue
        if design.spare_periods < FEWEST_SPARE_PERIODS:
            too_short = TOO_FEW_PERIODS
        elif design.splits_months and analysis.inference.errors != "date":
            too_short = too_short or TOO_FEW_MONTHS
    if all(obstacles.values()):
        reasons = " ".join(dict.fromkeys(filter(None, obstacles.values())))
        raise InputError(f"{reasons} Check [columns], and [options] policy_date and seasonality.")
    dates = distinct_dates(analysis.cells)
    before = dates[dates < pd.Timestamp(sample.window.policy_date)]
    placebo = None if len(before) > 1 else "There is only one date before the policy."
    if "month" in sample.seasonality and before.to_period("M").nunique() == before.month.nunique():
        placebo = "With month controls, it needs more than a year before the policy."
    supports = {
        "The change at the policy date": None,
        "Errors that allow for shocks over time": too_short,
        "A comparison with untreated units": compared,
        "A placebo date": placebo,
        "Effects month by month": None
        if timeline.spacing(dates) <= 31
        else "The rows cover more than a month.",
        "Effects by age and point balance": None if sample.is_drivers else 'They need the layout "saaq".',
    }
    warnings = (*sample.warnings, *(f"{group}: {reason}" for group, reason in obstacles.items() if reason))
    return DataCheck(sample.attrition, before_and_after(analysis), warnings, supports, sample.notes)
