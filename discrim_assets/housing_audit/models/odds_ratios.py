"""Each group's odds of a response, relative to the reference group's in the same case."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.covariates import filled
from discrim_assets.housing_audit.models.caveats import FEW, FEW_DIFFERENCES, IGNORES_CLUSTERS, UNWEIGHTED
from discrim_assets.housing_audit.models.conditional_logit import conditional_logit
from discrim_assets.housing_audit.models.means import effective_count
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.threads import one_thread

_LARGEST_CASE = 200
_RUNAWAY_ERROR = 50  # of a log odds ratio: the likelihood has no maximum in that direction
NO_ODDS_RATIO = Caveat(
    "no_odds_ratio",
    "The cases that treated contacts differently all went one way, or are too few to estimate this.",
    withholds=True,
)


def _ratios(audit: Audit, outcome: str) -> Iterator[dict]:
    contacts = audit.contacts
    is_untreated = contacts["case"].isin(audit.cases.index[audit.in_arm(audit.control)])
    y = audit.measures[outcome].where(is_untreated)
    share_answered = y.groupby(contacts["case"]).transform("mean")
    is_used = y.notna() & (share_answered > 0) & (share_answered < 1)
    if not is_used.any():
        return
    case = contacts["case"][is_used]
    traits = filled(audit.traits[is_used]).to_numpy(float)
    dummies = contacts["group"][is_used].to_numpy()[:, None] == np.array(audit.groups.others, dtype=object)
    models: list[tuple[tuple[str | None, ...], np.ndarray]] = [(audit.groups.others, dummies)]
    if len(audit.groups.others) > 1:
        models.append(((None,), dummies.any(axis=1, keepdims=True)))
    for groups, columns in models:
        # Groups come last, so that a covariate which stands in for one leaves it without an estimate.
        design = np.column_stack([traits, columns]).astype(float)
        coefficients, std_errors = conditional_logit(design, y[is_used].to_numpy(), case.to_numpy())
        log_ratios = coefficients[-len(groups) :]
        errors = std_errors[-len(groups) :]
        lacks_base = (np.isnan(log_ratios) & columns.any(axis=0)).any()
        for group, value, error, is_member in zip(groups, log_ratios, errors, columns.T, strict=True):
            contacts_by_case = case[case.isin(case[is_member])].value_counts().to_numpy()
            if lacks_base or not error < _RUNAWAY_ERROR:
                log_ratio = Estimate()
                thin: Caveat | None = NO_ODDS_RATIO
            else:
                log_ratio = Estimate.student(value, error)
                thin = FEW_DIFFERENCES if effective_count(contacts_by_case) < FEW else None
            yield {
                "outcome": outcome,
                "arm": audit.control,
                "group": group,
                **log_ratio.exponentiated().measures(),
                "p_value": log_ratio.p_value(),
                "n": len(contacts_by_case),
                CAVEATS: gather_caveats(
                    thin,
                    audit.general_caveats,
                    IGNORES_CLUSTERS if audit.has_clusters else None,
                    UNWEIGHTED if audit.is_weighted else None,
                ),
            }


def fit_odds_ratios(audit: Audit) -> pd.DataFrame:
    """Each group's odds over the reference's, among untreated cases. A null group pools the others."""
    if not any(map(audit.is_paired, audit.reference_pairs)):
        raise NotApplicable("This needs cases that were contacted by more than one group.")
    if audit.contacts["case"].value_counts().max() > _LARGEST_CASE:
        raise NotApplicable(f"The conditional logit takes cases of up to {_LARGEST_CASE} contacts.")
    with one_thread():
        rows = [row for outcome in filter(audit.is_binary, audit.outcomes) for row in _ratios(audit, outcome)]
    if not rows:
        raise NotApplicable("No untreated case answered some of its contacts and not others.")
    return pd.DataFrame(rows)
