"""Newton's method with step halving, for any concave likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

_MOST_HALVINGS = 50


class Evaluated(Protocol):
    """What a model knows at one value of its coefficients."""

    @property
    def objective(self) -> float: ...


Point = TypeVar("Point", bound=Evaluated)


@dataclass(frozen=True)
class Iteration(Generic[Point]):
    """One move, of `length` times the full `step`. `decrement` is score × step: twice the expected gain."""

    before: Point
    after: Point
    coefficients: np.ndarray
    step: np.ndarray
    length: float
    decrement: float


def newton_iterations(
    evaluate: Callable[[np.ndarray], Point],
    score_and_step: Callable[[Point], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    most: int,
    longest: Callable[[np.ndarray], float] = lambda step: 1.0,
) -> Iterator[Iteration[Point]]:
    """Climb until the caller is content. It ends by itself only on failure: out of iterations, or stuck.

    `longest` gives the share of a step to try first.
    """
    coefficients = start
    point = evaluate(start)
    for _ in range(most):
        score, step = score_and_step(point)
        length = longest(step)
        no_worse = point.objective - 1e-12 * (1 + abs(point.objective))
        for _ in range(_MOST_HALVINGS):
            reached = evaluate(coefficients + length * step)
            if reached.objective >= no_worse:
                break
            length /= 2
        else:
            return
        coefficients = coefficients + length * step
        yield Iteration(point, reached, coefficients, step, length, float(np.vdot(score, step)))
        point = reached


def solve_information(information: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Scaled first, so that a column in dollars can sit beside a dummy."""
    scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-300))
    unit = information * np.outer(scale, scale)
    scale = scale if right.ndim == 1 else scale[:, None]
    scaled_right = np.asarray_chkfinite(scale * right)
    if not right.size:
        return scaled_right
    # On a small matrix, scipy's cho_factor and cho_solve spend longer in their checks than LAPACK does here.
    _, solution, is_singular = lapack.dposv(np.asarray_chkfinite(unit), scaled_right)
    if is_singular:  # separation has driven some direction's weight to nothing
        solution = linalg.pinvh(unit) @ scaled_right
    return scale * solution
