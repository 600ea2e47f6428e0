"""The design matrix: the variables of a model, and the dummies that C() stands for."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from panelse.common import limits
from panelse.common.messages import listed, quoted
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension
from panelse.engine.compact import Compact
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.fixed_effects.slopes import Slopes
from panelse.formula.terms import Part, TermName
from panelse.formula.tree import Factor, Formula, Term
from panelse.options.conventions import OWN, Conventions

_WORTH_COMPACTING = 16  # dummies

Coded = tuple[str, int | None]  # a factor as it was written and, of a C(), a level's code


@record
class Design:
    """A model's variables.

    A batch holds the regressors, the excluded instruments and the outcome.
    """

    names: tuple[TermName, ...]
    exogenous: range
    endogenous: range
    instruments: range
    intercept: bool
    effects: tuple[Dimension, ...] = ()
    slopes: tuple[Slopes, ...] = ()  # the fixed effects' own
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each C()'s levels
    bases: Mapping[str, int] = field(default_factory=dict)  # and the code of its base level
    cells: tuple[Dimension, ...] = ()  # the terms that are products of C() alone
    partial_cells: tuple[Dimension, ...] = ()  # those of which ref= or sunab() leave some cells out
    parts: Mapping[str, tuple[Coded, ...]] = field(default_factory=dict)  # of each variable
    event_times: Mapping[str, int] = field(default_factory=dict)  # by the level of a sunab()
    separated: frozenset[str] = frozenset()  # its levels that went, as they predict perfectly
    omitted: frozenset[str] = frozenset()  # regressors that are to be left out
    has_offset: bool = False
    conventions: Conventions = OWN

    @property
    def absorbed(self) -> tuple[Dimension, ...]:
        """The fixed effects, and a dimension for each of their slopes."""
        return (*self.effects, *(slope for each in self.slopes for slope in each.variables))

    @property
    def has_constant(self) -> bool:
        return self.intercept or bool(self.effects)

    @property
    def outcome(self) -> TermName:
        return self.names[-1]

    def is_dummy(self, name: str) -> bool:
        """Whether a variable is made of the levels of C() alone."""
        parts = self.parts.get(name, ())
        return bool(parts) and all(code is not None for _, code in parts)

    @staticmethod
    def plain(names: Sequence[str], effects: tuple[Dimension, ...] = ()) -> "Design":
        """A design without instruments, with an intercept or else fixed effects."""
        terms = tuple(map(TermName, names))
        return Design(terms, range(len(names) - 1), range(0), range(0), not effects, effects)


def all_terms(formula: Formula) -> list[Term]:
    return [*formula.right_side, (formula.outcome,)]


def key_of(factor: Factor) -> Dimension:
    return (factor.written,)


def cells_of(formula: Formula) -> tuple[Dimension, ...]:
    terms = (term for term in formula.exogenous if all(factor.categorical for factor in term))
    return tuple(tuple(factor.written for factor in term) for term in terms)


def width(formula: Formula, levels: Mapping[Factor, int], dropping: int = 0) -> int:
    """How many variables the terms make, with so many of each factor's levels left out."""
    return sum(
        math.prod(max(levels[factor] - dropping, 1) for factor in term if factor.categorical)
        for term in all_terms(formula)
    )


class Recipe(NamedTuple):
    """How to make one variable: its term's numeric part, times the dummies of some levels."""

    source: int | None  # the numeric part's place in a batch's values, if there is one
    levels: tuple[tuple[Dimension, int], ...]  # each C(), and its level's code

    @property
    def is_plain_dummy(self) -> bool:
        return self.source is None and len(self.levels) == 1


@record
class Dummies:
    """Turns a batch of the terms' numeric parts into one of the model's variables."""

    recipes: tuple[Recipe, ...]

    def __call__(self, batch: Batch) -> Batch:
        values = np.empty((len(self.recipes), len(batch)))
        for row, recipe in zip(values, self.recipes, strict=True):
            masks = [batch.keys[dimension] == code for dimension, code in recipe.levels]
            row[:] = masks.pop() if recipe.source is None else batch.values[recipe.source]
            for mask in masks:
                row *= mask
        return batch.with_values(values)

    def expanded(self, rows: Rows) -> Rows:
        """The model's variables, with their compact form if many are plain dummies."""
        whole = rows.map(self)
        plain = {i: it.levels[0] for i, it in enumerate(self.recipes) if it.is_plain_dummy}
        if len(plain) < _WORTH_COMPACTING:
            return whole
        others = [i for i in range(len(self.recipes)) if i not in plain]
        dense = rows.map(Dummies(tuple(self.recipes[i] for i in others)))
        spans, end = {}, len(others) + 1
        for dimension in dict.fromkeys(dimension for dimension, _ in plain.values()):
            spans[dimension] = slice(end, end := end + len(rows.levels[dimension]))
        matrix = np.zeros((len(self.recipes), end))
        matrix[others, range(len(others))] = 1.0
        matrix[
            list(plain), [spans[dimension].start + code for dimension, code in plain.values()]
        ] = 1.0
        return Compact(dense.read, np.zeros(len(others)), spans, matrix).beside(whole)


