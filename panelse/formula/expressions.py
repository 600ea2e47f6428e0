"""Parses arithmetic: the language of I(), of function arguments and of --where."""

from collections.abc import Sequence
from datetime import date

from panelse import limits
from panelse.engine.batch import Dimension
from panelse.formula.tokens import Token, Tokens
from panelse.formula.tree import (
    Apply,
    Chain,
    Comparison,
    Lag,
    Name,
    Node,
    Number,
    Text,
    Winsor,
    unshifted,
)
from panelse.wording import quoted, suggestion

ELEMENTWISE = ("log", "log1p", "exp", "sqrt", "abs")
FUNCTIONS = (*ELEMENTWISE, "I", "C", "lag", "lead", "diff", "winsor")

# As in R: & and | bind more loosely than comparisons, so `a > 1 & b < 2` needs no brackets.
_OR, _AND, _COMPARE, _SUM, _PRODUCT, _POWER = range(6)
_PRECEDENCE = {
    sign: level
    for level, signs in enumerate(["| ||", "& &&", "< <= > >= == !=", "+ -", "* /", "** ^"])
    for sign in signs.split()
}


class ExpressionParser:
    def __init__(self, text: str) -> None:
        self.tokens = Tokens(text)
        self.winsorized: Token | None = None
        self.shifted: Token | None = None

    def expression(self, lowest: int = _OR) -> Node:
        """Precedence climbing over operators that bind at least as tightly as `lowest`."""
        tokens = self.tokens
        start = tokens.next
        node = self._operand()
        while (level := self._level()) >= lowest:
            if level == _COMPARE:
                node = self._comparison(node)
                continue
            self._refuse_literal(node, start)
            rest = []
            while self._level() == level:
                sign = tokens.take().text
                if level == _POWER:  # binds to the right
                    with tokens.nested():
                        rest.append(("**", self.number(_POWER)))
                else:
                    rest.append((sign[0], self.number(level + 1)))
            node = Chain(node, tuple(rest))
        return node

    def number(self, lowest: int = _OR) -> Node:
        """An expression that is not bare text or a date."""
        start = self.tokens.next
        node = self.expression(lowest)
        self._refuse_literal(node, start)
        return node

    def _level(self) -> int:
        if self.tokens.sees("="):
            raise self.tokens.fail("To compare, write == here.")
        return _PRECEDENCE.get(self.tokens.next.text, -1) if self.tokens.next.kind == "sign" else -1

    def _refuse_literal(self, node: Node, at: Token) -> None:
        if isinstance(node, Text):
            raise self.tokens.fail(_LITERAL, at)

    def _comparison(self, left: Node) -> Node:
        sign = self.tokens.take()
        right = self.expression(_SUM)
        if self._level() == _COMPARE:
            raise self.tokens.fail("Join two comparisons with &, as in 0 < x & x < 1.")
        for literal, other in ((left, right), (right, left)):
            if isinstance(literal, Text) and not isinstance(unshifted(other), Name):
                raise self.tokens.fail(_LITERAL, sign)
        return Comparison(left, sign.text, right)

    def _operand(self) -> Node:
        tokens = self.tokens
        if sign := tokens.accept("-", "+", "!", "("):
            with tokens.nested():
                if sign != "(":
                    return Apply(sign, self.number(_COMPARE if sign == "!" else _POWER))
                inner = self.expression()
            tokens.expect(")")
            return inner
        if tokens.next.kind in ("end", "sign"):
            raise tokens.fail("Expected a column, a number or a function here.")
        token = tokens.take()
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
        return Name(token.text)

    def call(self, function: Token) -> Node:
        tokens, name = self.tokens, function.text
        if name == "C":
            raise tokens.fail("C() makes dummies, so it cannot stand inside arithmetic.", function)
        if name not in FUNCTIONS:
            hint = suggestion("log" if name == "ln" else name, FUNCTIONS)
            raise tokens.fail(f"There is no function {quoted(name)}. {hint}", function)
        tokens.expect("(")
        with tokens.nested():
            node = self.number()
        if name in ELEMENTWISE:
            node = Apply(name, node)
        elif name == "winsor":
            self.winsorized = function
            node = self._winsor(node)
        elif name != "I":
            self.shifted = function
            periods = self._periods() if tokens.accept(",") else 1
            shifted = Lag(node, -periods if name == "lead" else periods)
            node = Chain(node, (("-", shifted),)) if name == "diff" else shifted
        tokens.expect(")")
        return node

    def _periods(self) -> int:
        sign = -1 if self.tokens.accept("-") else 1
        token = self.tokens.next
        if token.kind != "number" or not token.text.isdigit() or float(token.text) > limits.LAGS:
            raise self.tokens.fail("Expected a whole number of periods here.")
        return sign * int(float(self.tokens.take().text))

    def _winsor(self, argument: Node) -> Node:
        tokens = self.tokens
        tokens.expect(",", "Expected the share to clip here, as in winsor(x, 0.01).")
        if tokens.next.kind != "number" or not 0 <= float(tokens.next.text) < 0.5:
            raise tokens.fail("Expected the share to clip in each tail, below 0.5, such as 0.01.")
        share = float(tokens.take().text)
        if not tokens.accept(","):
            return Winsor(argument, share, ())
        if tokens.next.text != "by":
            raise tokens.fail("Expected by= here, as in winsor(x, 0.01, by=year).")
        tokens.take()
        tokens.expect("=")
        return Winsor(argument, share, self.dimension())

    def dimension(self) -> Dimension:
        columns = [self.tokens.column()]
        while self.tokens.accept("^"):
            columns.append(self.tokens.column())
            if len(columns) > limits.FORMULA_DEPTH:
                raise self.tokens.fail("This combines too many columns.")
        return tuple(dict.fromkeys(columns))


def parse_condition(text: str, flag: str = "--where") -> Node:
    """The tree of a --where or a --filter."""
    parser = ExpressionParser(text)
    node = parser.number()
    parser.tokens.finish("Expected an operator here. Join conditions with & or |.")
    if parser.winsorized:
        message = f"winsor() works on the rows that {flag} keeps, so it cannot choose them."
        raise parser.tokens.fail(message, parser.winsorized)
    if parser.shifted and flag == "--filter":
        message = "--filter acts before lags are taken. Put this condition in --where."
        raise parser.tokens.fail(message, parser.shifted)
    return node


def parse_conditions(texts: Sequence[str], flag: str) -> Node | None:
    """One condition that holds where all of these do."""
    if not texts:
        return None
    first, *rest = (parse_condition(text, flag) for text in texts)
    return Chain(first, tuple(("&", node) for node in rest)) if rest else first


_LITERAL = "Text and dates can only be compared with a column. Quote a name with `backticks`."
