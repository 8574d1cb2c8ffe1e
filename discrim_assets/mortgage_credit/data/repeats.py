"""Which rows are one loan: those that share its identifier, and copies."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import FEWEST_OUTCOMES, Cleaned, load_columns

_AGREEING = 0.8  # of the sets of identical rows with the rarer outcome, the share in which all rows have it
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # any large odd number


def _numbered(columns: Iterable[pd.Series]) -> np.ndarray:
    """The same number for rows that agree in every column. It holds one column at a time."""
    keys = np.zeros(1, dtype=np.uint64)
    for column in columns:
        keys = keys * _MIXER + pd.util.hash_pandas_object(column, index=False).to_numpy()
    return pd.factorize(keys)[0]


def _end_alike(sets: np.ndarray, outcome: np.ndarray) -> bool:
    """Loans that merely look alike seldom all have the rarer outcome. Copies always do."""
    is_rarer = outcome == (outcome.mean() <= 0.5)
    rows = np.bincount(sets)
    rarer = np.bincount(sets, is_rarer)
    is_telling = (rows > 1) & (rarer > 0)
    agreeing = (rarer == rows)[is_telling].sum()
    return agreeing >= max(FEWEST_OUTCOMES, _AGREEING * is_telling.sum())


def _repeats(sets: np.ndarray) -> int:
    return len(sets) - sets.max() - 1


def _copies(loans: Cleaned) -> np.ndarray | None:
    """A number for each set of identical rows, if those are copies and not a coincidence."""
    scores = [f"scores:{name}" for name in loans.scores]
    names = ["group", *(feature.column for feature in loans.features), *scores]

    def column(name: str) -> pd.Series:
        return load_columns(loans.rows, [name])[name]

    sets = _numbered(map(column, names))
    if not _end_alike(sets, column("outcome").to_numpy(bool)):
        return None
    # A rule on a few coarse features also treats identical rows alike, but those repeat when shuffled too.
    rng = np.random.default_rng(0)
    by_chance = _numbered(column(name).sample(frac=1, random_state=rng) for name in names)
    return sets if _repeats(sets) > 2 * _repeats(by_chance) else None


def _identified(loans: Cleaned) -> np.ndarray | None:
    """A number for each identifier. A row without one stands alone."""
    if "loan" not in loans.rows.columns:
        return None
    codes = pd.factorize(loans.rows.frame(["loan"])["loan"])[0]
    is_blank = codes < 0
    codes[is_blank] = codes.max() + 1 + np.arange(is_blank.sum())
    return codes


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A number for each set of rows that either numbering links."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    offset = first.max() + 1
    size = offset + second.max() + 1
    links = coo_array((np.ones(len(first), dtype=bool), (first, offset + second)), shape=(size, size))
    return pd.factorize(connected_components(links, directed=False)[1][first])[0]


def loan_numbers(loans: Cleaned) -> np.ndarray | None:
    """For each row, its loan's number from zero. None where every row is a loan of its own."""
    numberings = [one for one in (_identified(loans), _copies(loans)) if one is not None and _repeats(one)]
    if not numberings:
        return None
    numbers = _joined(*numberings) if len(numberings) > 1 else numberings[0]
    return numbers.astype(np.int32)
