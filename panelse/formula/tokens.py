"""Cuts text into tokens, and points at a mistake with a caret."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

from panelse.common import limits
from panelse.common.messages import printable, quoted
from panelse.common.records import record
from panelse.common.stata_and_r import SIGNS
from panelse.errors import UsageError

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<date>[0-9]{4}-[01][0-9]-[0-3][0-9]\b)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d][\w.\u0300-\u036f]*)
    | `(?P<backticked>[^`]+)`
    | (?P<text>'[^']*'|"[^"]*")
    | (?P<sign>\*\*|[<>=!]=|&&|\|\||[-+*/^~|:(),=<>!&\[\]]|%(?!in%|%))
    | (?P<end>\Z)
    | (?P<stray>.)
    )""",
    re.VERBOSE | re.DOTALL,
)

_BRACKET, _EQUALS = re.compile(r"\s*\("), re.compile(r"\s*=(?!=)")


@record
class Token:
    kind: str
    text: str
    start: int
    end: int


def mistake(text: str, position: int, message: str) -> UsageError:
    start = max(0, position - 50)
    before = ("…" if start else "") + printable(re.sub(r"\s", " ", text[start:position]))
    after = printable(re.sub(r"\s", " ", text[position : position + 25]))
    more = "…" if len(text) > position + 25 else ""
    from rich.cells import cell_len

    return UsageError(f"{message}\n  {before}{after}{more}\n  {' ' * cell_len(before)}^")


class Mentions(NamedTuple):
    names: list[str]  # of columns, --lets and --sets
    functions: set[str]
    groups: list[str]  # those of the names that follow by=, or stand in a C()


def mentions(text: str) -> Mentions:
    """What a text refers to, found without parsing it, and so before its names are defined."""
    found, is_grouping = Mentions([], set(), []), False
    tokens = [(it.lastgroup, it[it.lastgroup or 0]) for it in _TOKEN.finditer(text)]
    for (kind, word), (_, following) in pairwise(tokens):
        if kind == "name" and following == "(":
            found.functions.add(word)
        elif kind in ("name", "backticked"):
            found.names.append(word)
            found.groups.extend([word] if is_grouping else [])
        opens = (word, following) in (("by", "="), ("C", "("))
        is_grouping = opens or (is_grouping and word != ")")
    return found


class Tokens:
    """A cursor over the tokens of one formula or condition."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise UsageError(f'Give one formula as text, such as "y ~ x", not {quoted(text)}.')
        if len(text) >= limits.FORMULA_LENGTH:
            raise UsageError(
                f"A formula must be shorter than {limits.FORMULA_LENGTH:,} characters. "
                "Write dummies as C(x), and runs of lags as lag(x, 1:12)."
            )
        self.text = text
        self.depth = 0
        self.deepest = 0
        self._end = 0
        self.next = self._read(0)

    def _read(self, position: int) -> Token:
        match = _TOKEN.match(self.text, position)
        assert match is not None and match.lastgroup is not None
        kind, start = match.lastgroup, match.end() - len(match[0].lstrip())
        if kind == "stray":
            unclosed = match[kind] in "`'\""
            hint = (
                "This quote is empty or never closed."
                if unclosed
                else SIGNS.get(match[kind], _STRAY)
            )
            raise mistake(self.text, start, hint)
        return Token(kind, match[kind], start, match.end())

    def take(self) -> Token:
        token, self._end = self.next, self.next.end
        self.next = self._read(token.end)
        return token

    def sees(self, *signs: str) -> bool:
        return self.next.kind == "sign" and self.next.text in signs

    def sees_call(self, *functions: str) -> bool:
        """Whether a call comes next: of one of these functions, or else of any."""
        is_call = self.next.kind == "name" and self._is_followed_by(_BRACKET)
        return is_call and (not functions or self.next.text in functions)

    def sees_keyword(self) -> bool:
        """Whether a name and = come next."""
        return self.next.kind == "name" and self._is_followed_by(_EQUALS)

    def sees_assignment(self) -> bool:
        """As `sees_keyword`, but the name may stand in backticks."""
        return self.next.kind in ("name", "backticked") and self._is_followed_by(_EQUALS)

    def _is_followed_by(self, pattern: re.Pattern[str]) -> bool:
        return pattern.match(self.text, self.next.end) is not None

    def accept(self, *signs: str) -> str | None:
        return self.take().text if self.sees(*signs) else None

    def expect(self, sign: str, message: str | None = None) -> None:
        if not self.accept(sign):
            raise self.fail(message or f"Expected '{sign}' here.")

    def column(self) -> str:
        if self.next.kind not in ("name", "backticked"):
            raise self.fail("Expected a column name here.")
        return self.take().text

    def argument(self) -> str:
        """The text up to the next comma or closing bracket, for another parser."""
        start, depth = self.next, 0
        while self.next.kind != "end" and (depth or not self.sees(",", ")")):
            depth += self.sees("(", "[") - self.sees(")", "]")
            self.take()
        if self.next is start:
            raise self.fail("Expected a value here.")
        return self.since(start.start)

    def finish(self, message: str) -> None:
        if self.next.kind != "end":
            raise self.fail(message)

    def since(self, start: int) -> str:
        return self.text[start : self._end]

    def fail(self, message: str, at: Token | None = None) -> UsageError:
        return mistake(self.text, (at or self.next).start, message)

    @contextmanager
    def nested(self, levels: int = 1) -> Iterator[None]:
        self.depth += levels
        self.deepest = max(self.deepest, self.depth)
        if self.depth >= limits.FORMULA_DEPTH:
            raise self.fail(f"This is nested {limits.FORMULA_DEPTH} deep, which is the limit.")
        yield
        self.depth -= levels


_STRAY = "This character has no meaning here. Put backticks around an unusual name: `R&D %`."
