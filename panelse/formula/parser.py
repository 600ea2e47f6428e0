"""Parses `y ~ x1 + x2 | effects | endogenous ~ instruments` into terms."""

from collections.abc import Iterable
from dataclasses import replace

from panelse import limits
from panelse.engine.batch import Dimension
from panelse.errors import UsageError
from panelse.formula.expressions import ExpressionParser
from panelse.formula.tokens import Token
from panelse.formula.tree import Factor, Formula, Name, Term

_Terms = dict[frozenset[Factor], Term]  # in the order written; a:b and b:a are one term


def parse_formula(text: str) -> Formula:
    return _FormulaParser(text).formula()


def _unique(terms: Iterable[Term]) -> _Terms:
    found: _Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        limits.check_regressors(len(found), UsageError)
    return found


class _FormulaParser(ExpressionParser):
    _intercept = True

    def formula(self) -> Formula:
        tokens = self.tokens
        start = tokens.next
        outcome = self._factor()
        if outcome.categorical:
            raise tokens.fail("The outcome must be a number, not C().", start)
        tokens.expect("~", "Expected '~' here, as in y ~ x1 + x2. Arithmetic goes in I().")
        exogenous = tuple(self._sum(top=True).values())
        formula = Formula(tokens.text.strip(), outcome, exogenous, self._intercept)
        if tokens.accept("|"):
            if not self._instruments_come_next():
                formula = replace(formula, effects=self._effects(), intercept=False)
            if not formula.effects or tokens.accept("|"):
                formula = self._with_instruments(formula)
        tokens.finish("Expected +, -, *, : or | here. Arithmetic goes in I(), as in I(a / b).")
        if not (formula.exogenous or formula.endogenous or formula.intercept):
            raise tokens.fail("The formula leaves nothing to estimate.")
        if (outcome,) in (*formula.exogenous, *formula.endogenous, *formula.instruments):
            raise tokens.fail("The outcome stands on the right of '~' as well.", start)
        return formula

    def _instruments_come_next(self) -> bool:
        """Whether a '~' comes before the next '|' outside brackets."""
        ahead = ExpressionParser(self.tokens.text).tokens
        while ahead.next.start < self.tokens.next.start:
            ahead.take()
        depth = 0
        while ahead.next.kind != "end" and not (depth == 0 and ahead.sees("~", "|")):
            depth += ahead.sees("(") - ahead.sees(")")
            ahead.take()
        return ahead.sees("~")

    def _effects(self) -> tuple[Dimension, ...]:
        effects: dict[frozenset[str], Dimension] = {}
        while not effects or self.tokens.accept("+"):
            effect = self.dimension()
            effects.setdefault(frozenset(effect), effect)
        return tuple(effects.values())

    def _with_instruments(self, formula: Formula) -> Formula:
        start = self.tokens.next
        endogenous = self._sum()
        self.tokens.expect("~", "Expected '~' and the instruments here.")
        instruments = self._sum()
        exogenous = _unique(formula.exogenous)
        if endogenous.keys() & (exogenous.keys() | instruments.keys()):
            raise self.tokens.fail("An endogenous regressor cannot also be exogenous.", start)
        if not endogenous:
            raise self.tokens.fail("Expected an endogenous regressor here.", start)
        excluded = tuple(term for key, term in instruments.items() if key not in exogenous)
        return replace(formula, endogenous=tuple(endogenous.values()), instruments=excluded)

    def _sum(self, top: bool = False) -> _Terms:
        terms: _Terms = {}
        sign = self.tokens.accept("+", "-") or "+"
        while sign:
            if top and self.tokens.next.kind == "number" and self.tokens.next.text in ("0", "1"):
                self._intercept = (self.tokens.take().text == "1") == (sign == "+")
            elif sign == "+":
                terms.update((k, term) for k, term in self._product().items() if k not in terms)
                limits.check_regressors(len(terms), UsageError)
            else:
                start = self.tokens.next
                for key in self._product():
                    if terms.pop(key, None) is None:
                        message = "'-' removes a term that came before. To subtract, use I(a - b)."
                        raise self.tokens.fail(message, start)
            sign = self.tokens.accept("+", "-") or ""
        return terms

    def _product(self) -> _Terms:
        terms = self._interaction()
        while star := self._operator("*"):
            more = self._interaction()
            crossed = self._cross(terms, more, star)
            terms = _unique([*terms.values(), *more.values(), *crossed.values()])
        return terms

    def _interaction(self) -> _Terms:
        terms = self._atom()
        while colon := self._operator(":"):
            terms = self._cross(terms, self._atom(), colon)
        return terms

    def _operator(self, sign: str) -> Token | None:
        return self.tokens.take() if self.tokens.sees(sign) else None

    def _cross(self, left: _Terms, right: _Terms, at: Token) -> _Terms:
        limits.check_regressors(len(left) * len(right) // 2, UsageError)
        terms = _unique(tuple(dict.fromkeys(a + b)) for a in left.values() for b in right.values())
        if any(len(term) > 20 for term in terms):
            raise self.tokens.fail("This multiplies more than 20 factors.", at)
        return terms

    def _atom(self) -> _Terms:
        if not self.tokens.accept("("):
            return _unique([(self._factor(),)])
        with self.tokens.nested():
            terms = self._sum()
        self.tokens.expect(")")
        return terms

    def _factor(self) -> Factor:
        tokens = self.tokens
        if tokens.next.kind not in ("name", "backticked"):
            raise tokens.fail("Expected a column or a function such as log(x) here.")
        token = tokens.take()
        if token.kind == "backticked" or not tokens.sees("("):
            return Factor(Name(token.text), written=tokens.since(token.start))
        if token.text != "C":
            return Factor(self.call(token), written=tokens.since(token.start))
        tokens.take()
        node = self.number()
        tokens.expect(")")
        return Factor(node, categorical=True, written=tokens.since(token.start))
