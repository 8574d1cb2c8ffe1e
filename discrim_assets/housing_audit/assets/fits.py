"""Fits, estimates and findings."""

from dataclasses import dataclass

import pandas as pd

from discrim_assets.housing_audit.assets import assets
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.nyc.clean import Cleaned
from discrim_assets.housing_audit.models.adjustment import Adjusted, adjust_all, select_all
from discrim_assets.housing_audit.models.clusters import ClusterGaps, fit_cluster_gaps
from discrim_assets.housing_audit.models.compliers import fit_compliers
from discrim_assets.housing_audit.models.exact import exact_tests
from discrim_assets.housing_audit.models.intent_to_treat import ALTERNATIVES, fit_effects
from discrim_assets.housing_audit.models.levels import Levels, fit_levels
from discrim_assets.housing_audit.models.odds_ratios import fit_odds_ratios
from discrim_assets.housing_audit.models.permutation import permutation_tests
from discrim_assets.housing_audit.models.posterior import fit_posterior
from discrim_assets.housing_audit.models.randomisation_check import randomisation_checks
from discrim_assets.housing_audit.models.refits import DesignFits, fit_design, odds_ratios_if_any
from discrim_assets.housing_audit.models.testers import TesterFits, fit_nyc_testers, fit_testers
from discrim_assets.housing_audit.results import estimates as rows
from discrim_assets.housing_audit.results.findings import audit_findings
from discrim_assets.housing_audit.study import (
    ARMS,
    CLUSTERS,
    COVARIATES,
    FURTHER_ESTIMATORS,
    MATCHING,
    RECEIVED,
    TESTERS,
    AuditOptions,
    is_one_sided,
)
from discrim_assets.platform.database import BulkTable
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.reading import Records
from discrim_assets.platform.results import Finding
from discrim_assets.platform.studies.selection import Selection, select_subsample
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample


@dataclass(frozen=True)
class Refit:
    """The headline's fits in one subsample."""

    levels: Levels
    effects: pd.DataFrame | None
    exact: pd.DataFrame
    design: DesignFits
    odds_ratios: pd.DataFrame | None


@assets.table("fits/levels")
def levels(study: Study[AuditOptions], audit: Audit) -> Levels:
    """Each group's rate, and each pair's gap, by outcome and arm."""
    return fit_levels(audit, study.options.mode)


