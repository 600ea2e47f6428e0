"""Numbers the groups that some columns make, in the order of their values."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import polars as pl

from panelse.common.records import record
from panelse.engine.batch import Ints
from panelse.engine.pieces import PIECE, in_pieces

_DENSE = 1 << 24  # whole numbers that span less are looked up in an array, and not by hashing


@record
class DistinctValues:
    """The distinct values of one column, in ascending order."""

    values: pl.Series

    @staticmethod
    def of(column: pl.Series) -> "DistinctValues":
        if len(column) > PIECE and (span := _dense_span(column)):
            is_seen = np.zeros(len(span) + 1, dtype=bool)  # the first stands for a missing value

            def mark(rows: slice) -> None:
                is_seen[_offsets(column[rows], span)] = True

            in_pieces(len(column), mark, 4 * PIECE)
            numbers = pl.Series(np.flatnonzero(is_seen[1:]) + span.start)
            return DistinctValues(numbers.cast(column.to_physical().dtype).cast(column.dtype))
        values = column.unique().drop_nulls().sort()
        if values.dtype == pl.String and values.str.contains("^[0-9]{1,38}$").all():
            values = values.to_frame("it").sort(pl.col("it").cast(pl.Int128), "it").to_series()
        return DistinctValues(values)

    def __len__(self) -> int:
        return len(self.values)

    def codes(self, column: pl.Series) -> Ints:
        """Each value's position among the levels, or −1."""
        if not len(self):
            return np.full(len(column), -1)
        if self._table is None:
            codes = column.replace_strict(self.values, pl.Series(np.arange(len(self))), default=-1)
            return np.array(codes.fill_null(-1).to_numpy(), dtype=np.intp)
        span, table = self._table
        found = np.empty(len(column), dtype=np.intp)

        def fill(rows: slice) -> None:
            table.take(_offsets(column[rows], span), mode="clip", out=found[rows])

        in_pieces(len(column), fill, 4 * PIECE)
        return found

    @cached_property
    def _table(self) -> tuple[range, Ints] | None:
        """The code of each number in the values' span, with −1 before and after."""
        if not (span := _dense_span(self.values)):
            return None
        table = np.full(len(span) + 2, -1)
        table[_offsets(self.values, span)] = np.arange(len(self))
        return span, table


def _dense_span(column: pl.Series) -> range | None:
    """From the lowest to the highest of whole numbers or dates, if an array can cover that."""
    if not (column.dtype.is_integer() or column.dtype == pl.Date) or not column.count():
        return None
    low, high = (cast(int, end) for end in (column.to_physical().min(), column.to_physical().max()))
    return range(low, high + 1) if high - low < _DENSE and abs(low) < 2**62 else None


def _offsets(column: pl.Series, span: range) -> Ints:
    """Each number's place in the span, counted from 1. That of a missing one is 0."""
    below = span.start - 1
    offsets: Ints = (
        column.to_physical().cast(pl.Int64, strict=False).fill_null(below).to_numpy() - below
    )
    return offsets


@record
class Grouping:
    """The groups of some rows. A row with a missing key has none, and its code is −1."""

    codes: Ints
    count: int
    _levels: Sequence[DistinctValues]  # of each column
    _pairs: Sequence[DistinctValues]  # of the columns so far, taken together

    @staticmethod
    def of(keys: Sequence[pl.Series], height: int) -> "Grouping":
        levels, pairs = list(map(DistinctValues.of, keys)), []
        codes, count = np.zeros(height, dtype=np.intp), 1
        for position, (key, own) in enumerate(zip(keys, levels, strict=True)):
            if position:
                pairs.append(DistinctValues.of(joint := _paired(codes, own.codes(key), len(own))))
                codes, count = pairs[-1].codes(joint), len(pairs[-1])
            else:
                codes, count = own.codes(key), len(own)
        return Grouping(codes, count, levels, pairs)

    def without_rows(self) -> "Grouping":
        """All that `find` needs, and little memory."""
        return replace(self, codes=np.arange(0))

    def find(self, keys: Sequence[pl.Series], height: int) -> Ints:
        """The codes of other rows. That of a group which is not among these is −1."""
        if not keys:
            return np.zeros(height, dtype=np.intp)
        codes = self._levels[0].codes(keys[0])
        for key, own, pairs in zip(keys[1:], self._levels[1:], self._pairs, strict=True):
            codes = pairs.codes(_paired(codes, own.codes(key), len(own)))
        return codes

    @cached_property
    def first_rows(self) -> Ints:
        """The first row of each group."""
        first = np.full(self.count + 1, len(self.codes))
        for start in range(0, len(self.codes), PIECE):
            codes = self.codes[start : start + PIECE]
            np.minimum.at(first, codes, np.arange(start, start + len(codes)))
        return first[:-1]


def _paired(first: Ints, second: Ints, count: int) -> pl.Series:
    """One number for each pair of codes. It is written over `first`."""
    is_missing = pl.Series((first < 0) | (second < 0))
    first *= count
    first += second
    return pl.Series(first).set(is_missing, None)
