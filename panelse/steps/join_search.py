"""Finds the pairs of rows that meet a join's conditions, without forming all those of a group.

One side is sorted by group and by one inequality. Each row of the other side then finds, by binary
search, the run of sorted rows outside which none can match. For an inequality whose values do not
rise or fall along the sorted rows, the search uses their running minimum, and the rows of the run
are then checked one by one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from panelse.engine.batch import Ints, Mask

Ranks = NDArray[np.int32]
MOST_RANK = 2**31 - 1
_AT_ONCE = 1 << 20  # rows or pairs


class Inequality(NamedTuple):
    """It holds where theirs ≤ ours. Both are whole numbers from 0 to MOST_RANK."""

    ours: Ranks
    theirs: Ranks

    def swapped(self) -> "Inequality":
        return Inequality(MOST_RANK - self.theirs, MOST_RANK - self.ours)


class Conditions(NamedTuple):
    ours: Ints  # each row's group of equal keys, or −1 if it can match nothing
    theirs: Ints
    groups: int
    inequalities: Sequence[Inequality]

    def swapped(self) -> "Conditions":
        swapped = [it.swapped() for it in self.inequalities]
        return Conditions(self.theirs, self.ours, self.groups, swapped)


@dataclass(frozen=True)
class Matches:
    """Row i of one side can match only the rows `order[starts[i]:ends[i]]` of the other."""

    order: Ints
    starts: Ranks
    ends: Ranks
    unchecked: Sequence[Inequality]  # with their values in the sorted order
    is_swapped: bool = False  # the sorted side is ours

    @staticmethod
    def of(conditions: Conditions) -> "Matches":
        """Sorts the smaller side, and tries other ways only if that leaves many pairs to check."""
        ours, theirs = len(conditions.ours), len(conditions.theirs)
        if not conditions.inequalities:
            return _search(conditions, 0)
        best = None
        for first in range(len(conditions.inequalities)):
            for is_swapped in (ours < theirs, ours >= theirs):
                found = _search(conditions.swapped() if is_swapped else conditions, first)
                if best is None or found.candidates < best.candidates or not found.unchecked:
                    best = replace(found, is_swapped=is_swapped)
                if not best.unchecked or best.candidates <= 2 * (ours + theirs):
                    return best
        assert best is not None
        return best

    @staticmethod
    def closest(conditions: Conditions) -> "Matches":
        """Only the rows that are nearest in the first inequality, among those that meet all."""
        found = _search(conditions, 0)
        nearest = found._last_matching()
        values = conditions.inequalities[0].theirs[found.order]
        tie_starts = np.where(np.diff(values, prepend=-1), np.arange(len(values)), 0)
        tie_starts = np.append(np.maximum.accumulate(tie_starts), 0).astype(np.int32)
        starts = np.maximum(tie_starts[nearest], found.starts)
        return replace(found, starts=starts, ends=np.maximum(nearest + 1, starts))

    @property
    def candidates(self) -> int:
        return int((self.ends - self.starts).sum(dtype=np.int64))

    def counts(self, height: int) -> Ints:
        """How many rows each of our `height` rows matches."""
        if not (self.unchecked or self.is_swapped):
            return (self.ends - self.starts).astype(np.intp)
        counts = np.zeros(height, dtype=np.intp)
        if self.unchecked:
            for ours, _ in self._pieces():
                np.add.at(counts, ours, 1)
            return counts
        opened, closed = (
            np.bincount(it, minlength=len(self.order) + 1) for it in (self.starts, self.ends)
        )
        counts[self.order] = np.cumsum(opened - closed)[:-1]
        return counts

    def pairs(self) -> tuple[Ints, Ints]:
        """Our row and theirs in each match, in the order of ours and then of theirs."""
        keys = np.concatenate(
            [np.arange(0), *((ours << 32) | theirs for ours, theirs in self._pieces())]
        )
        if (keys[1:] < keys[:-1]).any():
            keys.sort()
        return keys >> 32, keys & (2**32 - 1)

    def _pieces(self) -> Iterator[tuple[Ints, Ints]]:
        for rows, positions in _expanded(self.starts, self.ends):
            if self.unchecked:
                holds = self._holds(rows, positions)
                rows, positions = rows[holds], positions[holds]
            yield (
                (self.order[positions], rows) if self.is_swapped else (rows, self.order[positions])
            )

    def _holds(self, rows: Ints, positions: Ints) -> Mask:
        tests = (it.theirs[positions] <= it.ours[rows] for it in self.unchecked)
        return reduce(np.logical_and, tests)

    def _last_matching(self) -> Ranks:
        """The position of each row's last match, or −1. Runs are tried from their ends."""
        if not self.unchecked:
            return np.where(self.ends > self.starts, self.ends - 1, -1)
        last = np.full(len(self.starts), -1, dtype=np.int32)
        waiting, ends, length = np.arange(len(last)), self.ends, 1
        while len(waiting):
            starts = np.maximum(self.starts[waiting], ends - length)
            for rows, positions in _expanded(starts, ends):
                holds = self._holds(rows := waiting[rows], positions)
                np.maximum.at(last, rows[holds], positions[holds].astype(np.int32))
            goes_on = (last[waiting] < 0) & (starts > self.starts[waiting])
            waiting, ends, length = waiting[goes_on], starts[goes_on], min(2 * length, _AT_ONCE)
        return last


