"""The results that depend on the mode, in both modes."""

from contextlib import suppress
from dataclasses import dataclass
from typing import get_args

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.effects import with_rounded_intervals
from discrim_assets.housing_audit.models.compliers import fit_compliers
from discrim_assets.housing_audit.models.intent_to_treat import fit_effects
from discrim_assets.housing_audit.models.levels import Levels, fit_levels
from discrim_assets.housing_audit.paper.choices import choices_of, follows_errata, with_swapped_tails
from discrim_assets.housing_audit.paper.models.posterior import fit_posterior
from discrim_assets.housing_audit.study import AuditOptions
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study


@dataclass(frozen=True)
class ModeFits:
    """The results that depend on the mode."""

    levels: Levels
    effects: pd.DataFrame
    compliers: pd.DataFrame | None
    posterior: pd.DataFrame | None


def _in_mode(study: Study[AuditOptions], audit: Audit, mode: Mode) -> ModeFits:
    choices = choices_of(study, mode)
    posterior = None
    with suppress(NotApplicable):
        posterior = fit_posterior(audit, mode, follows_errata(study, mode))
    main = with_rounded_intervals(fit_effects(audit, choices), choices.decimals_behind_intervals)
    all_arms = fit_effects(audit, choices, ["three_arm"])
    if follows_errata(study, mode) and choices.one_sided:
        all_arms = with_swapped_tails(all_arms)
    effects = pd.concat([main, all_arms, fit_effects(audit, choices, ["blocked"])], ignore_index=True)
    compliers = fit_compliers(audit, choices) if "received" in audit.cases else None
    return ModeFits(fit_levels(audit, choices), effects, compliers, posterior)


def fit_modes(study: Study[AuditOptions], audit: Audit) -> dict[str, ModeFits]:
    """In the published and the corrected mode."""
    if not audit.arms:
        raise NotApplicable("Without arms, the two modes differ only in the intervals of rates.")
    return {mode: _in_mode(study, audit, mode) for mode in get_args(Mode)}
