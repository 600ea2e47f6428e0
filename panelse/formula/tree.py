"""What the parser builds. Nodes compare by meaning, so log(x) equals log( x )."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field

from panelse.common.records import record
from panelse.engine.batch import Dimension


class Pattern(str):
    """A name in which * stands for any text."""


@record
class Name:
    name: str


@record
class Number:
    value: float
    written: str = field(default="", compare=False)


@record
class Text:
    """Quoted text, or a date."""

    value: str


@record
class Signed:
    """-x, +x or !x."""

    sign: str
    argument: "Node"


@record
class Chain:
    """Operators of one precedence, left to right. It is flat, so a long sum is not a deep tree."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


@record
class Comparison:
    left: "Node"
    operator: str
    right: "Node"


@record
class Membership:
    """x in (1, 2, 3), where every item is a number, a text or a date."""

    argument: "Node"
    items: tuple[Number | Text, ...]


@record
class Lag:
    argument: "Node"
    periods: int  # negative for a lead


@record
class Call:
    """A function of values in the same row."""

    function: str
    arguments: tuple["Node", ...]


@record
class Window:
    """The entity's periods from `start` to `end`, counted from the row's own."""

    start: int
    end: int
    least: int  # the fewest values that it may hold


@record
class Statistic:
    """A function of the values in the row's group, or in its window."""

    function: str
    argument: "Node"
    setting: float = 0.0  # such as the share to clip, or the number of bins
    by: Dimension = ()
    among: "Node | None" = None
    weight: "Node | None" = None
    window: Window | None = None
    others: tuple["Node", ...] = ()  # the further arguments of pca()
    written: str = field(default="", compare=False)


Node = Name | Number | Text | Signed | Chain | Comparison | Membership | Lag | Call | Statistic

NA = Number(math.nan, "NA")
"""A missing value. NA in a text is parsed as a name, since a column may be called that."""


@record
class Let:
    """An expression that --let has named."""

    node: Node
    size: int  # its operands and its depth, with earlier names written out
    depth: int
    is_shifted: bool
    statistic: str | None  # one of those that it holds

    @property
    def is_row_wise(self) -> bool:
        return not (self.is_shifted or self.statistic)


def unshifted(node: Node) -> Node:
    """What stands inside any lags and leads."""
    return unshifted(node.argument) if isinstance(node, Lag) else node


def operands(node: Node) -> Sequence[Node]:
    match node:
        case Signed(argument=argument) | Membership(argument=argument) | Lag(argument=argument):
            return [argument]
        case Chain(first, rest):
            return [first, *(operand for _, operand in rest)]
        case Comparison(left, _, right):
            return [left, right]
        case Call(arguments=arguments):
            return arguments
        case Statistic():
            return [
                it
                for it in (node.argument, *node.others, node.among, node.weight)
                if it is not None
            ]
    return []


def walk(node: Node) -> Iterator[Node]:
    """The node and all that it is made of."""
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(operands(node))


def has_group_statistic(node: Node) -> bool:
    return any(isinstance(it, Statistic) and not it.window for it in walk(node))


def columns_in(node: Node) -> Iterator[str]:
    """The columns whose value in a row the node reads. Another period's is another variable."""
    if isinstance(node, Name):
        yield node.name
    elif not isinstance(node, Lag):
        for operand in operands(node):
            yield from columns_in(operand)


@record
class Factor:
    node: Node
    categorical: bool = False  # C(node)
    written: str = field(default="", compare=False)
    reference: str | None = None  # the level that C(node, ref=...) leaves out
    variable: str | None = field(default=None, compare=False)  # what a C() holds, as written
    staggered: tuple[str, str] | None = field(default=None, compare=False)  # sunab(cohort, time)

    @property
    def is_pattern(self) -> bool:
        """Whether it stands for the columns of a columns(), which are not known yet."""
        return isinstance(self.node, Name) and isinstance(self.node.name, Pattern)


Term = tuple[Factor, ...]
"""A product of factors. The empty one is the intercept."""


def term_name(term: Term) -> str:
    return ":".join(factor.written for factor in term)


@record
class Names:
    """What --let and --set have named."""

    lets: Mapping[str, Let] = field(default_factory=dict)
    sets: Mapping[str, tuple[Term, ...]] = field(default_factory=dict)
    columns: Sequence[str] | None = None  # those of the file, once it is open


@record
class Formula:
    text: str
    outcome: Factor
    exogenous: tuple[Term, ...]
    intercept: bool
    effects: tuple[Dimension, ...] = ()
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    offsets: tuple[Factor, ...] = ()
    slopes: tuple[tuple[Dimension, Factor], ...] = ()  # firm[year] is (firm, year)

    @property
    def staggered(self) -> Factor | None:
        return next((term[0] for term in self.exogenous if term[0].staggered), None)

    @property
    def right_side(self) -> tuple[Term, ...]:
        """The regressors, and then the instruments."""
        return (*self.exogenous, *self.endogenous, *self.instruments)

    @property
    def has_pattern(self) -> bool:
        return any(factor.is_pattern for term in self.right_side for factor in term)
