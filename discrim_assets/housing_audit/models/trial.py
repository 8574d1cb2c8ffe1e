"""Two arms of an experiment, as arrays with one entry per case."""

from dataclasses import dataclass

import numpy as np

Sample = tuple[np.ndarray, np.ndarray]  # outcomes and their weights


def known_sample(y: np.ndarray, weight: np.ndarray) -> Sample:
    """Without the cases whose outcome or weight is missing."""
    known = ~np.isnan(y + weight)
    return y[known], weight[known]


@dataclass(frozen=True)
class Trial:
    """The cases of two arms whose outcome is known. `rows` are their places among all cases."""

    y: np.ndarray
    treated: np.ndarray
    block: np.ndarray  # codes from zero without gaps
    weight: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, treated: np.ndarray, block: np.ndarray, weight: np.ndarray) -> "Trial":
        """Leaves out the cases whose outcome or weight is missing."""
        rows = np.flatnonzero(~np.isnan(y + weight))
        return cls(y[rows], treated[rows], np.unique(block[rows], return_inverse=True)[1], weight[rows], rows)

    def cell_sums(self, values: np.ndarray) -> np.ndarray:
        """(2, blocks): the comparison arm, then the treated."""
        blocks = int(self.block.max(initial=-1)) + 1
        return np.bincount(self.treated * blocks + self.block, values, 2 * blocks).reshape(2, blocks)

    @property
    def cell_sizes(self) -> np.ndarray:
        """(2, blocks): the cases in each arm of each block."""
        return self.cell_sums(np.ones(len(self.y)))

    @property
    def in_shared_block(self) -> np.ndarray:
        """Whether each case's block holds both arms."""
        return self.cell_sizes.min(axis=0)[self.block] > 0

    @property
    def compared_samples(self) -> list[Sample]:
        """Each arm's cases in the blocks that hold both."""
        shared = self.in_shared_block
        return [(self.y[shared & arm], self.weight[shared & arm]) for arm in (~self.treated, self.treated)]

    @property
    def smaller_arm(self) -> int:
        """Its cases in the blocks that hold both arms; the others say nothing of the effect."""
        return int(np.bincount(self.treated[self.in_shared_block], minlength=2).min())
