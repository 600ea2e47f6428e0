"""Comparisons of numbers, text and dates, and look-ups in a list."""

import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from functools import reduce

import polars as pl

from panelse.files.columns import Kind
from panelse.files.values.dates import span_spelled
from panelse.formula.kinds import Kinds, as_date_literal
from panelse.formula.tree import Comparison, Membership, Node, Number, Text

Value = Callable[[Node, Kind], pl.Expr]
"""Compiles a node as one kind. It is null where there is no value."""

COMPARISONS: Mapping[str, Callable[[pl.Expr, pl.Expr], pl.Expr]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def compare(node: Comparison, kinds: Kinds, value: Value) -> pl.Expr:
    kind, sides = kinds.to_compare(node), [node.left, node.right]
    if kind == Kind.DATE:
        sides = list(map(as_date_literal, sides))
        if any(isinstance(side, Text) for side in sides):
            return _against_date(sides[0], sides[1], COMPARISONS[node.operator], value)

    def operand(side: Node) -> pl.Expr:
        match side:
            case Text(text) if kind == Kind.NUMBER:
                return pl.lit(float(text))
            case Text(text) | Number(written=text) if kind == Kind.TEXT:
                return pl.lit(text.strip())
        return value(side, kind)

    return COMPARISONS[node.operator](*map(operand, sides))


def _against_date(
    left: Node, right: Node, test: Callable[[pl.Expr, pl.Expr], pl.Expr], value: Value
) -> pl.Expr:
    """The whole of a day counts as that date, and the whole of a quarter as '2001Q4'."""
    text, other = (left, right) if isinstance(left, Text) else (right, left)
    assert isinstance(text, Text)
    start, end = span_spelled(text.value)
    column = _as_time(value(other, Kind.DATE))
    within = pl.when(column.is_between(start, end, closed="left")).then(pl.lit(start))
    sides = pl.lit(start), within.otherwise(column)
    return test(*(sides if text is left else sides[::-1]))


def look_up(node: Membership, kinds: Kinds, value: Value) -> pl.Expr:
    """One look-up for all the items of a kind, however many they are."""
    tests = []
    by_kind: dict[Kind, list[Number | Text]] = defaultdict(list)
    for item in node.items:
        by_kind[kinds.to_compare(Comparison(node.argument, "==", item))].append(item)
    for kind, items in by_kind.items():
        column = value(node.argument, kind)
        if kind == Kind.NUMBER:
            tests.append(column.is_in([float(item.value) for item in items]))
            continue
        texts = [(it.value if isinstance(it, Text) else it.written).strip() for it in items]
        tests.append(column.is_in(texts) if kind == Kind.TEXT else _on_dates(column, texts))
    return reduce(operator.or_, tests)


def _on_dates(dates: pl.Expr, texts: Sequence[str]) -> pl.Expr:
    """Whether a time is one of these, or lies within one of these days, months or quarters."""
    column, spans, day = _as_time(dates), list(map(span_spelled, texts)), timedelta(days=1)
    days = [start + k * day for start, end in spans for k in range((end - start) // day)]
    times = [start for start, end in spans if end - start < day]
    whole_days, instants = (pl.Series(it, dtype=pl.Datetime("us")) for it in (days, times))
    return column.dt.truncate("1d").is_in(whole_days.implode()) | column.is_in(instants.implode())


def _as_time(dates: pl.Expr) -> pl.Expr:
    return dates.cast(pl.Datetime("us"))
