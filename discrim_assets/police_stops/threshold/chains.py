"""Running the chains of a threshold model for as long as their diagnostics need."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from discrim_assets.platform.conclusions.caveats import has_code, withholds
from discrim_assets.platform.stan import Diagnostics, Posterior, SamplerOptions, SamplerSettings, sample
from discrim_assets.platform.stan.diagnostics import (
    MAX_DIVERGENT_SHARE,
    MIN_ESS,
    MINOR_MAX_R_HAT,
    MINOR_MIN_ESS,
)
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
_RETUNING = 40  # iterations in which a continued chain finds its step size again
_SMALL_STEPS = 0.99
_SMALLEST_STEPS = 0.9975  # half as long, since rejections fall with the square of the step
# From this warm-up on, stanli estimates a metric. One from so few draws is worse than the coordinates' own.
_ESTIMATES_METRIC = 150
_BRIEF_RESTART = 100


@dataclass(frozen=True)
class Chains:
    """`model` is the Stan program's data without coordinates. `diagnosed` judges a run."""

    model: dict[str, Any]
    family: Family
    diagnosed: Callable[[Posterior], Diagnostics]
    label: str
    is_refit: bool = False

    def run(self, settings: SamplerSettings, options: SamplerOptions) -> tuple[Posterior, Diagnostics]:
        """Chains that only lack draws are continued. Those that diverge, stick or run out start again, once.

        Divergences come in bursts, so a short run says little about their share. If they recur, the chains go
        on with shorter steps for as long as those cure them. Every draw so far counts against the limit.
        """
        data = coordinates_at_mode(self.model, self.family)
        if self.model["U"]:  # vague priors leave the posterior skewed, and its mode a poor guide
            pilot = _sample(data, replace(_PILOT, seed=settings.seed + 1), "")
            data = coordinates_from_draws(self.model, self.family, pilot.draws)
        posterior = _sample(data, settings, self.label)
        diagnostics = self.diagnosed(posterior)
        may_restart = True
        may_shorten = options.target_accept is None
        while options.draws is None and options.warmup is None and settings.chains > 1:
            caveats = diagnostics.caveats(PER_CELL)
            has_diverged = has_code(caveats, "divergences")
            room = _MOST_DRAWS // settings.chains - diagnostics.draws
            if not withholds(caveats):
                break
            is_unmixed = has_code(caveats, "not_converged", "few_draws")
            has_run_out = is_unmixed and room <= 0
            if may_restart and (has_diverged or has_run_out or _is_stuck(diagnostics)):
                may_restart = False
                self._say("running again with smaller steps" if has_diverged else "running again")
                data = coordinates_from_draws(self.model, self.family, posterior.draws)
                if has_diverged and options.target_accept is None:
                    settings = replace(settings, target_accept=_SMALL_STEPS)
                warmup = _BRIEF_RESTART if settings.warmup < _BRIEF_RESTART else 2 * settings.warmup
                posterior = _sample(data, replace(settings, warmup=warmup), self.label)
            elif room > 0 and not has_diverged and is_unmixed:
                self._say("continuing")
                posterior = _continued(data, posterior, min(_draws_lacking(diagnostics), room))
            elif room > 0 and has_diverged and may_shorten and self._can_recover(diagnostics):
                self._say("continuing with smaller steps")
                added = min(diagnostics.draws, room)
                posterior = _continued(data, posterior, added, _SMALLEST_STEPS)
                may_shorten = posterior.statistics["divergent__"][:, -added:].mean() <= MAX_DIVERGENT_SHARE
            else:
                break
            diagnostics = self.diagnosed(posterior)
        return posterior, diagnostics

    def _can_recover(self, diagnostics: Diagnostics) -> bool:
        """Whether the longest run would meet the limit, if no further draw diverged.

        Shorter steps are slow and seldom cure many divergences, so each of a study's many refits may only
        double its length for that.
        """
        longest = 2 * diagnostics.chains * diagnostics.draws if self.is_refit else _MOST_DRAWS
        return diagnostics.divergences <= MAX_DIVERGENT_SHARE * min(longest, _MOST_DRAWS)

    def _say(self, action: str) -> None:
        logging.getLogger("discrim_assets.progress").info("%s: not converged yet, %s", self.label, action)


def _is_stuck(diagnostics: Diagnostics) -> bool:
    """Whether the coordinates suit the posterior so badly that new ones will be quicker than going on."""
    shared = diagnostics.table[~diagnostics.table["variable"].isin(PER_CELL)]
    return not shared["r_hat"].max() <= MINOR_MAX_R_HAT


def _draws_lacking(diagnostics: Diagnostics) -> int:
    """For each chain: what the smallest effective sample lacks, but from half as many again to double."""
    table = diagnostics.table
    needed = np.where(table["variable"].isin(PER_CELL), MINOR_MIN_ESS, MIN_ESS)
    shortfall = (needed / table[["ess_bulk", "ess_tail"]].min(axis=1).clip(lower=1)).max()
    return max(int(diagnostics.draws * np.clip(1.1 * shortfall - 1, 0.5, 1)), 10)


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


def _continued(
    data: dict[str, Any], earlier: Posterior, draws: int, target_accept: float | None = None
) -> Posterior:
    """Each chain goes on from its last draw, and keeps the draws that it has."""
    settings = replace(earlier.settings, target_accept=target_accept or earlier.settings.target_accept)
    ends = [{name: earlier.draws[name][chain, -1] for name in SAMPLED} for chain in range(settings.chains)]
    onward = replace(settings, seed=settings.seed + settings.draws, warmup=_RETUNING, draws=draws)
    step_size = None
    if settings.engine == "stanli" and settings.warmup < _ESTIMATES_METRIC:  # the steps still suit the metric
        step_size = float(np.median(earlier.statistics["stepsize__"][:, -1]))
        if settings.target_accept > earlier.settings.target_accept:
            step_size /= 2
        onward = replace(onward, warmup=0)
    later = _sample(data, onward, "", ends, step_size)
    before = earlier.draws | earlier.statistics
    after = later.draws | later.statistics
    joined = {name: np.concatenate([before[name], after[name]], axis=1) for name in before}
    return assemble(PROGRAM, replace(settings, draws=settings.draws + draws), joined, _SHARED)
