"""Parses operators and their operands, with R's precedence."""

from abc import ABC, abstractmethod
from datetime import date

from panelse.common import limits
from panelse.files.values.dates import looks_like_date
from panelse.formula.kinds import is_surely_number
from panelse.formula.tokens import Token, Tokens
from panelse.formula.tree import (
    Chain,
    Comparison,
    Membership,
    Name,
    Names,
    Node,
    Number,
    Signed,
    Text,
)

# As in R: & and | bind more loosely than comparisons, so `a > 1 & b < 2` needs no brackets.
_OR, _AND, _COMPARE, _SUM, _PRODUCT, _REMAINDER, _POWER = range(7)
_PRECEDENCE = {
    sign: level
    for level, signs in enumerate(["| ||", "& &&", "< <= > >= == !=", "+ -", "* /", "%", "** ^"])
    for sign in signs.split()
}
_LITERAL = "A number is needed here, and this is text. Quote a name with `backticks`."


class OperatorParser(ABC):
    def __init__(self, text: str, names: Names) -> None:
        self.tokens, self.names = Tokens(text), names
        self.size = 0  # operands so far
        # Where the text first looks beyond its own row, which a condition on rows may not do.
        self.shifted: Token | None = None
        self.statistic: tuple[str, Token] | None = None

    def expression(self, lowest: int = _OR) -> Node:
        """Precedence climbing over operators that bind at least as tightly as `lowest`."""
        tokens = self.tokens
        start = tokens.next
        node = self._operand()
        while (level := self._level()) >= lowest:
            if level == _COMPARE:
                node = self._comparison(node)
                continue
            self._refuse_literal(node, start, takes_dates=level == _SUM)
            rest = []
            while self._level() == level:
                sign = tokens.take().text
                if level == _POWER:  # binds to the right
                    with tokens.nested():
                        rest.append(("**", self.number(_POWER)))
                else:
                    operand_start, operand = tokens.next, self.expression(level + 1)
                    self._refuse_literal(operand, operand_start, takes_dates=level == _SUM)
                    self._refuse_bare_number(node, sign[0], operand, operand_start)
                    rest.append((sign[0], operand))
            node = Chain(node, tuple(rest))
        return node

    def number(self, lowest: int = _OR) -> Node:
        """An expression that is not bare text or a date."""
        start = self.tokens.next
        node = self.expression(lowest)
        self._refuse_literal(node, start)
        return node

    def arithmetic(self) -> Node:
        """An expression up to the first comparison, & or | outside brackets."""
        return self.expression(_SUM)

    def _level(self) -> int:
        if self.tokens.sees("="):
            raise self.tokens.fail("To compare, write == here.")
        if self.tokens.next.kind == "name" and self.tokens.next.text == "in":
            return _COMPARE
        return _PRECEDENCE.get(self.tokens.next.text, -1) if self.tokens.next.kind == "sign" else -1

    def _refuse_literal(self, node: Node, at: Token, takes_dates: bool = False) -> None:
        if isinstance(node, Text) and not (takes_dates and looks_like_date(node.value)):
            raise self.tokens.fail(_LITERAL, at)

    def _refuse_bare_number(self, first: Node, sign: str, operand: Node, at: Token) -> None:
        """year == 2001 | 2002 would hold in every row, since any number but 0 is true."""
        is_number = isinstance(with_sign(operand), Number) and at.kind != "name"
        if isinstance(first, Comparison) and sign in "|&" and is_number:
            column = first.left.name if isinstance(first.left, Name) else "x"
            value = first.right.written if isinstance(first.right, Number) else "1"
            listing = f"{column} in ({value}, {self.tokens.since(at.start)})"
            raise self.tokens.fail(
                f"A bare number is no condition. For a list of values, write "
                f"{f'!({listing})' if first.operator == '!=' else listing}.",
                at,
            )

    def _comparison(self, left: Node) -> Node:
        sign = self.tokens.take()
        others = self._list() if sign.text == "in" else [self.arithmetic()]
        if self._level() == _COMPARE:
            raise self.tokens.fail("Join two comparisons with &, as in 0 < x & x < 1.")
        for right in others:
            self._check_sides(left, right, sign)
        if sign.text != "in":
            return Comparison(left, sign.text, others[0])
        literals = tuple(item for item in others if isinstance(item, Number | Text))
        tests: list[Node] = [Membership(left, literals)] if literals else []
        tests += [Comparison(left, "==", it) for it in others if not isinstance(it, Number | Text)]
        return Chain(tests[0], tuple(("|", test) for test in tests[1:])) if tests[1:] else tests[0]

    def _check_sides(self, left: Node, right: Node, at: Token) -> None:
        for literal, other in ((left, right), (right, left)):
            if isinstance(literal, Text) and (isinstance(other, Text) or is_surely_number(other)):
                raise self.tokens.fail(
                    "Text can be compared only with a column, or with a function that gives text "
                    "or dates. Quote a name with `backticks`.",
                    at,
                )

    def _list(self) -> list[Node]:
        self.tokens.expect("(", "Expected a list here, as in x in (1, 2).")
        with self.tokens.nested():
            items = [self._item()]
            while self.tokens.accept(","):
                items.append(self._item())
        self.tokens.expect(")")
        return items

    def _item(self) -> Node:
        """A list's literals are looked up all at once, so they do not count as operands."""
        size, item = self.size, with_sign(self.arithmetic())
        if isinstance(item, Number | Text):
            self.size = size
        return item

    def count_operands(self, count: int, at: Token) -> None:
        self.size += count
        if self.size > limits.OPERANDS:
            raise self.tokens.fail(
                f"An expression takes up to {limits.OPERANDS:,} operands, and this has more once "
                "each --let and diff() is written out. Split it, or use x in (1, 2, 3).",
                at,
            )

    def _operand(self) -> Node:
        """A sign and what follows it, a bracket, a literal, a call or a name."""
        tokens = self.tokens
        if sign := tokens.accept("-", "+", "!", "("):
            with tokens.nested():
                if sign != "(":
                    return Signed(sign, self.number(_COMPARE if sign == "!" else _POWER))
                inner = self.expression()
            tokens.expect(")")
            return inner
        if tokens.next.kind in ("end", "sign"):
            raise tokens.fail("Expected a column, a number or a function here.")
        token = tokens.take()
        self.count_operands(1, token)
        match token.kind:
            case "number":
                return Number(float(token.text), token.text)
            case "text":
                return Text(token.text[1:-1])
            case "date":
                try:
                    return Text(date.fromisoformat(token.text).isoformat())
                except ValueError:
                    raise tokens.fail("There is no such date.", token) from None
            case "name" if tokens.sees("("):
                return self.call(token)
            case "name" if token.text in ("TRUE", "True", "true", "FALSE", "False", "false"):
                return Number(float(token.text[0] in "Tt"))
        return self.named(token)

    def named(self, token: Token) -> Node:
        """A column, or the expression that --let gave this name."""
        if token.text in self.names.sets:
            message = "This names a --set of terms, so it can only stand where terms do."
            raise self.tokens.fail(message, token)
        if not (let := self.names.lets.get(token.text)):
            return Name(token.text)
        self.count_operands(let.size, token)
        self.shifted = self.shifted or (token if let.is_shifted else None)
        self.statistic = self.statistic or ((let.statistic, token) if let.statistic else None)
        with self.tokens.nested(let.depth + 1):
            return let.node

    @abstractmethod
    def call(self, function: Token) -> Node:
        """The arguments and the closing bracket of a call."""


def with_sign(node: Node) -> Node:
    """A negative number as one literal."""
    match node:
        case Signed("-", Number(value, written)):
            return Number(-value, f"-{written}")
    return node
