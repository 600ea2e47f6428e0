"""The pieces that the arguments of steps are made of."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from panelse.common.messages import listed, quoted, suggestion
from panelse.engine.batch import Dimension
from panelse.formula.expressions import ExpressionParser
from panelse.formula.tokens import Token
from panelse.formula.tree import Names, Node, Pattern

_TRUTH = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
Keywords = Mapping[str, Callable[[], object]]
"""For each keyword of a step, what reads its value."""


class Other(NamedTuple):
    """The data that a step joins or appends: a data set's name, or a path."""

    name: str
    is_path: bool


class Expression(NamedTuple):
    node: Node
    text: str


class StepParser(ExpressionParser):
    def __init__(self, text: str) -> None:
        super().__init__(text, Names())
        self.step = ""
        self.takes_label = False
        self.advice = ""  # for an unknown keyword
        self.keywords: dict[str, Any] = {}  # their values
        self.places: dict[str, Token] = {}  # where each keyword stands

    def arguments(self, known: Keywords | None = None, assigns: bool = False) -> Iterator[Token]:
        """Reads the keywords, and stops at each other argument for the caller to read it.

        With `assigns`, name = … is such an argument unless the name is a keyword.
        """
        tokens = self.tokens
        known = {**(known or {}), **({"label": self.text} if self.takes_label else {})}
        while not tokens.sees(")") and tokens.next.kind != "end":
            self.size = 0
            if tokens.sees_keyword() and (tokens.next.text in known or not assigns):
                name = self.keyword(known, f"{self.step}()", self.places, self.advice)
                self.keywords[name] = known[name]()
            else:
                yield tokens.next
            if not tokens.accept(","):
                break

    def need(self, is_given: object, what: str, usage: str) -> None:
        if not is_given:
            raise self.tokens.fail(f"Expected {what} here, as in {usage}.")

    def new_name(self, taken: Collection[str], usage: str) -> str:
        """The name to the left of an =."""
        self.need(self.tokens.sees_assignment(), "a new column's name and =", usage)
        if self.tokens.next.text in taken:
            raise self.tokens.fail("This name is given twice.")
        name = self.tokens.take().text
        self.tokens.expect("=")
        return name

    def side(self) -> Expression:
        """What stands on one side of a comparison."""
        start, node = self.tokens.next.start, self.arithmetic()
        return Expression(node, self.tokens.since(start))

    def text(self) -> str:
        if self.tokens.next.kind != "text":
            raise self.tokens.fail("Expected text in quotes here.")
        return self.tokens.take().text[1:-1]

    def word(self) -> str:
        """A word or a number, in quotes or not."""
        if self.tokens.next.kind == "text":
            return self.text()
        sign = self.tokens.accept("-") or ""
        if self.tokens.next.kind not in ("name", "number"):
            raise self.tokens.fail("Expected a value here.")
        return sign + self.tokens.take().text

    def constant(self, kind: Callable[[str], float]) -> float:
        """`kind` is int or float."""
        at, word = self.tokens.next, self.word()
        try:
            return kind(word)
        except ValueError:
            whole = "whole " if kind is int else ""
            raise self.tokens.fail(f"Expected a {whole}number here.", at) from None

    def truth(self) -> bool:
        at, word = self.tokens.next, self.word().lower()
        if word not in _TRUTH:
            raise self.tokens.fail("Expected 'yes' or 'no' here.", at)
        return _TRUTH[word]

    def choice(self, *choices: str) -> Callable[[], str]:
        def read() -> str:
            at, word = self.tokens.next, self.word()
            if word not in choices:
                hint = suggestion(word, choices) if len(choices) > 2 else ""
                message = f"Expected {listed(map(quoted, choices), last='or')} here."
                raise self.tokens.fail(f"{message} {hint}" if "mean" in hint else message, at)
            return word

        return read

    def columns(self) -> Dimension:
        """Names joined by ^. Unlike a statistic's groups, they become columns of the result."""
        names: list[str] = []
        while not names or self.tokens.accept("^"):
            names.append(self.column())
        if self.tokens.sees("+"):
            raise self.tokens.fail("Join the columns with ^, as in ind^year.")
        return tuple(dict.fromkeys(names))

    def column(self) -> str:
        if self.tokens.sees_call():
            raise self.tokens.fail("Expected a column here. Make one of this with let() first.")
        return self.tokens.column()

    def column_or_pattern(self) -> str:
        """at, 'ret*' or columns('ret*')."""
        if self.tokens.sees_call("columns"):
            self.tokens.take()
            self.tokens.expect("(")
            pattern = Pattern(self.text())
            self.tokens.expect(")")
            return pattern
        if self.tokens.next.kind == "text":
            return Pattern(text) if "*" in (text := self.text()) else text
        name = self.column()
        if self.tokens.sees("*"):
            raise self.tokens.fail("Put a pattern in quotes, as in 'ret*'.")
        return name

    def column_list(self) -> list[str]:
        """Columns and patterns joined by +."""
        names = [self.column_or_pattern()]
        while self.tokens.accept("+"):
            names.append(self.column_or_pattern())
        return names

    def other(self) -> Other:
        token = self.tokens.next
        is_bare_path = token.kind == "name" and "." in token.text
        if token.kind not in ("name", "backticked", "text") or is_bare_path or token.text == "'-'":
            raise self.tokens.fail("Expected a data set's name here, or a file's path in quotes.")
        return Other(self.text(), True) if token.kind == "text" else Other(self.column(), False)

    def raw(self) -> str:
        """An argument's text, with or without quotes around it."""
        start, text = self.tokens.next, self.tokens.argument()
        return text[1:-1] if start.kind == "text" and text == start.text else text
