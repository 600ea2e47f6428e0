"""Which levels of the fixed effects are linked to one another through the rows."""

from collections.abc import Sequence

import numpy as np

from panelse.engine.batch import Batch, Dimension, Ints, present, run_starts
from panelse.engine.rows import Rows


def connected_parts(left: Ints, right: Ints, size: int) -> Ints:
    """For each of `size` nodes, the lowest one that it reaches by the edges left–right.

    Each round hooks a part onto a lower neighbour (Shiloach and Vishkin, 1982). SciPy would do
    it, but takes longer to import than this takes to run.
    """
    lowest = np.arange(size)
    while (apart := lowest[left] != lowest[right]).any():
        left, right = left[apart], right[apart]
        ends = lowest[left], lowest[right]
        np.minimum.at(lowest, np.maximum(*ends), np.minimum(*ends))
        while (lowest[lowest] != lowest).any():
            lowest = lowest[lowest]
    return lowest


def linked_levels(rows: Rows, through: Dimension, others: Sequence[Dimension]) -> Ints:
    """The connected parts of the others' levels, numbered in a row, that share groups of one."""
    sizes = [len(rows.levels[other]) for other in others]
    offsets, size = np.cumsum([0, *sizes[:-1]]), sum(sizes)

    def edges(batch: Batch) -> list[Ints]:
        groups, positions = present(batch.keys[through])
        hub = np.empty(len(groups), dtype=np.intp)  # any one level of each group stands for it
        hub[positions] = batch.keys[others[0]]
        start = hub[positions] * size
        each = (np.sort(start + batch.keys[d] + at) for d, at in zip(others, offsets, strict=True))
        return [pairs[run_starts(pairs)] for pairs in each]

    left, right = np.divmod(np.concatenate(rows.keys_only().fold_whole(through, edges)), size)
    return connected_parts(left, right, size)


def count_parts(rows: Rows, one: Dimension, other: Dimension) -> int:
    """How many connected parts two fixed effects form. Each makes one level redundant."""
    return len(np.unique(linked_levels(rows, one, [other])))
