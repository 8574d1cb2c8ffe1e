"""Response rates and the gaps between groups, by arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Pair
from discrim_assets.housing_audit.models.caveats import (
    FEW,
    FEW_DIFFERENCES,
    HEAVY_CASES,
    LONE_GROUPS,
    NO_INTERVAL,
    informative_cases,
    leaves_many_out,
    pair_caveats,
)
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.means import effective_count, frequency_mean, mean, wilson_interval
from discrim_assets.housing_audit.models.t_tests import difference, t_test_columns, with_corrections
from discrim_assets.housing_audit.models.trial import Sample, Trial, known_sample
from discrim_assets.housing_audit.models.trial_estimators import weighted_effect
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import Estimate, widest
from discrim_assets.stats.linear_gap import linear_gap

ALL_CASES = "All cases"


@dataclass(frozen=True)
class Levels:
    """Rates by outcome, arm and group, and gaps by outcome, arm and pair. A null arm is every case."""

    rates: pd.DataFrame
    gaps: pd.DataFrame


def rate(audit: Audit, outcome: str, group: str, arm: str | None, choices: Choices) -> Estimate:
    """The mean over contacts, with cases as clusters."""
    y = np.where(audit.in_arm(arm), audit.values(outcome, group), np.nan)
    weights = audit.counts(group, outcome) * audit.weights_in(arm)
    if arm and choices.mean_error == "frequency":
        return frequency_mean(y, weights, rescale=False)
    return mean(y, weights)


def _paired_gap(net: np.ndarray, contacts: np.ndarray, weights: np.ndarray) -> Estimate:
    """`contacts` counts the first group's in each case, and then the second's."""
    cases = len(net)
    if cases < 2:
        return mean(net)
    outcome = np.concatenate([net, np.zeros(cases)])  # a case's own level drops out
    case = np.tile(np.arange(cases), 2)
    found = linear_gap(outcome, np.repeat([True, False], cases), case, contacts * weights[case], "by_stratum")
    # With more than two contacts to a case, a clustered regression's factor (n − 1)/(n − 2) applies.
    total = contacts.sum()
    factor = (total - 1) / (total - 2) if total > 2 * cases else 1
    return Estimate.student(found.estimate, found.std_error * np.sqrt(factor), found.df, cases)


def _gap_weights(audit: Audit, outcome: str, pair: Pair, arm: str | None) -> list[np.ndarray]:
    """For each of the pair's sides. Missing outside the arm."""
    design = audit.weights_in(arm)
    counts = [audit.counts(group, outcome) for group in pair]
    if audit.is_paired(pair):
        return [design * counts[0] * counts[1] / np.maximum(counts[0] + counts[1], 1)]
    return [design * count for count in counts]


def _groups_as_arms(audit: Audit, outcome: str, pair: Pair, arm: str | None) -> Trial:
    """Without pairing, the first group is compared with the second as one arm is with another."""
    y = np.concatenate(audit.sides(outcome, pair))
    is_first = np.repeat([True, False], len(audit.cases))
    weights = np.concatenate(_gap_weights(audit, outcome, pair, arm))
    return Trial.of(y, is_first, np.tile(audit.blocks, 2), weights)


def gap(audit: Audit, outcome: str, pair: Pair, arm: str | None, choices: Choices) -> Estimate:
    """Paired, a case with n₁ and n₂ contacts weighs n₁n₂/(n₁ + n₂), as in a regression with case effects.

    That is the difference of the two contact rates when every case is balanced, and stays fair when not.
    """
    if audit.is_paired(pair):
        net = np.where(audit.in_arm(arm), audit.net(outcome, pair), np.nan)
        if arm and choices.mean_error == "frequency":
            (weights,) = _gap_weights(audit, outcome, pair, arm)
            return frequency_mean(net, weights, rescale=True)
        is_known = ~np.isnan(net)
        contacts = np.concatenate([audit.counts(group, outcome)[is_known] for group in pair])
        return _paired_gap(net[is_known], contacts, audit.weights_in(arm)[is_known])
    if not audit.blocks.any():
        return difference([rate(audit, outcome, group, arm, choices) for group in pair])
    return weighted_effect(_groups_as_arms(audit, outcome, pair, arm), "hc2")


def _clustered_rate(audit: Audit, outcome: str, group: str, arm: str | None) -> Estimate:
    """The same mean, taken over firms or landlords."""
    weights = np.nan_to_num(audit.counts(group, outcome) * audit.weights_in(arm))
    clusters = pd.factorize(audit.cases["cluster"])[0]
    totals = np.bincount(clusters, weights)
    sums = np.bincount(clusters, weights * np.nan_to_num(audit.values(outcome, group)))
    return mean(sums / np.where(totals > 0, totals, np.nan), totals)


