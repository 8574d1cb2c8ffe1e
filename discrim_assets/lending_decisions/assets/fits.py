"""Fits, estimates and findings."""

import pandas as pd

from discrim_assets.lending_decisions.assets import assets
from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.checks import Doubts, find_doubts
from discrim_assets.lending_decisions.data.outcomes import DENIALS, further_outcomes, main_outcomes, prices_of
from discrim_assets.lending_decisions.models.areas import Areas, fit_areas
from discrim_assets.lending_decisions.models.groupings import fit_grouping, regrouped
from discrim_assets.lending_decisions.models.lenders import LenderGaps, fit_lenders
from discrim_assets.lending_decisions.models.matching import matched_files
from discrim_assets.lending_decisions.models.reasons import denial_reasons
from discrim_assets.lending_decisions.models.refits import fit_outcome, fit_outcomes
from discrim_assets.lending_decisions.models.rows import stacked
from discrim_assets.lending_decisions.models.steps import gaps_by_step
from discrim_assets.lending_decisions.results.estimates import grouping_rows, overall_rows, with_headlines
from discrim_assets.lending_decisions.results.findings import lending_findings
from discrim_assets.lending_decisions.results.flags import lender_rows
from discrim_assets.lending_decisions.study import (
    ADJUSTMENT,
    AREAS,
    DECISIONS,
    FOCUS,
    FURTHER_OUTCOMES,
    GROUPINGS,
    PRICES,
    REASONS,
    LendingStudy,
)
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.reading import Records
from discrim_assets.platform.studies.selection import select_subsample
from discrim_assets.platform.studies.subsample import Subsample

Lenders = tuple[LenderGaps, ...]


def _required(lenders: Lenders) -> Lenders:
    if not lenders:
        raise NotApplicable("This needs two lenders with the outcome, and controls that do not follow it.")
    return lenders


@assets.model("fits/denials", needs=[DECISIONS])
def denials(study: LendingStudy, applications: Applications) -> pd.DataFrame:
    """Denial rates, raw and adjusted gaps, their sensitivity, and error rates."""
    return fit_outcome(applications, DENIALS, study.options)


@assets.model("fits/prices", needs=[PRICES])
def prices(study: LendingStudy, applications: Applications) -> pd.DataFrame:
    """Mean prices of approved loans, raw and adjusted gaps, and their sensitivity."""
    if not applications.sizes("prices").sum():
        raise NotApplicable("No approvals in these groups have a price.")
    return fit_outcomes(applications, prices_of(applications), study.options)


@assets.model("fits/further_outcomes", needs=[FURTHER_OUTCOMES])
def further(study: LendingStudy, applications: Applications) -> pd.DataFrame:
    """One lender's gaps in withdrawn or incomplete applications, and in the programme."""
    if not (outcomes := further_outcomes(applications, study.options.fewest)):
        raise NotApplicable(
            "This needs one lender, or [options] focus_lender, with withdrawals or several programmes."
        )
    return fit_outcomes(applications, outcomes, study.options)


@assets.model("fits/lender_denials", needs=[DECISIONS])
def lender_denials(
    study: LendingStudy, applications: Applications, market: Applications | None, volumes: pd.DataFrame
) -> LenderGaps:
    """Each lender's adjusted denial gaps, beside its peers'."""
    return _required(fit_lenders(market or applications, [DENIALS], volumes, study.options))[0]


@assets.model("fits/lender_prices", needs=[PRICES])
def lender_prices(
    study: LendingStudy, applications: Applications, market: Applications | None, volumes: pd.DataFrame
) -> Lenders:
    """Each lender's adjusted gaps in each price, beside its peers'."""
    return _required(fit_lenders(market or applications, prices_of(applications), volumes, study.options))


@assets.model("fits/lender_further_outcomes", needs=[FURTHER_OUTCOMES])
def lender_further(
    study: LendingStudy, applications: Applications, market: Applications, volumes: pd.DataFrame
) -> Lenders:
    """Each lender's adjusted gaps in withdrawals and programmes, to set the examined one beside."""
    outcomes = further_outcomes(applications, study.options.fewest)
    return _required(fit_lenders(market, outcomes, volumes, study.options))


