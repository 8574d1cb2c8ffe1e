"""How well each threshold model predicts cells that it was not fitted to.

Each cell has a threshold of its own, so every model fits the cells that it sees. Only held-out cells can
tell the models apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.police_stops.study import PoliceOptions
from discrim_assets.police_stops.threshold import ThresholdFit, fit_threshold, why_not_identified
from discrim_assets.police_stops.threshold.cells import prepare_cells, unit_index
from discrim_assets.police_stops.threshold.variants import TITLES
from discrim_assets.stats.estimate import Estimate

_FOLDS = 2
_ENOUGH_CELLS = 30  # each further fold refits every model


@dataclass(frozen=True)
class HeldOut:
    """`models` has a row for each. `shortfall` is its mean log score per cell below the best model's."""

    models: pd.DataFrame
    posteriors: tuple[ThresholdFit, ...]
    caveats: tuple[Caveat, ...]


def folds(cells: pd.DataFrame) -> Iterator[np.ndarray]:
    """Masks of `prepare_cells`' rows. A unit gives up at most one cell, and the groups take turns."""
    unit = unit_index(cells)
    size = np.bincount(unit)[unit]
    place = cells.groupby(unit).cumcount().to_numpy()
    is_candidate = (size >= 3) & (place == unit // _FOLDS % size) & (cells["searches"] > 0).to_numpy()
    for fold in range(_FOLDS):
        held_out = is_candidate & (unit % _FOLDS == fold)
        while held_out.any() and why_not_identified(cells[~held_out]):
            held_out[np.flatnonzero(held_out)[-1]] = False
        if held_out.any():
            yield held_out
        if held_out.sum() >= _ENOUGH_CELLS:
            return


def _log_odds(stops: np.ndarray, searches: np.ndarray, hits: np.ndarray) -> np.ndarray:
    rates = [(searches + 0.5) / (stops - searches + 0.5), (hits + 0.5) / (searches - hits + 0.5)]
    return np.log(np.stack(rates, axis=-1))


def predictions(fit: ThresholdFit, cells: pd.DataFrame, held_out: np.ndarray, seed: int) -> pd.DataFrame:
    """A row per held-out cell: the errors of its two rates, whether 95% ranges hold them, and its score.

    The score is Dawid and Sebastiani's: the log density of the cell's two log odds under a normal with the
    mean and covariance of counts simulated from the posterior.
    """
    rng = np.random.default_rng(seed)
    stops, searches, hits = cells.loc[held_out, ["stops", "searches", "hits"]].to_numpy().T
    search_rate, hit_rate = (fit.pooled(name)[:, held_out].clip(0, 1) for name in ("search_rate", "hit_rate"))
    searched = rng.binomial(stops, search_rate)
    simulated = _log_odds(stops, searched, rng.binomial(searched, hit_rate))
    observed = _log_odds(stops, searches, hits)
    centred = simulated - simulated.mean(axis=0)
    covariance = np.einsum("dci,dcj->cij", centred, centred) / (len(centred) - 1) + 1e-9 * np.eye(2)
    miss = observed - simulated.mean(axis=0)
    distance = np.einsum("ci,cij,cj->c", miss, np.linalg.inv(covariance), miss)
    low, high = np.quantile(simulated, [0.025, 0.975], axis=0)
    return pd.DataFrame(
        {
            "cell": np.flatnonzero(held_out),
            "stops": stops,
            "searches": searches,
            "search_error": searches / stops - search_rate.mean(axis=0),
            "hit_error": hits / searches - hit_rate.mean(axis=0),
            "covered": ((low <= observed) & (observed <= high)).mean(axis=1),
            "score": -(distance + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2,
        }
    )


def compare_predictions(predicted: pd.DataFrame) -> pd.DataFrame:
    """From `predictions` with the column `model`. Each shortfall's interval is from the paired scores."""
    scores = predicted.pivot_table("score", "cell", "model")
    best = scores.mean().idxmax()
    rows = []
    for model, own in predicted.groupby("model", sort=False):
        behind = scores[best] - scores[model]
        shortfall = Estimate.student(behind.mean(), behind.sem(), len(behind) - 1)
        rows.append(
            {
                "model": model,
                "cells": len(own),
                "search_rate_error": np.sqrt(np.average(own["search_error"] ** 2, weights=own["stops"])),
                "hit_rate_error": np.sqrt(np.average(own["hit_error"] ** 2, weights=own["searches"])),
                "coverage": own["covered"].mean(),
                "score": own["score"].mean(),
                "shortfall": shortfall.estimate,
                "shortfall_lower": shortfall.lower,
                "shortfall_upper": shortfall.upper,
                "is_best": model == best,
            }
        )
    return pd.DataFrame(rows)


def predict_held_out(
    counts: pd.DataFrame, reference: str, models: Sequence[str], options: PoliceOptions
) -> HeldOut:
    """Refit each model without each fold's cells, and score its predictions of them."""
    cells = prepare_cells(counts)
    masks = list(folds(cells))
    if sum(mask.sum() for mask in masks) < 2:
        raise NotApplicable("The threshold test needs every one of these cells, so none can be held out.")
    predicted = []
    posteriors = []
    for model in models:
        for mask in masks:
            fit = fit_threshold(
                cells, model, reference, options.seed, options.sampler, is_check=True, held_out=mask
            )
            predicted.append(predictions(fit, cells, mask, options.seed).assign(model=model))
            posteriors.append(fit.thinned())
    caveats = gather_caveats(
        *([caveat.about(TITLES[fit.variant]) for caveat in fit.caveats] for fit in posteriors)
    )
    return HeldOut(compare_predictions(pd.concat(predicted)), tuple(posteriors), caveats)