def _rate_row(audit: Audit, outcome: str, group: str, arm: str | None, choices: Choices) -> dict:
    found = rate(audit, outcome, group, arm, choices)
    if audit.has_clusters:
        found = widest(found, _clustered_rate(audit, outcome, group, arm))
    is_binary = audit.is_binary(outcome)
    if found.n and choices.rate_interval == "wilson" and is_binary:
        lower, upper = wilson_interval(found)
        found = replace(found, lower=lower, upper=upper)
    contacts = audit.counts(group, outcome)
    weights = contacts * audit.weights_in(arm)
    thin = None
    if np.isnan(found.lower):
        thin = NO_INTERVAL
    elif effective_count(weights[weights > 0]) < min(FEW, found.n / 2):
        thin = HEAVY_CASES
    return {
        "outcome": outcome,
        "arm": arm,
        "group": group,
        **t_test_columns(found),
        "n": int(contacts[audit.in_arm(arm)].sum()),
        "is_binary": is_binary,
        CAVEATS: gather_caveats(thin, audit.general_caveats),
    }


def _thinness(
    audit: Audit, outcome: str, pair: Pair, found: Estimate, samples: Sequence[Sample]
) -> Caveat | None:
    if np.isnan(found.usable_error):
        return NO_INTERVAL
    return FEW_DIFFERENCES if informative_cases(audit, outcome, pair, samples) < FEW else None


def _gap_labels(outcome: str, pair: Pair, arm: str | None) -> dict[str, str | None]:
    return {"outcome": outcome, "arm": arm, "first": pair[0], "group": pair[1]}


def _gap_row(audit: Audit, outcome: str, pair: Pair, arm: str | None, choices: Choices) -> dict:
    found = gap(audit, outcome, pair, arm, choices)
    lone = None
    if audit.is_paired(pair):
        samples = [known_sample(audit.net(outcome, pair), *_gap_weights(audit, outcome, pair, arm))]
    else:
        trial = _groups_as_arms(audit, outcome, pair, arm)
        samples = trial.compared_samples
        if audit.blocks.any() and leaves_many_out(trial.in_shared_block):
            lone = LONE_GROUPS
    thin = _thinness(audit, outcome, pair, found, samples)
    return {
        **_gap_labels(outcome, pair, arm),
        "model": "paired" if audit.is_paired(pair) else "unpaired",
        **t_test_columns(found),
        "is_thin": thin is not None,
        CAVEATS: gather_caveats(thin, lone, pair_caveats(audit, outcome, pair)),
    }


def equal_case_gap_row(audit: Audit, outcome: str, pair: Pair) -> dict:
    """The baseline gap with every case weighing the same, however many contacts it had."""
    sample = known_sample(audit.net(outcome, pair), audit.weights_in(audit.control))
    found = mean(*sample)
    thin = _thinness(audit, outcome, pair, found, [sample])
    return {
        **_gap_labels(outcome, pair, audit.control),
        "model": "paired",
        **t_test_columns(found),
        CAVEATS: gather_caveats(thin, pair_caveats(audit, outcome, pair)),
    }


def fit_levels(audit: Audit, choices: Choices, outcomes: Sequence[str] | None = None) -> Levels:
    """Every rate and gap. The baseline gaps are one family of tests."""
    outcomes = outcomes or audit.outcomes
    arms = (*audit.arms, None)
    rates = pd.DataFrame(
        _rate_row(audit, outcome, group, arm, choices)
        for outcome in outcomes
        if outcome in audit.measures
        for arm in arms
        for group in audit.groups.all
    )
    gaps = pd.DataFrame(
        _gap_row(audit, outcome, pair, arm, choices)
        for outcome in outcomes
        for arm in arms
        for pair in audit.pairs
    )
    if gaps["estimate"].isna().all():
        raise NotApplicable("No two groups have outcomes to compare.")
    is_baseline = rows_of_arm(gaps, audit.control)
    gaps = with_corrections(gaps, gaps["p_two_sided"].where(is_baseline))
    return Levels(rates[rates["n"] > 0].reset_index(drop=True), gaps)


def rows_of_arm(rows: pd.DataFrame, arm: str | None) -> pd.Series:
    """Which rows are this arm's. `None` stands for all cases together."""
    return rows["arm"].isna() if arm is None else rows["arm"] == arm
