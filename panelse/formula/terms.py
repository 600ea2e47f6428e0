"""The names of regressors, and the canonical form under which two spellings are one term.

`a:b` is `b:a`, `lag(x)` is `lag(x, 1)`, and `ind^year` is `year^ind`. A --let keeps its own name
in the canonical form, since the columns of a study may each define it differently.
"""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Self

from panelse.common.messages import find_name
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.formula.parser import parse_terms
from panelse.formula.tree import Chain, Factor, Name, Names, Node, Number, Statistic, Term
from panelse.options import split_list


@record
class Part:
    """One factor of a regressor: a number, or a C() at one of its levels."""

    written: str
    canonical: str
    variable: str | None = None  # of a C(): what it holds, as written
    level: str | None = None

    @staticmethod
    def of(factor: Factor, level: str | None = None) -> "Part":
        return Part(factor.written, _canonical(factor.written), factor.variable, level)

    def __str__(self) -> str:
        return self.written + self.suffix

    @property
    def suffix(self) -> str:
        return "" if self.level is None else f"[{self.level}]"


class TermName(str):
    """A term's name as it is printed, which also knows the factors that it multiplies."""

    parts: tuple[Part, ...]

    def __new__(cls, text: str, parts: Iterable[Part] = ()) -> Self:
        """Without parts, it is a plain name such as Intercept."""
        name = super().__new__(cls, text)
        name.parts = tuple(parts) or (Part(text, text),)
        return name

    @staticmethod
    def of_parts(parts: Sequence[Part]) -> "TermName":
        text = ":".join(map(str, parts))
        return TermName(f"`{text}`" if text == INTERCEPT else text, parts)

    @staticmethod
    def of_term(term: Term) -> "TermName":
        return TermName.of_parts([Part.of(factor) for factor in term])

    @staticmethod
    def of_dimension(columns: Sequence[str], slope: str | None = None) -> "TermName":
        """Of a cluster or a fixed effect, as ind^year, or of its slopes, as ind^year[x]."""
        parts = [Part(name, _spelled(Name(name))) for name in columns]
        name = TermName("^".join(columns), parts)
        if slope is None:
            return name
        text = f"{name}[{slope}]"
        return TermName(text, [Part(text, f"{name.canonical}[{_canonical(slope)}]")])

    @cached_property
    def canonical(self) -> str:
        return ":".join(sorted(part.canonical + part.suffix for part in self.parts))

    @property
    def has_level(self) -> bool:
        return any(part.level is not None for part in self.parts)

    @cached_property
    def stem(self) -> "TermName":
        """The term without its levels: C(ind) for C(ind)[3]."""
        bare = [replace(part, level=None) for part in self.parts]
        return TermName.of_parts(bare) if self.has_level else self


class EstimateName(TermName):
    """The name of an --estimate, which is shown unless --drop names it."""


INTERCEPT = TermName("Intercept")
ATT = TermName("ATT")


def distinct_terms(terms: Iterable[TermName]) -> list[TermName]:
    """Each term once, under its first spelling."""
    first: dict[str, TermName] = {}
    for term in terms:
        first.setdefault(term.canonical, term)
    return list(first.values())


def find_term(text: str, terms: Sequence[TermName]) -> TermName | None:
    """The one term that a user's text means, in whichever spelling."""
    if (found := find_name(text, terms)) is not None:
        return found
    meant = read_terms(text)
    return next(iter(same_as(meant[0], terms)), None) if len(meant) == 1 else None


def named(name: str, terms: Sequence[TermName]) -> list[TermName]:
    """A term in all its spellings, all the dummies of C(ind), or the lags of lag(x, 1:3)."""
    if term := find_term(name, terms):
        return same_as(term, terms)
    stems = list(dict.fromkeys(term.stem for term in terms))
    stem = find_name(name, stems)
    meant = [it for one in ([stem] if stem else read_terms(name)) for it in same_as(one, stems)]
    return [term for stem in meant for term in terms if term.stem == stem]


def same_as(term: TermName, terms: Iterable[TermName]) -> list[TermName]:
    """The terms that are spellings of this one. Case may differ if that is unambiguous."""
    alike = [it for it in terms if it.canonical.casefold() == term.canonical.casefold()]
    exact = [it for it in alike if it.canonical == term.canonical]
    return exact or (alike if len(distinct_terms(alike)) == 1 else [])


@lru_cache(maxsize=4096)
def read_terms(text: str) -> tuple[TermName, ...]:
    """What a user's text names: one term, or one for each lag of a range such as lag(x, 1:3)."""
    if len(columns := split_list([text], "^")) > 1:
        return (TermName.of_dimension([name.strip("`") for name in columns]),)
    choices = [_read_parts(piece) for piece in split_list([text], ":")]
    if sum(len(parts) > 1 for parts in choices) > 2:  # their product could be vast
        return ()
    return tuple(map(TermName.of_parts, product(*choices)))


def _read_parts(text: str) -> list[Part]:
    factor, bracket, level = text.partition(")[")
    if bracket and level.endswith("]"):
        return [replace(part, level=level[:-1]) for part in _read_parts(factor + ")")]
    factors = _factors(text)
    return [Part.of(it) for it in factors] or [Part(text, _spelled(Name(text)))]


def _factors(text: str) -> list[Factor]:
    """The factors that a text spells, or none, as for an unusual name without its backticks."""
    try:
        terms = parse_terms(text, Names())
    except UsageError:
        return []
    is_one_call = len(split_list([text], "+")) == 1 and all(len(term) == 1 for term in terms)
    return [factor for (factor,) in terms] if is_one_call else []


@lru_cache(maxsize=4096)
def _canonical(written: str) -> str:
    if not (factors := _factors(written)):
        return written
    spelled, reference = _spelled(factors[0].node), factors[0].reference
    return f"C({spelled},{reference})" if factors[0].categorical else spelled


def _spelled(node: Node | tuple[object, ...] | object) -> str:
    """One spelling for each meaning. It is only ever compared, never shown."""
    match node:
        case Name(name):
            return name if name.isidentifier() and name != INTERCEPT else f"`{name}`"
        case Number(value):
            return repr(value)
        case Chain(first, rest) if {sign for sign, _ in rest} in ({"+"}, {"*"}, {"&"}, {"|"}):
            operands = sorted(map(_spelled, [first, *(operand for _, operand in rest)]))
            return f"({rest[0][0].join(operands)})"
        case Statistic(function, argument, setting, by, among, weight, window, others):
            return function + _spelled(
                (argument, setting, sorted(by), among, weight, window, others)
            )
        case tuple():
            return f"({','.join(map(_spelled, node))})"
    if isinstance(node, Node):
        return type(node).__name__ + _spelled(tuple(getattr(node, it.name) for it in fields(node)))
    return repr(node)
