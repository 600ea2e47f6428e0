"""Parses `y ~ x1 + x2 | fixed effects | endogenous ~ instruments` into terms."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from panelse.common import limits
from panelse.engine.batch import Dimension
from panelse.errors import UsageError
from panelse.files.table import names_matching, no_match
from panelse.formula.expressions import ExpressionParser
from panelse.formula.functions import SHIFTS
from panelse.formula.tokens import Token, Tokens
from panelse.formula.tree import Call, Factor, Formula, Name, Names, Node, Pattern, Term, Text

COHORT_AND_TIME = "\x1f"  # parts the two in the text of a sunab()
_Terms = dict[frozenset[Factor], Term]  # in the order written; a:b and b:a are one term
_OPERATOR = "Expected +, -, *, : or | here. Arithmetic goes in I(), as in I(a / b)."


def parse_formula(text: str, names: Names | None = None) -> Formula:
    return _FormulaParser(text, names or Names()).formula()


def parse_terms(text: str, names: Names) -> tuple[Term, ...]:
    return _FormulaParser(text, names).terms()


def is_formula(text: str) -> bool:
    """As opposed to a list of terms."""
    tokens = Tokens(text)
    while tokens.next.kind != "end" and not tokens.sees("~"):
        tokens.take()
    return tokens.sees("~")


def parse_names(
    lets: Sequence[str], sets: Sequence[str], columns: Sequence[str] | None = None
) -> Names:
    """Each --let may use those before it, and each --set all of them and the sets before it."""
    names = Names(columns=columns)
    for text in lets:
        parser = _FormulaParser(text, names)
        name, let = parser.new_name("--let", "size = log(at)"), parser.definition()
        names = replace(names, lets={**names.lets, name: let})
    for text in sets:
        parser = _FormulaParser(text, names)
        name, terms = parser.new_name("--set", "controls = pb + size"), parser.terms()
        names = replace(names, sets={**names.sets, name: terms})
    return names


def _unique(terms: Iterable[Term]) -> _Terms:
    found: _Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        limits.check_regressors(len(found), UsageError)
    return found


class _Call(NamedTuple):
    """A function, up to the end of its first argument."""

    function: Token
    argument: Node
    written: str  # the argument


class _FormulaParser(ExpressionParser):
    _intercept = True
    _offsets: tuple[Factor, ...] = ()

    def new_name(self, flag: str, example: str) -> str:
        tokens, token = self.tokens, self.tokens.next
        if token.kind not in ("name", "backticked") or not (tokens.take() and tokens.accept("=")):
            raise tokens.fail(f'{flag} takes a name and then =, as in "{example}".', token)
        if token.text.casefold() in map(str.casefold, [*self.names.lets, *self.names.sets]):
            raise tokens.fail("This name is given twice.", token)
        return token.text

    def terms(self) -> tuple[Term, ...]:
        terms = tuple(self._sum().values())
        self.tokens.finish(_OPERATOR)
        return terms

    def formula(self) -> Formula:
        """outcome ~ terms [| fixed effects] [| endogenous ~ instruments]"""
        tokens = self.tokens
        start = tokens.next
        outcome, *more = self._factors()
        if outcome.categorical or more:
            raise tokens.fail("The outcome must be one number, not C() or a range.", start)
        tokens.expect("~", "Expected '~' here, as in y ~ x1 + x2. Arithmetic goes in I().")
        exogenous = tuple(self._sum(top=True).values())
        formula = Formula(
            tokens.text.strip(), outcome, exogenous, self._intercept, offsets=self._offsets
        )
        if tokens.accept("|"):
            if not self._instruments_come_next():
                formula = self._with_effects(formula)
            if not formula.effects or tokens.accept("|"):
                formula = self._with_instruments(formula)
        tokens.finish(_OPERATOR)
        if not (formula.exogenous or formula.endogenous or formula.intercept or formula.effects):
            raise tokens.fail("The formula leaves nothing to estimate.")
        if (outcome,) in formula.right_side:
            raise tokens.fail("The outcome stands on the right of '~' as well.", start)
        self._check_staggered(formula)
        return formula

    def _check_staggered(self, formula: Formula) -> None:
        found = [term for term in formula.right_side if any(factor.staggered for factor in term)]
        if found and (found[1:] or found[0][1:] or found[0] not in formula.exogenous):
            raise self.tokens.fail("sunab() stands once among the regressors, and by itself.")

    def _instruments_come_next(self) -> bool:
        """Whether a '~' comes before the next '|' outside brackets."""
        ahead = Tokens(self.tokens.text)
        while ahead.next.start < self.tokens.next.start:
            ahead.take()
        depth = 0
        while ahead.next.kind != "end" and not (depth == 0 and ahead.sees("~", "|")):
            depth += ahead.sees("(") - ahead.sees(")")
            ahead.take()
        return ahead.sees("~")

    def _with_effects(self, formula: Formula) -> Formula:
        """As in firm + ind^year + state[year, size]."""
        tokens = self.tokens
        effects: dict[frozenset[str], Dimension] = {}
        slopes: dict[tuple[Dimension, Factor], None] = {}
        while not effects or tokens.accept("+"):
            effect = self.dimension()
            effect = effects.setdefault(frozenset(effect), effect)
            if not tokens.accept("["):
                continue
            while True:
                start = tokens.next
                for factor in self._factors():
                    slopes[effect, factor] = None
                    if factor.categorical or len(slopes) > limits.EFFECT_SLOPES:
                        most = limits.EFFECT_SLOPES
                        raise tokens.fail(
                            f"A fixed effect takes slopes on up to {most} numbers.", start
                        )
                if not tokens.accept(","):
                    break
            tokens.expect("]")
        return replace(
            formula, effects=tuple(effects.values()), slopes=tuple(slopes), intercept=False
        )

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
        """Terms joined by + and -. Only at the `top` can 0, 1 and offset() stand among them."""
        terms: _Terms = {}
        sign = self.tokens.accept("+", "-") or "+"
        while sign:
            if top and self.tokens.next.kind == "number" and self.tokens.next.text in ("0", "1"):
                self._intercept = (self.tokens.take().text == "1") == (sign == "+")
            elif top and sign == "+" and self.tokens.sees_call("offset"):
                self._offsets += (self._offset(),)
            elif sign == "+":
                terms.update((k, term) for k, term in self._product().items() if k not in terms)
                limits.check_regressors(len(terms), UsageError)
            else:
                start = self.tokens.next
                for key in self._product():
                    may_match = any(it.is_pattern for term in terms for it in term)
                    if terms.pop(key, None) is None and not may_match:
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
        tokens = self.tokens
        is_name = tokens.next.kind in ("name", "backticked") and not self.tokens.sees_call()
        if is_name and tokens.next.text in self.names.sets:
            return _unique(self.names.sets[tokens.take().text])
        if tokens.sees_call("columns"):
            return _unique((factor,) for factor in self._columns())
        if not tokens.accept("("):
            return _unique((factor,) for factor in self._factors())
        with tokens.nested():
            terms = self._sum()
        tokens.expect(")")
        return terms

    def _factors(self) -> list[Factor]:
        """One, or several from a range of lags."""
        tokens, self.size = self.tokens, 0
        if tokens.next.kind not in ("name", "backticked"):
            raise tokens.fail("Expected a column or a function such as log(x) here.")
        if self.tokens.sees_call(*SHIFTS):
            return self._shifts()
        if self.tokens.sees_call("C"):
            return [self._categorical()]
        if tokens.sees_call("sunab"):
            return [self._staggered()]
        token = tokens.take()
        node = self.call(token) if token.kind == "name" and tokens.sees("(") else self.named(token)
        return [Factor(node, written=tokens.since(token.start))]

    def _columns(self) -> list[Factor]:
        """The file's columns that match or, until it is open, one factor that stands for them."""
        tokens, function = self.tokens, self.tokens.take()
        tokens.expect("(")
        if tokens.next.kind != "text":
            raise tokens.fail("Expected a pattern in quotes here, as in columns('ind_*').")
        pattern = Pattern(tokens.take().text[1:-1])
        tokens.expect(")")
        if self.names.columns is None:
            return [Factor(Name(pattern), written=tokens.since(function.start))]
        if not (names := names_matching(pattern, self.names.columns)):
            raise no_match(pattern, self.names.columns)
        return [Factor(Name(it), written=it if it.isidentifier() else f"`{it}`") for it in names]

    def _staggered(self) -> Factor:
        """A dummy for each cohort and time. `sample/staggered.py` reads the pair of them."""
        tokens = self.tokens
        function, cohort, cohort_text = self._opened()
        tokens.expect(",", "Expected the time column here, as in sunab(cohort, year).")
        start, time = tokens.next.start, self.number()
        names = cohort_text, tokens.since(start)
        tokens.expect(")")
        known = Call("fill", (Call("text", (cohort,)), Text("")))
        node = Call("concat", (known, Text(COHORT_AND_TIME), time))
        return Factor(node, True, tokens.since(function.start), None, "event time", names)

    def _opened(self) -> _Call:
        function = self.tokens.take()
        self.tokens.expect("(")
        start = self.tokens.next.start
        with self.tokens.nested():
            node = self.number()
        if shift := SHIFTS.get(function.text):
            self.count_operands((shift.copies - 1) * self.size, function)
        return _Call(function, node, self.tokens.since(start))

    def _offset(self) -> Factor:
        function, node, _ = self._opened()
        self.tokens.expect(")")
        return Factor(node, written=self.tokens.since(function.start))

    def _shifts(self) -> list[Factor]:
        tokens = self.tokens
        function, node, argument = self._opened()
        first = self.periods() if tokens.accept(",") else 1
        if not tokens.accept(":"):
            tokens.expect(")")
            return [
                Factor(
                    SHIFTS[function.text].expand(node, first),
                    written=tokens.since(function.start),
                )
            ]
        end, last = tokens.next, self.periods()
        if not 0 <= last - first < limits.LAG_RANGE:
            raise tokens.fail(
                f"A range of lags must go from low to high, and can make up to {limits.LAG_RANGE} "
                "terms.",
                end,
            )
        tokens.expect(")")
        return [
            Factor(
                SHIFTS[function.text].expand(node, k),
                written=f"{function.text}({argument}, {k})",
            )
            for k in range(first, last + 1)
        ]

    def _categorical(self) -> Factor:
        tokens, reference = self.tokens, None
        function, node, variable = self._opened()
        if tokens.accept(","):
            if tokens.next.text != "ref" or not (tokens.take() and tokens.accept("=")):
                raise tokens.fail("Expected ref= here, as in C(rel, ref=-1) or C(ex, ref='NYSE').")
            sign = tokens.accept("-") or ""
            if tokens.next.kind not in ("number", "text", "date"):
                raise tokens.fail("Expected a level here: a number, or text in quotes.")
            level = tokens.take()
            reference = sign + (level.text[1:-1] if level.kind == "text" else level.text)
        tokens.expect(")")
        return Factor(node, True, tokens.since(function.start), reference, variable)
