"""The sample as something to take sums over, whether it is one batch or a stream of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import polars as pl

from panelse.engine.batch import (
    Batch,
    Dimension,
    Floats,
    Ints,
    Mask,
    concatenate,
    run_starts,
)
from panelse.engine.runner import LocalRunner, Runner, Scan, Scattered
from panelse.engine.sums import Pile, full_table, group_sums, present

T = TypeVar("T")
U = TypeVar("U")
Step = Callable[[Batch], Batch]


@dataclass(frozen=True)
class Levels:
    """What is known of one dimension's groups, by code."""

    counts: Ints  # rows
    split: Mask  # whether the rows lie in more than one batch
    origin: Ints  # the code that the group had before any rows were dropped
    periods: Ints | None = None  # the calendar period, rising with the code; time only

    def __len__(self) -> int:
        return len(self.counts)

    @staticmethod
    def of(codes: Ints, periods: Ints | None = None) -> "Levels":
        """For the dense codes of a sample that is one batch."""
        counts = np.bincount(codes)
        return Levels(counts, np.zeros(len(counts), dtype=bool), np.arange(len(counts)), periods)


@dataclass(frozen=True)
class Stream:
    """Batches that are read afresh on each pass."""

    runner: Runner
    scan: Scan
    decode: Callable[[int, pl.DataFrame], Batch]

    def then(self, step: Step) -> "Stream":
        decode = self.decode  # not `self`: this closure travels to workers, the runner does not
        return replace(self, decode=lambda number, frame: step(decode(number, frame)))

    def run(
        self, scatter: Callable[[Batch], Scattered], gather: Callable[[Batch], Any] | None = None
    ) -> Any:
        decode = self.decode

        def job(number: int, frame: pl.DataFrame) -> Scattered:
            batch = decode(number, frame)
            return scatter(batch) if len(batch) else (None, {})

        return self.runner.run(self.scan, job, gather)


