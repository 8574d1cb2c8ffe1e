"""Response rates and the gaps between groups, by arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.audit import Audit, Pair
from discrim_assets.housing_audit.estimators import Trial, weighted_effect
from discrim_assets.housing_audit.inference import (
    Estimate,
    adjusted_p_values,
    difference,
    mean,
    published_mean,
    wilson_interval,
)
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.results import join_caveats
from discrim_assets.platform.studies.settings import Mode

FEW = 10
FEW_DIFFERENCES = f"Fewer than {FEW} cases carry the comparison, so the interval is not reliable."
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


def gap(audit: Audit, outcome: str, pair: Pair, arm: str | None, mode: Mode) -> Estimate:
    """Paired, a case with n₁ and n₂ contacts weighs n₁n₂/(n₁ + n₂), as in a regression with case effects.

    That is the difference of the two contact rates when every case is balanced, and stays fair when not.
    """
    design = np.where(audit.in_arm(arm), 1.0 if arm is None else audit.arm_weights, np.nan)
    counts = [audit.counts(group, outcome) for group in pair]
    if audit.is_paired(pair):
        net = np.where(audit.in_arm(arm), audit.net(outcome, pair), np.nan)
        weights = design * counts[0] * counts[1] / np.maximum(counts[0] + counts[1], 1)
        if arm and mode == "published":
            return published_mean(net, weights, rescale=True)
        return _as_clustered(mean(net, weights), (counts[0] + counts[1])[~np.isnan(net)].sum())
    if not audit.blocks.any():
        return difference([rate(audit, outcome, group, arm, mode) for group in pair])
    y, is_first = np.concatenate(audit.sides(outcome, pair)), np.repeat([True, False], len(audit.cases))
    weights = np.tile(design, 2) * np.concatenate(counts)
    return weighted_effect(Trial.of(y, is_first, np.tile(audit.blocks, 2), weights), robust=True)


def informative_cases(audit: Audit, outcome: str, pair: Pair, among: np.ndarray) -> int:
    """Paired, the cases that treated the groups differently. Unpaired, what is scarcest in either group."""
    sides = [side[among & ~np.isnan(side)] for side in audit.sides(outcome, pair)]
    if len(sides) == 1:
        return int(np.count_nonzero(sides[0]))
    both = np.concatenate(sides)
    rarer = min(np.sum(both > 0), np.sum(both < 1)) if audit.is_binary(outcome) else len(both)
    return int(min(rarer, *map(len, sides)))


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
    thin = NO_INTERVAL if np.isnan(row["lower"]) else None
    return row | {"is_binary": audit.is_binary(outcome), "caveat": join_caveats(thin, audit.warnings)}


def _gap_row(audit: Audit, outcome: str, pair: Pair, arm: str | None, mode: Mode) -> dict:
    found = gap(audit, outcome, pair, arm, mode)
    is_thin = informative_cases(audit, outcome, pair, audit.in_arm(arm)) < FEW
    thin = NO_INTERVAL if np.isnan(found.usable_error) else FEW_DIFFERENCES if is_thin else None
    return {
        **{"outcome": outcome, "arm": arm, "first": pair[0], "group": pair[1]},
        "model": "paired" if audit.is_paired(pair) else "unpaired",
        **found.row(),
        "is_thin": thin is not None,
        "caveat": join_caveats(thin, *pair_caveats(audit, outcome, pair)),
    }


def fit_levels(audit: Audit, mode: Mode, outcomes: Sequence[str] | None = None) -> Levels:
    outcomes, arms = outcomes or audit.outcomes, (*audit.arms, None)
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
