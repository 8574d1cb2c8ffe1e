"""A sample's rows with their main model, and the checks that refit it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.sample import (
    ALL,
    HIGHEST_BALANCE,
    OLDEST,
    Sample,
    band_label,
    band_labels,
    banded,
    by_group,
    distinct_dates,
)
from discrim_assets.speeding_penalties.models.choices import RECOMMENDED, Choices
from discrim_assets.speeding_penalties.models.fits import LINKS, Fits, Inference, fit_model
from discrim_assets.speeding_penalties.models.matrix import Model, months_since
from discrim_assets.speeding_penalties.models.regression import Link
from discrim_assets.speeding_penalties.study import SpeedingOptions

_MOST_PLACEBOS = 24
NO_FALSE_DATES = "The time before the policy is too short to try false policy dates."
SELECTED_ON_OUTCOME = Caveat(
    "selected_on_outcome",
    "High-point drivers were chosen by tickets in the period being compared, so regression to the mean looks "
    "like deterrence.",
)
FADING_RISK = Caveat(
    "fading_risk", "High-point drivers' risk may fade with time, which would give a fall without any policy."
)


@dataclass(frozen=True)
class Analysis:
    """A sample's rows in memory, its main model, and how to judge it."""

    cells: pd.DataFrame
    sample: Sample
    model: Model
    inference: Inference
    choices: Choices = RECOMMENDED

    def fit(
        self, kind: str, specification: str, outcomes: Sequence[str] = (ALL,), links: Sequence[Link] = LINKS
    ) -> Fits:
        """Each group on its own, by the paper's models."""
        if self.sample.beyond_paper:
            raise NotApplicable(self.sample.beyond_paper)
        fits = [
            fit_model(
                rows,
                self.model,
                self.inference,
                outcomes,
                links,
                sample=kind,
                specification=specification,
                group=group,
            )
            for group, rows in by_group(self.cells, self.sample.groups)
        ]
        if not fits:
            raise NotApplicable("The sample has no such rows.")
        return Fits.gather(fits)

    def changed(self, **terms: object) -> "Analysis":
        return replace(self, model=replace(self.model, **terms))  # type: ignore[arg-type]

    def on(self, is_kept: pd.Series) -> "Analysis":
        return replace(self, cells=self.cells[is_kept])

    @property
    def before_policy(self) -> "Analysis":
        return self.on(self.cells["date"] < pd.Timestamp(self.sample.window.policy_date))


def prepare(
    sample: Sample, options: SpeedingOptions, choices: Choices = RECOMMENDED, rows: BulkTable | None = None
) -> Analysis:
    """Load the sample's rows, or some of them, and settle the main model."""
    cells = (sample.rows if rows is None else rows).frame()
    model = Model(sample.window.policy_date, sample.seasonality)
    inference = Inference(options.errors or choices.errors, choices.switches_loosely)
    if not sample.is_drivers:
        controls = tuple(name for name in cells if name.startswith("controls:"))
        return Analysis(cells, sample, replace(model, controls=controls), inference, choices)
    ages = options.age_bands
    balances = options.balance_bands
    driver = options.representative
    cells = cells.drop(columns=["sex", "age_grp"]).assign(
        group=cells["group"].astype("category"),
        age=pd.Categorical.from_codes(cells["band"] - 1, band_labels(ages, OLDEST)),
        balance=banded(cells["balance"], balances, HIGHEST_BALANCE),
        exact_balance=banded(cells["balance"], range(1, balances[-1] + 1), HIGHEST_BALANCE),
    )
    baselines = {"age": band_label(options.baseline_age, ages, OLDEST)}
    levels = {
        "age": band_label(driver.age, ages, OLDEST),
        "balance": band_label(driver.balance, balances, HIGHEST_BALANCE),
        "month": str(driver.month),
        "weekday": driver.weekday,
    }
    model = replace(model, controls=("age", "balance"), baselines=baselines)
    return Analysis(cells, sample, model, replace(inference, driver=levels), choices)


def main_fit(analysis: Analysis) -> Fits:
    """The paper's linear model and logit, for all events."""
    return estimable(analysis.fit("main", "plain"))


def estimable(fits: Fits) -> Fits:
    if fits.coefficients["estimate"].isna().all():
        raise InputError(" ".join(fits.caveats))
    return fits


def of_subsample(analysis: Analysis, subsample: Subsample) -> Analysis:
    """The rows of a built-in subsample: one sex, and perhaps only high-point drivers."""
    if group := subsample.settings.get("group"):
        if group not in analysis.sample.groups:
            raise NotApplicable(f"The sample has no {group.lower()} drivers.")
        analysis = analysis.on(analysis.cells["group"] == group)
    return analysis.on(analysis.cells["past_active"]) if subsample.kind == "high_points" else analysis


def high_point_caveat(analysis: Analysis) -> Caveat:
    """Why a fall among high-point drivers need not be the policy's."""
    return SELECTED_ON_OUTCOME if analysis.choices.chooses_high_points_by_outcome else FADING_RISK


def dated(fits: Fits, analysis: Analysis) -> Fits:
    return replace(fits, summaries=fits.summaries.assign(date=pd.Timestamp(analysis.model.policy_date)))


def require_months(analysis: Analysis) -> None:
    if timeline.spacing(distinct_dates(analysis.cells)) > 31:
        raise NotApplicable("Effects by month need rows that cover a month or less.")


def with_leads(analysis: Analysis, months: int) -> Fits:
    """Months before the policy get effects too. The earliest stay as the baseline: a year, with seasons."""
    require_months(analysis)
    earliest = -int(months_since(analysis.cells["date"].to_numpy(), analysis.model.policy_date).min())
    leads = min(months, earliest - 12 if "month" in analysis.model.seasonality else earliest // 2)
    if leads < 1:
        raise NotApplicable("Too few months come before the policy to leave a baseline for leads.")
    return analysis.changed(lags=months, leads=leads).fit("leads", "plain", links=("logit",))


def placebo_sweep(analysis: Analysis) -> Fits:
    """The logit again at false policy dates, on the rows before the real one."""
    before = analysis.before_policy

    def fits() -> Iterator[Fits]:
        for day in false_dates(distinct_dates(before.cells)):
            moved = before.changed(policy_date=day.date())
            fit = dated(moved.fit("sweep", f"{day:%Y-%m-%d}", links=("logit",)), moved)
            yield replace(fit, coefficients=fit.coefficients[fit.coefficients["term"] == "policy"])

    found = [fit for fit in fits() if fit.coefficients["estimate"].notna().any()]
    if not found:
        raise NotApplicable(NO_FALSE_DATES)
    return Fits.gather(found)


def false_dates(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Each month's first date, or any date in a short series, with three such on either side."""
    firsts = dates[~dates.to_period("M").duplicated()]
    inner = (firsts if len(firsts) >= 8 else dates)[3:-2]
    return inner[
        np.unique(np.linspace(0, len(inner) - 1, min(len(inner), _MOST_PLACEBOS)).round().astype(int))
    ]
