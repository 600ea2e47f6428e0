"""Comparisons, look-ups in a list and differences of dates, all by the table of meetings."""

import operator
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import polars as pl

from panelse.common.messages import Note
from panelse.files.values.dates import looks_like_date
from panelse.files.values.meeting import Pair, meet
from panelse.files.values.sides import Side
from panelse.formula.functions.rows import days_between
from panelse.formula.tree import Number, Text

Literal = Number | Text

_OPERATORS: Mapping[str, Callable[[pl.Expr, pl.Expr], pl.Expr]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "-": days_between,
}


def as_side(items: Sequence[Literal]) -> Side:
    """Literals of one shape. Whole numbers are exact, however long they are."""
    if texts := [item.value.strip() for item in items if isinstance(item, Text)]:
        return Side.of_constants(texts)
    numbers = [item for item in items if isinstance(item, Number)]
    if all(re.fullmatch("-?[0-9]{1,38}", number.written) for number in numbers):
        return Side.of_constants([int(number.written) for number in numbers])
    return Side.of_constants([number.value for number in numbers])


def by_shape(items: Sequence[Literal]) -> list[Side]:
    """A list's items as few sides, so that a look-up costs the same however many they are."""

    def shape(item: Literal) -> object:
        text = item.written if isinstance(item, Number) else item.value.strip()
        if re.fullmatch("(1[89]|2[01])[0-9]{2}((0[1-9]|1[0-2])([0-3][0-9])?)?", text):
            return type(item), len(text)
        if isinstance(item, Number) or re.fullmatch("[0-9]+", text):
            return type(item), text.isdigit(), "number"
        is_plain = not (looks_like_date(text) or re.search("[0-9]|(?i:^(true|false)$)", text))
        return "word" if is_plain else re.sub("[0-9]", "9", text)

    shapes: dict[object, list[Literal]] = defaultdict(list)
    for item in items:
        shapes[shape(item)].append(item)
    return list(map(as_side, shapes.values()))


def compare(
    sign: str, sides: Sequence[Side], values: Sequence[pl.Expr], notes: list[Note]
) -> pl.Expr:
    """1 or 0 or, for the sign -, the days from the second side to the first."""
    converters = meet(Pair(sides[0], sign, sides[1], notes))
    met = (convert(value) for convert, value in zip(converters, values, strict=True))
    return _OPERATORS[sign](*met).cast(pl.Float64)


def look_up(
    lists: Sequence[Side], sides: Sequence[Side], values: Sequence[pl.Expr], notes: list[Note]
) -> pl.Expr:
    """1 where the one side's value is in any of the lists, and else 0."""
    tests = []
    for items in lists:
        own, theirs = meet(Pair(sides[0], "==", items, notes))
        wanted = items.distinct().to_frame("items").select(theirs(pl.col("items"))).to_series()
        tests.append(own(values[0]).is_in(wanted.implode()))
    return reduce(operator.or_, tests).cast(pl.Float64)
