"""Turns a tree into polars expressions, and the operations that must come before them."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import polars as pl

from panelse.common.messages import Note, quoted
from panelse.errors import UsageError
from panelse.files.columns import Use
from panelse.files.values.clocks import in_order_of_clocks
from panelse.files.values.dates import start_spelled
from panelse.files.values.kinds import Kind, Sort
from panelse.files.values.numbers import spelled_numbers
from panelse.files.values.packed_dates import spelled_dates
from panelse.files.values.sides import Side
from panelse.formula.comparisons import as_side, by_shape, compare, look_up
from panelse.formula.definitions import definition_of
from panelse.formula.functions import rows
from panelse.formula.functions.records import Argument, GroupFunction, RowFunction, Setting, Type
from panelse.formula.kinds import Kinds, as_date_literal, carrier, function_of, is_sum
from panelse.formula.operations import (
    Aggregate,
    Derive,
    Meet,
    Operand,
    Operation,
    Read,
    Roll,
    Shift,
)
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
_BRANCHES = 10  # of a case(), in one expression
_TEXT = Kind(Sort.TEXT, is_written=True)
_TYPES = {Use.TEXT: pl.String(), Use.DATE: pl.Date()}


class Source(Protocol):
    """The columns that expressions read: those of a file, or of the rows at a step."""

    def has(self, name: str) -> bool: ...

    def use(self, name: str, kind: Use) -> str:
        """The name under which the column will be given, read as this kind."""

    def use_for(self, name: str) -> Use:
        """As what the column is computed."""

    def known(self, name: str) -> Kind:
        """The column's kind, which has no sort yet if its values have not been read."""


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
        self._stored: dict[tuple[int | str, Use], tuple[Node, str]] = {}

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
        column = self.column(self.node(name), Use.LABEL)
        self._labelling.pop()
        return column

    def number(self, node: Node) -> pl.Expr:
        """A row's value; null, NaN or infinite where it has none."""
        match node:
            case _ if self._is_missing(node):
                return pl.lit(None, pl.Float64)
            case Name(name):
                return pl.col(self._use(name, Use.NUMBER))
            case Number(value):
                return pl.lit(value, dtype=pl.Float64)
            case Signed(sign, argument):
                return _SIGNS[sign](self.finite(argument))
            case Chain():
                return self._chain(node, Use.NUMBER)
            case Comparison():
                if self._is_missing(node.left) or self._is_missing(node.right):
                    raise UsageError("A comparison with NA is always missing. Write missing(x).")
                return self._meeting([node.left, node.right], partial(compare, node.operator))
            case Membership(argument, items):
                lists = by_shape(items)
                if _makes_text(argument) and all(isinstance(it, Text) for it in items):
                    lists = [replace(as_side(items), kind=_TEXT)]
                return self._meeting([argument], partial(look_up, lists), lists)
            case Lag():
                return pl.col(self.column(node, Use.NUMBER))
            case Call() | Statistic() if function_of(node).gives not in (Type.TEXT, Type.DATE):
                return self._function(node, Use.NUMBER).cast(pl.Float64)
        raise _not_a_number(node)

    def finite(self, node: Node) -> pl.Expr:
        """Null where there is no value. polars ranks NaN above all, and exp(−inf) would be 0."""
        if isinstance(node, Number):
            return self.number(node)
        return pl.col(self.column(node, Use.NUMBER))

    def value(self, node: Node) -> pl.Expr:
        """As `finite`, but text and dates stay as they are."""
        kind = self.kinds.of(node) or Use.NUMBER
        return self._value(node, kind if kind == Use.NUMBER else Use.LABEL)

    def column(self, node: Node, kind: Use) -> str:
        """The name of a column that holds the node's value. Naming it keeps expressions small."""
        if isinstance(node, Name) and kind != Use.NUMBER and not self._is_missing(node):
            return self._use(node.name, kind)
        # By identity: diff(x) holds x twice, and comparing deep trees by value would explode.
        key = node.name if isinstance(node, Name) else id(node), kind
        if key not in self._stored:
            if isinstance(node, Lag):
                source = self.column(node.argument, kind)
                name = self._add(lambda name: Shift(name, source, node.periods))
            elif kind == Use.NUMBER:
                value = pl.col(self._derive(self.number(node)))
                name = self._derive(pl.when(value.is_finite()).then(value))
            else:
                name = self._derive(self._computed(node, kind))
            self._stored[key] = node, name
        return self._stored[key][1]

    def read(self, node: Node, reader: Callable[[pl.Series, list[Note]], pl.Series]) -> str:
        """The name of a column that holds what `reader` makes of the node's distinct texts."""
        source = self.column(node, Use.TEXT)
        return self._add(lambda name: Read(name, source, reader))

    def own_kind(self, node: Node) -> Use:
        """The kind as which a node is computed, if nothing asks for another."""
        kind = self.kinds.of(node) or Use.NUMBER
        return Use.TEXT if kind == Use.LABEL else kind

    def known(self, node: Node) -> Kind:
        """What a node's values keep of the kind of the column that they come from."""
        column = carrier(node)
        if column is None or not self.columns.has(column.name):
            return Kind(None)
        kind = self.columns.known(column.name)
        is_as_stored = isinstance(unshifted(node), Name)
        if is_as_stored or self.own_kind(node) == Use.NUMBER:
            return kind if is_as_stored else replace(kind, is_written=False, codes=())
        return Kind(None)

    def in_order(self, node: Node, kind: Use) -> str:
        """As `column`, with text that sorts as its values do, which 7:30 and 16:00 would not."""
        source = self.column(node, kind)
        if kind != Use.TEXT:
            return source
        return self._add(lambda name: Read(name, source, lambda it, _: in_order_of_clocks(it)))

    def _meeting(
        self,
        nodes: Sequence[Node],
        combine: Callable[[Sequence[Side], Sequence[pl.Expr], list[Note]], pl.Expr],
        lists: Sequence[Side] = (),
    ) -> pl.Expr:
        """What `combine` makes of the nodes, once the kinds of all are known."""
        literals = {i: as_side([it]) for i, it in enumerate(nodes) if isinstance(it, Number | Text)}
        constants = [*literals.values(), *lists]
        # Beside text, or a whole number too long for a float, a column's own spelling can count.
        is_as_stored = any(it.dtype == pl.String or it.is_long for it in constants)
        are_numbers = not is_as_stored and all(self.own_kind(it) == Use.NUMBER for it in nodes)
        sides = [
            literals.get(position) or self._operand_of(node, is_as_stored, are_numbers)
            for position, node in enumerate(nodes)
        ]
        if (
            constants
            and all(it.dtype == pl.String for it in constants)
            and any(map(_makes_text, nodes))
        ):
            sides = list(
                map(_as_plain_text, sides)
            )  # substr(date, 1, 4) == '2001' asks for no date
        meeting = Meet(f"{self._prefix}{len(self.operations)}", sides, combine)
        if are_numbers and constants and not any(it.kind.packing for it in constants):
            return meeting.expression(_as_plain_numbers, self.notes)  # no values need be seen
        self.operations.append(meeting)
        return pl.col(meeting.name)

    def _operand_of(self, node: Node, is_as_stored: bool, are_numbers: bool) -> Operand:
        stored = unshifted(node)
        if isinstance(stored, Name) and not self._is_missing(stored):
            is_number = are_numbers or (not is_as_stored and self.kinds.of(node) == Use.NUMBER)
            source = self.column(node, Use.NUMBER if is_number else Use.SPELLING)
            return Operand(stored.name, source, self.known(node))
        own, column = self.own_kind(node), carrier(node)
        name = column.name if column else "an expression"
        return Operand(name, self.column(node, own), self.known(node))

    def _value(self, node: Node, kind: Use) -> pl.Expr:
        return self.finite(node) if kind == Use.NUMBER else pl.col(self.column(node, kind))

    def _computed(self, node: Node, kind: Use) -> pl.Expr:
        """What is not a column or a lag, as labels, text or dates."""
        own = self.own_kind(node)
        if kind == Use.LABEL:
            return pl.col(self.read(node, as_labels) if own == Use.TEXT else self.column(node, own))
        if self.kinds.of(node) is None:
            return pl.lit(None, _TYPES[kind])
        if isinstance(node, Text):
            return pl.lit(node.value if kind == Use.TEXT else start_spelled(node.value))
        if own != kind and kind == Use.DATE:
            return self._read(node, Type.DATE)
        if own != kind:
            as_text = rows.date_as_text if own == Use.DATE else rows.number_as_text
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

    def _use(self, name: str, kind: Use) -> str:
        self.used.add(column := self.columns.use(name, kind))
        return column

    def _add(self, make: Callable[[str], Operation]) -> str:
        self.operations.append(make(f"{self._prefix}{len(self.operations)}"))
        return self.operations[-1].name

    def _derive(self, value: pl.Expr) -> str:
        if value.meta.is_column():
            return value.meta.output_name()
        return self._add(lambda name: Derive(name, value))

    def _chain(self, node: Chain, kind: Use) -> pl.Expr:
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
            self.summed[self._use(stored.name, Use.NUMBER)] = stored.name
        return self.finite(node)

    def _sum_with_dates(self, chain: Chain, kind: Use) -> pl.Expr:
        if kind != self.kinds.of(chain):
            raise _not_a_number(chain)
        value, is_date = pl.lit(0.0), False
        for position, (sign, node) in enumerate((("+", chain.first), *chain.rest)):
            node = as_date_literal(node) if is_date else node
            if not self.kinds.is_date(node):
                days = _SIGNS[sign](self._operand(node, chain))
                value = rows.add_days(value, days) if is_date else value + days
            elif sign != ("-" if is_date else "+"):
                raise UsageError("Dates allow only date + days, date - days and date - date.")
            else:
                date = self._value(node, Use.DATE)
                value = rows.days_between(value, date) if is_date else rows.add_days(date, value)
                if is_date and position == 1:  # the columns as they are stored, with their zones
                    value = self._meeting([chain.first, node], partial(compare, "-"))
                is_date = not is_date
            value = pl.col(self._derive(value))
        return value

    def _function(self, node: Call | Statistic, kind: Use) -> pl.Expr:
        """`kind` is that of the arguments that it passes on."""
        if isinstance(node, Statistic):
            return pl.col(self._statistic(node, kind))
        function = function_of(node)
        assert isinstance(function, RowFunction)
        if function.orders and kind == Use.TEXT:
            return function.compute(*(pl.col(self.in_order(it, kind)) for it in node.arguments))
        types = function.arguments(len(node.arguments)) or ()
        taken = list(zip(node.arguments, types, strict=True))
        if function.compute is not rows.choose:
            return function.compute(*(self._argument(*it, kind) for it in taken))
        # From the last branch back, a few at a time, so that their conditions can be let go.
        chosen = self._argument(*taken.pop(), kind)
        for start in reversed(range(0, len(taken), 2 * _BRANCHES)):
            some = (self._argument(*it, kind) for it in taken[start : start + 2 * _BRANCHES])
            chosen = pl.col(self._derive(function.compute(*some, chosen)))
        assert isinstance(chosen, pl.Expr)
        return chosen

    def _argument(self, node: Node, takes: Argument, kind: Use) -> pl.Expr | float | str:
        match takes:
            case Setting():
                assert isinstance(node, Number | Text)
                return node.value
            case Type.SAME:
                if kind == Use.TEXT and isinstance(node, Number) and node is not NA:
                    raise UsageError(
                        f"The number {node.written} stands among text. Put it in quotes, or "
                        "write NA for a missing value."
                    )
                return self._value(node, kind)
            case Type.ANY:
                return self.value(node)
            case Type.TEXT:
                return self._value(node, Use.TEXT)
            case Type.DATE if self.kinds.of(node) in (Use.DATE, None):
                return self._value(node, Use.DATE)
            case Type.DATE | Type.SPELLED:
                return self._read(node, takes)
        return self.finite(node)

    def _read(self, node: Node, wanted: Type) -> pl.Expr:
        """The dates or the numbers that a node's values spell."""
        stored = unshifted(node)
        name = stored.name if isinstance(stored, Name) and self.columns.has(stored.name) else None
        kind = self.known(node)
        read = partial(spelled_numbers, name, kind.decimal)
        if wanted is Type.DATE:
            read = partial(spelled_dates, name, kind.format_of_dates(self.notes))
        source = self.column(node, Use.SPELLING if name else Use.LABEL)
        return pl.col(self._add(lambda name: Read(name, source, read)))

    def _statistic(self, node: Statistic, kind: Use) -> str:
        function = function_of(node)
        assert not isinstance(function, RowFunction)
        if function.takes is not Type.SAME:
            kind = self.own_kind(node.argument) if function.takes is Type.ANY else Use.NUMBER
        if kind == Use.TEXT and not isinstance(function, GroupFunction):
            kind = Use.NUMBER  # only numbers and dates are ranked
        is_ordering = isinstance(function, GroupFunction) and function.orders
        own = (self.in_order if is_ordering else self.column)(node.argument, kind)
        weight = self.column(node.weight, Use.NUMBER) if node.weight else None
        needed = [self.finite(node.among) != 0] if node.among else []
        needed += [pl.col(weight).is_not_null()] if weight else []
        counted = self._derive(pl.when(*needed).then(pl.col(own))) if needed else own
        counted = self.noting_total_losses(node.argument, counted, needed)
        if node.window:
            return self._add(lambda name: Roll(name, node, counted, weight))
        by, is_timed = (
            self.groups_of(node),
            isinstance(function, GroupFunction) and function.is_timed,
        )
        others = (self.column(it, Use.NUMBER) for it in node.others)
        kept = (own, *others) if self.is_missing_with_argument(node) else ()
        return self._add(
            lambda name: Aggregate(name, node, counted, weight, by, kept, is_timed, self._quantiles)
        )

    def noting_total_losses(self, node: Node, column: str, needed: Sequence[pl.Expr] = ()) -> str:
        """The node's `column` again, with a note if it is the log of a return of −100%.

        That has no value, so a sum would pass over the worst return of all.
        """
        if (gross := _gross_return(node)) is None:
            return column
        is_lost = self._derive(pl.all_horizontal(self.number(gross) == 0, *needed).fill_null(False))
        noted = self._add(lambda name: Read(name, is_lost, _note_total_loss))
        return self._derive(pl.when(~pl.col(noted)).then(pl.col(column)))

    def groups_of(self, node: Statistic) -> tuple[str, ...]:
        """The columns whose values make a statistic's groups."""
        return tuple(map(self.label, node.by))

    def is_missing_with_argument(self, node: Statistic) -> bool:
        """Whether a row without its own value gets no result. A plain mean() has always been so."""
        is_plain_mean = node.function == "mean" and not (node.among or node.weight)
        return is_plain_mean or not isinstance(function_of(node), GroupFunction)


