"""Comparisons of the groups and arms without weights or blocks."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Pair, contrast_label, pair_label
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.comparisons import tail_of
from discrim_assets.housing_audit.models.levels import ALL_CASES
from discrim_assets.housing_audit.models.means import mean
from discrim_assets.housing_audit.models.t_tests import difference
from discrim_assets.housing_audit.models.trial_estimators import (
    all_arms_effect,
)
from discrim_assets.housing_audit.paper.files.columns import ITEMS
from discrim_assets.stats.estimate import Estimate


def compare_means(first: np.ndarray, second: np.ndarray, paired: bool) -> dict[str, float]:
    """Paired, on the cases where both are known. Otherwise Welch's test on each group's own."""
    if paired:
        first, second = first + 0 * second, second + 0 * first
    one = mean(first)
    other = mean(second)
    test = mean(first - second) if paired else difference([one, other])
    means = {
        "mean_first": one.estimate,
        "mean_second": other.estimate,
        "difference": one.estimate - other.estimate,
    }
    return {**means, "p_value": test.p_value(), "n": test.n}


def _as_published(first: np.ndarray, second: np.ndarray, paired: bool) -> dict[str, float]:
    """Each mean over the group's own cases, whichever the test."""
    seen = [np.sum(~np.isnan(values)) for values in (first, second)]
    n = seen[0] if seen[0] == seen[1] else np.sum(~np.isnan(first) | ~np.isnan(second))
    return compare_means(first, second, False) | {
        "p_value": compare_means(first, second, paired)["p_value"],
        "n": n,
    }


def baseline_rows(audit: Audit, measures: Sequence[str], as_published: bool = False) -> pd.DataFrame:
    """Unweighted means and their tests, by sample, pair and measure."""
    everyone = audit.in_arm(None)
    samples: Mapping[str, np.ndarray] = {ALL_CASES: everyone}
    if audit.arms:
        control = audit.in_arm(audit.control)
        samples = {"Control cases": control, "Treated cases": ~control, ALL_CASES: everyone}
    rows = []
    for sample, kept in samples.items():
        for pair in audit.pairs:
            for measure in measures:
                first, second = (audit.values(measure, group)[kept] for group in pair)
                if as_published:
                    found = _as_published(
                        first, second, sample == "Control cases" or measure not in ITEMS.values()
                    )
                else:
                    found = compare_means(first, second, audit.is_paired(pair))
                rows.append({"sample": sample, "pair": pair_label(*pair), "measure": measure, **found})
    return pd.DataFrame(rows)


def _net_cells(audit: Audit, outcome: str, pair: Pair, choices: Choices) -> list[tuple]:
    sides = audit.sides(outcome, pair)
    ones = np.ones(len(audit.cases))
    cells: list[tuple[str, Estimate, float]] = []
    for arm in audit.arms:
        gap = difference([mean(y[audit.in_arm(arm)]) for y in sides])
        cells.append((arm, gap, gap.p_value()))
    for contrast in audit.contrasts:
        codes = (audit.arms.index(contrast[0]), audit.arms.index(contrast[1]))
        fits = [
            all_arms_effect(y, audit.arm_codes, codes, 0 * audit.blocks, ones, choices.errors) for y in sides
        ]
        effect = difference(fits)
        cells.append(
            (
                contrast_label(*contrast),
                effect,
                effect.p_value(tail_of(audit, contrast, pair, choices.one_sided)),
            )
        )
    return [(pair_label(*pair), column, found.estimate, p_value) for column, found, p_value in cells]


def unweighted_rows(audit: Audit, outcome: str, choices: Choices) -> pd.DataFrame:
    """Levels and gaps by arm, and their contrasts, without weights or blocks."""
    audit.require_arms()
    cells: list[tuple] = []
    for group in audit.groups.all:
        by_arm = {arm: mean(audit.values(outcome, group)[audit.in_arm(arm)]) for arm in audit.arms}
        cells += [(group, arm, found.estimate, np.nan) for arm, found in by_arm.items()]
        for contrast in audit.contrasts:
            change = difference([by_arm[arm] for arm in contrast])
            cells.append((group, contrast_label(*contrast), change.estimate, change.p_value()))
    for pair in audit.pairs:
        cells += _net_cells(audit, outcome, pair, choices)
    return pd.DataFrame(cells, columns=["row", "column", "value", "p_value"])
