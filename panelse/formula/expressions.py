"""Parses expressions with their calls: the language of I(), of --let, of --where and of steps."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from panelse.common import limits
from panelse.common.messages import counted, listed, quoted, suggestion
from panelse.common.stata_and_r import our_function
from panelse.engine.batch import Dimension
from panelse.errors import UsageError
from panelse.formula.functions import FUNCTIONS
from panelse.formula.functions.records import (
    Combination,
    GroupFunction,
    OfGroups,
    RowFunction,
    Setting,
    Shorthand,
    TimeFunction,
    Transformation,
    Type,
)
from panelse.formula.operators import OperatorParser, with_sign
from panelse.formula.stepwise import STEPWISE
from panelse.formula.tokens import Token
from panelse.formula.tree import (
    Call,
    Chain,
    Comparison,
    Let,
    Names,
    Node,
    Number,
    Statistic,
    Text,
    Window,
    operands,
)

_KEYWORD_NEXT = r"\s*\w+\s*=(?!=)"
_ROW_WISE = {"min": "least", "max": "greatest", "sum": "row_sum", "mean": "row_mean"}


class ExpressionParser(OperatorParser):
    def call(self, function: Token) -> Node:
        """The arguments and the closing bracket of a call, as the table of functions has them."""
        tokens, name = self.tokens, function.text
        if name in STEPWISE:
            raise tokens.fail(f"{name}() makes several models, which only fit takes.", function)
        if name in ("C", "offset", "columns", "sunab"):
            raise tokens.fail(f"{name}() is a term of a formula, and cannot stand here.", function)
        if name not in FUNCTIONS and name != "I":
            ours = our_function(name)
            hint = f"Write {ours}." if ours else suggestion(name, [*FUNCTIONS, "I", "C", "offset"])
            raise tokens.fail(f"There is no function {quoted(name)}. {hint}", function)
        tokens.expect("(")
        with tokens.nested():
            match FUNCTIONS.get(name):
                case RowFunction() as found:
                    node: Node = Call(name, self._arguments(found))
                case Shorthand() as found:
                    node = self._written_out(found, function)
                case GroupFunction() | Transformation() | Combination() as found:
                    node = self._statistic(found, function)
                case TimeFunction() as found:
                    node = self._across_time(found, function)
                case _:
                    node = self.number()
        tokens.expect(")")
        if isinstance(node, Statistic) and name != "I":
            return replace(node, written=tokens.since(function.start))
        return node

    def _listed(self, usage: str) -> list[tuple[Token, Node]]:
        """Arguments without keywords, each with its first token."""
        tokens, found = self.tokens, list[tuple[Token, Node]]()
        while not found or tokens.accept(","):
            if found and tokens.sees_keyword():
                raise tokens.fail(f"This function takes no keywords. Call it as in {usage}.")
            found.append((tokens.next, self.expression()))
        return found

    def _arguments(self, function: RowFunction) -> tuple[Node, ...]:
        given, nodes = self._listed(function.usage), []
        if (wanted := function.arguments(len(given))) is None:
            raise self._miscounted(len(given), function.usage)
        for (start, node), argument in zip(given, wanted, strict=True):
            if isinstance(argument, Setting):
                node = self._checked(node, argument, function.usage, start)
            elif argument is Type.NUMBER:
                self._refuse_literal(node, start)
            nodes.append(node)
        return tuple(nodes)

    def _miscounted(self, count: int, usage: str) -> UsageError:
        message = f"This function cannot take {counted(count, 'argument')}. Call it as in {usage}."
        return self.tokens.fail(message)

    def _checked(self, node: Node, setting: Setting, usage: str, at: Token) -> Number | Text:
        node = with_sign(node)
        is_literal = isinstance(node, Number | Text) and isinstance(node.value, setting.kind)
        if isinstance(node, Number | Text) and is_literal and setting.is_valid(node.value):
            return node
        raise self.tokens.fail(f"Expected {setting.expected}, as in {usage}.", at)

    def _written_out(self, function: Shorthand, at: Token) -> Node:
        size, given = self.size, self._listed(function.usage)
        if len(given) != function.arguments:
            raise self._miscounted(len(given), function.usage)
        self.count_operands(self.size - size, at)  # an argument may appear twice
        node = function.expand(*(node for _, node in given))
        for comparison in (it for it in operands(node) if isinstance(it, Comparison)):
            self._check_sides(comparison.left, comparison.right, at)
        return node

    def _across_time(self, function: TimeFunction, at: Token) -> Node:
        tokens, size, argument = self.tokens, self.size, self.number()
        self.shifted, periods = at, function.default
        if function.takes_periods and tokens.accept(","):
            periods = self.periods()
        if periods is None or (function.default is None and periods < 1):
            raise tokens.fail(f"Expected a number of periods from 1, as in {function.usage}.")
        self.count_operands((function.copies - 1) * (self.size - size), at)
        if tokens.sees(":"):
            raise tokens.fail("A range makes several terms, so it cannot stand inside another.")
        return function.expand(argument, periods)

    def _statistic(self, function: OfGroups, at: Token) -> Statistic:
        """Its argument, any setting, and then its keywords in any order."""
        tokens = self.tokens
        counts_rows = at.text == "count" and (tokens.sees(")") or tokens.sees_keyword())
        node = Statistic(at.text, Number(1.0, "1") if counts_rows else self.number())
        if isinstance(function, Combination):
            while tokens.sees(",") and not re.match(_KEYWORD_NEXT, tokens.text[tokens.next.end :]):
                tokens.take()
                node = replace(node, others=(*node.others, self.number()))
            if not node.others:
                raise self._miscounted(1, function.usage)
        elif function.setting:
            start = tokens.next if not tokens.accept(",") else None
            if start or tokens.sees_keyword():
                message = f"Expected {function.setting.expected}, as in {function.usage}."
                raise tokens.fail(message)
            start, given = tokens.next, self.expression()
            setting = self._checked(given, function.setting, function.usage, start)
            node = replace(node, setting=float(setting.value))
        node = self._with_keywords(node, function, is_open=counts_rows and not tokens.sees(")"))
        if node.window:
            self.shifted = at
        else:
            self.statistic = at.text, at
        return node

    def _with_keywords(self, node: Statistic, function: OfGroups, is_open: bool) -> Statistic:
        """`is_open` says that the first keyword has no comma before it."""
        tokens, known = self.tokens, _keywords_of(function)
        given: dict[str, Token] = {}
        least = None
        while (is_open and not given) or tokens.accept(","):
            if not tokens.sees_keyword() and node.function in _ROW_WISE and not given:
                raise tokens.fail(
                    f"{node.function}() is a statistic of one column. Across the values of a row, "
                    f"write {_ROW_WISE[node.function]}(a, b). For groups, write by= before them."
                )
            keyword = self.keyword(known, f"{node.function}()", given)
            match keyword:
                case "by":
                    node = replace(node, by=self.dimension())
                case "among":
                    node = replace(node, among=self.number())
                case "weight":
                    node = replace(node, weight=self.number())
                case "window":
                    node = replace(node, window=self._window())
                case "min_rows":
                    least = self.periods()
        if node.window and node.by:
            raise tokens.fail("A window lies within the entity, and takes no by=.", given["by"])
        if least is None:
            return node
        if not (node.window and 0 <= least <= node.window.least):
            message = "min_rows= goes with window=, and is at most its number of periods."
            raise tokens.fail(message, given["min_rows"])
        return replace(node, window=replace(node.window, least=least))

    def keyword(
        self, known: Collection[str], owner: str, given: dict[str, Token], advice: str = ""
    ) -> str:
        """Takes a keyword and its =, and adds it to those `given`."""
        tokens, name = self.tokens, self.tokens.next.text
        if not tokens.sees_keyword():
            raise tokens.fail(f"Expected {listed((f'{it}=' for it in known), 20, 'or')} here.")
        if name in given:
            raise tokens.fail("This keyword is given twice.")
        if name not in known:
            hint = suggestion(name, known) if known else ""
            raise tokens.fail(f"{owner} has no keyword {quoted(name)}. {hint} {advice}".strip())
        given[name] = tokens.take()
        tokens.expect("=")
        return name

    def _window(self) -> Window:
        first, start = self.tokens.next, self.periods()
        self.tokens.expect(":", "Expected a range of periods here, as in window=-12:-1.")
        if (end := self.periods()) < start:
            raise self.tokens.fail("A window goes from earlier to later, as in -12:-1.", first)
        return Window(start, end, least=end - start + 1)

    def periods(self) -> int:
        sign = -1 if self.tokens.accept("-") else 1
        token = self.tokens.next
        if token.kind != "number" or not token.text.isdigit() or float(token.text) > limits.LAGS:
            raise self.tokens.fail("Expected a whole number of periods here.")
        return sign * int(float(self.tokens.take().text))

    def dimension(self) -> Dimension:
        """Columns joined by ^. A call stands for a column of its own, named as it is written."""
        columns: list[str] = []
        while not columns or self.tokens.accept("^"):
            if self.tokens.sees_call():
                self.call(function := self.tokens.take())
                columns.append(self.tokens.since(function.start))
            else:
                columns.append(self.tokens.column())
            if len(columns) > limits.FORMULA_DEPTH:
                raise self.tokens.fail("This combines too many columns.")
        return tuple(dict.fromkeys(columns))

    def definition(self) -> Let:
        """The rest of the text, as one expression."""
        node = self.expression()
        self.tokens.finish("Expected an operator here.")
        statistic = self.statistic[0] if self.statistic else None
        return Let(node, self.size, self.tokens.deepest, bool(self.shifted), statistic)


def _keywords_of(function: OfGroups) -> list[str]:
    known = ["by", "among"]
    if isinstance(function, GroupFunction):
        known += ["weight"] if function.takes_weight else []
        known += ["window", "min_rows"] if function.over_window else []
    return known


def parse_condition(text: str, flag: str = "--where", names: Names | None = None) -> Node:
    """The tree of a --where or a --filter."""
    parser = ExpressionParser(text, names or Names())
    node = parser.number()
    parser.tokens.finish("Expected an operator here. Join conditions with & or |.")
    if parser.statistic and flag == "--filter":
        function, token = parser.statistic
        message = f"--filter acts before {function}() is taken. Put this condition in --where."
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
