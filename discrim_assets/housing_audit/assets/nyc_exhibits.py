"""Exhibits that need the New York study's own columns."""

import pandas as pd

from discrim_assets.housing_audit.assets import assets
from discrim_assets.housing_audit.assets.fits import Refit
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.checks import require_index
from discrim_assets.housing_audit.data.nyc.clean import Cleaned
from discrim_assets.housing_audit.data.nyc.columns import ITEMS
from discrim_assets.housing_audit.exhibits import comparisons, fieldwork, figures, missingness, samples
from discrim_assets.housing_audit.exhibits.effects import effect_table
from discrim_assets.housing_audit.exhibits.testers import tester_figure
from discrim_assets.housing_audit.models.panels import ModeFits, Panels
from discrim_assets.housing_audit.models.testers import TesterFits
from discrim_assets.housing_audit.study import LANDLORD_RACES, NYC, AuditOptions, is_one_sided
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table
from discrim_assets.platform.studies.study import Study


def _by_landlord(refits: dict[str, Refit]) -> dict[str, pd.DataFrame]:
    found = {race: refits.get(f"landlord_{race.lower()}") for race in LANDLORD_RACES}
    return {race: fit.effects for race, fit in found.items() if fit and fit.effects is not None}


@assets.exhibit("published_comparison", needs=[NYC])
def published_comparison(study: Study[AuditOptions], audit: Audit, mode_fits: dict[str, ModeFits]) -> Table:
    """The headline estimates beside those that the paper published.

    Computed as the paper does, whatever the study's mode. The published baseline gaps are from the article's
    text and the effects from its Table A7, to three decimals.
    """
    return comparisons.published_table(mode_fits["published"], audit, study.origin)


@assets.exhibit("figure_a3", section="appendix", needs=[NYC])
def figure_a3(study: Study[AuditOptions], audit: Audit, panels: dict[str, Panels]) -> Figure:
    """Levels, gaps and effects for the subjective index.

    Filled markers at lower right use the net index, which exists only where both testers were met. All else
    uses the tester index, which is zero for a tester who was not met. Their scales differ.
    """
    require_index(audit)
    return figures.quadrants(panels, audit, "tester index", study.options.mode)


