"""Rows of the estimates table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, has_code, with_caveats
from discrim_assets.platform.conclusions.estimands import OWN_SCALE
from discrim_assets.platform.conclusions.verdicts import as_headlines
from discrim_assets.speeding_penalties.data.sample import Sample
from discrim_assets.speeding_penalties.estimands import CHANGES, IN_PERIOD, PLACEBOS
from discrim_assets.speeding_penalties.models.event_study import covariance_column
from discrim_assets.speeding_penalties.models.fits import (
    CONFOUNDED,
    CONSTANT,
    NOT_CONVERGED,
    ONE_SIDED,
    POLICY_SEPARATED,
    Fits,
)
from discrim_assets.speeding_penalties.models.impacts import Impacts
from discrim_assets.speeding_penalties.models.plan import EFFECT
from discrim_assets.speeding_penalties.models.terms import AGE, EVENT_MONTH, EXACT_BALANCE, POLICY

NO_CONTROL_GROUP = Caveat(
    "no_control_group", "No control group: anything else that changed at the time is part of this change."
)
UNIDENTIFIED = Caveat("unidentified", "The data cannot identify this term.", withholds=True)
_REASONS = [reason.code for reason in (ONE_SIDED, CONSTANT, CONFOUNDED, NOT_CONVERGED, POLICY_SEPARATED)]
_COLUMNS = ["estimand", "model", "group", "estimate", "std_error", "lower", "upper", "n", CAVEATS, "p_value"]

# By sample, specification, and the factor and role of the term.
_ESTIMANDS = {
    ("main", "plain", POLICY, "plain"): "policy_effect",
    ("main", "with_trend", POLICY, "plain"): "policy_effect_with_trend",
    ("main", "without_balance", POLICY, "plain"): "policy_effect_without_balance",
    ("main", "by_age", POLICY, "plain"): "policy_effect_at_baseline_age",
    ("main", "by_age", AGE, "by_policy"): "policy_by_age",
    ("high_points", "plain", POLICY, "plain"): "policy_effect",
    ("placebo", "plain", POLICY, "plain"): "placebo_effect",
    ("placebo", "by_age", POLICY, "plain"): "placebo_effect_at_baseline_age",
    ("placebo", "by_age", AGE, "by_policy"): "placebo_by_age",
    ("events", "plain", POLICY, "plain"): "later_policy_effect",
    ("events", "plain", EVENT_MONTH, "whole"): "policy_effect_in_month",
    ("points", "plain", EXACT_BALANCE, "whole"): "policy_effect_at_balance",
    ("points", "by_age", EXACT_BALANCE, "whole"): "policy_effect_at_balance_and_age",
}


def estimate_rows(
    paper: pd.DataFrame | None, impacts: Impacts | None, sample: Sample, extra: Sequence[str] = ()
) -> pd.DataFrame:
    """The paper's rows and the rest, with each group's headline marked."""
    frames = []
    if paper is not None:
        lacks_reason = np.array([not has_code(own, *_REASONS) for own in paper[CAVEATS]], dtype=bool)
        paper = with_caveats(paper, UNIDENTIFIED, where=paper["estimate"].isna() & lacks_reason)
        is_logit = (paper["estimand"] == EFFECT) & (paper["model"] == "logit")
        frames.append(paper.assign(is_headline=is_logit & (impacts is None or not impacts.is_headline)))
    if impacts is not None:
        frames.append(impacts.effects.assign(is_headline=impacts.effects["is_chosen"] & impacts.is_headline))
    if impacts is not None and impacts.steps is not None:
        steps = impacts.steps.astype({"period": "Int64"})
        frames.append(steps.assign(estimand=IN_PERIOD, is_headline=False))
        extra = [*extra, "period", *map(covariance_column, sorted(set(steps["period"])))]
    rows = pd.concat(frames, ignore_index=True)
    if not sample.has_comparison:
        rows = with_caveats(rows, NO_CONTROL_GROUP, where=~rows["estimand"].isin(PLACEBOS))
    rows = with_caveats(rows, sample.caveats)
    is_logged = rows["estimand"].isin(CHANGES) & (rows["model"] != "lpm") & (sample.measure != "amount")
    rows[OWN_SCALE] = pd.Series("log_ratio", rows.index, "str").where(is_logged)
    return as_headlines(rows.reindex(columns=[*_COLUMNS, OWN_SCALE, *extra]), rows["is_headline"])


def _measured(rows: pd.DataFrame, estimand: str, estimate: pd.Series, error: pd.Series) -> pd.DataFrame:
    margin = rows["critical_value"] * error
    return rows.assign(
        estimand=estimand,
        estimate=estimate,
        p_value=np.nan,
        std_error=error,
        lower=estimate - margin,
        upper=estimate + margin,
    )


def main_rows(fits: Fits, sample: Sample) -> pd.DataFrame:
    """`policy_effect` is the policy's coefficient: a change in probability, or for the logit in log odds."""
    policy = fits.policy
    logits = policy[policy["model"] == "logit"]
    frames = [
        policy.assign(estimand="policy_effect"),
        _measured(logits, "average_marginal_effect", logits["ame"], logits["ame_std_error"]),
    ]
    if sample.is_drivers:
        frames.append(
            _measured(logits, "representative_marginal_effect", logits["mer"], logits["mer_std_error"])
        )
    reference = policy[policy["group"] == sample.groups[0]]
    pairs = policy[policy["group"] != sample.groups[0]].merge(
        reference, on="model", suffixes=("", "_reference")
    )
    if len(pairs):
        # Adding the variances ignores the shocks that groups share, which errs towards a wide interval.
        error = np.hypot(pairs["std_error"], pairs["std_error_reference"])
        pairs = pairs.assign(
            critical_value=np.maximum(pairs["critical_value"], pairs["critical_value_reference"]),
            n=pairs["n"] + pairs["n_reference"],
            caveats=pairs["caveats"] + pairs["caveats_reference"],
        )
        frames.append(
            _measured(pairs, "policy_effect_gap", pairs["estimate_reference"] - pairs["estimate"], error)
        )
    return pd.concat(frames, ignore_index=True)


def term_rows(fits: Fits) -> pd.DataFrame:
    """The policy terms of any other fits. `level` is the age band, month or balance."""
    rows = fits.joined
    keys = zip(rows["sample"], rows["specification"], rows["factor"], rows["role"], strict=True)
    rows = rows.assign(estimand=[_ESTIMANDS.get(key) for key in keys])
    return rows[rows["estimand"].notna()]
