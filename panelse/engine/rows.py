"""The rows of a sample, and the passes that sum over them a slice at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TypeVar, cast

import numpy as np

from panelse.common.limits import fits_in_memory
from panelse.common.records import record
from panelse.common.scratch import Scratch
from panelse.engine.batch import (
    Batch,
    Dimension,
    Floats,
    Ints,
    Mask,
    concatenate,
    run_starts,
)
from panelse.engine.levels import Levels, tally
from panelse.engine.runner import LocalRunner, Runner, Scattered
from panelse.engine.sums import GroupSums, PendingSums

T = TypeVar("T")
U = TypeVar("U")
Transform = Callable[[Batch], Batch]
Reader = Callable[[int], Batch]

_LOOKUP_CELLS = 1 << 22
_BUCKETS = 256
_SPILLED_ROW = 32  # numbers; so rows that change slices go to disk from about a million


@record
class Rows:
    """A sample's rows in slices.

    Readers and jobs are sent to workers, so they must not refer to the `Rows` or its runner.
    """

    read: Reader  # a slice, by its number
    slices: int
    levels: Mapping[Dimension, Levels]
    size: int
    runner: Runner
    read_keys: Reader | None = None  # the same rows with keys and weights only, if that is cheaper
    is_held: bool = False  # in memory, and not read from the file on each pass
    in_loop: bool = False  # summed again and again, as draws and refits are
    thinned: Callable[[], Batch] | None = None  # a random part of these rows: see `thinning.py`

    @staticmethod
    def of(batch: Batch, levels: Mapping[Dimension, Levels]) -> "Rows":
        """Rows that are already in memory as one batch, such as a simulated draw."""
        runner = LocalRunner(Scratch())
        return Rows((batch,).__getitem__, 1, levels, len(batch), runner, is_held=True, in_loop=True)

    @property
    def distributed(self) -> bool:
        return not isinstance(self.runner, LocalRunner)

    def periods(self, time: Dimension) -> Ints:
        """The calendar period of each code, in a sample that was built with a calendar."""
        periods = self.levels[time].periods
        assert periods is not None
        return periods

    def keys_only(self) -> "Rows":
        read = _then(self.read_keys or self.read, lambda batch: batch.with_values(batch.values[:0]))
        return replace(self, read=read, thinned=None)

    def map(self, transform: Transform) -> "Rows":
        """Change the values, leaving keys and weights as they are."""
        rows = self._transformed(transform)
        if self.is_held and self.slices == 1:
            return replace(rows, read=(rows.read(0),).__getitem__)
        return replace(rows, read_keys=self.read_keys or self.read)

    def _transformed(self, transform: Transform) -> "Rows":
        before = self.thinned
        thinned = (lambda: transform(before())) if before else None
        return replace(self, read=_then(self.read, transform), thinned=thinned)

    def reweigh(self, transform: Transform) -> "Rows":
        """Change the values and, from them, the weights or the rows."""
        return replace(self.map(transform), read_keys=None)

    def evaluated(self) -> "Rows":
        """These rows with their transformations applied once and stored, if they are in memory."""
        if not self.is_held:
            return self
        read = self.read
        batches = self.runner.total(lambda number: [read(number)], self.slices)
        return replace(self, read=batches.__getitem__, read_keys=None)

    def rekey(self, transform: Transform) -> "Rows":
        read_keys = self.read_keys and _then(self.read_keys, transform)
        return replace(self._transformed(transform), read_keys=read_keys).evaluated()

    def fold(self, job: Callable[[Batch], T]) -> T:
        """One pass: the sum of `job` over the slices that have rows."""
        read = self.read
        total = self.runner.total(lambda n: job(b) if len(b := read(n)) else None, self.slices)
        return cast(T, total)

    def sums(self, *dimensions: Dimension) -> list[Floats]:
        """One pass: each variable summed by each dimension, as variables × groups."""
        in_loop = self.in_loop
        piles = self.fold(
            lambda b: {
                d: PendingSums(GroupSums.of(b.keys[d], b.values, in_loop)) for d in dimensions
            }
        )
        return [piles[d].merged().table(len(self.levels[d])) for d in dimensions]

    def fold_whole(self, dimension: Dimension, job: Callable[[Batch], T]) -> T:
        """One pass in which `job` sees batches that hold whole groups."""
        return self.fold_both(dimension, job, lambda _: None)[0]

    def fold_both(
        self, dimension: Dimension, job: Callable[[Batch], T], also: Callable[[Batch], U]
    ) -> tuple[T, U]:
        """`fold_whole` of `job` and `fold` of `also`, in the same pass.

        A group that lies within one slice is dealt with there. Only the others are shuffled:
        in sorted input, the one at each seam.
        """
        levels, read = self.levels[dimension], self.read
        if not levels.split.any():
            return self.fold(lambda batch: (job(batch), also(batch)))
        moved = np.cumsum(levels.counts * levels.split)
        bucket_rows = max(-(-self.size // self.slices), int(moved[-1]) // _BUCKETS)
        bucket_of = np.where(levels.split, (moved - 1) // bucket_rows, -1).astype(np.int16)

        def scatter(number: int) -> Scattered[tuple[T | None, U | None]]:
            if not len(batch := read(number)):
                return None, {}
            buckets = bucket_of[batch.keys[dimension]]
            staying = batch.where(buckets < 0)
            leaving = np.flatnonzero(buckets >= 0)
            leaving = leaving[np.argsort(buckets[leaving], kind="stable")]
            edges = pairwise([*run_starts(buckets[leaving]), len(leaving)])
            pieces = {int(buckets[leaving[a]]): batch.take(leaving[a:b]) for a, b in edges}
            return (job(staying) if len(staying) else None, also(batch)), pieces

        spill = not (self.is_held or fits_in_memory(int(moved[-1]), _SPILLED_ROW))
        totals = self.runner.shuffle(scatter, lambda batch: (job(batch), None), self.slices, spill)
        return cast(tuple[T, U], totals)

    def gathered(self) -> "Rows":
        """The same rows as one batch in memory, for a loop that passes over them very often."""
        return Rows.among(concatenate(self.fold(lambda batch: [batch])), self.levels)

    @staticmethod
    def among(batch: Batch, levels: Mapping[Dimension, Levels]) -> "Rows":
        """The rows of one batch, with the codes and `levels` of the sample that it came from."""
        return Rows.of(batch, levels)._recounted()

    def joining(self, parts: Sequence["Rows"]) -> "Rows":
        """Subsets of these rows, one after another, with the group codes of the whole."""
        readers: list[tuple[Reader, int]] = []
        for part in parts:
            codes = {
                dimension: np.searchsorted(levels.origin, part.levels[dimension].origin)
                for dimension, levels in self.levels.items()
            }
            read = _then(part.read, partial(_recoded, codes))
            readers += [(read, number) for number in range(part.slices)]

        def read_any(number: int) -> Batch:
            read, own_number = readers[number]
            return read(own_number)

        return (
            replace(self, read=read_any, slices=len(readers), read_keys=None, thinned=None)
            .evaluated()
            ._recounted()
        )

    def choose(self, pick: Callable[[Batch], Ints]) -> "Rows":
        """The rows at the positions that `pick` reads off each batch's keys. Places may repeat."""
        return self.rekey(lambda batch: batch.take(pick(batch)))._recounted()

    def keep(self, test: Callable[[Batch], Mask]) -> "Rows":
        """The rows that pass a test, which may look at their values."""
        return self.reweigh(lambda batch: batch.where(test(batch))).evaluated()._recounted()

    def _recounted(self) -> "Rows":
        """Count each group's rows anew, and close up the codes of groups that are gone."""
        dimensions = list(self.levels)
        size, tallies = self.keys_only().fold(
            lambda batch: (len(batch), {d: PendingSums(tally(batch.keys[d])) for d in dimensions})
        ) or (0, {})
        if not size:
            return replace(self, size=0)
        levels, recode = {}, {}
        for dimension, old in self.levels.items():
            found = tallies[dimension].merged()
            alive, (counts, slices) = found.groups, found.sums.astype(np.intp)
            periods = None if old.periods is None else old.periods[alive]
            levels[dimension] = Levels(counts, slices > 1, old.origin[alive], periods, old.slope_of)
            if len(alive) < len(old):
                recode[dimension] = np.searchsorted(alive, np.arange(len(old)))

        def close_up(batch: Batch) -> Batch:
            changed = {d: new_code[batch.keys[d]] for d, new_code in recode.items()}
            return replace(batch, keys={**batch.keys, **changed})

        return replace(self.rekey(close_up) if recode else self, levels=levels, size=size)

    def coarsened(self, fine: Dimension, coarse: Dimension, codes: Ints) -> "Rows":
        """These rows with one more dimension, whose groups are `codes` of the fine one's."""

        def with_codes(batch: Batch) -> Batch:
            return replace(batch, keys={**batch.keys, coarse: codes[batch.keys[fine]]})

        counts = np.bincount(codes, self.levels[fine].counts).astype(np.intp)
        levels = Levels(counts, np.full(len(counts), self.slices > 1), np.arange(len(counts)))
        return replace(self.rekey(with_codes), levels={**self.levels, coarse: levels})

    def crossed(self, dimension: Dimension) -> "Rows":
        """These rows with codes for the combinations of the dimension's columns."""
        if dimension in self.levels:
            return self
        head, last = dimension[:-1], dimension[-1:]
        rows = self.crossed(head)
        size = len(rows.levels[last])

        def pairs(batch: Batch) -> Ints:
            return batch.keys[head] * size + batch.keys[last]

        found = rows.keys_only().fold(lambda batch: PendingSums(tally(pairs(batch)))).merged()
        seen, (counts, slices) = found.groups, found.sums.astype(np.intp)
        lookup = (
            np.searchsorted(seen, np.arange(seen[-1] + 1)) if seen[-1] < _LOOKUP_CELLS else None
        )

        def with_codes(batch: Batch) -> Batch:
            codes = np.searchsorted(seen, pairs(batch)) if lookup is None else lookup[pairs(batch)]
            return replace(batch, keys={**batch.keys, dimension: codes})

        levels = {**rows.levels, dimension: Levels(counts, slices > 1, np.arange(len(seen)))}
        return replace(rows.rekey(with_codes), levels=levels)


def _then(read: Reader, transform: Transform) -> Reader:
    return lambda number: transform(read(number))


def _recoded(codes: Mapping[Dimension, Ints], batch: Batch) -> Batch:
    return replace(batch, keys={key: new[batch.keys[key]] for key, new in codes.items()})