def _expanded(starts: Ranks, ends: Ranks) -> Iterator[tuple[Ints, Ints]]:
    """The number of each run and each position in it, about a million at a time."""
    rows = np.flatnonzero(ends > starts)
    lengths = (ends[rows] - starts[rows]).astype(np.intp)
    totals, first = np.cumsum(lengths), 0
    while first < len(rows):
        some = slice(first, int(np.searchsorted(totals, totals[first] + _AT_ONCE, "right")))
        before = totals[some] - lengths[some]
        positions = (starts[rows[some]] - before).repeat(lengths[some])
        positions += np.arange(before[0], totals[some][-1])
        yield rows[some].repeat(lengths[some]), positions
        first = some.stop


def _search(conditions: Conditions, first: int) -> Matches:
    """Sorts their rows by group, and by the inequality with this number."""
    ours, theirs, count, inequalities = conditions
    order = np.flatnonzero(theirs >= 0)
    keys = _keys(theirs, inequalities[first].theirs)[order] if inequalities else theirs[order]
    if (keys[1:] < keys[:-1]).any():
        order = order[pl.Series(keys).arg_sort().to_numpy()]
    groups = theirs[order]
    del keys

    edges = np.searchsorted(groups, np.arange(count + 1)).astype(np.int32)
    starts, ends = np.append(edges[:-1], np.int32(0))[ours], np.append(edges[1:], np.int32(0))[ours]
    is_same_group, unchecked = groups[1:] == groups[:-1], []
    for it in inequalities:
        values = it.theirs[order]
        rises = not (is_same_group & (values[1:] < values[:-1])).any()
        falls = not rises and not (is_same_group & (values[1:] > values[:-1])).any()
        if not falls:  # no match lies beyond the last value that is small enough
            least_after = _keys(groups, values)
            np.minimum.accumulate(least_after[::-1], out=least_after[::-1])
            for some in _slices(len(ours)):
                found = np.searchsorted(least_after, _keys(ours[some], it.ours[some]), "right")
                ends[some] = np.minimum(ends[some], found)
        if not rises:  # nor before the first
            least_before = np.maximum.accumulate(_keys(groups, MOST_RANK - values))
            for some in _slices(len(ours)):
                found = np.searchsorted(least_before, _keys(ours[some], MOST_RANK - it.ours[some]))
                starts[some] = np.maximum(starts[some], found)
        if not (rises or falls):
            unchecked.append(Inequality(it.ours, values))
    return Matches(order, starts, np.maximum(ends, starts), unchecked)


def _keys(groups: Ints, values: Ranks) -> Ints:
    """Numbers that sort as the group and then the value do."""
    keys = groups << 31
    keys += values
    return keys


def _slices(length: int) -> Iterator[slice]:
    return (slice(start, start + _AT_ONCE) for start in range(0, length, _AT_ONCE))