@assets.table("fits/effects", needs=[ARMS])
def effects(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """The main estimate of each arm's effect on each gap: weighted least squares within blocks."""
    return fit_effects(audit, study.options.mode, is_one_sided(study))


@assets.table("fits/exact_tests")
def exact(audit: Audit) -> pd.DataFrame:
    """Cases that favoured each group, and exact tests of equal treatment."""
    return exact_tests(audit)


@assets.table("fits/odds_ratios", needs=[MATCHING])
def odds_ratios(audit: Audit) -> pd.DataFrame:
    """Each group's odds of a response relative to the reference group's, by conditional logit."""
    return fit_odds_ratios(audit)


@assets.model("fits/design")
def design(study: Study[AuditOptions], audit: Audit) -> DesignFits:
    """Gaps and effects that allow for covariates, clusters and testers; balance; and crossed traits."""
    return fit_design(audit, study.options.mode)


@assets.model("fits/clusters", needs=[CLUSTERS])
def clusters(audit: Audit) -> ClusterGaps:
    """Each firm's or landlord's own gap, shrunk and tested, and the spread of their true gaps."""
    return fit_cluster_gaps(audit)


@assets.estimates()
def estimates(
    study: Study[AuditOptions],
    audit: Audit,
    levels: Levels,
    exact: pd.DataFrame,
    effects: pd.DataFrame | None,
    design: DesignFits,
    odds_ratios: pd.DataFrame | None,
    clusters: ClusterGaps | None,
) -> pd.DataFrame:
    """The headline: response rates, net gaps, odds ratios and intent-to-treat effects."""
    return rows.headline_rows(audit, levels, exact, effects, design, odds_ratios, clusters, study.options)


@assets.findings()
def findings(
    audit: Audit, estimates: pd.DataFrame, exact: pd.DataFrame, clusters: ClusterGaps | None
) -> tuple[Finding, ...]:
    """The headline in sentences."""
    return audit_findings(audit, estimates, exact, clusters)


@assets.table("fits/alternatives", needs=[ARMS])
def alternatives(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """Each effect by the other estimators: classical, HC2, all arms at once, blocked and arm-interacted."""
    return fit_effects(audit, study.options.mode, is_one_sided(study), ALTERNATIVES)


@assets.table("fits/compliers", needs=[ARMS, RECEIVED])
def compliers(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """The effect of receiving each treatment, by two-stage least squares."""
    return fit_compliers(audit, study.options.mode, is_one_sided(study))


@assets.estimates("further/estimates", needs=[FURTHER_ESTIMATORS])
def further_estimates(
    study: Study[AuditOptions],
    audit: Audit,
    alternatives: pd.DataFrame | None,
    compliers: pd.DataFrame | None,
) -> pd.DataFrame:
    """Complier effects, and gaps and effects by other estimators."""
    return rows.further_rows(audit, study.options.mode, alternatives, compliers)


@assets.model("fits/posterior", needs=[ARMS])
def posterior(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """The location, scale and degrees of freedom of each effect's t posterior."""
    return fit_posterior(audit, study.options.mode)


@assets.table("fits/permutation_tests", needs=[ARMS])
def permutations(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """Each effect's p-value from reassigning arms within blocks."""
    return permutation_tests(audit, study.options.permutations.effects, study.options.seed)


@assets.table("fits/randomisation_check", needs=[ARMS, COVARIATES])
def randomisation(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """Whether covariates predict the real assignment better than random ones."""
    return randomisation_checks(audit, study.options.permutations.balance, study.options.seed)


@assets.model("fits/testers", needs=[TESTERS])
def testers(
    study: Study[AuditOptions], audit: Audit, cases: Cleaned | None, visits: Cleaned | NotApplicable
) -> TesterFits:
    """Mixed models with a random intercept for each tester."""
    if cases is None:
        return fit_testers(audit, study.options.smallest_cell)
    if isinstance(visits, NotApplicable):
        raise visits
    return fit_nyc_testers(audit, cases.rows.frame(), visits.rows.frame())


@assets.model("adjustment/selection", needs=[ARMS, MATCHING, COVARIATES])
def selection(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """The covariates that the repeated cross-validated lasso keeps for each arm, pair and outcome."""
    options = study.options
    return select_all(audit, options.mode, options.adjustment.repeats, options.seed)


@assets.model("adjustment/bootstrap")
def adjusted(study: Study[AuditOptions], audit: Audit, selection: pd.DataFrame) -> Adjusted:
    """The covariate-adjusted effects, with every bootstrap draw and its variance."""
    options = study.options
    return adjust_all(audit, selection, options.mode, options.adjustment.draws, options.seed)


@assets.estimates("adjustment/estimates")
def adjusted_estimates(audit: Audit, adjusted: Adjusted) -> pd.DataFrame:
    """The covariate-adjusted effects."""
    return rows.adjusted_rows(audit, adjusted)


@assets.bulk("subsamples/rows")
def chosen(
    study: Study[AuditOptions],
    subsample: Subsample,
    audit: Audit,
    records: Records | None,
    cases: Cleaned | None,
) -> Selection:
    """The contacts, or the New York study's cases, in one subsample."""
    if cases is None:
        return select_subsample(subsample, BulkTable.from_frame(audit.contacts), records, study.read_options)
    if subsample.filter is not None:
        return select_subsample(subsample, cases.rows, None, study.read_options, size=None)
    rows = cases.rows.frame(["source_row", subsample.settings["column"]])
    return Selection(
        BulkTable.from_frame(rows[rows[subsample.settings["column"]] == subsample.settings["value"]])
    )


@assets.model("subsamples/fit")
def refit(study: Study[AuditOptions], subsample: Subsample, audit: Audit, chosen: Selection) -> Refit:
    """Rates, gaps and main effects in one subsample."""
    part = audit.restrict(chosen.rows.frame(["source_row"])["source_row"])
    mode = study.options.mode
    levels = fit_levels(part, mode)
    effects = fit_effects(part, mode, is_one_sided(study)) if part.arms else None
    return Refit(levels, effects, exact_tests(part), fit_design(part, mode), odds_ratios_if_any(part))


@assets.estimates("subsamples/estimates")
def subsample_estimates(
    study: Study[AuditOptions], subsample: Subsample, audit: Audit, refit: Refit
) -> pd.DataFrame:
    """The headline in one subsample."""
    return rows.headline_rows(
        audit,
        refit.levels,
        refit.exact,
        refit.effects,
        refit.design,
        refit.odds_ratios,
        options=study.options,
    )
