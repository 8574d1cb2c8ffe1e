"""Fisher's exact test, for thousands of tables at once. SciPy's takes one at a time."""

import numpy as np
from scipy.special import gammaln

_TIED = 1e-7  # in the logarithm of a table's chance


def fisher_p_values(
    events: np.ndarray, total: np.ndarray, other_events: np.ndarray, other_total: np.ndarray
) -> np.ndarray:
    """Two-sided: the chance, given the margins, of any table that is no likelier than the one seen."""
    together = events + other_events
    fewest = np.maximum(together - other_total, 0)
    lengths = np.minimum(together, total) - fewest + 1
    tables = np.repeat(np.arange(len(events)), lengths)
    possible = np.arange(len(tables)) - (np.cumsum(lengths) - lengths - fewest)[tables]

    def log_chance(count: np.ndarray, table: np.ndarray | slice) -> np.ndarray:
        own = _log_ways(total[table], count) + _log_ways(other_total[table], together[table] - count)
        return own - _log_ways(total + other_total, together)[table]

    logs = log_chance(possible, tables)
    is_as_rare = logs <= log_chance(events, slice(None))[tables] + _TIED
    return np.minimum(np.bincount(tables, np.exp(logs) * is_as_rare, len(events)), 1)


def _log_ways(size: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return gammaln(size + 1) - gammaln(chosen + 1) - gammaln(size - chosen + 1)
