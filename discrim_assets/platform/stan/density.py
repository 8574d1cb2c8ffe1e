"""A program's log density outside the sampler, for placing its coordinates and for checking it.

This always runs on the embedded engine, so both engines are handed the same data.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from discrim_assets.platform.runtime.programs import STAN_FOLDER
from discrim_assets.platform.stan.engine import read_program
from discrim_assets.platform.stan.stanli_engine import build_model


class LogDensity:
    """Points are on the unconstrained scale, and the density includes the Jacobian of the constraints."""

    def __init__(self, program: str, data: Mapping[str, Any]) -> None:
        self._model = build_model(read_program(STAN_FOLDER / program), data)
        self.size: int = self._model.n_unconstrained

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density, up to a constant, and its gradient. Minus infinity where Stan rejects."""
        try:
            value, gradient = self._model.log_prob_grad(point)
        except RuntimeError:
            return -np.inf, np.zeros(self.size)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return -np.inf, np.zeros(self.size)
        return value, gradient

    def mode(self, start: np.ndarray, steps: int = 500) -> tuple[np.ndarray, dict[str, np.ndarray]] | None:
        """Where L-BFGS ends and every variable's value there, or None if it fails."""
        try:
            result = self._model.optimize(init=start, iter=steps)
        except RuntimeError:
            return None
        return result.unconstrained, {name: np.asarray(result[name]) for name in result.variables}

    def curvature(self, point: np.ndarray, count: int, step: float = 1e-3) -> np.ndarray:
        """Minus the Hessian in the first `count` coordinates, by central differences."""
        moves = step * np.eye(count, self.size)
        rows = np.array([(self(point - move)[1] - self(point + move)[1])[:count] for move in moves])
        return (rows + rows.T) / (4 * step)
