"""Whether an expression gives numbers, text or dates.

Arithmetic gives numbers, and most functions give one kind. The others pass on what they are
given, so the answer depends on what the columns hold.
"""

import re
from collections.abc import Callable, Sequence

from panelse.files.columns import Use
from panelse.files.values.dates import looks_like_date, spells_days
from panelse.formula.functions import FUNCTIONS
from panelse.formula.functions.records import GroupFunction, OfGroups, RowFunction, Type
from panelse.formula.tree import (
    NA,
    Call,
    Chain,
    Comparison,
    Lag,
    Membership,
    Name,
    Node,
    Number,
    Signed,
    Statistic,
    Text,
    operands,
    unshifted,
)

_GIVEN = {Type.TEXT: Use.TEXT, Type.DATE: Use.DATE}
_PACKED_DATE = re.compile(r"(1[89]|2[01]|99)[0-9]{2}(0[1-9]|1[0-2])([0-3][0-9])?")


def function_of(node: Call | Statistic) -> RowFunction | OfGroups:
    function = FUNCTIONS[node.function]
    assert isinstance(function, RowFunction | OfGroups)
    return function


def passed_on(node: Call | Statistic) -> Sequence[Node]:
    """The arguments whose values the function may give back, such as both of fill(a, b)."""
    function = function_of(node)
    if isinstance(node, Statistic):
        return [node.argument] if function.gives is Type.SAME else []
    assert isinstance(function, RowFunction)
    taken = zip(node.arguments, function.arguments(len(node.arguments)) or (), strict=True)
    return [argument for argument, kind in taken if kind is Type.SAME]


def is_sum(node: Node) -> bool:
    """Only + and − take dates."""
    return isinstance(node, Chain) and node.rest[0][0] in "+-"


def is_surely_number(node: Node) -> bool:
    """Whether it is a number whatever the columns hold."""
    return Kinds(lambda _: Use.DATE).of(node) == Use.NUMBER and not is_sum(node)


def as_date_literal(node: Node) -> Node:
    """A number such as 20011231 as the date that it spells, for use beside a date."""
    is_date = isinstance(node, Number) and _PACKED_DATE.fullmatch(node.written)
    return Text(node.written) if isinstance(node, Number) and is_date else node


class Kinds:
    """`of_column` gives None for NA, and LABEL for ids whose digits a number could not keep."""

    def __init__(self, of_column: Callable[[str], Use | None]) -> None:
        self._of_column = of_column
        self._found: dict[int, tuple[Node, Use | None]] = {}

    def of(self, node: Node) -> Use | None:
        """None for a missing value, which suits any kind."""
        if id(node) not in self._found:
            self._found[id(node)] = node, self._of(node)
        return self._found[id(node)][1]

    def _of(self, node: Node) -> Use | None:
        match node:
            case Name(name):
                return self._of_column(name)
            case Text(value):
                return Use.DATE if looks_like_date(value) and spells_days(value) else Use.TEXT
            case Lag(argument):
                return self.of(argument)
            case Chain() if is_sum(node):
                is_date = False  # date ± days is a date, and date − date is days
                for operand in operands(node):
                    is_date ^= self.is_date(as_date_literal(operand) if is_date else operand)
                return Use.DATE if is_date else Use.NUMBER
            case Call() | Statistic() if function_of(node).gives is Type.SAME:
                return self.common(passed_on(node))
            case Call() | Statistic():
                return _GIVEN.get(function_of(node).gives, Use.NUMBER)
        return None if node is NA else Use.NUMBER

    def is_date(self, node: Node) -> bool:
        """In a sum, where the parser lets no other text stand."""
        return isinstance(node, Text) or self.of(node) == Use.DATE

    def common(self, nodes: Sequence[Node]) -> Use | None:
        """The kind as which these are taken together. A column gives way to anything else."""
        kinds = set(map(self.of, nodes))
        fixed = {self.of(node) for node in nodes if not isinstance(unshifted(node), Name)}
        is_text = any(isinstance(it, Text) and not looks_like_date(it.value) for it in nodes)
        if Use.DATE in kinds and not is_text:
            return Use.DATE
        ranked = [(Use.TEXT, fixed), (Use.NUMBER, fixed), (Use.TEXT, kinds)]
        ranked += [(Use.NUMBER, kinds), (Use.LABEL, kinds)]
        return next((kind for kind, among in ranked if kind in among), None)


def carrier(node: Node) -> Name | None:
    """The one column whose values a node passes on, as lag(x) and max(x) do, and so its kind."""
    if isinstance(node, Name):
        return node
    is_passing = isinstance(node, Call | Statistic) and function_of(node).gives is Type.SAME
    if isinstance(node, Lag) or is_passing:
        parts = passed_on(node) if isinstance(node, Call | Statistic) else operands(node)
        found = {carrier(part) for part in parts if part not in (NA, Name("NA"))}
        return found.pop() if len(found) == 1 else None
    return None


def may_be_whole(node: Node, is_whole_column: Callable[[str], bool]) -> bool:
    """Whether a step should store its numbers as whole ones, if that is what they all are."""
    match node:
        case Name(name):
            return is_whole_column(name)
        case Number(written=written):
            return not re.search("[.eE]", written)
        case Comparison() | Membership() | Signed("!") | Chain(_, [("&" | "|", _), *_]):
            return True
        case Chain(_, rest) if any(sign == "/" for sign, _ in rest):
            return False
        case Call() | Statistic() if function_of(node).gives is Type.SAME:
            return all(may_be_whole(it, is_whole_column) for it in passed_on(node))
        case Call() | Statistic():
            function = function_of(node)
            if not (isinstance(function, RowFunction | GroupFunction) and function.keeps_whole):
                return function.gives is not Type.NUMBER
    return all(may_be_whole(it, is_whole_column) for it in operands(node))
