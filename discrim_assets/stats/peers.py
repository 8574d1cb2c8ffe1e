"""Whether a unit stands out from its peers, by more than units ordinarily differ.

Units' true values differ for blameless reasons, so a test against the peers' mean alone would flag every
large unit. Here they scatter normally, with a spread that the other units show, and each test is averaged
over what that spread could be. Where the spread dominates, this is Student's prediction interval.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

FEWEST_OTHERS = 2  # to see a spread at all
_SPREADS = 160
_WIDEST = 200  # times the scatter of the estimates
_MOST_ASIDE = 0.2  # of the units, at first
_PLAINLY = 0.005  # a tenth of the chance that a false flag is allowed
_MOST_ROUNDS = 30


class Differences(NamedTuple):
    """Each unit less its peers. Its variance is `variances` plus `loadings` times the spread squared."""

    estimates: np.ndarray
    variances: np.ndarray
    loadings: np.ndarray


class _Spread(NamedTuple):
    squares: np.ndarray  # (candidates)
    chances: np.ndarray  # (units, candidates), each from the other units alone; NaN if they are too few


def _spread(estimates: np.ndarray, variances: np.ndarray, is_ordinary: np.ndarray) -> _Spread:
    """The prior is flat among spreads below a typical error, and flat in the logarithm above it."""
    typical = np.sqrt(np.median(variances))
    centred = (estimates - np.median(estimates))[:, None]
    reach = np.arcsinh(_WIDEST * max(np.sqrt(np.mean(centred**2)) / typical, 1))
    squares = (typical * np.sinh((np.arange(_SPREADS) + 0.5) * reach / _SPREADS)) ** 2
    precisions = 1 / (variances[:, None] + squares)

    def of_others(terms: np.ndarray) -> np.ndarray:
        counted = terms * is_ordinary[:, None]
        return counted.sum(axis=0) - counted

    total = np.maximum(of_others(precisions), np.finfo(float).tiny)
    deviance = of_others(precisions * centred**2 - np.log(precisions))
    deviance += np.log(total) - of_others(precisions * centred) ** 2 / total
    chances = softmax(-deviance / 2, axis=1)
    chances[is_ordinary.sum() - is_ordinary < FEWEST_OTHERS] = np.nan
    return _Spread(squares, chances)


def _errors(units: Differences, spread: _Spread) -> np.ndarray:
    return np.sqrt(units.variances[:, None] + units.loadings[:, None] * spread.squares)


def _beyond(distances: np.ndarray, errors: np.ndarray, spread: _Spread) -> np.ndarray:
    """The chance of a difference so large, either way."""
    return 2 * np.sum(spread.chances * ndtr(-distances[:, None] / errors), axis=1)


def _p_values(units: Differences, spread: _Spread) -> np.ndarray:
    return _beyond(np.abs(units.estimates), _errors(units, spread), spread)


def _tested(units: Differences, spread: _Spread) -> pd.DataFrame:
    errors = _errors(units, spread)
    shortest, longest = np.log(errors[:, 0]), np.log(2 * errors[:, -1])
    for _ in range(20):
        middle = (shortest + longest) / 2
        is_short = _beyond(np.exp(middle), errors, spread) > 0.05
        shortest, longest = np.where(is_short, middle, shortest), np.where(is_short, longest, middle)
    p_values = _p_values(units, spread)
    margins = np.where(np.isnan(p_values), np.nan, np.exp(longest))
    limits = {"lower": units.estimates - margins, "upper": units.estimates + margins}
    return pd.DataFrame({"estimate": units.estimates, **limits, "p_value": p_values})


def _less_peers(
    estimates: np.ndarray,
    variances: np.ndarray,
    is_peer: np.ndarray,
    is_ordinary: np.ndarray,
    spread: _Spread,
) -> Differences:
    likely = spread.squares[np.nan_to_num(spread.chances).sum(axis=0).argmax()]
    # A peer that stands out counts only where there is no other.
    weights = np.where(is_ordinary, 1, 1e-6) / (variances + likely)
    terms = np.array([weights, weights * estimates, weights**2 * variances, weights**2])
    total, values, noise, squares = np.einsum("ij,kj->ki", is_peer, terms)  # with no copy of the matrix
    total = np.where(total > 0, total, np.nan)
    return Differences(estimates - values / total, variances + noise / total**2, 1 + squares / total**2)


def _against_the_ordinary(
    estimates: np.ndarray, variances: np.ndarray, is_peer: np.ndarray
) -> tuple[Differences, _Spread]:
    """Units that plainly stand out are no measure of the ordinary, and a few of them would hide each other.

    So the most extreme are set aside at first, and each returns unless it plainly stands out from the rest,
    as in Rosner's test for many outliers. The bar is high enough to add little to the chance of a false flag.
    """
    count = len(estimates)

    def compared(is_aside: np.ndarray) -> tuple[Differences, _Spread]:
        spread = _spread(estimates, variances, ~is_aside)
        return _less_peers(estimates, variances, is_peer, ~is_aside, spread), spread

    ranks = pd.Series(_p_values(*compared(np.zeros(count, bool)))).rank(method="first")
    is_aside = ranks.to_numpy() <= _MOST_ASIDE * count
    for _ in range(_MOST_ROUNDS):
        found, spread = compared(is_aside)
        stands_out = _p_values(found, spread) < _PLAINLY / count
        if (stands_out == is_aside).all() or (~stands_out).sum() <= FEWEST_OTHERS:
            break
        is_aside = stands_out
    return found, spread


def beside_peers(estimates: np.ndarray, variances: np.ndarray, is_peer: np.ndarray) -> pd.DataFrame:
    """Each unit's `estimate` less its peers' weighted mean, with `lower`, `upper` and a two-sided `p_value`.

    Row i of `is_peer` marks unit i's peers. The spread comes from all the other units, peers or not.
    """
    return _tested(*_against_the_ordinary(estimates, variances, is_peer))


def standing_out(estimates: np.ndarray, variances: np.ndarray, from_peers: Differences) -> pd.DataFrame:
    """As `beside_peers`, where the differences from the peers are already known.

    Those may rest on a peer that stands out, so a unit must also differ, the same way, from all the others.
    """
    from_all, spread = _against_the_ordinary(estimates, variances, ~np.eye(len(estimates), dtype=bool))
    found = _tested(from_peers, spread)
    further = np.where(from_all.estimates * from_peers.estimates < 0, 1, _p_values(from_all, spread))
    return found.assign(p_value=np.maximum(found["p_value"], further))
