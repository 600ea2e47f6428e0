"""The groups of a dimension: their row counts, and how those are tallied."""

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Dimension, Ints, Mask, present
from panelse.engine.sums import GroupSums


@record
class Levels:
    """The row counts and periods of one dimension's groups, indexed by code."""

    counts: Ints  # rows
    split: Mask  # whether the rows lie in more than one slice
    origin: Ints  # the code that the group had before any rows were dropped
    periods: Ints | None = None  # the calendar period, rising with the code; time only
    slope_of: Dimension | None = None  # the fixed effect whose groups these are, as its slopes

    def __len__(self) -> int:
        return len(self.counts)

    @staticmethod
    def of(codes: Ints, periods: Ints | None = None) -> "Levels":
        """The levels of a sample that is a single batch with dense codes."""
        counts = np.bincount(codes)
        return Levels(counts, np.zeros(len(counts), dtype=bool), np.arange(len(counts)), periods)


def tally(codes: Ints) -> GroupSums:
    """For each group in one slice: its number of rows, and a 1 that counts the slices it is in."""
    low = int(codes.min())
    if int(codes.max()) - low < len(codes):
        counts = np.bincount(codes - low if low else codes)
        groups, counts = np.flatnonzero(counts) + low, counts[counts > 0]
    else:
        groups, positions = present(codes)
        counts = np.bincount(positions)
    return GroupSums(groups, np.array([counts, np.ones(len(counts))]))
