"""Numbers the groups that some columns make, in the order of their values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from panelse.engine.batch import Ints

_DENSE = 1 << 24  # whole numbers that span less are looked up in an array, and not by hashing


@dataclass(frozen=True)
class DistinctValues:
    """The distinct values of one column, in ascending order."""

    values: pl.Series

    @staticmethod
    def of(column: pl.Series) -> "DistinctValues":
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
        below, table = self._table
        numbers = column.to_physical().cast(pl.Int64).fill_null(below).to_numpy()
        return np.asarray(table.take(numbers - below, mode="clip"), dtype=np.intp)

    @cached_property
    def _table(self) -> tuple[int, Ints] | None:
        """The number below the first level, and the code of each from there to above the last."""
        numbers = self.values.to_physical()
        if not numbers.dtype.is_integer() or not -(2**62) < numbers[0] <= numbers[-1] < 2**62:
            return None
        if (span := numbers[-1] - numbers[0]) >= _DENSE:
            return None
        table = np.full(span + 3, -1)
        table[numbers.cast(pl.Int64).to_numpy() - numbers[0] + 1] = np.arange(len(self))
        return numbers[0] - 1, table


@dataclass(frozen=True)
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
        np.minimum.at(first, self.codes, np.arange(len(self.codes)))
        return first[:-1]


def _paired(first: Ints, second: Ints, count: int) -> pl.Series:
    joint = pl.Series(first * count + second)
    return joint.set(pl.Series((first < 0) | (second < 0)), None)
