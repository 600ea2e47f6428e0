"""One side of a meeting: a column, the values of an expression, or some constants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import polars as pl

from panelse.files.table import HEAD_ROWS
from panelse.files.values.identifiers import as_text
from panelse.files.values.kinds import Kind, Sort, is_exact, settle
from panelse.files.values.numbers import is_text

Convert = Callable[[pl.Expr], pl.Expr]

LOST_IN_A_NUMBER = r"^0[0-9]|\.[0-9]*0$"
"""The spellings of a code that a number does not keep: 001004 and 64.20."""


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    kind: Kind
    dtype: pl.DataType
    distinct: Callable[[], pl.Series]  # its values without nulls. Many meetings need none
    is_constant: bool = False

    @staticmethod
    def of_constants(values: Sequence[str] | Sequence[int] | Sequence[float]) -> "Side":
        is_whole = isinstance(values[0], int)
        series = pl.Series(values, dtype=pl.Int128 if is_whole else None).unique(
            maintain_order=True
        )
        kind = settle(str(values[0]), series, lambda: series, Kind(None))
        return Side(str(values[0]), kind, series.dtype, lambda: series, is_constant=True)

    @staticmethod
    def of(name: str, kind: Kind, rows: pl.LazyFrame) -> "Side":
        """`rows` has the one column. A kind without a sort is settled by them."""
        dtype = rows.collect_schema().dtypes()[0]
        distinct = cache(lambda: rows.unique().collect().to_series().drop_nulls().sort())
        if kind.sort is None:
            kind = settle(
                name, rows.drop_nulls().head(HEAD_ROWS).collect().to_series(), distinct, kind
            )
        return Side(name, kind, dtype, distinct)

    def as_written(self, values: pl.Expr) -> pl.Expr:
        return as_text(values, self.dtype)

    @cached_property
    def has_twins(self) -> bool:
        """Whether it spells one number in two ways."""
        return is_text(self.dtype) and has_twins(self.distinct().cast(pl.String))

    @property
    def has_points(self) -> bool:
        return bool(self.distinct().cast(pl.String).str.contains(".", literal=True).any())

    @cached_property
    def is_long(self) -> bool:
        """Whether it has whole numbers that floats cannot tell apart."""
        if is_text(self.dtype) and self.kind.sort is Sort.NUMBER:
            return bool(self.distinct().cast(pl.String).str.contains("^[0-9]{16,}$").any())
        if self.is_constant and self.dtype.is_integer():
            return not is_exact(self.distinct())
        return self.dtype in (pl.UInt64, pl.Int128, pl.UInt128) or self.dtype == pl.Decimal(scale=0)


def has_twins(distinct: pl.Series) -> bool:
    """Whether two of these texts are one number, as 10.1 and 10.10 are, or 01 and 1."""
    texts = distinct.str.strip_chars().unique()
    bare = texts.str.replace(r"^0+([0-9])", "${1}").str.replace(r"(\.[0-9]*[1-9])0+$|\.0*$", "${1}")
    return bare.n_unique() < len(texts)


def looked_up(side: Side, meanings: pl.Series) -> Convert:
    """`meanings` has a value for each of the side's distinct ones."""
    distinct = side.distinct()
    return lambda values: values.replace_strict(distinct, meanings, default=None)
