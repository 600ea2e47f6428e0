"""What the parser builds. Nodes compare by meaning, so log(x) equals log( x )."""

from dataclasses import dataclass, field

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
class Apply:
    """An elementwise function, or a sign."""

    function: str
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
class Lag:
    argument: "Node"
    periods: int  # negative for a lead


@dataclass(frozen=True)
class Winsor:
    argument: "Node"
    share: float
    by: Dimension


Node = Name | Number | Text | Apply | Chain | Comparison | Lag | Winsor


def unshifted(node: Node) -> Node:
    """What stands inside any lags and leads."""
    return unshifted(node.argument) if isinstance(node, Lag) else node


@dataclass(frozen=True)
class Factor:
    node: Node
    categorical: bool = False  # C(node)
    written: str = field(default="", compare=False)


Term = tuple[Factor, ...]
"""A product of factors. The empty one is the intercept."""


@dataclass(frozen=True)
class Formula:
    text: str
    outcome: Factor
    exogenous: tuple[Term, ...]
    intercept: bool
    effects: tuple[Dimension, ...] = ()
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
