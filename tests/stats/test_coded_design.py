"""Every way of forming a coded design's products, against the dense matrix."""

import numpy as np
import pytest

from discrim_assets.stats import threads
from discrim_assets.stats.coded_design import Category, CodedDesign
from discrim_assets.stats.collinearity import independent_columns


def designs(rng, size):
    amounts = rng.normal(size=(3, size))
    categories = [Category(rng.integers(levels, size=size), levels) for levels in (2, 30, 1, 7, 19)]
    dummies = [np.eye(one.levels)[one.codes, 1:] for one in categories]
    return CodedDesign.of(amounts, categories).with_constant(), np.column_stack(
        [[1] * size, *amounts, *dummies]
    )


@pytest.mark.parametrize(("size", "block"), [(50, 10_000), (5000, 10_000), (5000, 700)])
def test_the_gram_matrix_is_the_dense_one(monkeypatch, size, block):
    monkeypatch.setattr(threads, "_BLOCK_ROWS", block)
    rng = np.random.default_rng(size)
    coded, dense = designs(rng, size)
    weights = rng.normal(size=size)
    np.testing.assert_allclose(coded.gram(weights), dense.T * weights @ dense, atol=1e-9)


@pytest.mark.parametrize("runs", [None, [4, 0, 2], [3, 1, 3, 0]], ids=["mixed", "runs", "a code returns"])
def test_sums_by_code_are_the_dense_ones_in_any_order_of_rows(runs):
    rng = np.random.default_rng(0)
    coded, dense = designs(rng, 6000)
    codes = rng.integers(5, size=6000) if runs is None else np.repeat(runs, 6000 // len(runs))
    values = rng.normal(size=6000)
    np.testing.assert_allclose(
        coded.cross_by(values, codes, 6), np.eye(6)[codes].T * values @ dense, atol=1e-9
    )


@pytest.mark.parametrize("copies", [0, 1, 5, 20])
def test_a_column_is_kept_exactly_when_it_raises_the_rank(copies):
    rng = np.random.default_rng(copies)
    own = rng.integers(-3, 4, size=(200, 10))
    matrix = np.column_stack([own, own @ rng.integers(-1, 2, size=(10, copies)), np.zeros(200)])
    matrix = rng.permutation(matrix, axis=1)
    ranks = [np.linalg.matrix_rank(matrix[:, : end + 1]) for end in range(matrix.shape[1])]
    assert list(independent_columns(matrix.T @ matrix)) == list(np.flatnonzero(np.diff([0, *ranks])))
