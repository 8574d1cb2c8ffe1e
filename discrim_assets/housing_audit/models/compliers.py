"""Effects of receiving a treatment, among the cases that get it when assigned to it."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.caveats import effect_caveats, with_missing_intervals_explained
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.comparisons import comparisons, labels, tail_of, trial_of
from discrim_assets.housing_audit.models.t_tests import difference, t_test_columns
from discrim_assets.housing_audit.models.trial_estimators import complier_effect, weighted_effect
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.errors import NotApplicable

_WEAK_FIRST_STAGE = 10  # its F statistic
WEAK_DELIVERY = Caveat(
    "weak_delivery",
    "Assignment barely changed who got the treatment, so the complier effect is not reliable.",
)
UNKNOWN_RECEIPT = Caveat(
    "unknown_receipt",
    "Cases whose treatment received is unknown are left out, which may bias the complier effect.",
)


def _receipts(audit: Audit, treated: str) -> dict[str, np.ndarray]:
    """Where some of an arm got another treatment, counting it or not bounds the effect's size."""
    received = audit.cases["received"]
    is_known = received.notna().to_numpy()
    got_own = np.where(is_known, received == treated, np.nan)
    got_any = np.where(is_known, received != audit.control, np.nan)
    if not (got_any > got_own)[audit.in_arm(treated)].any():
        return {"none": got_own}
    return {"upper": got_own, "lower": got_any}


def fit_compliers(audit: Audit, choices: Choices) -> pd.DataFrame:
    """For each treatment against control: the effect of assignment on receipt, and of receipt on the gap."""
    audit.require_arms()
    if "received" not in audit.cases:
        raise NotApplicable("This needs the treatment that each case got, named by [columns] received.")
    errors = choices.errors
    rows = []
    for contrast, pair, outcome in comparisons(audit):
        if contrast[1] != audit.control:
            continue
        tail = (
            "lower" if choices.compliers_all_one_sided else tail_of(audit, contrast, pair, choices.one_sided)
        )
        for bound, received in _receipts(audit, contrast[0]).items():
            is_unknown = np.isnan(received)
            sides = [np.where(is_unknown, np.nan, y) for y in audit.sides(outcome, pair)]
            trials = [trial_of(audit, y, contrast) for y in sides]
            delivery = weighted_effect(trial_of(audit, received, contrast), errors)
            itt = difference([weighted_effect(trial, errors) for trial in trials])
            cace = difference([complier_effect(trial, received[trial.rows], errors) for trial in trials])
            is_strong = delivery.estimate**2 > max(_WEAK_FIRST_STAGE * delivery.std_error**2, 1e-12)
            caveats = gather_caveats(
                None if is_strong else WEAK_DELIVERY,
                UNKNOWN_RECEIPT if is_unknown[audit.in_arm(contrast[0])].any() else None,
                effect_caveats(audit, contrast, pair, outcome)[CAVEATS],
            )
            rows.append(
                {
                    **labels(contrast, pair, outcome),
                    "bound": bound,
                    "itt": itt.estimate,
                    "delivery": delivery.estimate,
                    **t_test_columns(cace, tail),
                    CAVEATS: caveats,
                }
            )
    return with_missing_intervals_explained(pd.DataFrame(rows))
