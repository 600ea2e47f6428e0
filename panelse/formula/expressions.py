"""Parses arithmetic: the language of I(), of function arguments and of --where."""

from collections.abc import Sequence
from datetime import date

from panelse.common import limits
from panelse.common.messages import quoted, suggestion
from panelse.common.stata_and_r import our_function
from panelse.engine.batch import Dimension
from panelse.formula.functions import FUNCTIONS, GroupFunction, RowFunction, TimeFunction
from panelse.formula.tokens import Token, Tokens
from panelse.formula.tree import (
    Call,
    Chain,
    Comparison,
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

# As in R: & and | bind more loosely than comparisons, so `a > 1 & b < 2` needs no brackets.
_OR, _AND, _COMPARE, _SUM, _PRODUCT, _POWER = range(6)
_PRECEDENCE = {
    sign: level
    for level, signs in enumerate(["| ||", "& &&", "< <= > >= == !=", "+ -", "* /", "** ^"])
    for sign in signs.split()
}
_LITERAL = "Text and dates can only be compared with a column. Quote a name with `backticks`."


class ExpressionParser:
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
        if self.tokens.next.kind == "name" and self.tokens.next.text == "in":
            return _COMPARE
        return _PRECEDENCE.get(self.tokens.next.text, -1) if self.tokens.next.kind == "sign" else -1

    def _refuse_literal(self, node: Node, at: Token) -> None:
        if isinstance(node, Text):
            raise self.tokens.fail(_LITERAL, at)

    def _comparison(self, left: Node) -> Node:
        sign = self.tokens.take()
        others = self._list() if sign.text == "in" else [self.expression(_SUM)]
        if self._level() == _COMPARE:
            raise self.tokens.fail("Join two comparisons with &, as in 0 < x & x < 1.")
        for right in others:
            for literal, other in ((left, right), (right, left)):
                if isinstance(literal, Text) and not isinstance(unshifted(other), Name):
                    raise self.tokens.fail(_LITERAL, sign)
        if sign.text != "in":
            return Comparison(left, sign.text, others[0])
        literals = tuple(item for item in others if isinstance(item, Number | Text))
        tests: list[Node] = [Membership(left, literals)] if literals else []
        tests += [Comparison(left, "==", it) for it in others if not isinstance(it, Number | Text)]
        return Chain(tests[0], tuple(("|", test) for test in tests[1:])) if tests[1:] else tests[0]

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
        size, item = self.size, self.expression(_SUM)
        match item:
            case Signed("-", Number(value, written)):
                item = Number(-value, f"-{written}")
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

    def call(self, function: Token) -> Node:
        """The arguments and the closing bracket of a call, as the table of functions has them."""
        tokens, name = self.tokens, function.text
        if name in ("C", "offset"):
            raise tokens.fail(f"{name}() is a term of a formula, and cannot stand here.", function)
        if name not in FUNCTIONS and name != "I":
            ours = our_function(name)
            hint = f"Write {ours}." if ours else suggestion(name, [*FUNCTIONS, "I", "C", "offset"])
            raise tokens.fail(f"There is no function {quoted(name)}. {hint}", function)
        tokens.expect("(")
        size = self.size
        with tokens.nested():
            node = self.number()
            match FUNCTIONS.get(name):
                case RowFunction(usage=usage, arguments=count):
                    node = Call(name, (node, *(self._argument(usage) for _ in range(count - 1))))
                case GroupFunction() as statistic:
                    self.statistic = name, function
                    node = Statistic(name, node, self._setting(statistic), self._by())
                case TimeFunction(expand=expand, copies=copies):
                    self.shifted = function
                    node = expand(node, self.periods() if tokens.accept(",") else 1)
                    self.count_operands((copies - 1) * (self.size - size), function)
                    if tokens.sees(":"):
                        raise tokens.fail(
                            "A range makes several terms, so it cannot stand inside another."
                        )
        tokens.expect(")")
        return node

    def _argument(self, usage: str) -> Node:
        self.tokens.expect(",", f"Expected another argument here, as in {usage}.")
        return self.number()

    def periods(self) -> int:
        sign = -1 if self.tokens.accept("-") else 1
        token = self.tokens.next
        if token.kind != "number" or not token.text.isdigit() or float(token.text) > limits.LAGS:
            raise self.tokens.fail("Expected a whole number of periods here.")
        return sign * int(float(self.tokens.take().text))

    def _setting(self, function: GroupFunction) -> float:
        tokens, setting = self.tokens, function.setting
        if setting is None:
            return 0.0
        is_number = tokens.accept(",") and tokens.next.kind == "number"
        if not (is_number and setting.is_valid(float(tokens.next.text))):
            raise tokens.fail(f"Expected {setting.expected}, as in {function.usage}.")
        return float(tokens.take().text)

    def _by(self) -> Dimension:
        if not self.tokens.accept(","):
            return ()
        if self.tokens.next.text != "by":
            raise self.tokens.fail("Expected by= here, as in by=year.")
        self.tokens.take()
        self.tokens.expect("=")
        return self.dimension()

    def dimension(self) -> Dimension:
        columns = [self.tokens.column()]
        while self.tokens.accept("^"):
            columns.append(self.tokens.column())
            if len(columns) > limits.FORMULA_DEPTH:
                raise self.tokens.fail("This combines too many columns.")
        return tuple(dict.fromkeys(columns))


def parse_condition(text: str, flag: str = "--where", names: Names | None = None) -> Node:
    """The tree of a --where or a --filter."""
    parser = ExpressionParser(text, names or Names())
    node = parser.number()
    parser.tokens.finish("Expected an operator here. Join conditions with & or |.")
    if parser.statistic:
        function, token = parser.statistic
        message = f"{function}() works on the rows that {flag} keeps, so it cannot choose them."
        raise parser.tokens.fail(message, token)
    if parser.shifted and flag == "--filter":
        message = "--filter acts before lags are taken. Put this condition in --where."
        raise parser.tokens.fail(message, parser.shifted)
    return node


def parse_conditions(texts: Sequence[str], flag: str, names: Names) -> Node | None:
    """One condition that holds where all of these do."""
    if not texts:
        return None
    first, *rest = (parse_condition(text, flag, names) for text in texts)
    return Chain(first, tuple(("&", node) for node in rest)) if rest else first
