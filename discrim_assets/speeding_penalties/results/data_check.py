"""The data check: what is known before any fit, and which analyses the data can support."""

import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.results import DataCheck
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.monthly import Monthly, chosen_stacks
from discrim_assets.speeding_penalties.data.sample import ALL, Sample, by_group, distinct_dates
from discrim_assets.speeding_penalties.models.fits import (
    TOO_FEW_MONTHS,
    TOO_FEW_PERIODS,
    choose_design,
    obstacle,
)
from discrim_assets.speeding_penalties.models.refits import Analysis
from discrim_assets.speeding_penalties.models.uncertainty import FEWEST_SPARE_PERIODS
from discrim_assets.speeding_penalties.study import SpeedingOptions


def before_and_after(sample: Sample, monthly: Monthly) -> pd.DataFrame:
    rows = []
    for group, own in by_group(monthly.totals, sample.groups):
        for is_after, side in own.groupby("is_after"):
            events = side["events"].sum()
            exposure = side["exposure"].sum()
            shown = round(exposure) if exposure == round(exposure) else exposure
            rows.append((group or "All", "After" if is_after else "Before", shown, events, events / exposure))
    table = pd.DataFrame(rows, columns=["group", "period", "exposure", "events", "rate"])
    return table.assign(rate=table["rate"] * sample.scale).rename(
        columns={"rate": f"events per {sample.scale:,}"}
    )


def check_data(analysis: Analysis, monthly: Monthly, options: SpeedingOptions) -> DataCheck:
    sample = analysis.sample
    chosen_stacks(sample, monthly, options)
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
        "A placebo date": placebo,
        "Effects month by month": None
        if timeline.spacing(dates) <= 31
        else "The rows cover more than a month.",
        "Effects by age and point balance": None if sample.is_drivers else 'They need the layout "saaq".',
    }
    warnings = (*sample.warnings, *(f"{group}: {reason}" for group, reason in obstacles.items() if reason))
    return DataCheck(sample.attrition, before_and_after(sample, monthly), warnings, supports, sample.notes)
