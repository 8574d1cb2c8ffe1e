"""Who a lender's peers are: those with about its volume, in its markets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

NEAREST = 3  # serve as the peers of a lender that would otherwise have none
_MARKETS_AT_ONCE = 2000


def relative_volumes(markets: pd.DataFrame, lenders: Sequence[str]) -> np.ndarray:
    """Row i has each lender's volume in the markets of lender i, over i's own. The diagonal is 0."""
    places = pd.Index(lenders).get_indexer(markets["lender"].cat.categories)[markets["lender"].cat.codes]
    own = markets[places >= 0]
    cells = (own["volume"].to_numpy(np.float32), (places[places >= 0], own["market"].cat.codes))
    volumes = sparse.csc_array(cells, shape=(len(lenders), len(markets["market"].cat.categories)))
    shared = np.zeros((len(lenders), len(lenders)), np.float32)
    for start in range(0, volumes.shape[1], _MARKETS_AT_ONCE):
        block = volumes[:, start : start + _MARKETS_AT_ONCE].toarray()
        shared += np.sign(block) @ block.T
    shared /= shared.diagonal()[:, None].copy()
    np.fill_diagonal(shared, 0)
    return shared


def choose_peers(relative: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Row i marks the peers of lender i, given `relative_volumes`. A zero there is never a peer."""
    is_peer = (relative > 0) & (relative >= limits[0]) & (relative <= limits[1])
    for lender in np.flatnonzero(~is_peer.any(axis=1)):
        others = np.flatnonzero(relative[lender])
        nearest = np.argsort(np.abs(np.log(relative[lender, others])), kind="stable")[:NEAREST]
        is_peer[lender, others[nearest]] = True
    return is_peer


def peer_ranges(
    markets: np.ndarray, volumes: np.ndarray, limits: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The same rule within each market, for cells in the order of market and volume.

    A cell's peers are those from its start up to its end, but for itself.
    """
    base = markets.astype(np.int64) * (int(volumes.max()) + 1)
    keys = base + volumes
    starts = np.searchsorted(keys, base + np.ceil(limits[0] * volumes).astype(np.int64))
    most = np.minimum(limits[1] * volumes, volumes.max()).astype(np.int64)
    ends = np.searchsorted(keys, base + most, side="right")
    alone = np.flatnonzero(ends - starts == 1)

    def distance(cells: np.ndarray) -> np.ndarray:
        inside = cells.clip(0, len(keys) - 1)
        is_rival = (inside == cells) & (markets[inside] == markets[alone])
        return np.where(is_rival, np.abs(np.log(volumes[inside] / volumes[alone])), np.inf)

    for _ in range(NEAREST):
        below, above = distance(starts[alone] - 1), distance(ends[alone])
        starts[alone] -= np.isfinite(below) & (below <= above)
        ends[alone] += above < below
    return starts, ends
