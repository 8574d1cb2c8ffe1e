"""How the No-U-Turn sampler is run: a model's defaults, and what a study file may change."""

from dataclasses import dataclass, replace
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Engine = Literal["auto", "stanli", "cmdstanpy"]


@dataclass(frozen=True)
class SamplerSettings:
    """`warmup` and `draws` count iterations per chain; `auto` prefers an installed CmdStan."""

    seed: int = 0
    chains: int = 4
    warmup: int = 1000
    draws: int = 1000
    target_accept: float = 0.8
    max_depth: int = 10
    metric: Literal["diag_e", "dense_e"] = "diag_e"
    engine: Engine = "auto"


class SamplerOptions(BaseModel):
    """The `[options.sampler]` table of a study file. A key left out keeps the model's default."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    engine: Engine | None = Field(
        default=None, description="stanli, cmdstanpy, or auto: CmdStan if installed."
    )
    chains: int | None = Field(default=None, ge=1, le=64, strict=True, description="Number of chains.")
    warmup: int | None = Field(default=None, ge=20, strict=True, description="Warm-up iterations per chain.")
    draws: int | None = Field(default=None, ge=10, strict=True, description="Kept draws per chain.")
    target_accept: float | None = Field(
        default=None, gt=0, lt=1, description="Raise it to remove divergences."
    )
    max_depth: int | None = Field(default=None, ge=1, le=15, strict=True, description="Largest tree depth.")

    def over(self, defaults: SamplerSettings) -> SamplerSettings:
        """The model's defaults with the keys that were given put in their place."""
        return replace(defaults, **self.model_dump(exclude_none=True))
