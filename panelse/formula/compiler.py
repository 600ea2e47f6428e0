"""Turns a tree into polars expressions, and the operations that must come before them."""

import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import polars as pl

from panelse.common.messages import Note, quoted
from panelse.errors import UsageError
from panelse.files.columns import Kind
from panelse.files.values.dates import span_spelled
from panelse.files.values.numbers import spelled_numbers
from panelse.files.values.packed_dates import spelled_dates
from panelse.formula.comparisons import compare, look_up
from panelse.formula.definitions import definition_of
from panelse.formula.functions import rows
from panelse.formula.functions.records import Argument, GroupFunction, RowFunction, Setting, Type
from panelse.formula.kinds import Kinds, as_date_literal, function_of, is_sum
from panelse.formula.operations import Aggregate, Derive, Operation, Read, Roll, Shift
from panelse.formula.tree import (
    NA,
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
    operands,
    unshifted,
)
from panelse.options.data import Quantiles

_OPERATORS: dict[str, Callable[[pl.Expr, pl.Expr], pl.Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": rows.quotient,
    "%": rows.remainder,
    "**": operator.pow,
    "&": lambda left, right: ((left != 0) & (right != 0)).cast(pl.Float64),
    "|": lambda left, right: ((left != 0) | (right != 0)).cast(pl.Float64),
}
_SIGNS: dict[str, Callable[[pl.Expr], pl.Expr]] = {
    "+": lambda value: value,
    "-": operator.neg,
    "!": lambda value: (value == 0).cast(pl.Float64),
}
_TYPES = {Kind.TEXT: pl.String(), Kind.DATE: pl.Date()}


class Source(Protocol):
    """The columns that expressions read: those of a file, or of the rows at a step."""

    def has(self, name: str) -> bool: ...

    def use(self, name: str, kind: Kind) -> str:
        """The name under which the column will be given, read as this kind."""

    def evident_kind(self, name: str) -> Kind: ...

    def spelling(self, name: str | None) -> tuple[str | None, str | None]:
        """The date format and the decimal mark that hold for a column, where they are known."""


class Compiler:
    """Each expression reads columns that `columns` gives, or that one of `operations` adds."""

    def __init__(
        self,
        columns: Source,
        names: Names,
        quantiles: Quantiles = "linear",
        prefix: str = "made",
        made: Mapping[str, str] | None = None,
    ) -> None:
        """`made` gives the columns that already hold some names' labels."""
        self.columns, self.names, self._prefix, self._made = columns, names, prefix, made or {}
        self._quantiles = quantiles
        self.kinds = Kinds(partial(_kind_of_column, columns))
        self.operations: list[Operation] = []
        self.used: set[str] = set()  # the loaded columns that it reads
        self.summed: dict[str, str] = {}  # those beside a + or −, with their names
        self.notes: list[Note] = []
        self._labelling: list[str] = []
        self._nodes: dict[str, Node] = {}
        self._stored: dict[tuple[int | str, Kind], tuple[Node, str]] = {}

    @property
    def lagged(self) -> bool:
        return any(isinstance(it, Shift | Roll) for it in self.operations)

    @property
    def is_timed(self) -> bool:
        return any(isinstance(it, Aggregate) and it.is_timed for it in self.operations)

    def node(self, name: str) -> Node:
        """What a cluster, a weight or the like stands for: a column, a --let or an expression."""
        if name not in self._nodes:
            defined = definition_of(name, self.names, self.columns.has)
            self._nodes[name] = defined.node if defined else Name(name)
        return self._nodes[name]

    def label(self, name: str) -> str:
        """The column that holds the labels of what `node` gives for this name."""
        if name in self._made:
            return self._made[name]
        if name in self._labelling:
            raise UsageError(f"--let {name} uses its own name in by=. Give by= another column.")
        self._labelling.append(name)
        column = self.column(self.node(name), Kind.LABEL)
        self._labelling.pop()
        return column

    def number(self, node: Node) -> pl.Expr:
        """A row's value; null, NaN or infinite where it has none."""
        match node:
            case _ if self._is_missing(node):
                return pl.lit(None, pl.Float64)
            case Name(name):
                return pl.col(self._use(name, Kind.NUMBER))
            case Number(value):
                return pl.lit(value, dtype=pl.Float64)
            case Signed(sign, argument):
                return _SIGNS[sign](self.finite(argument))
            case Chain():
                return self._chain(node, Kind.NUMBER)
            case Comparison():
                if self._is_missing(node.left) or self._is_missing(node.right):
                    raise UsageError("A comparison with NA is always missing. Write missing(x).")
                return compare(node, self.kinds, self._value).cast(pl.Float64)
            case Membership():
                return look_up(node, self.kinds, self._value).cast(pl.Float64)
            case Lag():
                return pl.col(self.column(node, Kind.NUMBER))
            case Call() | Statistic() if function_of(node).gives not in (Type.TEXT, Type.DATE):
                return self._function(node, Kind.NUMBER).cast(pl.Float64)
        raise _not_a_number(node)

    def finite(self, node: Node) -> pl.Expr:
        """Null where there is no value. polars ranks NaN above all, and exp(−inf) would be 0."""
        if isinstance(node, Number):
            return self.number(node)
        return pl.col(self.column(node, Kind.NUMBER))

    def value(self, node: Node) -> pl.Expr:
        """As `finite`, but text and dates stay as they are."""
        kind = self.kinds.of(node) or Kind.NUMBER
        return self._value(node, kind if kind == Kind.NUMBER else Kind.LABEL)

    def column(self, node: Node, kind: Kind) -> str:
        """The name of a column that holds the node's value. Naming it keeps expressions small."""
        if isinstance(node, Name) and kind != Kind.NUMBER and not self._is_missing(node):
            return self._use(node.name, kind)
        # By identity: diff(x) holds x twice, and comparing deep trees by value would explode.
        key = node.name if isinstance(node, Name) else id(node), kind
        if key not in self._stored:
            if isinstance(node, Lag):
                source = self.column(node.argument, kind)
                name = self._add(lambda name: Shift(name, source, node.periods))
            elif kind == Kind.NUMBER:
                value = pl.col(self._derive(self.number(node)))
                name = self._derive(pl.when(value.is_finite()).then(value))
            else:
                name = self._derive(self._computed(node, kind))
            self._stored[key] = node, name
        return self._stored[key][1]

    def read(self, node: Node, reader: Callable[[pl.Series, list[Note]], pl.Series]) -> str:
        """The name of a column that holds what `reader` makes of the node's distinct texts."""
        source = self.column(node, Kind.TEXT)
        return self._add(lambda name: Read(name, source, reader))

    def own_kind(self, node: Node) -> Kind:
        """The kind as which a node is computed, if nothing asks for another."""
        kind = self.kinds.of(node) or Kind.NUMBER
        return Kind.TEXT if kind == Kind.LABEL else kind

    def _value(self, node: Node, kind: Kind) -> pl.Expr:
        return self.finite(node) if kind == Kind.NUMBER else pl.col(self.column(node, kind))

    def _computed(self, node: Node, kind: Kind) -> pl.Expr:
        """What is not a column or a lag, as labels, text or dates."""
        own = self.own_kind(node)
        if kind == Kind.LABEL:
            return pl.col(
                self.read(node, as_labels) if own == Kind.TEXT else self.column(node, own)
            )
        if self.kinds.of(node) is None:
            return pl.lit(None, _TYPES[kind])
        if isinstance(node, Text):
            return pl.lit(node.value if kind == Kind.TEXT else span_spelled(node.value)[0])
        if own != kind and kind == Kind.DATE:
            return self._read(node, Type.DATE)
        if own != kind:
            as_text = rows.date_as_text if own == Kind.DATE else rows.number_as_text
            return as_text(self._value(node, own))
        if isinstance(node, Chain):
            return self._chain(node, kind)
        assert isinstance(node, Call | Statistic)
        return self._function(node, kind)

    def _is_missing(self, node: Node) -> bool:
        return node is NA or (isinstance(node, Name) and self._is_na(node.name))

    def _is_na(self, name: str) -> bool:
        """Whether a name is the literal NA. A column of that name wins."""
        if name != "NA" or not self.columns.has(name):
            return name == "NA"
        note = Note("NA stands for the column of that name here, and not for a missing value.")
        self.notes += [] if note in self.notes else [note]
        return False

    def _use(self, name: str, kind: Kind) -> str:
        self.used.add(column := self.columns.use(name, kind))
        return column

    def _add(self, make: Callable[[str], Operation]) -> str:
        self.operations.append(make(f"{self._prefix}{len(self.operations)}"))
        return self.operations[-1].name

    def _derive(self, value: pl.Expr) -> str:
        if value.meta.is_column():
            return value.meta.output_name()
        return self._add(lambda name: Derive(name, value))

    def _chain(self, node: Chain, kind: Kind) -> pl.Expr:
        if is_sum(node) and any(map(self.kinds.is_date, operands(node))):
            return self._sum_with_dates(node, kind)
        value = self._operand(node.first, node)
        for count, (sign, operand) in enumerate(node.rest, start=1):
            value = _OPERATORS[sign](value, self._operand(operand, node))
            if count % 50 == 0:  # polars walks its expressions recursively
                value = pl.col(self._derive(value))
        return value

    def _operand(self, node: Node, chain: Chain) -> pl.Expr:
        stored = unshifted(node)
        if is_sum(chain) and isinstance(stored, Name) and not self._is_missing(stored):
            self.summed[self._use(stored.name, Kind.NUMBER)] = stored.name
        return self.finite(node)

    def _sum_with_dates(self, chain: Chain, kind: Kind) -> pl.Expr:
        if kind != self.kinds.of(chain):
            raise _not_a_number(chain)
        value, is_date = pl.lit(0.0), False
        for sign, node in (("+", chain.first), *chain.rest):
            node = as_date_literal(node) if is_date else node
            if not self.kinds.is_date(node):
                days = _SIGNS[sign](self._operand(node, chain))
                value = rows.add_days(value, days) if is_date else value + days
            elif sign != ("-" if is_date else "+"):
                raise UsageError("Dates allow only date + days, date - days and date - date.")
            else:
                date = self._value(node, Kind.DATE)
                value = rows.days_between(value, date) if is_date else rows.add_days(date, value)
                is_date = not is_date
            value = pl.col(self._derive(value))
        return value

    def _function(self, node: Call | Statistic, kind: Kind) -> pl.Expr:
        """`kind` is that of the arguments that it passes on."""
        if isinstance(node, Statistic):
            return pl.col(self._statistic(node, kind))
        function = function_of(node)
        assert isinstance(function, RowFunction)
        taken = zip(node.arguments, function.arguments(len(node.arguments)) or (), strict=True)
        return function.compute(*(self._argument(*it, kind) for it in taken))

    def _argument(self, node: Node, takes: Argument, kind: Kind) -> pl.Expr | float | str:
        match takes:
            case Setting():
                assert isinstance(node, Number | Text)
                return node.value
            case Type.SAME:
                if kind == Kind.TEXT and isinstance(node, Number) and node is not NA:
                    raise UsageError(
                        f"The number {node.written} stands among text. Put it in quotes, or "
                        "write NA for a missing value."
                    )
                return self._value(node, kind)
            case Type.ANY:
                return self.value(node)
            case Type.TEXT:
                return self._value(node, Kind.TEXT)
            case Type.DATE if self.kinds.of(node) in (Kind.DATE, None):
                return self._value(node, Kind.DATE)
            case Type.DATE | Type.SPELLED:
                return self._read(node, takes)
        return self.finite(node)

    def _read(self, node: Node, wanted: Type) -> pl.Expr:
        """The dates or the numbers that a node's values spell."""
        stored = unshifted(node)
        name = stored.name if isinstance(stored, Name) and self.columns.has(stored.name) else None
        date_format, decimal = self.columns.spelling(name)
        read = partial(spelled_numbers, name, decimal)
        if wanted is Type.DATE:
            read = partial(spelled_dates, name, date_format if name else None)
        source = self.column(node, Kind.SPELLING if name else Kind.LABEL)
        return pl.col(self._add(lambda name: Read(name, source, read)))

    def _statistic(self, node: Statistic, kind: Kind) -> str:
        function = function_of(node)
        assert not isinstance(function, RowFunction)
        if function.takes is not Type.SAME:
            kind = self.own_kind(node.argument) if function.takes is Type.ANY else Kind.NUMBER
        if kind == Kind.TEXT and not isinstance(function, GroupFunction):
            kind = Kind.NUMBER  # only numbers and dates are ranked
        own = self.column(node.argument, kind)
        weight = self.column(node.weight, Kind.NUMBER) if node.weight else None
        needed = [self.finite(node.among) != 0] if node.among else []
        needed += [pl.col(weight).is_not_null()] if weight else []
        counted = self._derive(pl.when(*needed).then(pl.col(own))) if needed else own
        if node.window:
            return self._add(lambda name: Roll(name, node, counted, weight))
        by, is_timed = (
            self.groups_of(node),
            isinstance(function, GroupFunction) and function.is_timed,
        )
        others = (self.column(it, Kind.NUMBER) for it in node.others)
        kept = (own, *others) if self.is_missing_with_argument(node) else ()
        return self._add(
            lambda name: Aggregate(name, node, counted, weight, by, kept, is_timed, self._quantiles)
        )

    def groups_of(self, node: Statistic) -> tuple[str, ...]:
        """The columns whose values make a statistic's groups."""
        return tuple(map(self.label, node.by))

    def is_missing_with_argument(self, node: Statistic) -> bool:
        """Whether a row without its own value gets no result. A plain mean() has always been so."""
        is_plain_mean = node.function == "mean" and not (node.among or node.weight)
        return is_plain_mean or not isinstance(function_of(node), GroupFunction)


def _kind_of_column(columns: Source, name: str) -> Kind | None:
    return None if name == "NA" and not columns.has(name) else columns.evident_kind(name)


def as_labels(texts: pl.Series, _: list[Note]) -> pl.Series:
    """Whole numbers underneath, as a file's labels are. Empty text is missing."""
    return texts.cast(pl.Enum(texts.filter(texts != "").unique(maintain_order=True)), strict=False)


def _not_a_number(node: Node) -> UsageError:
    what = "A date plus or minus days is a date"
    if isinstance(node, Text):
        what = f"{quoted(node.value)} is text or a date"
    elif isinstance(node, Call):
        what = (
            f"{node.function}() gives {'text' if function_of(node).gives is Type.TEXT else 'dates'}"
        )
    return UsageError(
        f"{what}, where a number is needed. Compare it with a value, take number() or year() of "
        "it, or make dummies of it with C()."
    )
