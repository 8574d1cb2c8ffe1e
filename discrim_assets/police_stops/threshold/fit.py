"""Fit a threshold model to counts by unit and group."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

from discrim_assets.platform.conclusions.caveats import Caveat, withholds
from discrim_assets.platform.errors import InputError, NotApplicable, did_you_mean
from discrim_assets.platform.stan import Diagnostics, Posterior, SamplerOptions, SamplerSettings
from discrim_assets.police_stops.threshold.cells import (
    COUNTS,
    aggregation_weights,
    prepare_cells,
    unit_columns,
    why_not_identified,
)
from discrim_assets.police_stops.threshold.chains import PER_CELL, Chains
from discrim_assets.police_stops.threshold.signals import SIGNALS, Family, Signal
from discrim_assets.police_stops.threshold.stan_data import model_data
from discrim_assets.police_stops.threshold.variants import Variant, Weighting, variant_named

LIKELIHOOD_RTOL = 1e-6
DEFAULTS = SamplerSettings(warmup=250, draws=1000, target_accept=0.9)
BRIEF = SamplerSettings(warmup=75, draws=250, target_accept=0.9)
_AFTER_A_PILOT = 100  # warm-up iterations; more would estimate a metric, which does worse than the pilot's
_THINNED_DRAWS = 400
_LONG_STEPS = 0.75  # a target acceptance that halves the steps, where tight priors leave no sharp curve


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

    @property
    def has_converged(self) -> bool:
        return not withholds(self.caveats)

    def thinned(self) -> "ThresholdFit":
        """With about 400 evenly spaced draws. The diagnostics remain those of the whole run."""
        chains, draws, _ = self.draws["threshold"].shape
        step = max(round(chains * draws / _THINNED_DRAWS), 1)
        return replace(self, draws={name: values[:, ::step].copy() for name, values in self.draws.items()})


def fit_threshold(
    counts: pd.DataFrame,
    variant: str,
    reference_group: str,
    seed: int = 0,
    sampler: SamplerOptions | None = None,
    *,
    prior_scale: float = 1.0,
    label: str | None = None,
    is_brief: bool = False,
    is_check: bool = False,
    held_out: np.ndarray | None = None,
) -> ThresholdFit:
    """Fit `variant` to columns unit, group, stops, searches, hits and, optionally, geography (or state).

    Raises NotApplicable when the counts cannot identify thresholds. Unless `sampler` fixes its length, a run
    goes on until it converges or reaches a limit; one that `is_brief` draws no more than that takes.
    One that `is_check` is brief too, and has a lower limit.
    `prior_scale` is for `fast_2020`, and `label` names the fit in progress messages. `held_out` marks rows
    of `prepare_cells(counts)` whose counts the fit does not see, so that their draws are predictions.
    """
    priors = variant_named(variant, prior_scale)
    cells = prepare_cells(counts)
    if held_out is not None:
        cells.loc[held_out, list(COUNTS)] = 0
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
    described = (cells, priors, variant, prior_scale, reference_group)

    def diagnosed(posterior: Posterior) -> Diagnostics:
        per_cell = _per_cell_draws(posterior, SIGNALS[priors.family])
        return _labelled(posterior.diagnostics, per_cell, cells, priors.weighting, reference_group)

    brief = BRIEF if model["U"] else replace(BRIEF, target_accept=_LONG_STEPS)
    full = replace(DEFAULTS, warmup=_AFTER_A_PILOT) if model["U"] else DEFAULTS
    settings = replace(options.over(brief if is_brief or is_check else full), seed=seed)
    # One BLAS thread, so that sums round alike, and draws are identical, on any number of cores.
    with threadpool_limits(1):
        chains = Chains(model, priors.family, diagnosed, label, is_check)
        posterior, diagnostics = chains.run(settings, options)
        return _summarised(posterior, diagnostics, *described)


def _per_cell_draws(posterior: Posterior, signal: Signal) -> dict[str, np.ndarray]:
    phi = expit(posterior.draws["risk"])
    shape = np.exp(posterior.draws["shape"])
    return {"threshold": signal.threshold(phi, shape, posterior.draws["cut"]), "phi": phi, "shape": shape}


def _summarised(
    posterior: Posterior,
    diagnostics: Diagnostics,
    cells: pd.DataFrame,
    priors: Variant,
    variant: str,
    prior_scale: float,
    reference: str,
) -> ThresholdFit:
    signal = SIGNALS[priors.family]
    draws = _per_cell_draws(posterior, signal)
    rates = np.split(posterior.draws["rates"], 2, axis=2)
    exact = signal.rates(draws["phi"], draws["shape"], posterior.draws["cut"])
    draws |= {"search_rate": np.ascontiguousarray(rates[0]), "hit_rate": np.ascontiguousarray(rates[1])}
    error = float(
        np.max([np.abs(ours / theirs - 1).max() for ours, theirs in zip(rates, exact, strict=True)])
    )
    caveats = diagnostics.caveats(PER_CELL)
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
