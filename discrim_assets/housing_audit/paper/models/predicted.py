"""The gap that the main regression predicts in each arm, for Table A11."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.comparisons import KEYS, trial_of
from discrim_assets.housing_audit.models.levels import Levels
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.housing_audit.models.trial_estimators import weighted_effect
from discrim_assets.platform.conclusions.caveats import CAVEATS
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Mode


def predicted_gaps(audit: Audit, effects: pd.DataFrame, levels: Levels, mode: Mode) -> pd.DataFrame:
    """The gap that the main regression predicts in each arm of each contrast."""
    gaps = levels.gaps.dropna(subset="arm").set_index(["outcome", "first", "group", "arm"])
    is_clear = ((gaps["lower"] > 0) | (gaps["upper"] < 0)).to_dict()
    rows = []
    for row in effects.dropna(subset="estimate").to_dict("records"):
        pair = (row["first"], row["group"])
        contrast = (row["treated"], row["comparison"])
        trials = [trial_of(audit, y, contrast) for y in audit.sides(row["outcome"], pair)]
        first, *second = (
            comparison_mean(trial, weighted_effect(trial, "classical").estimate) for trial in trials
        )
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


def comparison_mean(trial: Trial, effect: float) -> float:
    """The main regression's prediction for the comparison arm, averaged equally over blocks."""
    untreated = trial.weight * (trial.y - effect * trial.treated)
    return float(np.mean(np.bincount(trial.block, untreated) / np.bincount(trial.block, trial.weight)))
