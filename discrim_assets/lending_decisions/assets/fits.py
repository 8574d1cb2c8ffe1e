"""Fits, estimates and findings."""

import pandas as pd

from discrim_assets.lending_decisions.assets import assets
from discrim_assets.lending_decisions.data.applications import DENIED, PRICE, Applications
from discrim_assets.lending_decisions.data.checks import Doubts, find_doubts
from discrim_assets.lending_decisions.data.controls import load_coded
from discrim_assets.lending_decisions.models.adjusted import MOST_ROWS_FOR_STEPS, gaps_by_step, with_last_step
from discrim_assets.lending_decisions.models.lenders import LenderGaps, fit_lenders
from discrim_assets.lending_decisions.models.rates import further_groupings
from discrim_assets.lending_decisions.models.reasons import denial_reasons
from discrim_assets.lending_decisions.models.refits import (
    fit_outcome,
    refit_outcomes,
    stacked,
    why_not,
    why_not_by_lender,
)
from discrim_assets.lending_decisions.results.estimates import estimate_rows
from discrim_assets.lending_decisions.results.findings import lending_findings
from discrim_assets.lending_decisions.study import (
    ADJUSTMENT,
    DECISIONS,
    GROUPINGS,
    LENDERS,
    PRICES,
    REASONS,
    LendingOptions,
)
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.reading import Records
from discrim_assets.platform.studies.selection import select_subsample
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample


def _require(applications: Applications, role: str) -> None:
    if reason := why_not(applications, role):
        raise NotApplicable(reason)


def _require_lenders(applications: Applications) -> None:
    if reason := why_not_by_lender(applications):
        raise NotApplicable(reason)


@assets.model("fits/denials", needs=[DECISIONS])
def denials(study: Study[LendingOptions], applications: Applications) -> pd.DataFrame:
    """Denial rates, raw and adjusted gaps, their sensitivity, and error rates."""
    _require(applications, DENIED)
    return fit_outcome(applications, DENIED, study.options)


@assets.model("fits/prices", needs=[PRICES])
def prices(study: Study[LendingOptions], applications: Applications) -> pd.DataFrame:
    """Mean prices of approved loans, raw and adjusted gaps, and their sensitivity."""
    _require(applications, PRICE)
    return fit_outcome(applications, PRICE, study.options)


@assets.model("fits/lender_denials", needs=[DECISIONS, LENDERS])
def lender_denials(study: Study[LendingOptions], applications: Applications, doubts: Doubts) -> LenderGaps:
    """Each lender's adjusted denial gaps."""
    _require_lenders(applications)
    _require(applications, DENIED)
    if doubts.controls:
        raise NotApplicable(doubts.controls[0].text)
    return fit_lenders(load_coded(applications, DENIED, study.options.curves), study.options)


@assets.model("fits/lender_prices", needs=[PRICES, LENDERS])
def lender_prices(study: Study[LendingOptions], applications: Applications) -> LenderGaps:
    """Each lender's adjusted price gaps."""
    _require_lenders(applications)
    _require(applications, PRICE)
    return fit_lenders(load_coded(applications, PRICE, study.options.curves), study.options)


@assets.estimates()
def estimates(
    study: Study[LendingOptions],
    applications: Applications,
    doubts: Doubts,
    denials: pd.DataFrame | None,
    prices: pd.DataFrame | None,
    lender_denials: LenderGaps | None,
    lender_prices: LenderGaps | None,
) -> pd.DataFrame:
    """The headline: gaps in denials, prices and error rates, and how many lenders stand out."""
    lenders = [one for one in (lender_denials, lender_prices) if one is not None]
    return estimate_rows(applications, doubts, stacked(denials, prices), lenders, study.options)


@assets.findings()
def findings(
    study: Study[LendingOptions], applications: Applications, estimates: pd.DataFrame
) -> tuple[Finding, ...]:
    """The headline in sentences."""
    return lending_findings(applications, estimates, study.options)


@assets.table("fits/steps", needs=[ADJUSTMENT])
def steps(study: Study[LendingOptions], applications: Applications, estimates: pd.DataFrame) -> pd.DataFrame:
    """Each gap as the lender and then each control is added."""
    if not applications.can_adjust:
        raise NotApplicable("This needs [columns] controls, or several lenders.")
    options = study.options
    fewest = max(options.fewest, options.smallest_cell)
    parts = []
    for outcome in (DENIED, PRICE):
        if why_not(applications, outcome) is None:
            coded = load_coded(applications, outcome, options.curves, MOST_ROWS_FOR_STEPS, options.seed)
            added = gaps_by_step(coded, fewest)
            is_combined = coded.curves and coded.controls and len(added)
            parts.append(with_last_step(added, estimates) if is_combined else added)
    found = stacked(*parts)
    if found.empty:
        raise NotApplicable("No group is large enough for an adjusted gap.")
    return found


@assets.table("fits/reasons", needs=[REASONS])
def reasons(study: Study[LendingOptions], applications: Applications) -> pd.DataFrame:
    """The reasons given for each group's denials."""
    if not applications.sizes("denials").sum():
        raise NotApplicable("No application was denied.")
    return denial_reasons(applications, study.options)


@assets.model("fits/groupings", needs=[GROUPINGS])
def groupings(study: Study[LendingOptions], applications: Applications) -> pd.DataFrame:
    """Raw denial rates and ratios by each further grouping."""
    found = further_groupings(applications, study.options.smallest_cell)
    if found.empty:
        raise NotApplicable("No label in [columns] also_by has enough applications to show.")
    return found


@assets.bulk("subsamples/applications")
def part(
    study: Study[LendingOptions], subsample: Subsample, applications: Applications, records: Records
) -> Applications:
    """The applications in one subsample."""
    return applications.restricted(
        select_subsample(subsample, applications.rows, records, study.read_options).rows
    )


@assets.model("subsamples/fit")
def refit(study: Study[LendingOptions], subsample: Subsample, part: Applications) -> pd.DataFrame:
    """The overall gaps in one subsample."""
    found = refit_outcomes(part, study.options)
    if found.empty:
        raise NotApplicable("The subsample has no application in the groups that are compared.")
    return found


@assets.estimates("subsamples/estimates")
def subsample_estimates(
    study: Study[LendingOptions], subsample: Subsample, part: Applications, refit: pd.DataFrame
) -> pd.DataFrame:
    """The headline in one subsample."""
    return estimate_rows(part, find_doubts(part), refit, (), study.options)
