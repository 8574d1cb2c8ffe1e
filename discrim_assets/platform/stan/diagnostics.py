"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al. 2021, Bayesian Analysis 16(2)).

The estimators are those of arviz-stats, to which the tests hold them. They are written out here, over all
quantities at once, because importing that library takes longer than a small fit.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat

MAX_R_HAT = 1.01
MIN_ESS = 400
MINOR_MAX_R_HAT = 1.05
MINOR_MIN_ESS = 100
MAX_DEPTH_HIT_SHARE = 0.05
MAX_DIVERGENT_SHARE = 0.0025  # a tenth of the draws that lie beyond one end of a 95% interval
_BLOCK = 64  # quantities handled at once, which keeps the working arrays in cache


@dataclass(frozen=True)
class Diagnostics:
    """`table` has a row per scalar quantity: variable, quantity, r_hat, ess_bulk, ess_tail.

    A quantity that the model holds constant has missing values there and is left out of the extremes.
    """

    table: pd.DataFrame
    chains: int
    draws: int
    divergences: int
    depth_hits: int

    @property
    def max_r_hat(self) -> float:
        return float(self.table["r_hat"].max())

    @property
    def min_ess_bulk(self) -> float:
        return float(self.table["ess_bulk"].min())

    @property
    def min_ess_tail(self) -> float:
        return float(self.table["ess_tail"].min())

    def including(self, draws: Mapping[str, np.ndarray]) -> Self:
        """These diagnostics with those of further quantities, such as ones derived from the draws."""
        return replace(self, table=pd.concat([self.table, diagnose(draws)], ignore_index=True))

    def caveats(self, minor: Collection[str] = ()) -> tuple[Caveat, ...]:
        """Plain sentences on what went wrong; none if the chains converged.

        The `minor` variables get looser limits. That is for those with hundreds of elements, the worst of
        which would cross the usual limits by chance. Every caveat withholds a verdict, except that on a few
        divergences: a rule of none at all would fail a longer run of the same sampler more often.
        """
        total = self.chains * self.draws
        table = self.table
        is_minor = table["variable"].isin(minor)
        found = []
        if self.chains < 2:
            found.append(
                Caveat(
                    "one_chain",
                    "Only one chain was run, so convergence cannot be checked. Run at least four.",
                    withholds=True,
                )
            )
        if len(table) and table["r_hat"].isna().all():
            found.append(
                Caveat("not_converged", "The fit has not converged: the chains never moved.", withholds=True)
            )
        limits = table.assign(
            ess=table[["ess_bulk", "ess_tail"]].min(axis=1),
            max_r_hat=np.where(is_minor, MINOR_MAX_R_HAT, MAX_R_HAT),
            min_ess=np.where(is_minor, MINOR_MIN_ESS, MIN_ESS),
        )
        for worst in limits[limits["r_hat"] > limits["max_r_hat"]].nlargest(1, "r_hat").itertuples():
            found.append(
                Caveat(
                    "not_converged",
                    f"The fit has not converged: its chains disagree (R-hat {worst.r_hat:.4f} for "
                    f"{worst.quantity}; it should be at most {worst.max_r_hat}). "
                    "Raise warmup and draws under [options.sampler].",
                    withholds=True,
                )
            )
        for worst in limits[limits["ess"] < limits["min_ess"]].nsmallest(1, "ess").itertuples():
            found.append(
                Caveat(
                    "few_draws",
                    f"The fit rests on too few independent draws (effective sample size {int(worst.ess)} for "
                    f"{worst.quantity}; it should be at least {worst.min_ess}). "
                    "Raise draws under [options.sampler].",
                    withholds=True,
                )
            )
        if self.divergences > MAX_DIVERGENT_SHARE * total:
            found.append(
                Caveat(
                    "divergences",
                    f"{self.divergences:,} of {total:,} draws diverged, so the sampler may have missed part "
                    "of the posterior. Raise target_accept under [options.sampler].",
                    withholds=True,
                )
            )
        elif self.divergences:
            found.append(
                Caveat(
                    "few_divergences",
                    f"{self.divergences:,} of {total:,} draws diverged, which is too few to withhold a "
                    "verdict. Raising target_accept under [options.sampler] may remove them.",
                )
            )
        if self.depth_hits > MAX_DEPTH_HIT_SHARE * total:
            found.append(
                Caveat(
                    "tree_depth",
                    f"{self.depth_hits:,} of {total:,} draws reached the largest tree depth, so the sampler "
                    "explored slowly. Raise max_depth under [options.sampler].",
                    withholds=True,
                )
            )
        return tuple(found)


