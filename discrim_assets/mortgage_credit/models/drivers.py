"""Which features carry a gap in approvals.

A model's approvals are regressed on the features, in bands, and each feature's fitted part is averaged by
group, as in Oaxaca and Blinder's decomposition. That needs only the scores, so it serves a lender's own too.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import Feature, Sample, fewest_shown
from discrim_assets.mortgage_credit.models.influence import Panel
from discrim_assets.mortgage_credit.models.matrix import design_matrix
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.terms import nonlinear_terms
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.stats.threads import one_thread

_BANDS = 10
_COLUMNS = ["model", "group", "feature", "difference"]


def split_gaps(
    loans: pd.DataFrame,
    features: Sequence[Feature],
    approved: Mapping[str, np.ndarray],
    groups: Groups,
    min_level: int,
) -> pd.DataFrame:
    """For each model and group, each feature's part of the group's approval rate less the reference's.

    The row with a null `feature` is the rest: features in combination, and whatever else the model uses.
    """
    terms = nonlinear_terms(features, loans, min_level, _BANDS)
    design = design_matrix(terms, loans)
    owners = [amount.name for amount in terms.amounts]
    owners += [factor.name for factor in terms.factors for _ in factor.levels[1:]]
    panel = Panel(loans)
    members = {group: panel.members(group) for group in groups.all}
    shown = [group for group, is_member in members.items() if is_member.sum() >= fewest_shown(groups)]
    rows = []
    with one_thread():
        # A ridge worth one loan makes features that repeat each other share their part equally.
        gram = design.gram(np.ones(len(loans))) + np.diag(np.arange(design.shape[1]) > 0)
        slopes = {model: np.linalg.solve(gram, design.cross(own)) for model, own in approved.items()}
        for group in shown[1:] if groups.reference in shown else ():
            own, others = members[group], members[groups.reference]
            contrast = own / own.sum() - others / others.sum()
            differences = design.cross(contrast)
            for model, chance in approved.items():
                parts = pd.Series((slopes[model] * differences)[1:]).groupby(owners, sort=False).sum()
                rows += [(model, group, feature, part) for feature, part in parts.items()]
                rows.append((model, group, None, chance @ contrast - parts.sum()))
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"feature": "str", "difference": float})


def gaps_by_feature(sample: Sample, predictions: Predictions, options: MortgageOptions) -> pd.DataFrame:
    """`split_gaps` on the test loans, for every model and score."""
    rules = predictions.rules
    approved = {model: rules[model].apply(risk).chance for model, risk in predictions.test_risks.items()}
    loans = sample.load_inputs()[predictions.is_test]
    return split_gaps(loans, sample.loans.features, approved, sample.groups, options.min_level)
