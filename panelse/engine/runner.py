"""Runs a job on every slice and adds up the results, on this machine's threads."""

import os
import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import reduce
from pathlib import Path
from typing import Protocol, TypeVar, cast

import polars as pl

from panelse.common.progress import track
from panelse.common.records import record
from panelse.common.scratch import Scratch
from panelse.engine.batch import Batch, concatenate
from panelse.engine.sums import add

T = TypeVar("T")
U = TypeVar("U")

Scattered = tuple[T | None, dict[int, Batch]]
"""A slice's own sums, and the rows that it sends on to numbered buckets."""


class Runner(Protocol):
    def distinct(self, frame: pl.LazyFrame) -> pl.Series:
        """The values of a one-column table, without nulls."""

    def total(self, job: Callable[[int], T], count: int) -> T:
        """The sum of `job` over the numbers of the slices."""

    def shuffle(
        self,
        scatter: Callable[[int], Scattered[T]],
        gather: Callable[[Batch], T],
        count: int,
        spill: bool,
    ) -> T:
        """Add up what `scatter` gives for each slice and `gather` for each bucket."""


@record
class LocalRunner:
    """Runs jobs on this machine's threads.

    Results are added in the order of the slices, so a rerun matches to the bit.
    """

    scratch: Scratch
    threads: int | None = None

    def distinct(self, frame: pl.LazyFrame) -> pl.Series:
        return frame.unique().collect().to_series().drop_nulls()

    def total(self, job: Callable[[int], T], count: int) -> T:
        if count == 1:
            return job(0)
        total: T = reduce(add, track(self._map(job, range(count)), "Reading rows", count))
        return total

    def shuffle(
        self,
        scatter: Callable[[int], Scattered[T]],
        gather: Callable[[Batch], T],
        count: int,
        spill: bool,
    ) -> T:
        """Regroups the rows into buckets. With `spill`, they wait in temporary files on the way."""
        total, buckets = None, defaultdict[int, list[Batch | Path]](list)
        for sums, pieces in track(self._map(scatter, range(count)), "Reading rows", count):
            total = add(total, sums)
            for number, piece in pieces.items():
                buckets[number].append(self._park(piece) if spill else piece)

        def gathered(number: int) -> T:
            return gather(concatenate(list(map(_fetch, buckets.pop(number)))))

        results = self._map(gathered, sorted(buckets))
        for result in track(results, "Grouping rows", len(buckets)):
            total = add(total, result)
        return cast(T, total)

    def _park(self, piece: Batch) -> Path:
        with (path := self.scratch.new_path()).open("wb") as file:
            pickle.dump(piece, file, protocol=5)
        return path

    def _map(self, job: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
        return in_order(job, items, self.threads)


def in_order(job: Callable[[T], U], items: Iterable[T], threads: int | None) -> Iterator[U]:
    """`map` on several threads, which work only a few items ahead."""
    if (threads := threads or pl.thread_pool_size()) == 1:
        with _one_blas_thread():
            yield from map(job, items)
        return
    with _one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[U]] = deque()
        for item in items:
            waiting.append(pool.submit(job, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _fetch(piece: Batch | Path) -> Batch:
    if isinstance(piece, Batch):
        return piece
    with piece.open("rb") as file:
        batch: Batch = pickle.load(file)
    piece.unlink()
    return batch


def _one_blas_thread() -> AbstractContextManager[object]:
    """Limits BLAS to one thread, because the slices already run in parallel."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":  # as the command line sets it, for all
        return nullcontext()
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limits