@assets.exhibit("figure_a4c", section="appendix", needs=[NYC])
def figure_a4c(study: Study[AuditOptions], audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on praise of qualifications."""
    return tester_figure(testers, audit, ITEMS["qualpraise"], study.options.mode)


@assets.exhibit("figure_a4d", section="appendix", needs=[NYC])
def figure_a4d(study: Study[AuditOptions], audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on sales effort."""
    return tester_figure(testers, audit, ITEMS["sales"], study.options.mode)


@assets.exhibit("figure_a4e", section="appendix", needs=[NYC])
def figure_a4e(study: Study[AuditOptions], audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on positive commentary."""
    return tester_figure(testers, audit, ITEMS["posedit"], study.options.mode)


@assets.exhibit("figure_a4f", section="appendix", needs=[NYC])
def figure_a4f(study: Study[AuditOptions], audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on warmth about background."""
    return tester_figure(testers, audit, ITEMS["posbg"], study.options.mode)


@assets.exhibit("figure_a4g", section="appendix", needs=[NYC])
def figure_a4g(study: Study[AuditOptions], audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on professionalism."""
    return tester_figure(testers, audit, ITEMS["prof"], study.options.mode)


@assets.exhibit("figure_a6", section="appendix", needs=[NYC])
def figure_a6(study: Study[AuditOptions], audit: Audit, refit: dict[str, Refit]) -> Figure:
    """Effect of the monitoring message, by the landlord's perceived race.

    Bars are 90% and 95% intervals. Differences between the groups of landlords are not tested.
    """
    return figures.landlord_figure(_by_landlord(refit), audit, "monitoring", study.options.mode)


@assets.exhibit("figure_a7", section="appendix", needs=[NYC])
def figure_a7(study: Study[AuditOptions], audit: Audit, refit: dict[str, Refit]) -> Figure:
    """Effect of the punitive message, by the landlord's perceived race.

    Bars are 90% and 95% intervals. Differences between the groups of landlords are not tested.
    """
    return figures.landlord_figure(_by_landlord(refit), audit, "punitive", study.options.mode)


@assets.exhibit("table_a2", section="appendix", needs=[NYC])
def table_a2(early_stage: pd.DataFrame) -> Table:
    """Reaching the landlord and booking a viewing, in the audit sample, with paired t tests."""
    return samples.early_stage_table(early_stage)


@assets.exhibit("table_a4", section="appendix", needs=[NYC])
def table_a4(listings: Cleaned, cases: Cleaned) -> Table:
    """The units advertised, by sample and stratum.

    Borough rows leave out the ads picked as likely to discriminate.
    """
    return samples.units_table(listings.rows.frame(), cases.rows.frame())


@assets.exhibit("table_a5", section="appendix", needs=[NYC])
def table_a5(listings: Cleaned, cases: Cleaned) -> Table:
    """The representative frame by borough, beside the city's rental stock.

    The city's figures are from the 2011 New York City Housing and Vacancy Survey, as the paper gives them.
    """
    return samples.boroughs_table(listings.rows.frame(), cases.rows.frame())


@assets.exhibit("table_a12", section="appendix", needs=[NYC])
def table_a12(phone_gaps: pd.DataFrame) -> Table:
    """Landlords' reactions on the phone, with paired t tests."""
    return samples.phone_table(phone_gaps)


@assets.exhibit("table_a16", section="appendix", needs=[NYC])
def table_a16(study: Study[AuditOptions], missing_by_arm: pd.DataFrame) -> Table:
    """Effect of each arm on whether the net index is missing.

    The F test is of the whole model, blocks included, with classical errors.
    """
    return missingness.missing_by_arm_table(missing_by_arm, study.options.mode)


@assets.exhibit("table_a17", section="appendix", needs=[NYC])
def table_a17(audit: Audit) -> Table:
    """Correlations between a missing net index and the net outcomes."""
    return missingness.missing_correlations_table(audit)


@assets.exhibit("table_a18", section="appendix", needs=[NYC])
def table_a18(study: Study[AuditOptions], missing_by_group: pd.DataFrame) -> Table:
    """Whether a tester's subjective items are missing, by the tester's race."""
    return missingness.missing_by_group_table(missing_by_group, study.options.mode)


@assets.exhibit("table_a19", section="appendix", needs=[NYC])
def table_a19(audit: Audit, cases: Cleaned) -> Table:
    """Balance: sampling frame, partnership and the team's gender, by arm."""
    return fieldwork.category_balance_table(audit, cases.rows.frame())


@assets.exhibit("table_a21", section="appendix", needs=[NYC])
def table_a21(study: Study[AuditOptions], refit: dict[str, Refit]) -> Table:
    """The main estimates without the ads picked as likely to discriminate."""
    if "representative" not in refit or (effects := refit["representative"].effects) is None:
        raise NotApplicable("This needs cases whose column frame says representative.")
    return effect_table(effects, study.options.mode, is_one_sided(study))


@assets.exhibit("table_a22", section="appendix", needs=[NYC])
def table_a22(cases: Cleaned) -> Table:
    """Landlords by the race that testers perceived.

    Other holds Asian landlords, and those perceived as several races or none.
    """
    return samples.landlords_table(cases.rows.frame())


@assets.exhibit("appendix_e15", "Appendix E.15", section="appendix", needs=[NYC])
def appendix_e15(listings: Cleaned, cases: Cleaned) -> Table:
    """How much of the market the study reached.

    The ads behind the paper's three counts were not released, so those counts are quoted and not computed.
    """
    return samples.coverage_numbers(listings.rows.frame(), cases.rows.frame())


@assets.exhibit("appendix_e16", "Appendix E.16", section="appendix", needs=[NYC])
def appendix_e16(audit: Audit) -> Table:
    """Cases by the number of testers called back and the number who got an offer."""
    return samples.callbacks_by_offers(audit)
