"""Least squares on a (units, periods) matrix, with an effect for each unit and any effects over time."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from discrim_assets.stats.collinearity import independent_columns

_RIDGE = 1e-12  # settles the effects that only the sum of is known, without moving that sum


def divide(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Zero where `bottom` is."""
    if bottom.all():
        return top / bottom
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


@dataclass(frozen=True)
class Course:
    """Effects over time, one for each of the `levels` of the periods, which a unit feels by its `loadings`.

    A control that is fixed within units has a level for each period, and a cohort's seasons one for each
    calendar month.
    """

    loadings: np.ndarray
    levels: np.ndarray


class TwoWay:
    """Weighted least squares on unit effects, period effects, further courses and controls, solved exactly.

    The unit effects are eliminated, which leaves one equation for each effect over time.
    """

    def __init__(self, weights: np.ndarray, controls: np.ndarray, courses: tuple[Course, ...] = ()) -> None:
        units, periods = weights.shape
        self.weights = weights
        self._courses = (Course(np.ones(units), np.arange(periods)), *courses)
        self._loadings = np.array([course.loadings for course in self._courses], dtype=float)
        self._firsts = np.cumsum([0, *(course.levels.max() + 1 for course in self._courses)])
        self._places = np.array([course.levels for course in self._courses]) + self._firsts[:-1, None]
        self._unit_weights = weights.sum(axis=1)
        self._crossed, moments = self._moments()
        diagonal = np.diag(moments)
        moments = moments + np.diag(np.where(diagonal > 0, diagonal * _RIDGE, 1))
        scaled = self._crossed * np.sqrt(divide(np.ones(units), self._unit_weights))[:, None]
        self._equations = lu_factor(moments - scaled.T @ scaled, check_finite=False)

        within = np.array([one - self._effects(weights * one) for one in controls]).reshape(controls.shape)
        gram = np.tensordot(within * weights, within, ((1, 2), (1, 2)))
        floors = 1e-10 * np.tensordot(controls**2, weights, 2)
        self.kept = independent_columns(gram, floors) if len(controls) else np.arange(0)
        self._controls = controls[self.kept]
        self._within = within[self.kept]
        self._gram = gram[np.ix_(self.kept, self.kept)]

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted products of the effects over time with the unit effects, and with one another."""
        size = self._firsts[-1]
        crossed = [self.weights]
        moments = np.zeros((size, size))
        np.add.at(moments, (self._places[0], self._places), self._loadings @ self.weights)
        for course, places in zip(self._courses[1:], self._places[1:], strict=True):
            units = np.flatnonzero(course.loadings)
            felt = self.weights[units] * course.loadings[units, None]
            np.add.at(moments, (places, self._places), self._loadings[:, units] @ felt)
            own = np.zeros((len(self.weights), course.levels.max() + 1))
            own[units] = felt @ np.eye(own.shape[1])[course.levels]
            crossed.append(own)
        return np.hstack(crossed) if len(crossed) > 1 else self.weights, moments

    def _solve(self, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit effects, and each course's effect in each period."""
        means = divide(weighted @ np.ones(weighted.shape[1]), self._unit_weights)
        sums = np.bincount(self._places.ravel(), (self._loadings @ weighted).ravel(), self._firsts[-1])
        over_time = lu_solve(self._equations, sums - means @ self._crossed, check_finite=False)
        return means - divide(self._crossed @ over_time, self._unit_weights), over_time[self._places]

    def _effects(self, weighted: np.ndarray) -> np.ndarray:
        units, over_time = self._solve(weighted)
        return np.vstack([self._loadings, units]).T @ np.vstack([over_time, np.ones(over_time.shape[1])])

    def slopes(self, weighted: np.ndarray) -> np.ndarray:
        """The coefficients of the controls that were kept."""
        return np.linalg.solve(self._gram, np.tensordot(self._within, weighted, 2))

    def fitted(self, weighted: np.ndarray) -> np.ndarray:
        """The fit in every cell, those without weight included, given the outcome times the weights."""
        fitted = self._effects(weighted)
        return fitted + np.tensordot(self.slopes(weighted), self._within, 1) if len(self.kept) else fitted

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """What the regression leaves of a matrix."""
        fitted = self.fitted(self.weights * values)
        return np.subtract(values, fitted, out=fitted)

    def explained(self, values: np.ndarray, courses: int) -> np.ndarray:
        """The part of the fit that is due to the controls, and to the first of the further courses."""
        by_controls = np.zeros_like(values)
        if len(self.kept):
            by_controls = np.tensordot(self.slopes(self.weights * values), self._controls, 1)
        over_time = self._solve(self.weights * (values - by_controls))[1]
        return by_controls + self._loadings[1 : courses + 1].T @ over_time[1 : courses + 1]


def is_predictable(is_fitted: np.ndarray, courses: tuple[Course, ...] = ()) -> np.ndarray:
    """Whether the fitted cells determine the sum of each cell's effects.

    Effects are drawn at random and fitted again. They come back only where they are determined.
    """
    rng = np.random.default_rng(0)
    units, periods = is_fitted.shape
    drawn = np.add.outer(rng.normal(size=units), rng.normal(size=periods))
    for course in courses:
        drawn += np.outer(course.loadings, rng.normal(size=course.levels.max() + 1)[course.levels])
    solver = TwoWay(1.0 * is_fitted, np.empty((0, units, periods)), courses)
    return np.abs(solver.residuals(drawn)) < 1e-6
