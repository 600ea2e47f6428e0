"""Runs a job on every batch of a lazy table and adds up the results, in this process."""

import os
import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, Protocol, TypeVar

import polars as pl

from panelse.engine.batch import Batch, concatenate
from panelse.engine.sums import add
from panelse.errors import DataError
from panelse.progress import track
from panelse.scratch import Scratch

T = TypeVar("T")
U = TypeVar("U")

Scattered = tuple[Any, dict[int, Batch]]
"""A batch's own sums, and the rows that it sends on to numbered buckets."""

_BUFFER_BYTES = 48 << 20  # scattered rows beyond this wait on disk


@dataclass(frozen=True)
class Scan:
    """A lazy table, cut into the same numbered batches on every pass."""

    frame: pl.LazyFrame
    height: int
    batch_rows: int

    def __len__(self) -> int:
        return -(-self.height // self.batch_rows)

    def batch(self, number: int, count: int = 1) -> pl.DataFrame:
        return self.frame.slice(number * self.batch_rows, count * self.batch_rows).collect()

    def numbered(self, frames: Iterable[pl.DataFrame]) -> Iterator[tuple[int, pl.DataFrame]]:
        """What one pass learnt of a batch is used on the next, so they must be cut alike."""
        read = 0
        for number, frame in enumerate(frames):
            read += frame.height
            if read != min((number + 1) * self.batch_rows, self.height):
                break
            yield number, frame
        else:
            if read == self.height:
                return
        raise DataError("The data changed while they were being read. Run the command again.")

    def select(self, columns: Iterable[str]) -> "Scan":
        return Scan(self.frame.select(columns), self.height, self.batch_rows)


class Runner(Protocol):
    def scan(self, frame: pl.LazyFrame, width: int) -> Scan:
        """Cut a table into batches that stay small with `width` numbers to a row."""

    def distinct(self, frame: pl.LazyFrame) -> pl.Series:
        """The values of a one-column table, without nulls."""

    def run(
        self,
        scan: Scan,
        scatter: Callable[[int, pl.DataFrame], Scattered],
        gather: Callable[[Batch], Any] | None = None,
    ) -> Any:
        """Add up what `scatter` gives for each batch and `gather` for each bucket."""


def cut(frame: pl.LazyFrame, rows: int) -> Scan:
    height = frame.select(pl.len()).collect().item()
    return Scan(frame, height, int(os.environ.get("PANELSE_BATCH_ROWS", rows)))


def fold(runner: Runner, scan: Scan, job: Callable[[int, pl.DataFrame], T]) -> T:
    total: T = runner.run(scan, lambda number, frame: (job(number, frame), {}))
    return total


@dataclass(frozen=True)
class LocalRunner:
    """Threads share the batches. Results are added in order, so a rerun matches to the bit."""

    scratch: Scratch
    threads: int | None = None

    def scan(self, frame: pl.LazyFrame, width: int) -> Scan:
        return cut(frame, max(4_096, min(131_072, (1 << 22) // width)))

    def distinct(self, frame: pl.LazyFrame) -> pl.Series:
        return frame.unique().collect().to_series().drop_nulls()

    def run(
        self,
        scan: Scan,
        scatter: Callable[[int, pl.DataFrame], Scattered],
        gather: Callable[[Batch], Any] | None = None,
    ) -> Any:
        if len(scan) <= 1 and gather is None:
            return scatter(0, scan.batch(0))[0]
        from threadpoolctl import threadpool_limits

        total, buckets = None, _Buckets(self.scratch)
        with threadpool_limits(1, "blas"):  # the batches already run side by side
            results = self._map(lambda item: scatter(*item), scan.numbered(self._frames(scan)))
            for sums, pieces in track(results, "Reading rows", len(scan)):
                total = add(total, sums)
                buckets.put(pieces)
            if gather is None:
                return total
            numbers = buckets.numbers()
            gathered = self._map(lambda number: gather(buckets.take(number)), numbers)
            return reduce(add, track(gathered, "Grouping rows", len(numbers)), total)

    def _frames(self, scan: Scan) -> Iterator[pl.DataFrame]:
        if self.threads is None:
            yield from scan.frame.collect_batches(chunk_size=scan.batch_rows)
            return
        # polars would read ahead while we sum, which takes more threads than were allowed.
        for number in range(0, len(scan), 16):
            yield from scan.batch(number, count=16).iter_slices(scan.batch_rows)

    def _map(self, job: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
        threads = self.threads or pl.thread_pool_size()
        if threads == 1:
            yield from map(job, items)
            return
        with ThreadPoolExecutor(threads) as pool:
            waiting: deque[Future[U]] = deque()
            for item in items:
                waiting.append(pool.submit(job, item))
                if len(waiting) > threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()


class _Buckets:
    """Scattered rows by bucket: in memory while they are few, in scratch files after that."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._held: dict[int, list[Batch]] = defaultdict(list)
        self._files: dict[int, Path] = {}
        self._bytes = 0

    def put(self, pieces: dict[int, Batch]) -> None:
        for number, piece in pieces.items():
            self._held[number].append(piece)
            self._bytes += 8 * len(piece) * (len(piece.values) + len(piece.keys) + 1)
        if self._bytes > _BUFFER_BYTES:
            for number, held in self._held.items():
                if number not in self._files:
                    self._files[number] = self._scratch.new_path()
                with self._files[number].open("ab") as file:
                    pickle.dump(concatenate(held), file, protocol=5)
            self._held.clear()
            self._bytes = 0

    def numbers(self) -> list[int]:
        return sorted(self._held.keys() | self._files.keys())

    def take(self, number: int) -> Batch:
        pieces = []
        if path := self._files.pop(number, None):
            with path.open("rb") as file:
                while file.peek(1):
                    pieces.append(pickle.load(file))
            path.unlink()
        return concatenate(pieces + self._held.pop(number, []))
