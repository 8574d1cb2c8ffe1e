"""A design matrix of a few amounts and many dummies, held as codes rather than as columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

_MOST_PACKED_CODES = 400
_MOST_DENSE_ROWS = 12_000  # from about here, cross-tabulating is quicker than multiplying


@dataclass(frozen=True)
class Category:
    """A code from zero for each row. Every level but the first has a dummy."""

    codes: np.ndarray
    levels: int


@dataclass(frozen=True)
class _Pack:
    """Several categories as one code per row. `dummies` has, for each code, that row of the design.

    `columns` (categories, codes) says the same by position, with the design's width for a first level.
    """

    codes: np.ndarray
    dummies: np.ndarray
    columns: np.ndarray

    @property
    def size(self) -> int:
        return len(self.dummies)


@dataclass(frozen=True)
class DenseDesign:
    """The products of `CodedDesign`, for few rows. `columns` is X'."""

    columns: np.ndarray

    def take(self, rows: np.ndarray) -> "DenseDesign":
        return DenseDesign(self.columns[:, rows])

    def transposed(self) -> np.ndarray:
        return self.columns

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self.columns

    def cross(self, values: np.ndarray) -> np.ndarray:
        return self.columns @ values

    def gram(self, weights: np.ndarray) -> np.ndarray:
        scaled = self.columns * np.sqrt(weights)
        return scaled @ scaled.T

    def squared_lengths(self, basis: np.ndarray) -> np.ndarray:
        projected = basis.T @ self.columns
        return np.einsum("ij,ij->j", projected, projected)


@dataclass(frozen=True)
class CodedDesign:
    """The amounts' columns, then each category's. X'WX comes from cross-tabulating, whatever the width."""

    amounts: np.ndarray  # (columns, rows)
    packs: tuple[_Pack, ...]
    width: int

    @classmethod
    def of(cls, amounts: np.ndarray, categories: Sequence[Category]) -> "CodedDesign":
        """`amounts` is (columns, rows), and holds the constant if there is one."""
        starts = np.cumsum([len(amounts), *(category.levels - 1 for category in categories)])
        most_codes = min(_MOST_PACKED_CODES, math.isqrt(amounts.shape[1]))  # so a two-way table stays small
        packed: list[list[tuple[Category, int]]] = []
        for member in sorted(zip(categories, starts, strict=False), key=lambda member: -member[0].levels):
            for members in packed:
                if math.prod(category.levels for category, _ in [*members, member]) <= most_codes:
                    members.append(member)
                    break
            else:
                packed.append([member])
        width = int(starts[-1])
        return cls(amounts, tuple(_pack(members, width) for members in packed), width)

    @property
    def shape(self) -> tuple[int, int]:
        return self.amounts.shape[1], self.width

    def take(self, rows: np.ndarray | slice) -> "CodedDesign":
        """The same columns for some of the rows."""
        packs = tuple(_Pack(pack.codes[rows], pack.dummies, pack.columns) for pack in self.packs)
        amounts = self.amounts[:, rows] if isinstance(rows, slice) else self.amounts.take(rows, axis=1)
        return CodedDesign(amounts, packs, self.width)

    def dense_if_short(self) -> "CodedDesign | DenseDesign":
        """Whichever form multiplies faster."""
        return DenseDesign(self.transposed()) if self.shape[0] <= _MOST_DENSE_ROWS else self

    def with_constant(self) -> "CodedDesign":
        """With a column of ones in front."""
        amounts = np.vstack([np.ones(self.shape[0]), self.amounts])
        packs = tuple(
            _Pack(pack.codes, np.pad(pack.dummies, ((0, 0), (1, 0))), pack.columns + 1) for pack in self.packs
        )
        return CodedDesign(amounts, packs, self.width + 1)

    def transposed(self) -> np.ndarray:
        """X' as a dense matrix."""
        size = self.shape[0]
        matrix = np.zeros((self.width + 1, size))  # first levels are marked in a spare last row
        matrix[: len(self.amounts)] = self.amounts
        rows = np.arange(size)
        for pack in self.packs:
            matrix.ravel()[(pack.columns * size).take(pack.codes, axis=1) + rows] = 1
        return matrix[:-1]

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """X b"""
        total = coefficients[: len(self.amounts)] @ self.amounts
        for pack in self.packs:
            total += (pack.dummies @ coefficients)[pack.codes]
        return total

    def cross(self, values: np.ndarray) -> np.ndarray:
        """X' v"""
        total = np.zeros(self.width)
        total[: len(self.amounts)] = self.amounts @ values
        for pack in self.packs:
            total += np.bincount(pack.codes, values, pack.size) @ pack.dummies
        return total

    def cross_by(self, values: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
        """(count, width): X' v over the rows of each code."""
        totals = np.zeros((count, self.width))
        for column, amount in enumerate(self.amounts):
            totals[:, column] = np.bincount(codes, values * amount, count)
        for pack in self.packs:
            totals += _two_way_table(values, codes, count, pack) @ pack.dummies
        return totals

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X' diag(w) X"""
        amounts = len(self.amounts)
        half = np.zeros((self.width, self.width))  # added to its transpose at the end
        for column, amount in enumerate(self.amounts):
            half[column] = self.cross(weights * amount)
        half[:amounts, :amounts] /= 2
        for position, pack in enumerate(self.packs):
            half += (pack.dummies.T * np.bincount(pack.codes, weights, pack.size) / 2) @ pack.dummies
            for other in self.packs[:position]:
                half += pack.dummies.T @ (
                    _two_way_table(weights, pack.codes, pack.size, other) @ other.dummies
                )
        return half + half.T

    def squared_lengths(self, basis: np.ndarray) -> np.ndarray:
        """The squared length of each row of X B."""
        inner = basis @ basis.T
        amounts = len(self.amounts)
        total = np.einsum("ij,ij->j", inner[:amounts, :amounts] @ self.amounts, self.amounts)
        for position, pack in enumerate(self.packs):
            products = pack.dummies @ inner
            total += np.einsum("ij,ij->i", products, pack.dummies)[pack.codes]
            for column, amount in enumerate(self.amounts):
                total += amount * (2 * products[:, column])[pack.codes]
            for other in self.packs[:position]:
                total += (2 * products @ other.dummies.T)[pack.codes, other.codes]
        return total


def _pack(members: Sequence[tuple[Category, int]], width: int) -> _Pack:
    """Each member comes with the position of its first dummy."""
    sizes = [category.levels for category, _ in members]
    codes = np.zeros(len(members[0][0].codes), dtype=np.intp)
    columns = []
    for (category, start), levels in zip(members, np.indices(sizes).reshape(len(sizes), -1), strict=True):
        codes *= category.levels
        codes += category.codes
        columns.append(np.where(levels > 0, start + levels - 1, width))
    dummies = np.zeros((math.prod(sizes), width + 1))
    dummies[np.arange(len(dummies)), columns] = 1
    return _Pack(codes, dummies[:, :width].copy(), np.array(columns))


def _two_way_table(
    values: np.ndarray, codes: np.ndarray, count: int, pack: _Pack
) -> np.ndarray | sparse.csr_array:
    if count * pack.size > max(len(values), 1 << 20):
        return sparse.csr_array((values, (codes, pack.codes)), shape=(count, pack.size))
    cells = codes * pack.size
    cells += pack.codes
    return np.bincount(cells, values, count * pack.size).reshape(count, pack.size)
