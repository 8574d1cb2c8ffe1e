"""What both engines are given and what both return."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.stan.settings import SamplerSettings
from discrim_assets.stats.cores import usable_cores

STATISTICS = ("lp__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__")
_INCLUDE = re.compile(r"""^[ \t]*#include[ \t]+["<]?([\w./-]+)[">]?.*$""", re.MULTILINE)
_REPORTS = 4


@dataclass(frozen=True)
class Request:
    """One run. `inits` holds a mapping of constrained values per chain, or is None for random starts."""

    source: str
    name: str
    data: Mapping[str, Any]
    settings: SamplerSettings
    inits: Sequence[Mapping[str, Any]] | None
    keep: Sequence[str] | None
    inverse_metric: np.ndarray | None = None
    step_size: float | None = None  # with one, nothing is adapted

    @property
    def refresh(self) -> int:
        return max((self.settings.warmup + self.settings.draws) // 20, 1)

    @property
    def parallel_chains(self) -> int:
        return min(self.settings.chains, usable_cores())


def read_program(path: Path) -> str:
    """A program's text with its includes in place, so that one string decides what is compiled."""
    text = path.read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda match: read_program(path.parent / match[1]), text)


def kept_variables(keep: Sequence[str] | None, declared: Sequence[str]) -> list[str]:
    for name in keep or ():
        if name not in declared:
            raise InputError(f'The Stan program has no variable "{name}". {did_you_mean(name, declared)}')
    return list(declared if keep is None else keep)


class Progress:
    """Logs each quarter of the iterations of all chains together."""

    def __init__(self, label: str, settings: SamplerSettings) -> None:
        self._label = label
        self._total = settings.chains * (settings.warmup + settings.draws)
        self._done: dict[int, int] = {}
        self._reported = 0

    def __call__(self, chain: int, iteration: int) -> None:
        self._done[chain] = iteration
        step = _REPORTS * sum(self._done.values()) // self._total
        if self._label and step > self._reported:
            self._reported = step
            logging.getLogger("discrim_assets.progress").info(
                "%s: sampling, %d%% done", self._label, 100 * step // _REPORTS
            )
