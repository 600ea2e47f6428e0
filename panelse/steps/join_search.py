"""Finds the pairs of rows that meet a join's conditions, without forming all those of a group.

One side is sorted by group and by one inequality. Each row of the other side then finds, by binary
search, the run of sorted rows outside which none can match. For an inequality whose values do not
rise or fall along the sorted rows, the search uses their running minimum, and the rows of the run
are then checked one by one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from panelse.common.records import record
from panelse.engine.batch import Ints, Mask
from panelse.engine.pieces import in_pieces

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


@record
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
        values = conditions.inequalities[0].theirs[found.order]
        tie_starts = np.where(np.diff(values, prepend=-1), np.arange(len(values)), 0)
        tie_starts = np.append(0, np.maximum.accumulate(tie_starts))  # by the end of a run
        starts, ends = found.starts, found._ends_of_matches()

        def narrow(rows: slice) -> None:
            starts[rows] = np.maximum(starts[rows], tie_starts[ends[rows]])

        in_pieces(len(starts), narrow)
        return replace(found, starts=starts, ends=ends)

    @property
    def candidates(self) -> int:
        return int((self.ends - self.starts).sum(dtype=np.int64))

    def counts(self, height: int, most: float) -> Ranks:
        """How many rows each of our `height` rows matches. Past `most` in all, it may stop."""
        if not (self.unchecked or self.is_swapped):
            return self.ends - self.starts
        counts = np.zeros(height, dtype=np.int32)
        if self.unchecked:
            for ours, _ in self._pieces():
                np.add.at(counts, ours, np.int32(1))
                if (most := most - len(ours)) < 0:
                    break
            return counts
        opened, closed = (
            np.bincount(it, minlength=len(self.order) + 1) for it in (self.starts, self.ends)
        )
        counts[self.order] = np.cumsum(opened - closed)[:-1]
        return counts

    def partners(self, height: int) -> Ints:
        """Their row for each of ours, or −1, where none of ours matches several."""
        found = np.full(height, -1)

        def fill(rows: slice) -> None:
            starts = self.starts[rows]
            found[rows] = np.where(
                self.ends[rows] > starts, self.order.take(starts, mode="clip"), -1
            )

        if self.unchecked or self.is_swapped:
            for ours, theirs in self._pieces():
                found[ours] = theirs
        else:
            in_pieces(height, fill)
        return found

    def all_partners(self) -> Ints:
        """Their row in each match, in the order of our rows and then of theirs."""
        keys = np.concatenate([(ours << 32) | theirs for ours, theirs in self._pieces()])
        if (keys[1:] < keys[:-1]).any():
            keys.sort()
        keys &= 2**32 - 1
        return keys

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

    def _ends_of_matches(self) -> Ranks:
        """The runs' ends, moved back to their last matches. They are tried from the end."""
        if not self.unchecked:
            return self.ends
        found = self.starts.copy()
        waiting, ends, length = np.arange(len(found)), self.ends, 1
        while len(waiting):
            firsts = self.starts[waiting]
            starts = np.maximum(firsts, ends - length)
            for rows, positions in _expanded(starts, ends):
                holds = self._holds(rows := waiting[rows], positions)
                np.maximum.at(found, rows[holds], (positions[holds] + 1).astype(np.int32))
            goes_on = (found[waiting] == firsts) & (starts > firsts)
            waiting, ends, length = waiting[goes_on], starts[goes_on], min(2 * length, _AT_ONCE)
        return found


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
        if not falls:
            _lower_ends(ends, _keys(groups, values), ours, it.ours)
        if not rises:
            _raise_starts(starts, _keys(groups, MOST_RANK - values), ours, it.ours)
        if not (rises or falls):
            unchecked.append(Inequality(it.ours, values))
    return Matches(order, starts, np.maximum(ends, starts, out=ends), unchecked)


def _lower_ends(ends: Ranks, keys: Ints, groups: Ints, bounds: Ranks) -> None:
    """No match lies beyond the last value that is small enough."""
    np.minimum.accumulate(keys[::-1], out=keys[::-1])

    def lower(rows: slice) -> None:
        found = _searched(keys, _keys(groups[rows], bounds[rows]), "right")
        ends[rows] = np.minimum(ends[rows], found)

    in_pieces(len(ends), lower)


def _raise_starts(starts: Ranks, negated_keys: Ints, groups: Ints, bounds: Ranks) -> None:
    """Nor does one lie before the first."""
    np.maximum.accumulate(negated_keys, out=negated_keys)

    def raise_(rows: slice) -> None:
        found = _searched(negated_keys, _keys(groups[rows], MOST_RANK - bounds[rows]), "left")
        starts[rows] = np.maximum(starts[rows], found)

    in_pieces(len(starts), raise_)


def _searched(keys: Ints, wanted: Ints, side: Literal["left", "right"]) -> Ints:
    """As NumPy's `searchsorted`, which is quicker within the stretch that these rows span."""
    low = np.searchsorted(keys, wanted.min(initial=2**62, where=wanted >= 0))
    high = np.searchsorted(keys, wanted.max(), "right")
    found: Ints = np.searchsorted(keys[low:high], wanted, side) + low
    return found


def _keys(groups: Ints, values: Ranks) -> Ints:
    """Numbers that sort as the group and then the value do."""
    keys = groups << 31
    keys += values
    return keys