def expand(
    formula: Formula, labels: Mapping[Factor, Sequence[str]], event_times: Mapping[str, int]
) -> tuple[Design, Dummies]:
    """A variable for each term and each combination of the levels that it keeps.

    `labels` gives each categorical factor's levels in the sample, in order. Of a sunab(), those
    in `event_times` get a dummy.
    """
    limits.check_regressors(width(formula, {f: len(v) for f, v in labels.items()}, dropping=1) - 1)
    bases = {
        factor.written: _base(factor, levels)
        for factor, levels in labels.items()
        if not factor.staggered
    }
    names, recipes, parts = [], [], []
    ends = [0]  # how many variables the first so many terms make
    source = 0
    for term, kept in _kept_levels(formula, labels, bases, event_times):
        has_number = not all(factor.categorical for factor in term)
        for codes in product(*kept):
            pairs = list(zip(term, codes, strict=True))
            names.append(TermName.of_parts([_part(factor, code, labels) for factor, code in pairs]))
            levels = tuple((key_of(factor), code) for factor, code in pairs if code is not None)
            recipes.append(Recipe(source if has_number else None, levels))
            parts.append(tuple((factor.written, code) for factor, code in pairs))
            limits.check_regressors(len(names) - 1)
        if has_number:
            source += 1
        ends.append(len(names))

    after_exogenous = ends[len(formula.exogenous)]
    after_endogenous = ends[len(formula.exogenous) + len(formula.endogenous)]
    partial = {it.written for it in labels if it.staggered or it.reference is not None}
    design = Design(
        names=tuple(names),
        exogenous=range(after_exogenous),
        endogenous=range(after_exogenous, after_endogenous),
        instruments=range(after_endogenous, len(names) - 1),
        intercept=formula.intercept,
        effects=formula.effects,
        labels={factor.written: levels for factor, levels in labels.items()},
        cells=cells_of(formula),
        partial_cells=tuple(cell for cell in cells_of(formula) if partial.intersection(cell)),
        bases=bases,
        event_times=event_times,
        parts=dict(zip(names, parts, strict=True)),
        has_offset=bool(formula.offsets),
    )
    return design, Dummies(tuple(recipes))


def _kept_levels(
    formula: Formula,
    labels: Mapping[Factor, Sequence[str]],
    bases: Mapping[str, int],
    event_times: Mapping[str, int],
) -> Iterator[tuple[Term, list[Sequence[int | None]]]]:
    """Each term, and for each of its factors the codes that get a dummy. A number's is None.

    As in R, a factor loses its base level only if the rest of its term is in the model too.
    """
    terms = all_terms(formula)
    spanned = {frozenset(term) for term in terms[:-1]}
    if formula.intercept or formula.effects:
        spanned.add(frozenset())
    for term in terms:
        kept: list[Sequence[int | None]] = []
        for factor in term:
            if not factor.categorical:
                kept.append([None])
                continue
            rest, codes = frozenset(term) - {factor}, list(range(len(labels[factor])))
            if factor.staggered:
                kept.append([code for code in codes if labels[factor][code] in event_times])
                continue
            # A factor with one level keeps it, to be dropped by name as collinear.
            if factor.reference is not None or (rest in spanned and len(codes) > 1):
                codes.remove(bases[factor.written])
            elif not rest:
                spanned.add(rest)  # a full set of dummies stands in for the constant
            kept.append(codes)
        yield term, kept


def _part(factor: Factor, code: int | None, labels: Mapping[Factor, Sequence[str]]) -> Part:
    return Part.of(factor, None if code is None else labels[factor][code])


def _base(factor: Factor, labels: Sequence[str]) -> int:
    """The code of the level that ref= names, as text or else as a number; or of the lowest."""
    if factor.reference is None:
        return 0
    if factor.reference in labels:
        return labels.index(factor.reference)
    numbers = pl.Series([factor.reference, *labels]).cast(pl.Float64, strict=False)
    if numbers[0] is not None:
        # A 32-bit float's 0.1 is labelled 0.10000000149.
        slack = 1e-7 * abs(numbers[0]) if numbers[0] % 1 else 0.0
        if len(found := ((numbers[1:] - numbers[0]).abs() <= slack).arg_true()) == 1:
            return int(found[0])
    raise DataError(
        f"{factor.written}: the rows used have no level {quoted(factor.reference)}. "
        f"Give ref= one of {listed(map(quoted, labels), limit=12, last='or')}."
    )
