"""What the parser builds. Nodes compare by meaning, so log(x) equals log( x )."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, is_dataclass

from panelse.engine.batch import Dimension


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Number:
    value: float
    written: str = field(default="", compare=False)


@dataclass(frozen=True)
class Text:
    """Quoted text, or a date."""

    value: str


@dataclass(frozen=True)
class Signed:
    """-x, +x or !x."""

    sign: str
    argument: "Node"


@dataclass(frozen=True)
class Chain:
    """Operators of one precedence, left to right. It is flat, so a long sum is not a deep tree."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True)
class Comparison:
    left: "Node"
    operator: str
    right: "Node"


@dataclass(frozen=True)
class Membership:
    """x in (1, 2, 3), where every item is a number, a text or a date."""

    argument: "Node"
    items: tuple[Number | Text, ...]


@dataclass(frozen=True)
class Lag:
    argument: "Node"
    periods: int  # negative for a lead


@dataclass(frozen=True)
class Call:
    """A function of values in the same row."""

    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Statistic:
    """A function of the row's value and of all those in its group."""

    function: str
    argument: "Node"
    setting: float  # such as the share to clip, or the number of bins
    by: Dimension


Node = Name | Number | Text | Signed | Chain | Comparison | Membership | Lag | Call | Statistic


@dataclass(frozen=True)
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


def columns_in(node: object) -> Iterator[str]:
    """The columns whose value in a row the node reads. Another period's is another variable."""
    if isinstance(node, Name):
        yield node.name
    elif not isinstance(node, Lag) and (is_dataclass(node) or isinstance(node, tuple)):
        for part in node if isinstance(node, tuple) else vars(node).values():
            yield from columns_in(part)


@dataclass(frozen=True)
class Factor:
    node: Node
    categorical: bool = False  # C(node)
    written: str = field(default="", compare=False)
    reference: str | None = None  # the level that C(node, ref=...) leaves out
    variable: str | None = field(default=None, compare=False)  # what a C() holds, as written


Term = tuple[Factor, ...]
"""A product of factors. The empty one is the intercept."""


def term_name(term: Term) -> str:
    return ":".join(factor.written for factor in term)


@dataclass(frozen=True)
class Names:
    """What --let and --set have named."""

    lets: Mapping[str, Let] = field(default_factory=dict)
    sets: Mapping[str, tuple[Term, ...]] = field(default_factory=dict)

    def node(self, name: str) -> Node:
        return self.lets[name].node if name in self.lets else Name(name)


@dataclass(frozen=True)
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