@assets.model("fits/areas", needs=[AREAS])
def areas(study: LendingStudy, volumes: pd.DataFrame) -> Areas:
    """Each lender's share of applications and loans in minority areas, beside its peers'."""
    return fit_areas(volumes, study.options)


@assets.model("fits/lenders")
def lenders(
    lender_denials: LenderGaps | None, lender_prices: Lenders | None, lender_further: Lenders | None
) -> Lenders:
    """The lenders' gaps, for every outcome that has them."""
    return (*([lender_denials] if lender_denials else []), *(lender_prices or ()), *(lender_further or ()))


@assets.estimates()
def estimates(
    study: LendingStudy,
    applications: Applications,
    doubts: Doubts,
    denials: pd.DataFrame | None,
    prices: pd.DataFrame | None,
    further: pd.DataFrame | None,
    lenders: Lenders,
    areas: Areas | None,
) -> pd.DataFrame:
    """The headline: gaps in each outcome and in error rates, and lenders beside their peers."""
    options = study.options
    outcomes = [*main_outcomes(applications), *further_outcomes(applications, options.fewest)]
    overall = overall_rows(applications, outcomes, doubts, stacked(denials, prices, further), options)
    return with_headlines(overall, lender_rows(applications, lenders, areas, options))


@assets.model("fits/groupings", needs=[GROUPINGS])
def groupings(study: LendingStudy, applications: Applications) -> pd.DataFrame:
    """Raw and adjusted gaps by each further grouping, with their verdicts."""
    options = study.options
    parts = [
        grouping_rows(one, main_outcomes(one), fit_grouping(one, options), options)
        for one in regrouped(applications, options)
    ]
    if not parts:
        raise NotApplicable("No column in [columns] also_by has two labels with enough rows to show.")
    return stacked(*parts)


@assets.findings()
def findings(
    study: LendingStudy,
    applications: Applications,
    estimates: pd.DataFrame,
    lenders: Lenders,
    areas: Areas | None,
    groupings: pd.DataFrame | None,
) -> tuple[Finding, ...]:
    """The headline in sentences."""
    return lending_findings(applications, estimates, lenders, areas, groupings, study.options)


@assets.table("fits/steps", needs=[ADJUSTMENT])
def steps(study: LendingStudy, applications: Applications, estimates: pd.DataFrame) -> pd.DataFrame:
    """Each gap as the lender and then each control is added."""
    found = gaps_by_step(applications, estimates, study.options)
    if found.empty:
        raise NotApplicable(
            "There is nothing to hold equal, or no group is large enough for an adjusted gap."
        )
    return found


@assets.table("fits/reasons", needs=[REASONS])
def reasons(study: LendingStudy, applications: Applications) -> pd.DataFrame:
    """The reasons given for each group's denials."""
    if not applications.sizes("denials").sum():
        raise NotApplicable("Nobody was denied.")
    return denial_reasons(applications, study.options)


@assets.bulk("private/matched_files", needs=[DECISIONS, FOCUS])
def matches(applications: Applications, records: Records) -> pd.DataFrame:
    """Each denied applicant of a group, beside the most alike approved ones of the reference group.

    It is about people, so it is in no report. `discrim export matched_files` writes it out.
    """
    return matched_files(applications, records.source)


@assets.bulk("subsamples/applications")
def part(
    study: LendingStudy, subsample: Subsample, applications: Applications, records: Records
) -> Applications:
    """The applications in one subsample."""
    return applications.restricted(
        select_subsample(subsample, applications.rows, records, study.read_options).rows
    )


@assets.model("subsamples/fit")
def refit(study: LendingStudy, subsample: Subsample, part: Applications) -> pd.DataFrame:
    """The overall gaps in denials and prices, in one subsample."""
    found = fit_outcomes(part, main_outcomes(part), study.options)
    if found.empty:
        raise NotApplicable("The subsample has no row in the groups that are compared.")
    return found


@assets.estimates("subsamples/estimates")
def subsample_estimates(
    study: LendingStudy, subsample: Subsample, part: Applications, refit: pd.DataFrame
) -> pd.DataFrame:
    """The headline in one subsample."""
    options = study.options
    return with_headlines(overall_rows(part, main_outcomes(part), find_doubts(part, options), refit, options))
