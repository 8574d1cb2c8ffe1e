"""Running the chains of a threshold model for as long as their diagnostics need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from discrim_assets.platform.conclusions.caveats import has_code
from discrim_assets.platform.runtime.progress import progress
from discrim_assets.platform.stan import Diagnostics, Posterior, SamplerOptions, SamplerSettings, sample
from discrim_assets.platform.stan.diagnostics import MAX_DIVERGENT_SHARE, MIN_ESS, MINOR_MIN_ESS
from discrim_assets.platform.stan.sampling import Inits, assemble
from discrim_assets.police_stops.threshold.coordinates import (
    PLACING,
    PROGRAM,
    SAMPLED,
    coordinates_at_mode,
    coordinates_from_draws,
    random_starts,
)
from discrim_assets.police_stops.threshold.signals import Family

PER_CELL = ("threshold", "phi", "shape")
_SHARED = ("sds", "cut_mean", "risk_coefficient", "shape_coefficient")
_PILOT = SamplerSettings(chains=2, warmup=100, draws=200, max_depth=6, engine="stanli")
_MOST_PILOTS = 3
_CALM_PILOT = 0.025  # the share of its draws that may diverge, at the pilot's long steps
_PILOT_RADIUS = 1.0  # far from the mode, its coordinates can trap a chain
# A fit's time is counted in leapfrog steps, over all chains.
_STEPS_OF_A_CHECK = 80_000
_MOST_STEPS = 250_000
_MOST_CELL_STEPS = 24_000_000  # few cells can leave a posterior with several humps, but their steps are cheap
_BURST = 40  # divergences come in bursts, so this many beyond the limit may yet be few in a longer run
_SHORTER_STEPS = 2 / 3
_RETUNING = 40  # iterations in which a continued chain finds its step size again
# From this warm-up on, stanli estimates a metric. One from so few draws is worse than the coordinates' own.
_ESTIMATES_METRIC = 150


@dataclass(frozen=True)
class Chains:
    """`model` is the Stan program's data without coordinates. `diagnosed` judges a run."""

    model: dict[str, Any]
    family: Family
    diagnosed: Callable[[Posterior], Diagnostics]
    label: str
    is_check: bool = False  # no verdict rests on it, so it may not hold a report up

    def run(self, settings: SamplerSettings, options: SamplerOptions) -> tuple[Posterior, Diagnostics]:
        """Chains that lack nothing but draws go on, each time for half as long again or up to double."""
        data = self._coordinates(settings.seed)
        posterior = _sample(data, settings, self.label)
        diagnostics = self.diagnosed(posterior)
        if options.draws is not None or options.warmup is not None or settings.chains == 1:
            return posterior, diagnostics
        while _needs_only_draws(diagnostics, most := self._affordable_draws(posterior)):
            progress.info("%s: not converged yet, continuing", self.label)
            lacking = max(int(diagnostics.draws * np.clip(1.1 * _shortfall(diagnostics) - 1, 0.5, 1)), 10)
            posterior = _continued(data, posterior, min(lacking, most - diagnostics.draws))
            diagnostics = self.diagnosed(posterior)
        return posterior, diagnostics

    def _affordable_draws(self, posterior: Posterior) -> int:
        """For each chain, at the cost of those so far."""
        steps = _STEPS_OF_A_CHECK if self.is_check else max(_MOST_STEPS, _MOST_CELL_STEPS / self.model["N"])
        return int(steps / posterior.statistics["n_leapfrog__"].sum(axis=0).mean())

    def _coordinates(self, seed: int) -> dict[str, Any]:
        """Vague priors leave the posterior skewed, and its mode a poor guide. Short runs do better."""
        data = coordinates_at_mode(self.model, self.family)
        for number in range(1, _MOST_PILOTS + 1) if self.model["U"] else ():
            pilot = _sample(data, replace(_PILOT, seed=seed + number), "", random_starts(data, _PILOT_RADIUS))
            data = coordinates_from_draws(self.model, self.family, pilot.draws)
            if pilot.statistics["divergent__"].mean() <= _CALM_PILOT:
                break
        return data


def _needs_only_draws(diagnostics: Diagnostics, most: int) -> bool:
    """Whether the chains fail now, and could pass within `most` draws each."""
    is_short = has_code(diagnostics.caveats(PER_CELL), "not_converged", "few_draws", "divergences")
    allowed = MAX_DIVERGENT_SHARE * diagnostics.chains  # for each draw a chain
    diverges = diagnostics.divergences > min(allowed * diagnostics.draws + _BURST, allowed * most)
    is_hopeless = _shortfall(diagnostics) * diagnostics.draws > 2 * most
    return is_short and 1.1 * diagnostics.draws < most and not diverges and not is_hopeless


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
        inits=starts or random_starts(data),
        keep=(*PLACING, *SAMPLED, "cut"),
        diagnosed=_SHARED,
        label=label,
        step_size=step_size,
    )


def _continued(data: dict[str, Any], earlier: Posterior, draws: int) -> Posterior:
    """Each chain goes on from its last draw, with shorter steps if the present ones diverge too often."""
    settings = earlier.settings
    steps = earlier.statistics["stepsize__"]
    divergent = earlier.statistics["divergent__"]
    latest = divergent[:, 2 * settings.draws // 3 :]
    share = _SHORTER_STEPS if min(divergent.mean(), latest.mean()) > MAX_DIVERGENT_SHARE else 1
    ends = [{name: earlier.draws[name][chain, -1] for name in SAMPLED} for chain in range(settings.chains)]
    # The share of steps that are refused goes with the square of their length.
    settings = replace(settings, target_accept=1 - (1 - settings.target_accept) * share**2)
    onward = replace(settings, seed=settings.seed + settings.draws, warmup=_RETUNING, draws=draws)
    step_size = None
    if settings.engine == "stanli" and settings.warmup < _ESTIMATES_METRIC:  # the steps still suit the metric
        step_size = share * float(np.median(steps[:, -1]))
        onward = replace(onward, warmup=0)
    later = _sample(data, onward, "", ends, step_size)
    before = earlier.draws | earlier.statistics
    after = later.draws | later.statistics
    joined = {name: np.concatenate([before[name], after[name]], axis=1) for name in before}
    return assemble(PROGRAM, replace(settings, draws=settings.draws + draws), joined, _SHARED)
