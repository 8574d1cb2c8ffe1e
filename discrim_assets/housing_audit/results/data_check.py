"""The data check: what is known before any fit, and which analyses the data can support."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.checks import (
    ONE_TESTER_A_GROUP,
    data_warnings,
    has_one_tester_a_group,
    reading_notes,
)
from discrim_assets.housing_audit.models.balance import group_balance, imbalance_caveats
from discrim_assets.platform.conclusions.results import DataCheck


def check_audit(audit: Audit) -> DataCheck:
    """Contacts by group, warnings, and what the columns allow."""
    outcome = audit.outcomes[0]
    groups = pd.DataFrame(
        {
            "group": group,
            "contacts": int(audit.counts(group).sum()),
            "cases": int(np.count_nonzero(audit.counts(group))),
            "responses": int(audit.measures[outcome][audit.contacts["group"] == group].sum()),
        }
        for group in audit.groups.all
    )
    no_arms = None if audit.arms else "This needs [columns] arm."
    unmatched = (
        None if any(map(audit.is_paired, audit.pairs)) else "This needs cases contacted by several groups."
    )
    no_covariates = "This needs [columns] covariates." if audit.covariates.empty else None
    no_testers = None if "tester" in audit.contacts else "This needs [columns] tester."
    imbalances = imbalance_caveats(group_balance(audit)).values()
    supports = {
        "Response rates and gaps": None,
        "Paired tests and conditional logit": unmatched,
        "Effects of the arms": no_arms,
        "Complier effects": no_arms
        or (None if "received" in audit.cases else "This needs [columns] received."),
        "Covariate adjustment": no_arms or unmatched or no_covariates,
        "Tester effects": no_testers or (ONE_TESTER_A_GROUP if has_one_tester_a_group(audit) else None),
        "Gaps by firm or landlord": None if audit.has_clusters else "This needs [columns] cluster.",
        "Crossed traits": None if audit.crossed else "This needs [columns] crossed.",
    }
    warnings = (*data_warnings(audit), *imbalances)
    return DataCheck((audit.attrition,), groups, warnings, supports, tuple(reading_notes(audit)))
