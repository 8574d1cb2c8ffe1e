"""Linear algebra on one thread, and whole tasks side by side, so that no digit depends on the cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401 (its library must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

from discrim_assets.stats.cores import usable_cores

_MOST_THREADS = 16
_FEWEST_ROWS = 100_000  # on less, threads mostly wait for the interpreter's lock
_MOST_THREADS_ON_ROWS = 2  # each holds several copies of a column
_BLOCK_ROWS = 1 << 18

Item = TypeVar("Item")
Result = TypeVar("Result")

_controller = cache(ThreadpoolController)  # finding the libraries takes longer than a small fit


def one_thread() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")


def in_parallel(
    work: Callable[[Item], Result], items: Iterable[Item], most: int = _MOST_THREADS
) -> list[Result]:
    """The results in the items' order."""
    items = list(items)
    if len(items) < 2:  # starting a thread takes as long as a small task
        return list(map(work, items))
    pool = ThreadPoolExecutor(min(usable_cores(), most))
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def each_on_rows(work: Callable[[Item], Result], items: Iterable[Item], rows: int) -> list[Result]:
    """For tasks on a table of that many rows: side by side if it is long enough to gain by that."""
    return in_parallel(work, items, _MOST_THREADS_ON_ROWS) if rows >= _FEWEST_ROWS else list(map(work, items))


def row_blocks(rows: int) -> list[slice]:
    """A table's rows in blocks that are short enough for their working copies to stay in cache."""
    return [slice(start, start + _BLOCK_ROWS) for start in range(0, max(rows, 1), _BLOCK_ROWS)]


def each_block(work: Callable[[slice], Result], rows: int) -> list[Result]:
    """On the `row_blocks` of a table, side by side."""
    blocks = row_blocks(rows)
    return each_on_rows(work, blocks, rows) if len(blocks) > 1 else [work(blocks[0])]
