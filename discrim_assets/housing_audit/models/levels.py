"""Response rates and the gaps between groups, by arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Pair
from discrim_assets.housing_audit.models.estimators import Sample, Trial, known_sample, weighted_effect
from discrim_assets.housing_audit.models.inference import (
    Estimate,
    adjusted_p_values,
    difference,
    effective_count,
    mean,
    published_mean,
    wilson_interval,
)
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.results import join_caveats
from discrim_assets.platform.studies.settings import Mode

FEW = 10
FEW_DIFFERENCES = f"In effect, fewer than {FEW} cases carry the comparison, so the interval is not reliable."
HEAVY_CASES = "A few cases with many contacts or large weights dominate, so the interval is not reliable."
LONE_GROUPS = "Over a tenth of the cases are in blocks that lack one of the groups; the gap leaves them out."
NO_INTERVAL = "There are too few cases, or too little variation, for an interval."
UNPAIRED = "The groups are compared across different cases, which is fair only if they were sent at random."
INCOMPLETE = "Over 5% of a group's cases lack the other group's outcome and are left out of the gap."


@dataclass(frozen=True)
class Levels:
    """Rates by outcome, arm and group, and gaps by outcome, arm and pair. A null arm is every case."""

    rates: pd.DataFrame
    gaps: pd.DataFrame


def rate(audit: Audit, outcome: str, group: str, arm: str | None, mode: Mode) -> Estimate:
    """The mean over contacts, with cases as clusters."""
    y = np.where(audit.in_arm(arm), audit.values(outcome, group), np.nan)
    weights = audit.counts(group, outcome) * (1 if arm is None else audit.arm_weights)
    return published_mean(y, weights, rescale=False) if arm and mode == "published" else mean(y, weights)


def _as_clustered(paired: Estimate, contacts: float) -> Estimate:
    """With more than two contacts to a case, a clustered regression's factor (n − 1)/(n − 2) applies."""
    if contacts <= 2 * paired.n:
        return paired
    return replace(paired, std_error=paired.std_error * np.sqrt((contacts - 1) / (contacts - 2)))


def _design_weights(audit: Audit, arm: str | None) -> np.ndarray:
    return np.where(audit.in_arm(arm), 1.0 if arm is None else audit.arm_weights, np.nan)


def _gap_weights(audit: Audit, outcome: str, pair: Pair, arm: str | None) -> list[np.ndarray]:
    """For each of the pair's sides. Missing outside the arm."""
    design = _design_weights(audit, arm)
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


def gap(audit: Audit, outcome: str, pair: Pair, arm: str | None, mode: Mode) -> Estimate:
    """Paired, a case with n₁ and n₂ contacts weighs n₁n₂/(n₁ + n₂), as in a regression with case effects.

    That is the difference of the two contact rates when every case is balanced, and stays fair when not.
    """
    if audit.is_paired(pair):
        net = np.where(audit.in_arm(arm), audit.net(outcome, pair), np.nan)
        (weights,) = _gap_weights(audit, outcome, pair, arm)
        if arm and mode == "published":
            return published_mean(net, weights, rescale=True)
        contacts = sum(audit.counts(group, outcome)[~np.isnan(net)].sum() for group in pair)
        return _as_clustered(mean(net, weights), contacts)
    if not audit.blocks.any():
        return difference([rate(audit, outcome, group, arm, mode) for group in pair])
    return weighted_effect(_groups_as_arms(audit, outcome, pair, arm), robust=True)


def informative_cases(audit: Audit, outcome: str, pair: Pair, samples: Sequence[Sample]) -> float:
    """The cases that a comparison's standard error rests on, each counted by its part in it.

    Paired, they treated the groups differently; unpaired, they had their sample's rarer outcome. Those of a
    small sample or a heavy case outweigh the rest, so each sample's heaviest counts whatever it did.
    """
    is_paired = audit.is_paired(pair)
    is_binary = audit.is_binary(outcome)
    shares = []
    count = 0
    for y, weight in samples:
        if not len(y):
            return 0
        if is_paired:
            tells = y != 0
        else:
            tells = min(y > 0, y < 1, key=np.count_nonzero) if is_binary else np.full(len(y), True)
        heaviest = [] if weight[tells].max(initial=0) == weight.max() else [weight.max()]
        shares.append(np.append(weight[tells], heaviest) / weight.sum())
        count += int(tells.sum())
    return min(count, effective_count(np.concatenate(shares)), *(len(y) for y, _ in samples))


