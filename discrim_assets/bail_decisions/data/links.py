"""Which judges can be compared, because a chain of shared cells links them."""

import numpy as np
from scipy import sparse


def linked_networks(unit: np.ndarray, cell: np.ndarray, units: int) -> np.ndarray:
    """Number the sets of units that a chain of shared cells connects."""
    from scipy.sparse.csgraph import connected_components

    size = units + int(cell.max()) + 1
    graph = sparse.coo_array((np.ones(len(unit), dtype=bool), (unit, units + cell)), shape=(size, size))
    return np.unique(connected_components(graph, directed=False)[1][:units], return_inverse=True)[1]
