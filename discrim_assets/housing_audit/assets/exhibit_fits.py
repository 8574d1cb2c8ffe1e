"""Fits that only the exhibits read."""

import pandas as pd

from discrim_assets.housing_audit.assets import assets
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.nyc.clean import Cleaned
from discrim_assets.housing_audit.models import missingness, phone
from discrim_assets.housing_audit.models.levels import Levels
from discrim_assets.housing_audit.models.panels import ModeFits, Panels, fit_modes, fit_panels, predicted_gaps
from discrim_assets.housing_audit.models.unweighted import baseline_rows, unweighted_rows
from discrim_assets.housing_audit.study import ARMS, NYC, AuditOptions, is_one_sided
from discrim_assets.platform.studies.study import Study


@assets.model("fits/panels")
def panels(study: Study[AuditOptions], audit: Audit) -> dict[str, Panels]:
    """The levels, changes and effects that Figures 1 and A3 draw."""
    return fit_panels(audit, study.options.mode)


@assets.model("fits/modes", needs=[ARMS])
def mode_fits(study: Study[AuditOptions], audit: Audit) -> dict[str, ModeFits]:
    """Gaps, effects and posteriors in both modes."""
    return fit_modes(audit, is_one_sided(study))


@assets.table("fits/unweighted_gaps")
def unweighted_gaps(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """Each pair's unweighted gap in control, treated and all cases."""
    return baseline_rows(audit, study.options.mode)


@assets.table("fits/unweighted_contrasts", needs=[ARMS])
def unweighted_contrasts(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """The first two outcomes by group and arm, and their contrasts, without weights or blocks."""
    parts = [
        unweighted_rows(audit, outcome, study.options.mode, is_one_sided(study)).assign(outcome=outcome)
        for outcome in audit.outcomes[:2]
    ]
    return pd.concat(parts, ignore_index=True)


@assets.table("fits/predicted_gaps")
def predicted(
    study: Study[AuditOptions], audit: Audit, effects: pd.DataFrame, levels: Levels
) -> pd.DataFrame:
    """The gap that the main regression predicts in each arm."""
    return predicted_gaps(audit, effects, levels, study.options.mode)


@assets.table("fits/early_stage", needs=[NYC])
def early_stage(audit: Audit, listings: Cleaned) -> pd.DataFrame:
    """Gaps in reaching the landlord and booking a viewing."""
    return phone.early_stage_gaps(audit, listings.rows.frame())


@assets.table("fits/phone_gaps", needs=[NYC])
def phone_gaps(audit: Audit, listings: Cleaned) -> pd.DataFrame:
    """Gaps in landlords' reactions on the phone."""
    return phone.phone_gaps(audit, listings.rows.frame())


@assets.table("fits/missing_by_arm", needs=[NYC])
def missing_by_arm(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """Each arm's effect on whether the net index is missing."""
    return missingness.missing_by_arm(audit, study.options.mode)


@assets.table("fits/missing_by_group", needs=[NYC])
def missing_by_group(study: Study[AuditOptions], cases: Cleaned, visits: Cleaned) -> pd.DataFrame:
    """Whether the tester's race predicts missing subjective items."""
    rows = visits.rows.frame()
    is_in_experiment = rows["cid"].isin(cases.rows.frame(["cid"])["cid"])
    return missingness.missing_by_group(rows[is_in_experiment], study.options.mode)
