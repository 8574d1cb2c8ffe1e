"""The averaged regression, against the same average worked out with dense matrices."""

import numpy as np
import pytest
from scipy.special import softmax, stdtr

from discrim_assets.stats import wandering

STEPS = np.arange(30.0)
LINE = np.column_stack([np.ones(30), STEPS])
STEP = 1.0 * (STEPS >= 18)
NOISE = np.linspace(1, 2, 30)
SERIES = np.random.default_rng(0).normal(size=30).cumsum() + 3 * STEP


def test_the_coefficient_equals_dense_generalised_least_squares():
    wander = wandering.Wander(STEPS, LINE, NOISE, [wandering.RANDOM_WALK])
    matrix = np.column_stack([LINE, STEP])
    fits = []
    for size in wander._sizes[0]:
        covariance = np.diag(NOISE) + 2 * size * np.minimum.outer(STEPS, STEPS)
        precision = np.linalg.inv(covariance)
        bread = np.linalg.inv(matrix.T @ precision @ matrix)
        coefficients = bread @ matrix.T @ precision @ SERIES
        misses = SERIES - matrix @ coefficients
        squares = misses @ precision @ misses
        deviance = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(bread)[1] + 27 * np.log(squares)
        fits.append((coefficients[-1], np.sqrt(squares / 27 * bread[-1, -1]), deviance))
    estimates, errors, deviances = np.transpose(fits)
    weights = softmax(np.log(wandering._size_prior(wander._precisions)[0]) - deviances / 2)
    found = wander.coefficient(SERIES, STEP)
    assert found.estimate == pytest.approx(weights @ estimates, abs=1e-4)
    assert weights @ stdtr(27, (found.lower - estimates) / errors) == pytest.approx(0.025, abs=1e-4)


def test_a_line_and_the_scale_change_nothing():
    wander = wandering.Wander(STEPS, LINE, NOISE, wandering.CURVING)
    moved = wander.coefficient(10 * SERIES + 5 - 2 * STEPS, STEP)
    assert moved.upper == pytest.approx(10 * wander.coefficient(SERIES, STEP).upper)


def test_an_exact_fit_gives_no_interval():
    found = wandering.Wander(STEPS, LINE, NOISE, wandering.CURVING).coefficient(STEPS + 2 * STEP, STEP)
    assert found.estimate == pytest.approx(2)
    assert np.isnan(found.lower)
