"""One call from a Stan program and its data to draws with their diagnostics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.runtime.programs import STAN_FOLDER
from discrim_assets.platform.runtime.progress import progress
from discrim_assets.platform.stan import cmdstan_engine, stanli_engine
from discrim_assets.platform.stan.diagnostics import Diagnostics, diagnose
from discrim_assets.platform.stan.engine import STATISTICS, Progress, Request, read_program
from discrim_assets.platform.stan.settings import Engine, SamplerSettings

Inits = Callable[[np.random.Generator], Mapping[str, Any]] | Sequence[Mapping[str, Any]] | None


@dataclass(frozen=True)
class Posterior:
    """`draws` are shaped (chain, draw, *declared shape); `statistics`, such as `lp__`, (chain, draw).

    `settings.engine` is the engine that ran. `caveats` is empty when the chains converged.
    """

    program: str
    settings: SamplerSettings
    draws: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: Diagnostics
    caveats: tuple[Caveat, ...]

    def pooled(self, name: str) -> np.ndarray:
        """The draws of all chains, end to end: (chain × draw, *declared shape)."""
        values = self.draws[name]
        return values.reshape(-1, *values.shape[2:])


def choose_engine(engine: Engine = "auto") -> Engine:
    """The engine that will run: CmdStan where one is installed that will work, or else stanli."""
    if engine == "stanli":
        return engine
    cmdstan = cmdstan_engine.installed_cmdstan()
    obstacle = cmdstan_engine.why_unusable(cmdstan) if cmdstan else "None is installed."
    if obstacle is None:
        return "stanli" if engine == "auto" and cmdstan_engine.has_failed_to_build() else "cmdstanpy"
    if engine == "cmdstanpy":
        raise InputError(
            f'The sampler option engine = "cmdstanpy" needs CmdStan. {obstacle} Run `install_cmdstan`, '
            'point the CMDSTAN variable at an installation, or use engine = "stanli".'
        )
    return "stanli"


def sample(
    program: str,
    data: Mapping[str, Any],
    *,
    settings: SamplerSettings,
    inits: Inits = None,
    keep: Sequence[str] | None = None,
    diagnosed: Sequence[str] | None = None,
    label: str | None = None,
    inverse_metric: np.ndarray | None = None,
    step_size: float | None = None,
) -> Posterior:
    """Run NUTS on `program`, a file name under `stan/`.

    `inits` gives every parameter's constrained starting value: as a function called with a seeded
    generator once per chain, or as a mapping per chain. Without it chains start uniformly within ±2 on
    the unconstrained scale. `keep` names the variables to return (default: all), and `diagnosed` those of
    them to check for convergence (default: all). `label` names the fit in progress messages; an empty one
    silences them. `inverse_metric` is where adaptation starts, and a `step_size` turns it off.
    """
    may_fall_back = settings.engine == "auto"
    settings = replace(settings, engine=choose_engine(settings.engine))
    if callable(inits):
        inits = [inits(np.random.default_rng([settings.seed, chain])) for chain in range(settings.chains)]
    if inits is not None and len(inits) != settings.chains:
        raise ValueError(f"{len(inits)} starting points were given for {settings.chains} chains.")
    path = STAN_FOLDER / program
    in_range = replace(settings, seed=settings.seed % 2**32)  # Stan's seeds have 32 bits
    request = Request(read_program(path), path.stem, data, in_range, inits, keep, inverse_metric, step_size)
    run = stanli_engine.run if settings.engine == "stanli" else cmdstan_engine.run
    report = Progress(path.stem if label is None else label, settings)
    try:
        arrays = run(request, report)
    except cmdstan_engine.CannotBuild:
        if not may_fall_back:
            raise
        progress.warning(
            "CmdStan cannot build %s here, so the embedded engine is used from now on.", path.name
        )
        settings = replace(settings, engine="stanli")
        arrays = stanli_engine.run(request, report)
    return assemble(program, settings, arrays, diagnosed)


def assemble(
    program: str,
    settings: SamplerSettings,
    arrays: Mapping[str, np.ndarray],
    diagnosed: Sequence[str] | None = None,
) -> Posterior:
    """An engine's output in the one format."""
    draws = {name: np.ascontiguousarray(values, dtype=float) for name, values in arrays.items()}
    statistics = {name: draws.pop(name) for name in STATISTICS}
    diagnostics = Diagnostics(
        table=diagnose(draws if diagnosed is None else {name: draws[name] for name in diagnosed}),
        chains=settings.chains,
        draws=settings.draws,
        divergences=int(statistics["divergent__"].sum()),
        depth_hits=int((statistics["treedepth__"] >= settings.max_depth).sum()),
    )
    return Posterior(program, settings, draws, statistics, diagnostics, diagnostics.caveats())