def diagnose(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """R-hat, bulk and tail effective sample size of every element of arrays shaped (chain, draw, ...).

    A quantity with a draw that is not finite gets an infinite R-hat and no effective draws.
    """
    variables: list[str] = []
    quantities: list[str] = []
    blocks = [np.empty((0, 3))]
    for name, values in draws.items():
        for index in np.ndindex(values.shape[2:]):
            variables.append(name)
            quantities.append(f"{name}[{','.join(str(i + 1) for i in index)}]" if index else name)
        flat = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)
        blocks += [_statistics(flat[start : start + _BLOCK]) for start in range(0, len(flat), _BLOCK)]
    r_hat, bulk, tail = np.concatenate(blocks).T
    return pd.DataFrame(
        {"variable": variables, "quantity": quantities, "r_hat": r_hat, "ess_bulk": bulk, "ess_tail": tail}
    )


def _statistics(block: np.ndarray) -> np.ndarray:
    """(quantity, chain, draw) to (quantity, 3)."""
    result = np.full((len(block), 3), np.nan)
    is_finite = np.isfinite(block).all(axis=(1, 2))
    result[~is_finite] = (np.inf, 0, 0)
    varies = is_finite & (block.min(axis=(1, 2)) < block.max(axis=(1, 2)))
    if not varies.any():
        return result
    whole = np.ascontiguousarray(block[varies], dtype=float)
    half = whole.shape[2] // 2
    split = np.concatenate([whole[:, :, :half], whole[:, :, -half:]], axis=1)
    low, high = np.quantile(whole, [0.05, 0.95], axis=(1, 2), keepdims=True)
    scores = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.fmax(_r_hat(scores), _r_hat(folded))
        tail = np.fmin(_ess((split <= low).astype(float)), _ess((split <= high).astype(float)))
        result[varies] = np.column_stack([r_hat, _ess(scores), tail])
    return result


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Normal quantiles of the ranks over all chains. Ties share their mean rank."""
    from scipy.special import ndtri

    flat = values.reshape(len(values), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    is_first = np.ones(flat.shape, dtype=bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    position = np.arange(size)
    first = np.maximum.accumulate(np.where(is_first, position, 0), axis=1)
    is_last = np.roll(is_first, -1, axis=1)
    last = np.minimum.accumulate(np.where(is_last, position, size)[:, ::-1], axis=1)[:, ::-1]
    by_half_rank = ndtri((np.arange(2 * size - 1) / 2 + 1 - 3 / 8) / (size + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, by_half_rank[first + last], axis=1)
    return scores.reshape(values.shape)


def _r_hat(values: np.ndarray) -> np.ndarray:
    draws = values.shape[2]
    within = values.var(axis=2, ddof=1).mean(axis=1)
    between = values.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / within + (draws - 1) / draws)


def _ess(values: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence estimator."""
    from scipy import fft

    count, chains, draws = values.shape
    means = values.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft(values - means, length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, :draws] / draws
    within = covariance[:, :1] * draws / (draws - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    pairs = max((draws - 1) // 2, 1)
    sums = correlation[:, : 2 * pairs].reshape(count, pairs, 2).sum(axis=2)
    is_end = sums <= 0
    is_end[:, -1] = True
    end = is_end.argmax(axis=1)
    kept = np.where(np.arange(pairs) < end[:, None], np.minimum.accumulate(sums, axis=1), 0)
    rows = np.arange(count)
    following = correlation[rows, 2 * end]
    following = np.where(sums[rows, end] >= 0, following, np.maximum(following, 0))
    time = 2 * kept.sum(axis=1) - 1 + following
    return chains * draws / np.maximum(time, 1 / np.log10(chains * draws))
