"""Fit a threshold model to counts by unit and group."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

from discrim_assets.platform.caveats import Caveat
from discrim_assets.platform.errors import InputError, NotApplicable, did_you_mean
from discrim_assets.platform.stan import Diagnostics, Posterior, SamplerOptions, SamplerSettings, sample
from discrim_assets.police_stops.threshold.cells import (
    aggregation_weights,
    prepare_cells,
    unit_columns,
    why_not_identified,
)
from discrim_assets.police_stops.threshold.coordinates import (
    PLACING,
    PROGRAM,
    coordinates_at_mode,
    coordinates_from_draws,
    dispersed_starts,
)
from discrim_assets.police_stops.threshold.signals import SIGNALS, Family, Signal
from discrim_assets.police_stops.threshold.stan_data import model_data
from discrim_assets.police_stops.threshold.variants import Variant, Weighting, variant_named

LIKELIHOOD_RTOL = 1e-6
DEFAULTS = SamplerSettings(warmup=250, draws=1000, target_accept=0.9)
_PILOT = SamplerSettings(chains=2, warmup=100, draws=200, max_depth=6, engine="stanli")
_PER_CELL = ("threshold", "phi", "shape")
_SHARED = ("sds", "cut_mean", "risk_coefficient", "shape_coefficient")


@dataclass(frozen=True)
class ThresholdFit:
    """The posterior of one variant.

    `draws` holds threshold, phi, shape (λ or δ), search_rate and hit_rate, each (chain, draw, cell), with
    cells in the order of the rows of `cells`. `likelihood_error` is the largest relative difference
    between the sampler's rates and scipy's over all draws. `caveats` belong wherever a number is shown.
    """

    variant: str
    family: Family
    prior_scale: float
    weighting: Weighting
    reference_group: str
    cells: pd.DataFrame
    draws: dict[str, np.ndarray]
    settings: SamplerSettings
    diagnostics: Diagnostics
    likelihood_error: float
    caveats: tuple[Caveat, ...]

    @property
    def signal(self) -> Signal:
        return SIGNALS[self.family]

    @property
    def groups(self) -> list[str]:
        """The reference group, then the others in sort order."""
        return [self.reference_group, *sorted(set(self.cells["group"]) - {self.reference_group})]

    def pooled(self, name: str) -> np.ndarray:
        """The draws of all chains, end to end: (chain × draw, cell)."""
        return self.draws[name].reshape(-1, len(self.cells))


def fit_threshold(
    counts: pd.DataFrame,
    variant: str,
    reference_group: str,
    seed: int = 0,
    sampler: SamplerOptions | None = None,
    *,
    prior_scale: float = 1.0,
    label: str | None = None,
) -> ThresholdFit:
    """Fit `variant` to columns unit, group, stops, searches, hits and, optionally, geography (or state).

    Raises NotApplicable when the counts cannot identify thresholds. A run that does not converge is
    repeated once, longer or with smaller steps, unless `sampler` fixes its length. `prior_scale` is for
    `fast_2020`; `label` names the fit in progress messages.
    """
    priors = variant_named(variant, prior_scale)
    cells = prepare_cells(counts)
    if reason := why_not_identified(cells):
        raise NotApplicable(reason)
    groups = sorted(set(cells["group"]))
    if reference_group not in groups:
        raise InputError(
            f'The reference group "{reference_group}" has no stops. {did_you_mean(reference_group, groups)}'
        )
    options = sampler or SamplerOptions()
    label = label or variant
    model = model_data(cells, priors)

    def run(data: dict[str, Any], defaults: SamplerSettings) -> tuple[Posterior, ThresholdFit]:
        posterior = _sample(data, replace(options.over(defaults), seed=seed), label)
        return posterior, _summarised(posterior, cells, priors, variant, prior_scale, reference_group)

    # One BLAS thread, so that sums round alike, and draws are identical, on any number of cores.
    with threadpool_limits(1):
        data = coordinates_at_mode(model, priors.family)
        if model["U"]:  # vague priors leave the posterior skewed, and its mode a poor guide
            pilot = _sample(data, replace(_PILOT, seed=seed + 1), "")
            data = coordinates_from_draws(model, priors.family, pilot.draws)
        posterior, fit = run(data, DEFAULTS)
        if fit.diagnostics.caveats(_PER_CELL) and options.draws is None and options.warmup is None:
            logging.getLogger("discrim_assets.progress").info("%s: not converged yet, running again", label)
            _, fit = run(
                coordinates_from_draws(model, priors.family, posterior.draws), _second_try(fit.diagnostics)
            )
    return fit


def _second_try(first: Diagnostics) -> SamplerSettings:
    """Smaller steps if the first run diverged, and more draws if it failed in any other way."""
    is_short = replace(first, divergences=0).caveats(_PER_CELL)
    return replace(
        DEFAULTS,
        warmup=400,
        draws=2500 if is_short else DEFAULTS.draws,
        target_accept=0.99 if first.divergences else DEFAULTS.target_accept,
    )


def _sample(data: dict[str, Any], settings: SamplerSettings, label: str) -> Posterior:
    starts = dispersed_starts(data)
    return sample(
        PROGRAM, data, settings=settings, inits=starts, keep=(*PLACING, "cut"), diagnosed=_SHARED, label=label
    )


def _summarised(
    posterior: Posterior,
    cells: pd.DataFrame,
    priors: Variant,
    variant: str,
    prior_scale: float,
    reference: str,
) -> ThresholdFit:
    signal = SIGNALS[priors.family]
    phi = expit(posterior.draws["risk"])
    shape = np.exp(posterior.draws["shape"])
    cut = posterior.draws["cut"]
    rates = np.split(posterior.draws["rates"], 2, axis=2)
    draws = {"threshold": signal.threshold(phi, shape, cut), "phi": phi, "shape": shape}
    diagnostics = _labelled(posterior.diagnostics, draws, cells, priors.weighting, reference)
    draws |= {"search_rate": np.ascontiguousarray(rates[0]), "hit_rate": np.ascontiguousarray(rates[1])}
    exact = signal.rates(phi, shape, cut)
    error = float(
        np.max([np.abs(ours / theirs - 1).max() for ours, theirs in zip(rates, exact, strict=True)])
    )
    caveats = diagnostics.caveats(_PER_CELL)
    if not error <= LIKELIHOOD_RTOL:
        caveats += (
            Caveat(
                "inaccurate_rates",
                "The sampler's search and hit rates differ from an independent calculation by up to "
                f"{error:.1e} of their value, above the limit of {LIKELIHOOD_RTOL:.0e}, so the fit may be "
                "inaccurate.",
                withholds=True,
            ),
        )
    return ThresholdFit(
        variant=variant,
        family=priors.family,
        prior_scale=float(prior_scale),
        weighting=priors.weighting,
        reference_group=reference,
        cells=cells,
        draws=draws,
        settings=posterior.settings,
        diagnostics=diagnostics,
        likelihood_error=error,
        caveats=caveats,
    )


def _labelled(
    shared: Diagnostics,
    draws: dict[str, np.ndarray],
    cells: pd.DataFrame,
    weighting: Weighting,
    reference: str,
) -> Diagnostics:
    """Add the aggregates, their gaps and every cell, under names that a reader of a caveat knows."""
    weights = aggregation_weights(cells, weighting)
    aggregate = draws["threshold"] @ weights.to_numpy()
    is_other = weights.columns != reference
    gaps = aggregate[:, :, ~is_other] - aggregate[:, :, is_other]
    diagnostics = shared.including({"aggregate_threshold": aggregate, "threshold_gap": gaps, **draws})
    places = cells["group"] + " in " + cells[unit_columns(cells)[::-1]].agg(", ".join, axis=1)
    names = [f"the model's parameter {name}" for name in shared.table["quantity"]]
    names += [f"the overall threshold of {group}" for group in weights.columns]
    names += [f"the threshold gap of {group}" for group in weights.columns[is_other]]
    names += [
        f"the {what} of {place}" for what in ("threshold", "mean risk", "shape of risk") for place in places
    ]
    return replace(diagnostics, table=diagnostics.table.assign(quantity=names))
