"""Exact tests of equal treatment, conditional on how many contacts each case answered."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Pair


def _add(one: tuple[int, np.ndarray], other: tuple[int, np.ndarray]) -> tuple[int, np.ndarray]:
    """The sum of two counts, each given as its least value and its probabilities from there."""
    chances = np.convolve(one[1], other[1])
    kept = np.flatnonzero(chances > 1e-150)
    return one[0] + other[0] + int(kept[0]), chances[kept[0] : kept[-1] + 1]


def conditional_p_value(
    first: np.ndarray, second: np.ndarray, first_responses: np.ndarray, second_responses: np.ndarray
) -> float:
    """Twice the smaller tail of the first group's successes, given each stratum's contacts and successes.

    With one contact per group in a stratum this is McNemar's exact test; with one stratum, Fisher's.
    """
    from scipy.stats import hypergeom

    strata = np.column_stack([first + second, first_responses + second_responses, first]).round().astype(int)
    total = (0, np.ones(1))
    for (size, successes, drawn), repeats in zip(*np.unique(strata, axis=0, return_counts=True), strict=True):
        doubled = (0, np.exp(hypergeom.logpmf(np.arange(min(successes, drawn) + 1), size, successes, drawn)))
        while repeats:
            total = _add(total, doubled) if repeats % 2 else total
            repeats //= 2
            doubled = _add(doubled, doubled) if repeats else doubled
    values = total[0] + np.arange(len(total[1]))
    observed = round(first_responses.sum())
    return float(min(1, 2 * min(total[1][values <= observed].sum(), total[1][values >= observed].sum())))


def _test(audit: Audit, outcome: str, pair: Pair, arm: str | None) -> dict[str, float]:
    counts = np.array([audit.counts(group, outcome) for group in pair]) * audit.in_arm(arm)
    responses = np.nan_to_num([audit.values(outcome, group) for group in pair]) * counts
    if audit.is_paired(pair):
        complete = (counts > 0).all(axis=0)
        net = audit.net(outcome, pair)[complete]
        counts = counts[:, complete]
        responses = responses[:, complete]
        tally = {"cases": len(net), "first_favoured": np.sum(net > 0), "second_favoured": np.sum(net < 0)}
        tally["treated_alike"] = np.sum(net == 0)
    else:
        tally = {"cases": np.count_nonzero(counts.sum(axis=0))}
        if counts.sum(axis=0).max() > 1:  # contacts that share a case are not exchangeable one by one
            return {**tally, "p_exact": np.nan}
        counts, responses = (
            np.array([np.bincount(audit.blocks, row) for row in x]) for x in (counts, responses)
        )
        shared = (counts > 0).all(axis=0)
        counts = counts[:, shared]
        responses = responses[:, shared]
    return {**tally, "p_exact": conditional_p_value(*counts, *responses) if counts.size else np.nan}


def exact_tests(audit: Audit) -> pd.DataFrame:
    """A row for each yes/no outcome, arm and pair, with p_exact and the cases that favoured each group."""
    return pd.DataFrame(
        {"outcome": outcome, "arm": arm, "first": pair[0], "group": pair[1]}
        | _test(audit, outcome, pair, arm)
        for outcome in filter(audit.is_binary, audit.outcomes)
        for arm in audit.arms or (None,)
        for pair in audit.pairs
    )
