"""A design matrix of a few amounts and many dummies, held as codes rather than as columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from discrim_assets.mortgage_credit.models.terms import Factor, Terms


@dataclass(frozen=True)
class _Block:
    """Several factors as one code per loan. `expand` has, for each code, that loan's row of dummies."""

    codes: np.ndarray
    expand: sparse.csr_array

    @property
    def size(self) -> int:
        return int(self.expand.shape[0])

    def cross(self, values: np.ndarray) -> np.ndarray:
        return self.expand.T @ np.bincount(self.codes, values, self.size)


def _block(factors: Sequence[tuple[Factor, int]], loans: pd.DataFrame, width: int) -> _Block:
    sizes = [len(factor.levels) for factor, _ in factors]
    codes = np.zeros(len(loans), dtype=np.intp)
    rows = []
    columns = []
    for (factor, first_column), levels in zip(
        factors, np.indices(sizes).reshape(len(sizes), -1), strict=True
    ):
        codes *= len(factor.levels)
        codes += factor.codes(loans)
        rows.append(np.flatnonzero(levels))
        columns.append(first_column + levels[levels > 0] - 1)
    places = np.concatenate(rows), np.concatenate(columns)
    return _Block(codes, sparse.csr_array((np.ones(len(places[0])), places), shape=(math.prod(sizes), width)))


class FactorDesign:
    """Columns follow `terms.names`. X'WX comes from cross-tabulating a few codes, whatever the width."""

    def __init__(self, terms: Terms, loans: pd.DataFrame) -> None:
        self.shape = (len(loans), len(terms.names))
        self._dense = np.ones((1 + len(terms.amounts), len(loans)))
        for row, amount in enumerate(terms.amounts, 1):
            self._dense[row] = amount.standardised(loans)
        firsts = np.cumsum([len(self._dense), *(len(factor.levels) - 1 for factor in terms.factors)])
        most_codes = min(400, math.isqrt(len(loans)))  # so that a two-way table stays small
        packs: list[list[tuple[Factor, int]]] = []
        for factor, first in sorted(
            zip(terms.factors, firsts, strict=False), key=lambda f: -len(f[0].levels)
        ):
            roomy = [
                p for p in packs if math.prod(len(f.levels) for f, _ in p) * len(factor.levels) <= most_codes
            ]
            if roomy:
                roomy[0].append((factor, first))
            else:
                packs.append([(factor, first)])
        self._blocks = [_block(pack, loans, self.shape[1]) for pack in packs]

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        total = coefficients[: len(self._dense)] @ self._dense
        for block in self._blocks:
            total += (block.expand @ coefficients)[block.codes]
        return total

    def cross(self, values: np.ndarray) -> np.ndarray:
        total = np.zeros(self.shape[1])
        total[: len(self._dense)] = self._dense @ values
        for block in self._blocks:
            total += block.cross(values)
        return total

    def gram(self, weights: np.ndarray) -> np.ndarray:
        dense = len(self._dense)
        half = np.zeros((self.shape[1], self.shape[1]))  # added to its transpose at the end
        for row, values in enumerate(self._dense):
            half[row] = self.cross(weights * values)
        half[:dense, :dense] /= 2
        for position, block in enumerate(self._blocks):
            own = sparse.diags_array(np.bincount(block.codes, weights, block.size) / 2)
            right = block.expand.T @ own @ block.expand
            for other in self._blocks[:position]:
                pairs = block.codes * other.size
                pairs += other.codes
                table = np.bincount(pairs, weights, block.size * other.size).reshape(block.size, -1)
                half += (block.expand.T @ table) @ other.expand
            half += right.toarray()
        return half + half.T