@dataclass(frozen=True)
class Rows:
    source: Batch | Stream
    levels: Mapping[Dimension, Levels]
    size: int
    bare: Stream | None = None  # the same rows with keys and weights only: cheaper to read

    @property
    def distributed(self) -> bool:
        return isinstance(self.source, Stream) and not isinstance(self.source.runner, LocalRunner)

    def periods(self, time: Dimension) -> Ints:
        """The calendar period of each code, in a sample that was built with a calendar."""
        periods = self.levels[time].periods
        assert periods is not None
        return periods

    def keys_only(self) -> "Rows":
        if isinstance(self.source, Batch):
            return self.map(lambda batch: batch.holding(batch.values[:0]))
        return Rows(self.bare or self.source, self.levels, self.size)

    def map(self, step: Step) -> "Rows":
        """Change the values, leaving keys and weights as they are."""
        source = step(self.source) if isinstance(self.source, Batch) else self.source.then(step)
        return Rows(source, self.levels, self.size, self.bare)

    def reweigh(self, step: Step) -> "Rows":
        """Change the values and, from them, the weights."""
        return replace(self.map(step), bare=None)

    def _rekey(self, step: Step) -> "Rows":
        return replace(self.map(step), bare=self.bare and self.bare.then(step))

    def fold(self, job: Callable[[Batch], T]) -> T:
        """One pass: the sum of `job` over the batches."""
        if isinstance(self.source, Batch):
            return job(self.source)
        total: T = self.source.run(lambda batch: (job(batch), {}))
        return total

    def sums(self, *dimensions: Dimension) -> list[Floats]:
        """One pass: each variable summed by each dimension, as variables × groups."""
        sizes = [(dimension, len(self.levels[dimension])) for dimension in dimensions]
        totals = self.fold(lambda b: tuple(group_sums(b.keys[d], b.values, g) for d, g in sizes))
        return [full_table(total, size) for total, (_, size) in zip(totals, sizes, strict=True)]

    def fold_whole(self, dimension: Dimension, job: Callable[[Batch], T]) -> T:
        """One pass in which `job` sees batches that hold whole groups."""
        return self.fold_both(dimension, job, lambda _: None)[0]

    def fold_both(
        self, dimension: Dimension, job: Callable[[Batch], T], also: Callable[[Batch], U]
    ) -> tuple[T, U]:
        """`fold_whole` of `job` and `fold` of `also`, in the same pass.

        A group that lies within one batch is dealt with there. Only the others are shuffled:
        in sorted input, the one at each seam.
        """
        if isinstance(self.source, Batch):
            return job(self.source), also(self.source)
        levels = self.levels[dimension]
        moved = np.cumsum(levels.counts * levels.split)
        bucket_rows = max(self.source.scan.batch_rows, int(moved[-1]) // 256)
        bucket_of = np.where(levels.split, (moved - 1) // bucket_rows, -1).astype(np.int16)

        def scatter(batch: Batch) -> Scattered:
            buckets = bucket_of[batch.keys[dimension]]
            staying = batch.where(buckets < 0)
            leaving = np.flatnonzero(buckets >= 0)
            leaving = leaving[np.argsort(buckets[leaving], kind="stable")]
            edges = [*run_starts(buckets[leaving]), len(leaving)]
            sent = batch.take(leaving)
            pieces = {int(buckets[leaving[a]]): sent.take(slice(a, b)) for a, b in pairwise(edges)}
            return (job(staying) if len(staying) else None, also(batch)), pieces

        totals: tuple[T, U] = self.source.run(scatter, lambda batch: (job(batch), None))
        return totals

    def held(self) -> "Rows":
        """The same rows as one batch in memory, for work that passes over them very often."""
        if isinstance(self.source, Batch):
            return self
        return self.subset(concatenate(self.fold(lambda batch: [batch])))

    def subset(self, batch: Batch) -> "Rows":
        """Some of these rows, already in memory."""
        return Rows(batch, self.levels, len(batch))._recounted()

    def choose(self, pick: Callable[[Batch], Ints]) -> "Rows":
        """The rows at the places that `pick` reads off each batch's keys. Places may repeat."""
        return self._rekey(lambda batch: batch.take(pick(batch)))._recounted()

    def keep(self, test: Callable[[Batch], Mask]) -> "Rows":
        """The rows that pass a test, which may look at their values."""
        return self.reweigh(lambda batch: batch.where(test(batch)))._recounted()

    def _recounted(self) -> "Rows":
        """Count each group's rows anew, and close up the codes of groups that are gone."""
        sizes = {dimension: len(levels) for dimension, levels in self.levels.items()}

        def tally(batch: Batch) -> tuple[int, dict[Dimension, Any]]:
            return len(batch), {d: _tally(batch.keys[d], size) for d, size in sizes.items()}

        size, tallies = self.keys_only().fold(tally) or (0, {})
        if not size:
            return replace(self, size=0)
        levels, recode = {}, {}
        for dimension, old in self.levels.items():
            counts, batches = full_table(tallies[dimension], len(old)).astype(np.intp)
            alive = np.flatnonzero(counts)
            periods = None if old.periods is None else old.periods[alive]
            levels[dimension] = Levels(
                counts[alive], batches[alive] > 1, old.origin[alive], periods
            )
            if len(alive) < len(old):
                recode[dimension] = np.cumsum(counts > 0) - 1

        def close_up(batch: Batch) -> Batch:
            changed = {d: new_code[batch.keys[d]] for d, new_code in recode.items()}
            return replace(batch, keys={**batch.keys, **changed})

        return replace(self._rekey(close_up) if recode else self, levels=levels, size=size)

    def crossed(self, dimension: Dimension) -> "Rows":
        """These rows with codes for the combinations of the dimension's columns."""
        if dimension in self.levels:
            return self
        head, last = dimension[:-1], dimension[-1:]
        rows = self.crossed(head)
        size = len(rows.levels[last])

        def pairs(batch: Batch) -> Ints:
            return batch.keys[head] * size + batch.keys[last]

        seen = rows.keys_only().fold(lambda b: Pile(_union, (present(pairs(b))[0],))).merged()

        def with_codes(batch: Batch) -> Batch:
            codes = np.searchsorted(seen, pairs(batch))
            return replace(batch, keys={**batch.keys, dimension: codes})

        uncounted = Levels.of(np.arange(len(seen)))
        levels = {**rows.levels, dimension: uncounted}
        return replace(rows._rekey(with_codes), levels=levels)._recounted()


def _tally(codes: Ints, size: int) -> Any:
    """Each group's rows in one batch, and a 1 for being there at all."""
    if not len(codes):
        return None
    groups, places = present(codes)
    counts = np.bincount(places)
    return group_sums(groups, np.stack([counts, counts > 0], dtype=np.float64), size)


def _union(pieces: Any) -> Ints:
    return present(np.concatenate(pieces))[0]
