"""Levels and effects as the paper's figures and its comparison of modes set them out."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label
from discrim_assets.housing_audit.models.comparisons import KEYS, trial_of
from discrim_assets.housing_audit.models.compliers import fit_compliers
from discrim_assets.housing_audit.models.intent_to_treat import MAIN, fit_effects
from discrim_assets.housing_audit.models.levels import Levels, fit_levels
from discrim_assets.housing_audit.models.posterior import fit_posterior
from discrim_assets.housing_audit.models.t_tests import t_test_columns
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.housing_audit.models.trial_estimators import (
    comparison_mean,
    weighted_effect,
)
from discrim_assets.platform.caveats import CAVEATS
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Mode


@dataclass(frozen=True)
class Panels:
    """One outcome's levels, and with arms each group's change and the blocked and main effects."""

    levels: Levels
    changes: pd.DataFrame | None = None
    blocked: pd.DataFrame | None = None
    main: pd.DataFrame | None = None


@dataclass(frozen=True)
class ModeFits:
    """The results that depend on the mode."""

    levels: Levels
    effects: pd.DataFrame
    compliers: pd.DataFrame | None
    posterior: pd.DataFrame | None


def _changes_by_group(audit: Audit, outcome: str, mode: Mode) -> pd.DataFrame:
    rows = []
    for contrast in audit.contrasts:
        treated = audit.in_arm(contrast[0])
        weights = np.where(treated | audit.in_arm(contrast[1]), audit.arm_weights, np.nan)
        for group in audit.groups.all:
            trial = Trial.of(audit.values(outcome, group), treated, 0 * audit.blocks, weights)
            found = t_test_columns(weighted_effect(trial, mode == "corrected"))
            rows.append({"contrast": contrast_label(*contrast), "group": group, **found})
    return pd.DataFrame(rows)


def _panels(audit: Audit, outcome: str, fitted: str, mode: Mode) -> Panels:
    levels = fit_levels(audit, mode, [outcome])
    if not audit.arms:
        return Panels(levels)
    blocked = fit_effects(audit, mode, False, ["blocked"], [outcome])
    main = fit_effects(audit, mode, False, [MAIN], [fitted])
    return Panels(levels, _changes_by_group(audit, outcome, mode), blocked, main)


def fit_panels(audit: Audit, mode: Mode) -> dict[str, Panels]:
    """For the first two outcomes, and the tester index, whose main effects are on the net index."""
    fitted = {outcome: outcome for outcome in audit.outcomes[:2]}
    if "index" in audit.outcomes and "tester index" in audit.measures:
        fitted["tester index"] = "index"
    panels = {}
    for outcome, name in fitted.items():
        with suppress(NotApplicable):
            panels[outcome] = _panels(audit, outcome, name, mode)
    return panels


def _in_mode(audit: Audit, mode: Mode, one_sided: bool) -> ModeFits:
    posterior = None
    with suppress(NotApplicable):
        posterior = fit_posterior(audit, mode)
    effects = fit_effects(audit, mode, one_sided, [MAIN, "three_arm", "blocked"])
    compliers = fit_compliers(audit, mode, one_sided) if "received" in audit.cases else None
    return ModeFits(fit_levels(audit, mode), effects, compliers, posterior)


def fit_modes(audit: Audit, one_sided: bool) -> dict[str, ModeFits]:
    """In the published and the corrected mode."""
    if not audit.arms:
        raise NotApplicable("Without arms, the two modes differ only in the intervals of rates.")
    modes: tuple[Mode, Mode] = ("published", "corrected")
    return {mode: _in_mode(audit, mode, one_sided) for mode in modes}


def predicted_gaps(audit: Audit, effects: pd.DataFrame, levels: Levels, mode: Mode) -> pd.DataFrame:
    """The gap that the main regression predicts in each arm of each contrast."""
    gaps = levels.gaps.dropna(subset="arm").set_index(["outcome", "first", "group", "arm"])
    is_clear = ((gaps["lower"] > 0) | (gaps["upper"] < 0)).to_dict()
    rows = []
    for row in effects.dropna(subset="estimate").to_dict("records"):
        pair = (row["first"], row["group"])
        contrast = (row["treated"], row["comparison"])
        trials = [trial_of(audit, y, contrast) for y in audit.sides(row["outcome"], pair)]
        first, *second = (comparison_mean(trial, weighted_effect(trial, False).estimate) for trial in trials)
        base = first - sum(second)
        has_base = base != 0 and (mode == "published" or is_clear[row["outcome"], *pair, contrast[1]])
        rows.append(
            {key: row[key] for key in (*KEYS, CAVEATS)}
            | {"mean_treated": base + row["estimate"], "mean_comparison": base, "difference": row["estimate"]}
            | {"percent_difference": 100 * row["estimate"] / abs(base) if has_base else np.nan}
        )
    if not rows:
        raise NotApplicable("No effect could be estimated.")
    return pd.DataFrame(rows)
