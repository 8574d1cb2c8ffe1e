"""Which judges can be compared, because a chain of shared cells links them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


def linked_networks(unit: np.ndarray, cell: np.ndarray, units: int) -> np.ndarray:
    """Number the sets of units that a chain of shared cells connects."""
    from scipy.sparse.csgraph import connected_components

    size = units + int(cell.max()) + 1
    graph = sparse.coo_array((np.ones(len(unit), dtype=bool), (unit, units + cell)), shape=(size, size))
    return np.unique(connected_components(graph, directed=False)[1][:units], return_inverse=True)[1]


def breakable_links(unit: np.ndarray, cell: np.ndarray, units: int) -> np.ndarray:
    """Which cases are the only link between two parts of the data (Kline, Saggio and Sølvsten 2020).

    Every difference between the parts would rest on that case, whose residual is zero, so no standard error
    would show it. A unit's only case, or a cell's, links nothing to anything and is not counted.

    Cases are the edges of a graph of units and cells. Each edge outside a spanning tree gets a random
    number, and an edge of the tree is a bridge if the numbers that touch the nodes below it all cancel.
    """
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    ends = np.stack([unit, units + cell])
    root = int(ends.max()) + 1
    shape = (root + 1, root + 1)
    graph = sparse.csr_array((np.ones(len(unit), dtype=bool), tuple(ends)), shape=shape)
    firsts = np.unique(connected_components(graph, directed=False)[1][:root], return_index=True)[1]
    to_root = sparse.csr_array((np.ones(len(firsts), dtype=bool), (firsts * 0 + root, firsts)), shape=shape)
    order, parent = breadth_first_order(graph + to_root, root, directed=False)

    tree_edge = np.full(root + 1, -1)  # for each node, one case that joins it to its parent
    for child, other in (ends, ends[::-1]):
        joining = np.flatnonzero(parent[child] == other)
        tree_edge[child[joining]] = joining
    numbers = np.random.default_rng(0).integers(1, 2**63, len(unit))
    numbers[tree_edge[tree_edge >= 0]] = 0
    crossing = np.zeros(root + 1, dtype=np.int64)
    for end in ends:
        np.bitwise_xor.at(crossing, end, numbers)
    for node in order[:0:-1]:
        crossing[parent[node]] ^= crossing[node]

    is_bridge = np.zeros(len(unit), dtype=bool)
    is_bridge[tree_edge[(crossing == 0) & (tree_edge >= 0)]] = True
    return is_bridge & (np.bincount(ends.ravel())[ends] > 1).all(axis=0)


@dataclass(frozen=True)
class Comparable:
    """A mask over the cases for each condition, and how many sets of linked judges meet them all."""

    is_breakable_link: np.ndarray
    has_both_groups: np.ndarray
    is_linked: np.ndarray
    networks: int


def comparable_judges(
    judge: np.ndarray, is_other: np.ndarray, cell: np.ndarray, is_used: np.ndarray
) -> Comparable:
    """The judges whose two groups can be compared, by links that no one of the `is_used` cases can break."""
    judges = int(judge.max()) + 1
    unit = 2 * judge + is_other
    has_both = np.bincount(unit[is_used], minlength=2 * judges).reshape(-1, 2).min(axis=1) > 0
    is_breakable = np.zeros(len(judge), dtype=bool)
    is_kept = has_both
    while is_kept.any():  # dropping one judge can cut the link between another's groups
        rows = np.flatnonzero(is_used & is_kept[judge] & ~is_breakable)
        is_breakable[rows[breakable_links(unit[rows], cell[rows], 2 * judges)]] = True
        rows = rows[~is_breakable[rows]]
        if not len(rows):
            break
        networks = linked_networks(unit[rows], cell[rows], 2 * judges).reshape(-1, 2)
        is_linked = is_kept & (networks[:, 0] == networks[:, 1])
        if (is_linked == is_kept).all():
            return Comparable(is_breakable, has_both[judge], is_kept[judge], len(set(networks[is_kept, 0])))
        is_kept = is_linked
    return Comparable(is_breakable, has_both[judge], np.zeros(len(judge), dtype=bool), 0)
