"""Works through long arrays a piece at a time, on several threads.

A piece's temporary arrays stay in the cache, which is several times faster than whole ones are.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import polars as pl

T = TypeVar("T")
U = TypeVar("U")

PIECE = 1 << 16  # rows


def in_pieces(height: int, job: Callable[[slice], object], length: int = PIECE) -> None:
    """Each call of `job` must write only its own rows of the result."""
    pieces = [slice(start, min(start + length, height)) for start in range(0, height, length)]
    side_by_side(job, pieces, height)


def side_by_side(job: Callable[[T], U], items: Sequence[T], rows: int) -> list[U]:
    """On threads, if so many rows are worth it."""
    if rows < 4 * PIECE or len(items) < 2:
        return list(map(job, items))
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        return list(pool.map(job, items))