def pair_caveats(audit: Audit, outcome: str, pair: Pair) -> list[str | None]:
    """What undermines any comparison of these groups on this outcome."""
    found = [audit.outcome_caveats.get(outcome), *audit.warnings]
    if not audit.is_paired(pair):
        return [*found, UNPAIRED]
    if outcome in audit.measures:
        complete = np.sum(~np.isnan(audit.net(outcome, pair)))
        # The rarer group sets the bar, since some designs pair the reference with one other group at a time.
        if complete < 0.95 * min(np.count_nonzero(audit.counts(group)) for group in pair):
            found.append(INCOMPLETE)
    return found


def _rate_row(audit: Audit, outcome: str, group: str, arm: str | None, mode: Mode) -> dict:
    found = rate(audit, outcome, group, arm, mode)
    row: dict = {"outcome": outcome, "arm": arm, "group": group, **found.row()}
    if found.n and mode == "corrected" and audit.is_binary(outcome):
        row["lower"], row["upper"] = wilson_interval(found)
    row["n"] = int(audit.counts(group, outcome)[audit.in_arm(arm)].sum())
    weights = audit.counts(group, outcome) * _design_weights(audit, arm)
    is_dominated = effective_count(weights[weights > 0]) < min(FEW, found.n / 2)
    thin = NO_INTERVAL if np.isnan(row["lower"]) else HEAVY_CASES if is_dominated else None
    return row | {"is_binary": audit.is_binary(outcome), "caveat": join_caveats(thin, audit.warnings)}


def thinness(
    audit: Audit, outcome: str, pair: Pair, found: Estimate, samples: Sequence[Sample]
) -> str | None:
    if np.isnan(found.usable_error):
        return NO_INTERVAL
    return FEW_DIFFERENCES if informative_cases(audit, outcome, pair, samples) < FEW else None


def _gap_row(audit: Audit, outcome: str, pair: Pair, arm: str | None, mode: Mode) -> dict:
    found = gap(audit, outcome, pair, arm, mode)
    lone = None
    if audit.is_paired(pair):
        samples = [known_sample(audit.net(outcome, pair), *_gap_weights(audit, outcome, pair, arm))]
    else:
        trial = _groups_as_arms(audit, outcome, pair, arm)
        samples = trial.compared_samples
        lone = (
            LONE_GROUPS
            if audit.blocks.any() and len(trial.y) and trial.in_shared_block.mean() < 0.9
            else None
        )
    thin = thinness(audit, outcome, pair, found, samples)
    return {
        **{"outcome": outcome, "arm": arm, "first": pair[0], "group": pair[1]},
        "model": "paired" if audit.is_paired(pair) else "unpaired",
        **found.row(),
        "is_thin": thin is not None,
        "caveat": join_caveats(thin, lone, *pair_caveats(audit, outcome, pair)),
    }


def equal_case_gap_row(audit: Audit, outcome: str, pair: Pair) -> dict:
    sample = known_sample(audit.net(outcome, pair), _design_weights(audit, audit.control))
    found = mean(*sample)
    thin = thinness(audit, outcome, pair, found, [sample])
    return {
        **{"outcome": outcome, "arm": audit.control, "first": pair[0], "group": pair[1], "model": "paired"},
        **found.row(),
        "caveat": join_caveats(thin, *pair_caveats(audit, outcome, pair)),
    }


def fit_levels(audit: Audit, mode: Mode, outcomes: Sequence[str] | None = None) -> Levels:
    outcomes = outcomes or audit.outcomes
    arms = (*audit.arms, None)
    rates = pd.DataFrame(
        _rate_row(audit, outcome, group, arm, mode)
        for outcome in outcomes
        if outcome in audit.measures
        for arm in arms
        for group in audit.groups.all
    )
    gaps = pd.DataFrame(
        _gap_row(audit, outcome, pair, arm, mode)
        for outcome in outcomes
        for arm in arms
        for pair in audit.pairs
    )
    if gaps["estimate"].isna().all():
        raise NotApplicable("No two groups have outcomes to compare.")
    is_baseline = rows_of_arm(gaps, audit.control)
    gaps = gaps.assign(**adjusted_p_values(gaps["p_two_sided"].where(is_baseline).to_numpy()))
    return Levels(rates[rates["n"] > 0].reset_index(drop=True), gaps)


def rows_of_arm(rows: pd.DataFrame, arm: str | None) -> pd.Series:
    return rows["arm"].isna() if arm is None else rows["arm"] == arm
