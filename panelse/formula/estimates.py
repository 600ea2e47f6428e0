"""Parses --estimate, and works out such a function of the coefficients with its gradient."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from panelse.common import limits
from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.errors import UsageError
from panelse.formula.terms import EstimateName, TermName, find_term
from panelse.formula.tokens import mistake
from panelse.options.declaration import split_named

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"`[^`]*`|\[[^]]*\]|'[^']*'|(?<![\w.]){_NUMBER.pattern}|\*\*|\w+|\S")
_CALL = re.compile(r"(\w+)\s*\((.*)\)", re.DOTALL)
_LEVELS = (("+", "-"), ("*", "/"), ("**", "^"))  # from the loosest
# Each function's value and derivative.
_FUNCTIONS: Mapping[str, Callable[[np.float64], tuple[np.float64, np.float64]]] = {
    "exp": lambda x: (np.exp(x), np.exp(x)),
    "log": lambda x: (np.log(x), 1 / x),
    "log1p": lambda x: (np.log1p(x), 1 / (1 + x)),
    "sqrt": lambda x: (np.sqrt(x), 0.5 / np.sqrt(x)),
    "abs": lambda x: (np.abs(x), np.sign(x)),
}
CONSTANTS = ("sd", "mean")


class Operation(NamedTuple):
    left: "Expression"
    sign: str
    right: "Expression"


Expression = float | str | Operation
"""A text names a term or, if the model has no such term, calls a function."""


class Value(NamedTuple):
    value: np.float64
    gradient: Floats | np.float64  # in the terms
    degree: int  # 0 for a constant, 1 if it is linear in the terms, and 2 otherwise


@record
class Estimate:
    name: EstimateName
    expression: Expression

    @staticmethod
    def parse(text: str) -> "Estimate":
        name, expression = split_named(text, '--estimate takes a name and =, as in "total = a + b"')
        return Estimate(EstimateName(name.strip("`")), _parse(expression.strip()))

    def unknown(self, terms: Sequence[TermName]) -> list[str]:
        return [it for it in _names(self.expression, terms) if not _called(it, CONSTANTS)]

    def functions(self, terms: Sequence[TermName]) -> list[str]:
        """Its calls that mean a function of coefficients, in a model with these terms."""
        return [] if self.unknown(terms) else list(_calls(self.expression, terms))

    def evaluate(
        self, terms: Sequence[TermName], values: Floats, constant: Callable[[str, str], float]
    ) -> Value:
        """`constant` gives the sd or the mean of a variable."""

        def of(expression: Expression) -> Value:
            if isinstance(expression, Operation):
                return _combined(of(expression.left), expression.sign, of(expression.right))
            if isinstance(expression, float):
                return Value(np.float64(expression), np.float64(0), 0)
            if term := find_term(expression, terms):
                position = terms.index(term)
                return Value(values[position], np.eye(1, len(terms), position)[0], 1)
            if call := _called(expression, CONSTANTS):
                return of(constant(*call))
            name, argument = _called(expression, _FUNCTIONS) or ("", "")
            inner = of(_parse(argument))
            value, derivative = _FUNCTIONS[name](inner.value)
            return Value(value, _scaled(inner, derivative), 2 * bool(inner.degree))

        with np.errstate(all="ignore"):
            return of(self.expression)


def _called(text: str, functions: Sequence[str] | Mapping[str, object]) -> tuple[str, str] | None:
    call = _CALL.fullmatch(text)
    return (call[1], call[2].strip()) if call and call[1] in functions else None


def _names(expression: Expression, terms: Sequence[TermName]) -> Iterator[str]:
    """The texts in it that are neither terms nor functions of them."""
    if isinstance(expression, Operation):
        yield from (*_names(expression.left, terms), *_names(expression.right, terms))
    elif isinstance(expression, str) and not find_term(expression, terms):
        call = _called(expression, _FUNCTIONS)
        yield from _names(_parse(call[1]), terms) if call else [expression]


def _calls(expression: Expression, terms: Sequence[TermName]) -> Iterator[str]:
    if isinstance(expression, Operation):
        yield from (*_calls(expression.left, terms), *_calls(expression.right, terms))
    elif isinstance(expression, str) and not find_term(expression, terms):
        call = _called(expression, _FUNCTIONS)
        yield from (expression, *_calls(_parse(call[1]), terms)) if call else ()


def _scaled(inner: Value, derivative: np.float64) -> Floats | np.float64:
    """The chain rule. What does not depend on a term has no slope in it, even where undefined."""
    return np.where(inner.gradient != 0, derivative * inner.gradient, 0.0)


def _combined(left: Value, sign: str, right: Value) -> Value:
    a, b = left.value, right.value
    if sign in ("+", "-"):
        factor = np.float64(1 if sign == "+" else -1)
        value, slopes = a + factor * b, (np.float64(1), factor)
        degree = max(left.degree, right.degree)
    elif sign == "*":
        value, slopes, degree = a * b, (b, a), left.degree + right.degree
    elif sign == "/":
        value, slopes, degree = a / b, (1 / b, -a / b**2), left.degree + 2 * right.degree
    else:
        value, slopes = a**b, (b * a ** (b - 1), a**b * np.log(a))
        degree = 2 * (left.degree + right.degree)
    return Value(value, _scaled(left, slopes[0]) + _scaled(right, slopes[1]), min(degree, 2))


def _parse(text: str) -> Expression:
    tokens = list(_TOKEN.finditer(text))
    if len(tokens) > 3 * limits.FORMULA_DEPTH:
        raise UsageError(f"An --estimate takes up to {limits.FORMULA_DEPTH} terms.")
    return _tree(text, tokens, len(text))


def _tree(text: str, tokens: Sequence[re.Match[str]], end: int) -> Expression:
    """Splits at the loosest operator outside brackets. Brackets may belong to a term's name."""
    if not tokens:
        raise mistake(text, end, "--estimate expected a term or a number here.")
    words = [token[0] for token in tokens]
    depths = np.cumsum([(word == "(") - (word == ")") for word in words])
    if depths.min() < 0 or depths[-1]:
        raise mistake(text, tokens[0].start(), "The brackets of this --estimate do not pair up.")
    operators = [sign for level in _LEVELS for sign in level]
    for level in _LEVELS:
        if level is _LEVELS[-1] and words[0] in _LEVELS[0]:
            return Operation(0.0, words[0], _tree(text, tokens[1:], end))
        places = [i for i, word in enumerate(words) if word in level and not depths[i]]
        if places := [i for i in places if i and words[i - 1] not in operators]:
            i = places[0] if level is _LEVELS[-1] else places[-1]
            left = _tree(text, tokens[:i], tokens[i].start())
            return Operation(left, words[i], _tree(text, tokens[i + 1 :], end))
    if words[0] == "(" and depths[:-1].all():
        return _tree(text, tokens[1:-1], tokens[-1].start())
    if words[0] in operators:
        return _tree(text, [], tokens[0].start())
    operand = text[tokens[0].start() : tokens[-1].end()]
    return float(operand) if _NUMBER.fullmatch(operand) else operand
