"""A lazy table, cut into the same numbered slices on every pass."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Literal

import polars as pl

from panelse.common.records import record
from panelse.errors import DataError

ROW = "row"  # the column in which `finish` finds each row's number

_SLICE_ROWS = 500_000
_PARALLEL_ROWS = 100_000
_WORTH_ALIGNING = 100  # slices × columns; finding the row groups takes the import of pyarrow


def slice_edges(
    height: int, width: int, is_held: bool = False, row_groups: Callable[[], Sequence[int]] = tuple
) -> list[int]:
    """The boundaries of slices of some tens of megabytes. They do not depend on the threads.

    A Parquet file's row groups are decoded whole, so slices follow them if they can.
    """
    # Wide slices stay long enough not to decode one row group many times over.
    most = max(min(_SLICE_ROWS, (1 << 22) // width), min(1 << 17, (1 << 25) // width))
    if is_held:  # slicing costs nothing then, and short slices stay in the cache
        most = max(min(_SLICE_ROWS, (1 << 20) // width), 1 << 13)
    count = 2 * -(-height // (2 * most)) if height > min(most, _PARALLEL_ROWS) else 1
    length = -(-height // count)
    if forced := os.environ.get("PANELSE_BATCH_ROWS"):
        length = int(forced)
    elif not is_held and count * width >= _WORTH_ALIGNING:
        groups = row_groups()
        if sum(groups) == height and max(groups) <= 2 * most:
            return _gathered(groups, most)
    return [*range(0, max(height, 1), max(length, 1)), height]


def _gathered(row_groups: Sequence[int], most: int) -> list[int]:
    edges = [0]
    for start, end in pairwise(accumulate(row_groups, initial=0)):
        if end - edges[-1] > most and start > edges[-1]:
            edges.append(start)
    return [*edges, sum(row_groups)]


def _as_it_is(frame: pl.LazyFrame) -> pl.LazyFrame:
    return frame.drop(ROW)


@record
class Scan:
    """A lazy table in slices.

    `finish` computes further columns of a slice, and may need some rows above and below it.
    """

    frame: pl.LazyFrame
    edges: Sequence[int]
    finish: Callable[[pl.LazyFrame], pl.LazyFrame] = _as_it_is
    above: int = 0
    below: int = 0

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def height(self) -> int:
        return self.edges[-1]

    def whole(self) -> pl.LazyFrame:
        return self.finish(self.frame.with_row_index(ROW))

    def select(self, columns: Iterable[str | pl.Expr]) -> "Scan":
        finish, chosen = self.finish, list(columns)
        return replace(self, finish=lambda frame: finish(frame).select(chosen))

    def slice(self, number: int) -> pl.DataFrame:
        start, end = self.edges[number : number + 2]
        above, length = min(self.above, start), end - start
        around = self.frame.slice(start - above, above + length + self.below)
        query = self.finish(around.with_row_index(ROW, start - above))
        # Streaming spares a copy, but is slow at looking beyond a row.
        engine: Literal["in-memory", "streaming"] = (
            "in-memory" if self.above or self.below else "streaming"
        )
        found = query.collect(engine=engine).slice(above, length)
        if found.height != length:  # what one pass learnt of a slice is used on the next
            raise DataError("The data changed while they were being read. Run the command again.")
        return found
