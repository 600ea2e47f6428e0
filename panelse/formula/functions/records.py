"""What the table of functions says of each one."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any

import polars as pl

from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.formula.functions.statistics import ByRow, Component, Groups
from panelse.formula.functions.windows import Windows
from panelse.formula.tree import Node


class Type(Enum):
    """What a function takes or gives."""

    NUMBER = auto()
    WHOLE = auto()  # a number that a step stores as a whole number
    SPELLED = auto()  # a number, which text may spell
    TEXT = auto()
    DATE = auto()
    ANY = auto()  # a number, text or a date, as it is
    SAME = auto()  # likewise, but all such arguments and the result are of one type


@record
class Setting:
    """An argument that must be written out: a number, or text in quotes."""

    kind: type[float] | type[str]
    is_valid: Callable[[Any], bool]
    expected: str


Argument = Type | Setting


@record
class Function:
    usage: str  # an example of a call
    help: str


@record
class RowFunction(Function):
    """Each argument arrives as an expression that is null where it is missing or infinite.

    A setting arrives as its value.
    """

    compute: Callable[..., pl.Expr]
    takes: tuple[Argument, ...] = (Type.NUMBER,)
    gives: Type = Type.NUMBER
    or_takes: tuple[Argument, ...] | None = None  # a second way to call it
    repeats: int = 0  # so many of its first arguments may be given again and again
    keeps_whole: bool = False  # its result is a whole number if its arguments are
    orders: bool = False  # it chooses among them by their order

    def arguments(self, count: int) -> Sequence[Argument] | None:
        """What each of so many arguments must be. None if it cannot take so many."""
        if self.or_takes and count == len(self.or_takes):
            return self.or_takes
        more = count - len(self.takes)
        if more > 0 and self.repeats and more % self.repeats == 0:
            return self.takes[: self.repeats] * (more // self.repeats) + self.takes
        return None if more else self.takes


@record
class Shorthand(Function):
    """A function of one row that is written out in terms of operators."""

    expand: Callable[..., Node]
    arguments: int


@record
class TimeFunction(Function):
    """It looks at the entity's other periods, and is written out in terms of lags or windows."""

    expand: Callable[[Node, int], Node]
    copies: int = 1  # how often the argument appears once it is written out
    default: int | None = 1  # the number of periods, if it may be left out
    takes_periods: bool = True


@record
class GroupFunction(Function):
    """A statistic: one value for each group, which all the group's rows get."""

    compute: Callable[[Groups, float], Floats]
    setting: Setting | None = None
    takes: Type = Type.NUMBER
    gives: Type = Type.NUMBER
    keeps_whole: bool = False
    over_window: Callable[[Windows], Floats] | None = None
    takes_weight: bool = False
    is_count: bool = False  # it is 0, and not missing, where there are no values
    orders: bool = False  # it chooses among the values by their order
    is_timed: bool = False  # it takes the rows in order of time


@record
class Transformation(Function):
    """A function of the row's own value and of all those in its group."""

    prepare: Callable[[Groups, float], ByRow]
    setting: Setting | None = None
    remark: Callable[[Groups, float], str | None] | None = None  # for a note, after its name
    takes: Type = Type.NUMBER
    gives: Type = Type.NUMBER


@record
class Combination(Function):
    """A function of several of the row's values, with weights that its group's rows decide.

    `prepare` gets the complete rows of one group, as variables × rows.
    """

    prepare: Callable[[Floats], Component]
    takes: Type = Type.NUMBER
    gives: Type = Type.NUMBER


OfGroups = GroupFunction | Transformation | Combination
