"""Simulated counts: from known thresholds, and from a fit whose officers' thresholds are made noisy."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

from discrim_assets.platform.errors import InputError
from discrim_assets.police_stops.threshold.cells import aggregation_weights
from discrim_assets.police_stops.threshold.fit import ThresholdFit
from discrim_assets.police_stops.threshold.signals import SIGNALS, Family, Signal

_NOISE_NODES = 96
_NOISE_REACH = 7.0  # standard deviations


@dataclass(frozen=True)
class GroupTruth:
    """A group in the typical unit: its threshold, mean risk, λ or δ, and relative share of stops."""

    threshold: float
    phi: float
    shape: float
    share: float = 1.0


@dataclass(frozen=True)
class SimulatedCounts:
    """`counts` has unit, group, stops, searches, hits. `truth` has the same rows, with unit, group,
    threshold, phi, shape, search_rate, hit_rate. `thresholds` are the true aggregates by group."""

    counts: pd.DataFrame
    truth: pd.DataFrame
    thresholds: dict[str, float]


def simulate_counts(
    groups: Mapping[str, GroupTruth],
    *,
    seed: int,
    units: int = 20,
    stops_per_unit: float = 20_000,
    family: Family = "beta",
    risk_sd: float = 0.4,
    shape_sd: float = 0.4,
    cut_sd: float = 0.2,
) -> SimulatedCounts:
    """Draw counts from the threshold model.

    Units vary by `risk_sd` in logit φ and `shape_sd` in log λ or log δ, except the largest, which is the
    typical unit. Cells vary by `cut_sd` in their cut. `stops_per_unit` is the median of a lognormal.
    """
    rng = np.random.default_rng(seed)
    signal = SIGNALS[family]
    names = sorted(groups)
    threshold, phi, shape, share = np.array(
        [[groups[name].threshold, groups[name].phi, groups[name].shape, groups[name].share] for name in names]
    ).T
    sizes = np.sort(rng.lognormal(np.log(stops_per_unit), 0.7, units))[::-1].astype(int)
    mix = share * rng.lognormal(0, 0.3, (units, len(names)))
    stops = 1 + rng.multinomial(sizes, mix / mix.sum(axis=1, keepdims=True)).ravel()
    effects = rng.normal(size=(2, units, 1)) * (np.arange(units) > 0)[:, None]
    cut = (signal.cut(phi, shape, threshold) + rng.normal(0, cut_sd, mix.shape)).ravel()
    phi = expit(logit(phi) + risk_sd * effects[0]).ravel()
    shape = (shape * np.exp(shape_sd * effects[1])).ravel()
    search_rate, hit_rate = signal.rates(phi, shape, cut)
    labels = [f"Unit {number:0{len(str(units))}d}" for number in range(1, units + 1)]
    keys = pd.DataFrame({"unit": np.repeat(labels, len(names)), "group": names * units})
    searches = rng.binomial(stops, search_rate)
    counts = keys.assign(stops=stops, searches=searches, hits=rng.binomial(searches, np.nan_to_num(hit_rate)))
    truth = keys.assign(
        threshold=signal.threshold(phi, shape, cut),
        phi=phi,
        shape=shape,
        search_rate=search_rate,
        hit_rate=hit_rate,
    )
    aggregates = aggregation_weights(counts).mul(truth["threshold"], axis=0).sum()
    return SimulatedCounts(counts, truth, {name: float(aggregates[name]) for name in groups})


def noisy_rates(
    signal: Signal, phi: np.ndarray, shape: np.ndarray, threshold: np.ndarray, noise_sd: float
) -> tuple[np.ndarray, np.ndarray]:
    """Search and hit rates when each stop's threshold has its own N(0, `noise_sd`) error, unclipped."""
    if noise_sd == 0:
        return signal.rates(phi, shape, signal.cut(phi, shape, threshold))
    nodes, weights = np.polynomial.legendre.leggauss(_NOISE_NODES)
    low, high = (np.clip(threshold + sign * _NOISE_REACH * noise_sd, 0, 1) for sign in (-1, 1))
    levels = low + (high - low) * (nodes[:, None] + 1) / 2
    density = np.exp(-(((levels - threshold) / noise_sd) ** 2) / 2) / (noise_sd * np.sqrt(2 * np.pi))
    mass = weights[:, None] * (high - low) / 2 * density
    cuts = signal.cut(phi, shape, levels)
    everyone = ndtr(-threshold / noise_sd)  # a threshold below zero searches all comers
    searched = everyone + (mass * signal.searched(phi, shape, cuts)).sum(axis=0)
    found = everyone * phi + (mass * signal.found(phi, shape, cuts)).sum(axis=0)
    return searched, found / searched


def counts_with_threshold_noise(fit: ThresholdFit, noise_sd: float, seed: int) -> pd.DataFrame:
    """The fit's cells with searches and hits simulated afresh under noisy thresholds, ready to refit.

    Stops are independent, so binomial draws at the noisy rates have the same distribution as simulating
    every stop. Cells are taken at the posterior means of their threshold, logit φ and log shape.
    """
    if not 0 <= noise_sd < 1:
        raise InputError(f"Threshold noise is a fraction from 0 to below 1, such as 0.02, not {noise_sd}.")
    phi = expit(logit(fit.pooled("phi")).mean(axis=0))
    shape = np.exp(np.log(fit.pooled("shape")).mean(axis=0))
    rates = noisy_rates(fit.signal, phi, shape, fit.pooled("threshold").mean(axis=0), noise_sd)
    search_rate, hit_rate = np.clip(np.nan_to_num(rates), 0, 1)
    rng = np.random.default_rng(seed)
    searches = rng.binomial(fit.cells["stops"], search_rate)
    return fit.cells.assign(searches=searches, hits=rng.binomial(searches, hit_rate))
