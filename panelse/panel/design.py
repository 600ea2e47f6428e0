"""The variables of a model, by name and by place, and the dummies that C() stands for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from panelse import limits
from panelse.engine.batch import Batch, Dimension
from panelse.formula.tree import Factor, Formula, Term

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Design:
    """A batch's values are the regressors, then the excluded instruments, then the outcome."""

    names: tuple[str, ...]
    exogenous: range
    endogenous: range
    instruments: range
    intercept: bool
    effects: tuple[Dimension, ...] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each C()'s levels
    cells: tuple[Dimension, ...] = ()  # the terms that are products of C() alone
    of_levels: frozenset[str] = frozenset()  # the variables that a level of some C() makes
    omitted: frozenset[str] = frozenset()  # regressors that are to be left out

    @property
    def has_constant(self) -> bool:
        return self.intercept or bool(self.effects)

    @property
    def outcome(self) -> str:
        return self.names[-1]

    @staticmethod
    def plain(names: Sequence[str], effects: tuple[Dimension, ...] = ()) -> "Design":
        """Exogenous regressors and then the outcome, with an intercept or else effects."""
        return Design(tuple(names), range(len(names) - 1), range(0), range(0), not effects, effects)


def all_terms(formula: Formula) -> list[Term]:
    return [*formula.exogenous, *formula.endogenous, *formula.instruments, (formula.outcome,)]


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


@dataclass(frozen=True)
class Dummies:
    """Makes each variable from a term's numeric part and the levels that it stands for."""

    recipes: tuple[tuple[int | None, tuple[tuple[Dimension, int], ...]], ...]

    def __call__(self, batch: Batch) -> Batch:
        values = np.empty((len(self.recipes), len(batch)))
        for row, (source, levels) in zip(values, self.recipes, strict=True):
            row[:] = 1.0 if source is None else batch.values[source]
            for dimension, code in levels:
                row *= batch.keys[dimension] == code
        return batch.holding(values)


def expand(formula: Formula, labels: Mapping[Factor, Sequence[str]]) -> tuple[Design, Dummies]:
    """`labels` gives each categorical factor's levels in the sample, in order."""
    limits.check_regressors(width(formula, {f: len(v) for f, v in labels.items()}, dropping=1) - 1)
    terms = all_terms(formula)
    # As in R, a factor loses its lowest level only if the rest of its term is in the model too.
    spanned = {frozenset(term) for term in terms[:-1]}
    if formula.intercept or formula.effects:
        spanned.add(frozenset())
    names, recipes, ends = [], [], [0]
    source = 0
    for term in terms:
        choices: list[Sequence[int | None]] = []
        for factor in term:
            rest = frozenset(term) - {factor}
            if not factor.categorical:
                choices.append([None])
                continue
            count = len(labels[factor])
            # A factor with one level keeps it, to be dropped by name as collinear.
            choices.append(range(rest in spanned and count > 1, count))
            if not rest:
                spanned.add(rest)
        numeric = not all(factor.categorical for factor in term)
        for codes in product(*choices):
            pairs = list(zip(term, codes, strict=True))
            names.append(
                ":".join(f.written + ("" if c is None else f"[{labels[f][c]}]") for f, c in pairs)
            )
            levels = tuple((key_of(f), code) for f, code in pairs if code is not None)
            recipes.append((source if numeric else None, levels))
            limits.check_regressors(len(names) - 1)
        source += numeric
        ends.append(len(names))
    first = ends[len(formula.exogenous)]
    second = ends[len(formula.exogenous) + len(formula.endogenous)]
    design = Design(
        tuple(f"`{name}`" if name == INTERCEPT else name for name in names),
        range(first),
        range(first, second),
        range(second, len(names) - 1),
        formula.intercept,
        formula.effects,
        labels={factor.written: levels for factor, levels in labels.items()},
        cells=cells_of(formula),
        of_levels=frozenset(name for name, (_, at) in zip(names, recipes, strict=True) if at),
    )
    return design, Dummies(tuple(recipes))
