"""The paper's own check of its randomisation, beside the method's."""

from contextlib import suppress

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.randomisation_check import (
    randomisation_check,
    reassigned_likelihoods,
)
from discrim_assets.platform.errors import NotApplicable

_RIDGE = 1e-3


def published_check(audit: Audit, draws: int, seed: int) -> dict[str, float]:
    """It drops incomplete cases, holds the weights fixed and counts the worse fits."""
    is_complete = audit.covariates.dropna(axis=1, how="all").notna().all(axis=1).to_numpy()
    row, reassigned = reassigned_likelihoods(audit, is_complete, draws, seed, _RIDGE, reweights=False)
    return row | {"p_value": float(np.mean(reassigned <= row["log_likelihood"]))}


def randomisation_checks(audit: Audit, draws: int, seed: int, with_published: bool) -> pd.DataFrame:
    """A row for each mode. The published one needs some complete cases."""
    checks = [{"mode": "corrected", **randomisation_check(audit, draws, seed)}]
    if with_published:
        with suppress(NotApplicable):
            checks.append({"mode": "published", **published_check(audit, draws, seed)})
    return pd.DataFrame(checks)