def _gross_return(node: Node) -> Node | None:
    """1 + x, if the node is log1p(x) or log(1 + x)."""
    match node:
        case Call("log1p", (net,)):
            return Chain(Number(1.0), (("+", net),))
        case Call("log", (Chain(Number(1.0), (("+", _),)) | Chain(_, (("+", Number(1.0)),)),)):
            return node.arguments[0]
    return None


def _note_total_loss(are_lost: pl.Series, notes: list[Note]) -> pl.Series:
    text = (
        "A value of -1, such as a return of -100%, has no log of 1 + x, so it is missing and sums "
        "leave it out. To keep it, write log1p(greatest(x, -0.999999))."
    )
    notes += [Note(text, loss=True)] if are_lost.any() else []
    return are_lost


def _makes_text(node: Node) -> bool:
    return isinstance(node, Call) and function_of(node).gives is Type.TEXT


def _as_plain_text(side: Operand | Side) -> Operand | Side:
    return replace(side, kind=_TEXT) if isinstance(side, Side) else replace(side, known=_TEXT)


def _as_plain_numbers(operand: Operand) -> Side:
    kind = replace(operand.known, sort=Sort.NUMBER, packing=None, is_written=False)
    return Side(operand.name, kind, pl.Float64(), pl.Series)


def _kind_of_column(columns: Source, name: str) -> Use | None:
    return None if name == "NA" and not columns.has(name) else columns.use_for(name)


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
