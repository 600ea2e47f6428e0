"""Turns a tree into polars expressions, and the steps that must come before them."""

import operator
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, reduce

import numpy as np
import polars as pl

from panelse.errors import UsageError
from panelse.files.columns import Columns, Kind
from panelse.files.values.dates import looks_like_date, span_spelled
from panelse.formula.functions import FUNCTIONS, GroupFunction, RowFunction
from panelse.formula.tree import (
    Call,
    Chain,
    Comparison,
    Lag,
    Membership,
    Name,
    Names,
    Node,
    Number,
    Signed,
    Statistic,
    Text,
    unshifted,
)


def _quotient(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    """True division. polars multiplies by a constant's reciprocal, which makes 35/100 > 0.35."""
    return pl.map_batches([top, bottom], _divide, pl.Float64, is_elementwise=True)


def _divide(columns: Sequence[pl.Series]) -> pl.Series:
    with np.errstate(all="ignore"):
        return pl.Series(np.divide(columns[0].to_numpy(), columns[1].to_numpy()), nan_to_null=True)


_OPERATORS: dict[str, Callable[[pl.Expr, pl.Expr], pl.Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _quotient,
    "**": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_SIGNS: dict[str, Callable[[pl.Expr], pl.Expr]] = {
    "+": lambda value: value,
    "-": operator.neg,
    "!": lambda value: (value == 0).cast(pl.Float64),
}


def _on_dates(column: pl.Expr, texts: Sequence[str]) -> pl.Expr:
    """Whether a time is one of these, or lies within one of these days, months or quarters."""
    spans, day = list(map(span_spelled, texts)), timedelta(days=1)
    days = [start + k * day for start, end in spans for k in range((end - start) // day)]
    times = [start for start, end in spans if end - start < day]
    whole_days, instants = (pl.Series(it, dtype=pl.Datetime("us")) for it in (days, times))
    return column.dt.truncate("1d").is_in(whole_days.implode()) | column.is_in(instants.implode())


@dataclass(frozen=True)
class Derive:
    """Add the column `name`, computed row by row."""

    name: str
    value: pl.Expr

    @cached_property
    def inputs(self) -> Sequence[str]:
        return self.value.meta.root_names()


@dataclass(frozen=True)
class Shift:
    """Add `name`: the entity's `source`, so many periods earlier."""

    name: str
    source: str
    periods: int

    @property
    def inputs(self) -> Sequence[str]:
        return [self.source]


@dataclass(frozen=True)
class Aggregate:
    """Add `name`: a `Statistic` of `source` within the groups of `by`."""

    name: str
    source: str
    function: GroupFunction
    setting: float
    by: tuple[str, ...]

    @property
    def inputs(self) -> Sequence[str]:
        return [self.source, *self.by]


Step = Derive | Shift | Aggregate


class Compiler:
    """Each expression reads columns that `columns` loads, or that one of `steps` adds."""

    def __init__(
        self,
        columns: Columns,
        names: Names,
        prefix: str = "step",
        made: Mapping[str, str] | None = None,
    ) -> None:
        """`made` gives the columns that already hold some names' labels."""
        self.columns, self.names, self._prefix, self._made = columns, names, prefix, made or {}
        self._labelling: list[str] = []
        self.steps: list[Step] = []
        self.used: set[str] = set()  # the loaded columns that it reads
        self._stored: dict[tuple[int | str, Kind], tuple[Node, str]] = {}

    @property
    def lagged(self) -> bool:
        return any(isinstance(step, Shift) for step in self.steps)

    def number(self, node: Node) -> pl.Expr:
        """A row's value; null, NaN or infinite where it has none."""
        match node:
            case Name(name):
                return pl.col(self._use(name, Kind.NUMBER))
            case Number(value):
                return pl.lit(value, dtype=pl.Float64)
            case Signed(sign, argument):
                return _SIGNS[sign](self.finite(argument))
            case Chain(first, rest):
                return self._chain(first, rest)
            case Comparison():
                return self._comparison(node).cast(pl.Float64)
            case Membership():
                return self._membership(node).cast(pl.Float64)
            case Lag():
                return pl.col(self.column(node, Kind.NUMBER))
            case Call(name, arguments) if isinstance(function := FUNCTIONS[name], RowFunction):
                argument_of = self.value if function.takes_text else self.finite
                return function.compute(*map(argument_of, arguments))
            case Statistic(name, argument, setting, by) if isinstance(
                statistic := FUNCTIONS[name], GroupFunction
            ):
                groups, source = tuple(map(self.label, by)), self.column(argument, Kind.NUMBER)
                return pl.col(
                    self._add(lambda name: Aggregate(name, source, statistic, setting, groups))
                )
        raise AssertionError(f"the parser lets no {node} stand for a number")

    def value(self, node: Node) -> pl.Expr:
        """As `finite`, but a column that holds text or dates stays as it is."""
        stored = unshifted(node)
        if isinstance(stored, Name) and self.columns.evident_kind(stored.name) != Kind.NUMBER:
            return pl.col(self.column(node, Kind.LABEL))
        return self.finite(node)

    def label(self, name: str) -> str:
        """The column that holds the labels of a column of the file, or of a --let."""
        if name in self._made:
            return self._made[name]
        if name in self._labelling:
            raise UsageError(f"--let {name} uses its own name in by=. Give by= another column.")
        self._labelling.append(name)
        column = self.column(self.names.node(name), Kind.LABEL)
        self._labelling.pop()
        return column

    def finite(self, node: Node) -> pl.Expr:
        """Null where there is no value. polars ranks NaN above all, and exp(−inf) would be 0."""
        if isinstance(node, Number):
            return self.number(node)
        return pl.col(self.column(node, Kind.NUMBER))

    def column(self, node: Node, kind: Kind) -> str:
        """The name of a column that holds the node's value. Naming it keeps expressions small."""
        if isinstance(node, Name) and kind != Kind.NUMBER:
            return self._use(node.name, kind)
        # By identity: diff(x) holds x twice, and comparing deep trees by value would explode.
        key = node.name if isinstance(node, Name) else id(node), kind
        if key not in self._stored:
            if isinstance(node, Lag):
                source = self.column(node.argument, kind)
                name = self._add(lambda name: Shift(name, source, node.periods))
            else:
                value = pl.col(self._derive(self.number(node)))
                name = self._derive(pl.when(value.is_finite()).then(value))
            self._stored[key] = node, name
        return self._stored[key][1]

    def _use(self, name: str, kind: Kind) -> str:
        self.used.add(column := self.columns.use(name, kind))
        return column

    def _add(self, make: Callable[[str], Step]) -> str:
        self.steps.append(make(f"{self._prefix}{len(self.steps)}"))
        return self.steps[-1].name

    def _derive(self, value: pl.Expr) -> str:
        if value.meta.is_column():
            return value.meta.output_name()
        return self._add(lambda name: Derive(name, value))

    def _chain(self, first: Node, rest: tuple[tuple[str, Node], ...]) -> pl.Expr:
        value = self.finite(first)
        for count, (sign, node) in enumerate(rest, start=1):
            other = self.finite(node)
            if sign in ("&", "|"):
                both = (value != 0) & (other != 0) if sign == "&" else (value != 0) | (other != 0)
                value = both.cast(pl.Float64)
            else:
                value = _OPERATORS[sign](value, other)
            if count % 50 == 0:  # polars walks its expressions recursively
                value = pl.col(self._derive(value))
        return value

    def _comparison(self, node: Comparison) -> pl.Expr:
        sides = node.left, node.right
        kind = self._kind_to_compare(node)
        if kind == Kind.NUMBER:
            numbers = (Number(float(s.value)) if isinstance(s, Text) else s for s in sides)
            return _OPERATORS[node.operator](*map(self.finite, numbers))
        if kind == Kind.DATE and any(isinstance(side, Text) for side in sides):
            return self._against_date(node)

        def operand(side: Node) -> pl.Expr:
            match side:
                case Text(value) | Number(written=value):
                    return pl.lit(value.strip())
            return pl.col(self.column(side, kind))

        return _OPERATORS[node.operator](*map(operand, sides))

    def _membership(self, node: Membership) -> pl.Expr:
        """One look-up for all the items of a kind, however many they are."""
        argument, tests = node.argument, []
        by_kind: dict[Kind, list[Number | Text]] = defaultdict(list)
        for item in node.items:
            by_kind[self._kind_to_compare(Comparison(argument, "==", item))].append(item)
        for kind, items in by_kind.items():
            if kind == Kind.NUMBER:
                tests.append(self.finite(argument).is_in([float(item.value) for item in items]))
                continue
            column = pl.col(self.column(argument, kind))
            texts = [(it.value if isinstance(it, Text) else it.written).strip() for it in items]
            tests.append(column.is_in(texts) if kind == Kind.TEXT else _on_dates(column, texts))
        return reduce(operator.or_, tests)

    def _against_date(self, node: Comparison) -> pl.Expr:
        """The whole of a day counts as that date, and the whole of a quarter as '2001Q4'."""
        text, other = node.left, node.right
        if swapped := not isinstance(text, Text):
            text, other = other, text
        assert isinstance(text, Text)
        start, end = span_spelled(text.value)
        column = pl.col(self.column(other, Kind.DATE))
        within = pl.when(column.is_between(start, end, closed="left")).then(pl.lit(start))
        sides = pl.lit(start), within.otherwise(column)
        return _OPERATORS[node.operator](*(sides[::-1] if swapped else sides))

    def _kind_to_compare(self, node: Comparison) -> Kind:
        """Whether the sides are numbers, dates or text. A literal decides, or else the columns."""
        sides = [unshifted(node.left), unshifted(node.right)]
        names = [side.name for side in sides if isinstance(side, Name)]
        equality = node.operator in ("==", "!=")
        for side in sides:
            if isinstance(side, Text) and looks_like_date(side.value):
                code = equality and self.columns.evident_kind(names[0]) == Kind.TEXT  # 'MAR21'
                return Kind.TEXT if code else Kind.DATE
            if isinstance(side, Text):  # as text, '10' would come before '9'
                ranks_numbers = not equality and re.fullmatch(r"-?[0-9]+\.?[0-9]*", side.value)
                return Kind.NUMBER if ranks_numbers else Kind.TEXT
            long_id = isinstance(side, Number) and side.written.isdigit() and side.value > 2**53
            if long_id and equality and names:  # a float cannot tell such ids apart
                return Kind.TEXT
        kinds = {self.columns.evident_kind(name) for name in names} if len(names) == 2 else set()
        return next((kind for kind in (Kind.TEXT, Kind.DATE) if kind in kinds), Kind.NUMBER)
