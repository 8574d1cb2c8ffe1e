"""Fits that only the paper's exhibits read."""

import pandas as pd

from discrim_assets.housing_audit.assets import assets
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.levels import Levels
from discrim_assets.housing_audit.models.panels import Panels, outcome_panels
from discrim_assets.housing_audit.paper.choices import follows_errata
from discrim_assets.housing_audit.paper.files.clean import Cleaned
from discrim_assets.housing_audit.paper.files.columns import OUTCOMES
from discrim_assets.housing_audit.paper.files.indices import require_index
from discrim_assets.housing_audit.paper.models import missingness, phone
from discrim_assets.housing_audit.paper.models.modes import ModeFits, fit_modes
from discrim_assets.housing_audit.paper.models.posterior import fit_posterior
from discrim_assets.housing_audit.paper.models.predicted import predicted_gaps
from discrim_assets.housing_audit.paper.models.unweighted import baseline_rows, unweighted_rows
from discrim_assets.housing_audit.study import ARMS, NYC, NYC_FILES, AuditOptions
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.study import Study


@assets.model("fits/index_panels", needs=[NYC])
def index_panels(audit: Audit, choices: Choices) -> Panels:
    """What Figure A3 draws: the tester index, whose main effects are on the net index."""
    require_index(audit)
    if "tester index" not in audit.measures:
        raise NotApplicable("This needs the five subjective items.")
    return outcome_panels(audit, "tester index", "index", choices)


@assets.model("fits/modes", needs=[ARMS])
def mode_fits(study: Study[AuditOptions], audit: Audit) -> dict[str, ModeFits]:
    """Gaps, effects and posteriors in both modes."""
    return fit_modes(study, audit)


@assets.table("fits/unweighted_gaps")
def unweighted_gaps(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """Each pair's unweighted gap in control, treated and all cases."""
    recorded = [name for name in OUTCOMES.values() if name in audit.measures]
    return baseline_rows(
        audit, recorded if study.layout == NYC_FILES else audit.outcomes, follows_errata(study)
    )


@assets.table("fits/unweighted_contrasts", needs=[ARMS])
def unweighted_contrasts(audit: Audit, choices: Choices) -> pd.DataFrame:
    """The first two outcomes by group and arm, and their contrasts, without weights or blocks."""
    parts = [
        unweighted_rows(audit, outcome, choices).assign(outcome=outcome) for outcome in audit.outcomes[:2]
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
def missing_by_arm(audit: Audit, choices: Choices) -> pd.DataFrame:
    """Each arm's effect on whether the net index is missing."""
    return missingness.missing_by_arm(audit, choices.errors)


@assets.table("fits/missing_by_group", needs=[NYC])
def missing_by_group(study: Study[AuditOptions], cases: Cleaned, visits: Cleaned) -> pd.DataFrame:
    """Whether the tester's race predicts missing subjective items."""
    rows = visits.rows.frame()
    is_in_experiment = rows["cid"].isin(cases.rows.frame(["cid"])["cid"])
    return missingness.missing_by_group(rows[is_in_experiment], study.options.mode)


@assets.model("fits/posterior", needs=[ARMS])
def posterior(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """The location, scale and degrees of freedom of each effect's t posterior."""
    return fit_posterior(audit, study.options.mode, follows_errata(study))
