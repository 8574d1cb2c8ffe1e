"""Running the chains of a threshold model for as long as their diagnostics need."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from discrim_assets.platform.conclusions.caveats import has_code, withholds
from discrim_assets.platform.stan import Diagnostics, Posterior, SamplerOptions, SamplerSettings, sample
from discrim_assets.platform.stan.diagnostics import MIN_ESS, MINOR_MAX_R_HAT, MINOR_MIN_ESS
from discrim_assets.platform.stan.sampling import Inits, assemble
from discrim_assets.police_stops.threshold.coordinates import (
    PLACING,
    PROGRAM,
    SAMPLED,
    coordinates_at_mode,
    coordinates_from_draws,
    dispersed_starts,
)
from discrim_assets.police_stops.threshold.signals import Family

PER_CELL = ("threshold", "phi", "shape")
_SHARED = ("sds", "cut_mean", "risk_coefficient", "shape_coefficient")
_PILOT = SamplerSettings(chains=2, warmup=100, draws=200, max_depth=6, engine="stanli")
_MOST_DRAWS = 14_000  # over all chains
_MOST_CELL_DRAWS = 1_500_000  # few cells can leave a posterior with several humps, but their draws are cheap
_RETUNING = 40  # iterations in which a continued chain finds its step size again
_SMALL_STEPS = 0.999  # about a fifth as long
# From this warm-up on, stanli estimates a metric. One from so few draws is worse than the coordinates' own.
_ESTIMATES_METRIC = 150


@dataclass(frozen=True)
class Chains:
    """`model` is the Stan program's data without coordinates. `diagnosed` judges a run."""

    model: dict[str, Any]
    family: Family
    diagnosed: Callable[[Posterior], Diagnostics]
    label: str

    def run(self, settings: SamplerSettings, options: SamplerOptions) -> tuple[Posterior, Diagnostics]:
        """A run that fails has found a part of the posterior that the pilot missed, and becomes the pilot."""
        data = coordinates_at_mode(self.model, self.family)
        if self.model["U"]:  # vague priors leave the posterior skewed, and its mode a poor guide
            pilot = _sample(data, replace(_PILOT, seed=settings.seed + 1), "")
            data = coordinates_from_draws(self.model, self.family, pilot.draws)
        if options.draws is not None or options.warmup is not None or settings.chains == 1:
            posterior = _sample(data, settings, self.label)
            return posterior, self.diagnosed(posterior)

        posterior, diagnostics = self._until_mixed(data, settings, is_first=True)
        caveats = diagnostics.caveats(PER_CELL)
        if not withholds(caveats):
            return posterior, diagnostics
        self._say("running again")
        if has_code(caveats, "divergences") and options.target_accept is None:
            settings = replace(settings, target_accept=_SMALL_STEPS)
        data = coordinates_from_draws(self.model, self.family, posterior.draws)
        return self._until_mixed(data, replace(settings, draws=2 * settings.draws), is_first=False)

    def _until_mixed(
        self, data: dict[str, Any], settings: SamplerSettings, is_first: bool
    ) -> tuple[Posterior, Diagnostics]:
        """Chains that lack nothing but draws go on, each time for half as long again or up to double."""
        most = max(_MOST_DRAWS, _MOST_CELL_DRAWS // self.model["N"] * (not is_first)) // settings.chains
        posterior = _sample(data, settings, self.label)
        while True:
            diagnostics = self.diagnosed(posterior)
            caveats = diagnostics.caveats(PER_CELL)
            shortfall = _shortfall(diagnostics)
            is_stuck = _is_stuck(diagnostics) if is_first else shortfall * diagnostics.draws > 2 * most
            is_hopeless = is_stuck or has_code(caveats, "divergences") or diagnostics.draws >= most
            if is_hopeless or not has_code(caveats, "not_converged", "few_draws"):
                return posterior, diagnostics
            self._say("continuing")
            lacking = max(int(diagnostics.draws * np.clip(1.1 * shortfall - 1, 0.5, 1)), 10)
            posterior = _continued(data, posterior, min(lacking, most - diagnostics.draws))

    def _say(self, action: str) -> None:
        logging.getLogger("discrim_assets.progress").info("%s: not converged yet, %s", self.label, action)


def _is_stuck(diagnostics: Diagnostics) -> bool:
    """Whether the coordinates suit the posterior so badly that new ones will be quicker than going on."""
    shared = diagnostics.table[~diagnostics.table["variable"].isin(PER_CELL)]
    return not shared["r_hat"].max() <= MINOR_MAX_R_HAT


def _shortfall(diagnostics: Diagnostics) -> float:
    """How many times too small the worst effective sample is."""
    table = diagnostics.table
    needed = np.where(table["variable"].isin(PER_CELL), MINOR_MIN_ESS, MIN_ESS)
    return float((needed / table[["ess_bulk", "ess_tail"]].min(axis=1).clip(lower=1)).max())


def _sample(
    data: dict[str, Any],
    settings: SamplerSettings,
    label: str,
    starts: Inits = None,
    step_size: float | None = None,
) -> Posterior:
    return sample(
        PROGRAM,
        data,
        settings=settings,
        inits=starts or dispersed_starts(data),
        keep=(*PLACING, *SAMPLED, "cut"),
        diagnosed=_SHARED,
        label=label,
        step_size=step_size,
    )


def _continued(data: dict[str, Any], earlier: Posterior, draws: int) -> Posterior:
    """Each chain goes on from its last draw, and keeps the draws that it has."""
    settings = earlier.settings
    ends = [{name: earlier.draws[name][chain, -1] for name in SAMPLED} for chain in range(settings.chains)]
    onward = replace(settings, seed=settings.seed + settings.draws, warmup=_RETUNING, draws=draws)
    step_size = None
    if settings.engine == "stanli" and settings.warmup < _ESTIMATES_METRIC:  # the steps still suit the metric
        step_size = float(np.median(earlier.statistics["stepsize__"][:, -1]))
        onward = replace(onward, warmup=0)
    later = _sample(data, onward, "", ends, step_size)
    before = earlier.draws | earlier.statistics
    after = later.draws | later.statistics
    joined = {name: np.concatenate([before[name], after[name]], axis=1) for name in before}
    return assemble(PROGRAM, replace(settings, draws=settings.draws + draws), joined, _SHARED)
