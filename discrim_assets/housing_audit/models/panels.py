"""Levels and effects as the main figures set them out."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.intent_to_treat import MAIN, fit_effects
from discrim_assets.housing_audit.models.levels import Levels, fit_levels
from discrim_assets.housing_audit.models.t_tests import t_test_columns
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.housing_audit.models.trial_estimators import weighted_effect
from discrim_assets.platform.errors import NotApplicable


@dataclass(frozen=True)
class Panels:
    """One outcome's levels, and with arms each group's change and the blocked and main effects."""

    levels: Levels
    changes: pd.DataFrame | None = None
    blocked: pd.DataFrame | None = None
    main: pd.DataFrame | None = None


def _changes_by_group(audit: Audit, outcome: str, choices: Choices) -> pd.DataFrame:
    rows = []
    for contrast in audit.contrasts:
        treated = audit.in_arm(contrast[0])
        weights = np.where(treated | audit.in_arm(contrast[1]), audit.arm_weights, np.nan)
        for group in audit.groups.all:
            trial = Trial.of(audit.values(outcome, group), treated, 0 * audit.blocks, weights)
            found = t_test_columns(weighted_effect(trial, choices.errors))
            rows.append({"contrast": contrast_label(*contrast), "group": group, **found})
    return pd.DataFrame(rows)


def outcome_panels(audit: Audit, outcome: str, fitted: str, choices: Choices) -> Panels:
    """`fitted` is the outcome of the main effects."""
    levels = fit_levels(audit, choices, [outcome])
    if not audit.arms:
        return Panels(levels)
    blocked = fit_effects(audit, replace(choices, one_sided=False), ["blocked"], [outcome])
    main = fit_effects(audit, replace(choices, one_sided=False), [MAIN], [fitted])
    return Panels(levels, _changes_by_group(audit, outcome, choices), blocked, main)


def fit_panels(audit: Audit, choices: Choices) -> dict[str, Panels]:
    """For the first two outcomes."""
    panels = {}
    for outcome in audit.outcomes[:2]:
        with suppress(NotApplicable):
            panels[outcome] = outcome_panels(audit, outcome, outcome, choices)
    return panels
