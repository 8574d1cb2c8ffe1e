"""Running the chains of a threshold model for as long as their diagnostics need."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from discrim_assets.platform.conclusions.caveats import has_code, withholds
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
_SECOND_DRAWS = 500  # a chain; the second run goes on if they are too few
_MOST_DRAWS = 14_000  # over all chains
_MOST_CELL_DRAWS = 1_500_000  # few cells can leave a posterior with several humps, but their draws are cheap
_RETUNING = 40  # iterations in which a continued chain finds its step size again
_STEPS_OF_A_CHECK = 0.97  # about two thirds as long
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
    is_check: bool = False  # no verdict rests on it, so it may not hold a report up

    def run(self, settings: SamplerSettings, options: SamplerOptions) -> tuple[Posterior, Diagnostics]:
        """A run that fails has found a part of the posterior that the pilot missed, and becomes the pilot."""
        data = self._coordinates(settings.seed)
        if options.draws is not None or options.warmup is not None or settings.chains == 1:
            posterior = _sample(data, settings, self.label)
            return posterior, self.diagnosed(posterior)

        most = _MOST_DRAWS // settings.chains
        # New coordinates will be quicker than going on for more than half of the draws allowed.
        posterior, diagnostics = self._until_mixed(
            data, settings, most, most / 2, max(settings.draws, _SECOND_DRAWS)
        )
        # Such chains are usually in separate humps, which take a second run minutes to cross.
        is_too_costly = self.is_check and _shortfall(diagnostics) * diagnostics.draws > most / 2
        if is_too_costly or not withholds(diagnostics.caveats(PER_CELL)):
            return posterior, diagnostics
        self._say("running again")
        data = coordinates_from_draws(self.model, self.family, posterior.draws)
        accept = options.target_accept or (_STEPS_OF_A_CHECK if self.is_check else _SMALL_STEPS)
        again = replace(settings, draws=_SECOND_DRAWS, target_accept=accept)
        most = max(most, _MOST_CELL_DRAWS // self.model["N"] // settings.chains)
        most = 2 * _SECOND_DRAWS if self.is_check else most
        return self._until_mixed(data, again, most, 2 * most, 2 * settings.draws)

    def _coordinates(self, seed: int) -> dict[str, Any]:
        """Vague priors leave the posterior skewed, and its mode a poor guide. Short runs do better."""
        data = coordinates_at_mode(self.model, self.family)
        for number in range(1, _MOST_PILOTS + 1) if self.model["U"] else ():
            pilot = _sample(data, replace(_PILOT, seed=seed + number), "", random_starts(data, _PILOT_RADIUS))
            data = coordinates_from_draws(self.model, self.family, pilot.draws)
            if pilot.statistics["divergent__"].mean() <= _CALM_PILOT:
                break
        return data

    def _until_mixed(
        self, data: dict[str, Any], settings: SamplerSettings, most: int, hopeless: float, judged_at: int
    ) -> tuple[Posterior, Diagnostics]:
        """Chains that lack nothing but draws go on, each time for half as long again or up to double.

        They stop at `most` draws, on seeming to need `hopeless`, or on diverging too often for `judged_at`.
        """
        posterior = _sample(data, settings, self.label)
        while True:
            diagnostics = self.diagnosed(posterior)
            shortfall = _shortfall(diagnostics)
            allowed = MAX_DIVERGENT_SHARE * settings.chains * max(judged_at, diagnostics.draws)
            is_stuck = shortfall * diagnostics.draws > hopeless or diagnostics.divergences > allowed
            is_short = has_code(diagnostics.caveats(PER_CELL), "not_converged", "few_draws", "divergences")
            if is_stuck or diagnostics.draws >= most or not is_short:
                return posterior, diagnostics
            self._say("continuing")
            lacking = max(int(diagnostics.draws * np.clip(1.1 * shortfall - 1, 0.5, 1)), 10)
            posterior = _continued(data, posterior, min(lacking, most - diagnostics.draws))

    def _say(self, action: str) -> None:
        logging.getLogger("discrim_assets.progress").info("%s: not converged yet, %s", self.label, action)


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
