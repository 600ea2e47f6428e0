"""What an expression is compiled into: operations that each add one column."""

from collections.abc import Callable, Sequence
from functools import cached_property

import polars as pl

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.files.values.kinds import Kind
from panelse.files.values.sides import Side
from panelse.formula.tree import Statistic
from panelse.options.data import Quantiles

TIME_RANK = "time rank"  # the column that says how late a row is, for first() and last()


@record
class Derive:
    """Add the column `name`, computed row by row."""

    name: str
    value: pl.Expr

    @cached_property
    def inputs(self) -> Sequence[str]:
        return self.value.meta.root_names()


@record
class Shift:
    """Add `name`: the entity's `source`, so many periods earlier."""

    name: str
    source: str
    periods: int

    @property
    def inputs(self) -> Sequence[str]:
        return [self.source]


@record
class Roll:
    """Add `name`: a statistic of `counted`, over a window of the entity's periods."""

    name: str
    statistic: Statistic
    counted: str  # the argument, but missing in the rows that do not count
    weight: str | None

    @property
    def inputs(self) -> Sequence[str]:
        return [self.counted, *([self.weight] if self.weight else [])]


@record
class Aggregate:
    """Add `name`: a statistic of `counted`, within the groups of `by`."""

    name: str
    statistic: Statistic
    counted: str
    weight: str | None
    by: tuple[str, ...]
    own: tuple[str, ...]  # the arguments in every row, if the result is missing wherever one is
    is_timed: bool
    quantiles: Quantiles

    @property
    def inputs(self) -> Sequence[str]:
        columns = [self.counted, self.weight, *self.by, *self.own, self.is_timed and TIME_RANK]
        return list(dict.fromkeys(name for name in columns if name))


@record
class Read:
    """Add `name`: the dates or numbers that `source` spells, which only all its values show."""

    name: str
    source: str
    read: Callable[[pl.Series, list[Note]], pl.Series]  # gets the distinct values

    @property
    def inputs(self) -> Sequence[str]:
        return [self.source]

    def expression(self, distinct: pl.Series, notes: list[Note]) -> pl.Expr:
        distinct = distinct.drop_nulls().sort()
        found = self.read(distinct, notes)
        if distinct.is_empty():
            return pl.lit(None, found.dtype)
        return pl.col(self.source).replace_strict(distinct, found, default=None)


@record
class Operand:
    """What stands on one side of a `Meet`."""

    name: str  # for messages
    source: str
    known: Kind  # settled already if it has a sort


@record
class Meet:
    """Add `name`: a comparison of sides whose kinds only their values show."""

    name: str
    operands: Sequence[Operand | Side]  # a `Side` is a constant
    combine: Callable[[Sequence[Side], Sequence[pl.Expr], list[Note]], pl.Expr]

    @property
    def inputs(self) -> Sequence[str]:
        return list(dict.fromkeys(it.source for it in self.operands if isinstance(it, Operand)))

    def expression(self, side_of: Callable[[Operand], Side], notes: list[Note]) -> pl.Expr:
        sides = [side_of(it) if isinstance(it, Operand) else it for it in self.operands]
        values = [
            pl.col(it.source) if isinstance(it, Operand) else pl.lit(it.distinct()[0], it.dtype)
            for it in self.operands
        ]
        return self.combine(sides, values, notes)


Operation = Derive | Shift | Roll | Aggregate | Read | Meet
