"""A lazy table, cut into the same numbered slices on every pass."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import polars as pl

from panelse.errors import DataError

_SLICE_ROWS = 500_000
_PARALLEL_ROWS = 100_000


def slice_rows(height: int, width: int, is_held: bool = False) -> int:
    """Even slices of some tens of megabytes. They never depend on the number of threads."""
    if forced := os.environ.get("PANELSE_BATCH_ROWS"):
        return int(forced)
    # Wide slices stay long enough not to decode one Parquet row group many times over.
    most = max(min(_SLICE_ROWS, (1 << 22) // width), min(1 << 17, (1 << 25) // width))
    if is_held:  # slicing costs nothing then, and short slices stay in the cache
        most = max(min(_SLICE_ROWS, (1 << 20) // width), 1 << 13)
    count = 2 * -(-height // (2 * most)) if height > min(most, _PARALLEL_ROWS) else 1
    return max(-(-height // count), 1)


@dataclass(frozen=True)
class Scan:
    """`finish` works out further columns, and may look `margin` rows up and down to do so."""

    frame: pl.LazyFrame
    height: int
    rows: int  # in a slice
    finish: Callable[[pl.LazyFrame], pl.LazyFrame] = pl.LazyFrame.lazy
    margin: int = 0

    def __len__(self) -> int:
        return max(-(-self.height // self.rows), 1)

    def whole(self) -> pl.LazyFrame:
        return self.finish(self.frame)

    def select(self, columns: Iterable[str | pl.Expr]) -> "Scan":
        finish, chosen = self.finish, list(columns)
        return replace(self, finish=lambda frame: finish(frame).select(chosen))

    def slice(self, number: int) -> pl.DataFrame:
        start = number * self.rows
        above, length = min(self.margin, start), min(self.rows, self.height - start)
        around = self.frame.slice(start - above, above + length + self.margin)
        found = self.finish(around).collect().slice(above, length)
        if found.height != length:  # what one pass learnt of a slice is used on the next
            raise DataError("The data changed while they were being read. Run the command again.")
        return found
