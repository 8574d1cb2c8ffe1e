"""Sample a program under `stan/` on either engine, and say whether the chains converged."""

from discrim_assets.platform.stan.diagnostics import Diagnostics, diagnose
from discrim_assets.platform.stan.sampling import Posterior, choose_engine, sample
from discrim_assets.platform.stan.settings import SamplerOptions, SamplerSettings

__all__ = [
    "Diagnostics",
    "Posterior",
    "SamplerOptions",
    "SamplerSettings",
    "choose_engine",
    "diagnose",
    "sample",
]
