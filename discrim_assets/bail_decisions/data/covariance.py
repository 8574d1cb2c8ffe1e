"""The joint error of all judges' rates, in a form whose size need not be the square of their number."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg


@dataclass(frozen=True)
class Covariance:
    """That of a vector of estimates: `diag(own) + root.T @ root`.

    If `is_sampled`, each row of `root` is a draw of the error, over the square root of their number. That is
    good for a variance or a sum, but the matrix has too low a rank to invert.
    """

    own: np.ndarray
    root: np.ndarray
    is_sampled: bool = False

    @classmethod
    def independent(cls, variances: np.ndarray) -> Self:
        """Of estimates that share no error."""
        return cls(variances.ravel(), np.empty((0, variances.size)))

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> Self:
        """With few people the matrix is singular, and rounding can push it just past that."""
        padded = matrix + np.diag(1e-8 * np.diag(matrix))
        try:
            root = linalg.cholesky(padded)
        except linalg.LinAlgError:
            values, vectors = linalg.eigh(padded)
            root = (vectors * np.sqrt(np.maximum(values, 0))).T
        return cls(np.zeros(len(matrix)), root)

    @classmethod
    def of_draws(cls, draws: np.ndarray, floor: np.ndarray) -> Self:
        """From (draws, estimates) errors. Independent noise raises each variance to its `floor`."""
        root = draws / len(draws) ** 0.5
        shortfall = np.maximum(floor - np.einsum("ke,ke->e", root, root), 0)
        return cls(shortfall, root, is_sampled=True)

    @property
    def variances(self) -> np.ndarray:
        return self.own + np.einsum("ke,ke->e", self.root, self.root)

    def blocks(self, judges: int) -> np.ndarray:
        """(judges, rates, rates): among each judge's own rates, where the vector runs by rate, then judge."""
        own = self.own.reshape(-1, judges).T
        root = self.root.reshape(len(self.root), own.shape[1], judges)
        return np.einsum("kaj,kbj->jab", root, root) + own[:, None, :] * np.eye(own.shape[1])

    def variance_of(self, weights: np.ndarray) -> float:
        """Of a weighted sum of the estimates."""
        return float(self.own @ weights**2 + np.sum((self.root @ weights) ** 2))

    def matrix(self) -> np.ndarray:
        """Written out in full."""
        return np.diag(self.own) + self.root.T @ self.root

    def part(self, start: int, stop: int) -> Self:
        """Of a run of the estimates."""
        return type(self)(self.own[start:stop], self.root[:, start:stop], self.is_sampled)

    def scaled(self, factors: np.ndarray) -> Self:
        """Of the estimates times these factors."""
        return type(self)(self.own * factors**2, self.root * factors.astype(self.root.dtype), self.is_sampled)

    def noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, estimates) draws of the error."""
        rank = len(self.root)
        if self.is_sampled:  # mixing the stored draws would correlate unrelated judges
            signs = rng.choice([-1, 1], (count, 1))
            shared = self.root[np.resize(rng.permutation(rank), count)] * signs * np.sqrt(rank)
        else:
            shared = rng.standard_normal((count, rank)) @ self.root
        if not self.own.any():
            return shared
        return shared + rng.standard_normal(shared.shape) * np.sqrt(self.own)
