"""A design matrix of a few amounts and many dummies, held as codes rather than as columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from discrim_assets.stats.threads import each_block

_MOST_PACKED_CODES = 400
_MOST_DENSE_ROWS = 12_000  # from about here, cross-tabulating is quicker than multiplying
_FEWEST_TABULATED = 2_000  # on fewer rows, turning the tables into columns costs more than a dense product
_FEWEST_IN_A_RUN = 400  # on average


@dataclass(frozen=True)
class Category:
    """A code from zero for each row. Every level but the first has a dummy."""

    codes: np.ndarray
    levels: int


@dataclass(frozen=True)
class _Pack:
    """Several categories as one code per row. `dummies` has, for each code, that row of the design.

    `columns` (categories, codes) says the same by position, with the design's width for a first level.
    `used` are the design's columns that belong to these categories.
    """

    codes: np.ndarray
    dummies: np.ndarray
    columns: np.ndarray
    used: np.ndarray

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
        packs = tuple(replace(pack, codes=pack.codes[rows]) for pack in self.packs)
        amounts = self.amounts[:, rows] if isinstance(rows, slice) else self.amounts.take(rows, axis=1)
        return CodedDesign(amounts, packs, self.width)

    def dense_if_short(self) -> "CodedDesign | DenseDesign":
        """Whichever form multiplies faster."""
        return DenseDesign(self.transposed()) if self.shape[0] <= _MOST_DENSE_ROWS else self

    def with_constant(self) -> "CodedDesign":
        """With a column of ones in front."""
        amounts = np.vstack([np.ones(self.shape[0]), self.amounts])
        packs = tuple(
            _Pack(pack.codes, np.pad(pack.dummies, ((0, 0), (1, 0))), pack.columns + 1, pack.used + 1)
            for pack in self.packs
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
        starts = run_starts(codes, count)
        if starts is not None:
            np.add.at(totals, codes[starts[:-1]], self._cross_by_run(values, starts))
            return totals
        for column, amount in enumerate(self.amounts):
            totals[:, column] = np.bincount(codes, values * amount, count)
        for pack in self.packs:
            totals[:, pack.used] += _two_way_table(values, codes, count, pack) @ pack.dummies[:, pack.used]
        return totals

    def _cross_by_run(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """X' v over each run of adjacent rows, which reads every column once and in order."""
        totals = np.zeros((len(starts) - 1, self.width))
        for own, (start, end) in zip(totals, pairwise(starts.tolist()), strict=True):
            own[: len(self.amounts)] = self.amounts[:, start:end] @ values[start:end]
        values = np.ascontiguousarray(values, dtype=float)
        for pack in self.packs:
            table = sparse.csr_array((values, pack.codes, starts), shape=(len(totals), pack.size)).toarray()
            totals[:, pack.used] += table @ pack.dummies[:, pack.used]
        return totals

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X' diag(w) X"""
        size = self.shape[0]
        if size < _FEWEST_TABULATED:
            columns = self.transposed()
            return (columns * weights) @ columns.T
        return np.sum(each_block(lambda rows: self.take(rows)._tabulated_gram(weights[rows]), size), axis=0)

    def _tabulated_gram(self, weights: np.ndarray) -> np.ndarray:
        amounts = len(self.amounts)
        weighted = self.amounts * weights
        half = np.zeros((self.width, self.width))  # added to its transpose at the end
        half[:amounts, :amounts] = weighted @ self.amounts.T / 2
        for position, pack in enumerate(self.packs):
            dummies = pack.dummies[:, pack.used]
            for column, values in enumerate(weighted):
                half[column, pack.used] = np.bincount(pack.codes, values, pack.size) @ dummies
            totals = np.bincount(pack.codes, weights, pack.size)
            half[np.ix_(pack.used, pack.used)] = (dummies.T * totals / 2) @ dummies
            for other in self.packs[:position]:
                table = _two_way_table(weights, pack.codes, pack.size, other)
                half[np.ix_(pack.used, other.used)] = dummies.T @ (table @ other.dummies[:, other.used])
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
    return _Pack(codes, dummies[:, :width].copy(), np.array(columns), np.setdiff1d(columns, width))


def _two_way_table(
    values: np.ndarray, codes: np.ndarray, count: int, pack: _Pack
) -> np.ndarray | sparse.csr_array:
    if count * pack.size > max(len(values), 1 << 20):
        return sparse.csr_array((values, (codes, pack.codes)), shape=(count, pack.size))
    cells = codes * pack.size
    cells += pack.codes
    return np.bincount(cells, values, count * pack.size).reshape(count, pack.size)


def run_starts(codes: np.ndarray, count: int) -> np.ndarray | None:
    """Where each run of one code starts, and the end. None unless rows come in long runs, one to a code."""
    if not len(codes):
        return None
    changes = codes[1:] != codes[:-1]
    if np.count_nonzero(changes) >= min(count, len(codes) // _FEWEST_IN_A_RUN):
        return None
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(codes)]])
