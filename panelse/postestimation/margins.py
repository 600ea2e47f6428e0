"""Average marginal effects, as a map of the coefficients.

With η = x'b, F the outcome's mean given η, and f = F', the margin is the mean over the rows of
    for a number v:   m = f(η)·∂η/∂v
    for a change:     m = F(η₁) − F(η₀)
Its gradient in b is the mean of ∂m/∂η·x, plus a direct part in the terms that hold the variable.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from panelse.common.messages import Note, listed
from panelse.common.records import record
from panelse.engine.algebra import cross, gram
from panelse.engine.batch import Batch, Floats, part_column
from panelse.engine.moments import Moments
from panelse.errors import DataError
from panelse.fixed_effects.absorbing import absorb, solve_effects
from panelse.formula.terms import TermName
from panelse.formula.tree import Factor, Formula, columns_in
from panelse.methods.context import Context
from panelse.models.collinearity import COLLINEAR
from panelse.models.derived import Derived
from panelse.models.fit import Fit, Predictor, WeightedForm
from panelse.models.likelihood.base import LEAST_CURVATURE, with_unit_weights
from panelse.sample.design import Design
from panelse.sample.estimation_sample import Sample


@record
class _Variable:
    name: TermName
    factor: Factor
    change: tuple[int, int] | None  # from one value or level's code to another; else a derivative
    offsets: int  # how many of the offsets are this very variable

    def columns(self, batch: Batch, design: Design, terms: Sequence[int], value: int) -> Floats:
        """Terms × rows, with the variable held at a value or at a level's code."""
        columns = np.ones((len(terms), len(batch)))
        for column, term in zip(columns, terms, strict=True):
            for written, code in design.parts[design.names[term]]:
                is_held = written == self.factor.written
                if code is None:
                    column *= value if is_held else batch.carried[part_column(written)]
                else:
                    column *= (value if is_held else batch.keys[written,]) == code
        return columns

    def enters(self, design: Design, term: int) -> bool:
        return self.factor.written in dict(design.parts[design.names[term]])

    def values(self, batch: Batch) -> Floats:
        if self.factor.categorical and self.change:
            return np.where(batch.keys[self.factor.written,] == self.change[1], 1.0, 0.0)
        return batch.carried[part_column(self.factor.written)]


def average_margins(formula: Formula, context: Context) -> Context:
    """Reports the margins that can be estimated. Under fixed effects, they widen the fit."""
    sample, fit = context.sample, context.fit
    if not (variables := list(_variables(formula, sample, fit))):
        raise DataError("--margins needs a regressor.")
    reasons = _reasons_to_withhold(formula, sample, fit, variables)
    notes = [
        Note(f"No marginal effect for {listed(names)}: {reason}", loss=True, terms=names)
        for reason in dict.fromkeys(reasons.values())
        for names in [tuple(name for name in reasons if reasons[name] == reason)]
    ]
    if not (variables := [it for it in variables if it.name not in reasons]):
        raise DataError(" ".join(note.text for note in notes))
    margins = _Margins(sample.design, fit.predictor(sample.design), variables)
    means = sample.rows.fold(margins.sums) / sample.moments.weight
    jacobian = means[:, 1:]
    if sample.design.effects:
        fit, jacobian = _through_fixed_effects(sample, fit, margins, jacobian)
    notes += _notes_on_shared_columns(formula)
    names = tuple(variable.name for variable in variables)
    asked = (*names, *reasons)
    derived = Derived(names, means[:, 0], jacobian, asked, len(names), frozenset(names))
    return replace(context, fit=fit, reported=replace(derived, notes=tuple(notes)))


def _variables(formula: Formula, sample: Sample, fit: Fit) -> Iterator[_Variable]:
    """Each factor of the estimated terms and, of a C(), each level but the base."""
    design = sample.design
    factors = {factor.written: factor for term in formula.exogenous for factor in term}
    codes = {
        part: code
        for term in fit.terms[: fit.slopes]
        for part, (_, code) in zip(term.parts, design.parts[term], strict=True)
    }
    numbers = [part.written for part, code in codes.items() if code is None]

    def other_values(batch: Batch) -> dict[str, int]:
        values = {written: batch.carried[part_column(written)] for written in numbers}
        return {written: int(np.sum(it != (it == 1))) for written, it in values.items()}

    others = sample.rows.fold(other_values)
    for part, code in codes.items():
        name, factor = TermName.of_parts([part]), factors[part.written]
        if code is None:
            change = None if others[part.written] else (0, 1)
            yield _Variable(name, factor, change, formula.offsets.count(factor))
        elif code != (base := design.bases[part.written]):
            yield _Variable(name, factor, (base, code), 0)


class _ByRow(NamedTuple):
    margin: Floats  # m
    through_index: Floats  # ∂m/∂η
    positions: list[int]  # of the coefficients whose terms hold the variable
    direct: Floats  # those coefficients × rows: ∂m/∂b at a given η


@record
class _Margins:
    design: Design
    predictor: Predictor
    variables: Sequence[_Variable]

    def sums(self, batch: Batch) -> Floats:
        """Variables × (the margin, then its gradient), summed over the batch."""
        x, weights = self.predictor.regressors(batch), batch.row_weights()
        sums = np.zeros((len(self.variables), 1 + len(x)))
        for total, found in zip(sums, self.by_row(batch), strict=True):
            total[0] = weights @ found.margin
            total[1:] = x @ (weights * found.through_index)
            total[1:][found.positions] += found.direct @ weights
        return sums

    def by_row(self, batch: Batch) -> Iterator[_ByRow]:
        design, predictor, response = self.design, self.predictor, self.predictor.response
        assert response is not None
        index = predictor.index(batch)
        for variable in self.variables:
            positions = [
                i for i, it in enumerate(predictor.variables) if variable.enters(design, it)
            ]
            terms, b = (
                [predictor.variables[i] for i in positions],
                predictor.coefficients[positions],
            )
            if variable.change is None:
                slopes = variable.columns(batch, design, terms, 1)  # each term is linear in it
                _, f, f_prime = response(index)
                slope = b @ slopes + variable.offsets
                yield _ByRow(f * slope, f_prime * slope, positions, slopes * f)
                continue
            ends = []
            for value in variable.change:
                moved = variable.columns(batch, design, terms, value) - batch.values[terms]
                offset = variable.offsets * (value - variable.values(batch))
                mean, f, _ = response(index + b @ moved + offset)
                ends.append((mean, f, moved * f))
            margin, through_index, direct = (to - start for start, to in zip(*ends, strict=True))
            yield _ByRow(margin, through_index, positions, direct)


def _through_fixed_effects(
    sample: Sample, fit: Fit, margins: _Margins, jacobian: Floats
) -> tuple[Fit, Floats]:
    """Counts the error in the fixed effects, as writing them as dummies would.

    With s and h a row's first and minus its second derivative in η, let r be the fit of
    (∂m/∂η)/h on the fixed effects, weighted by h. The effects move with b, which takes the mean of
    h·r·x from the gradient. They also err by themselves, which adds the mean of s·r to the margin.
    That mean joins the fit as a further parameter, whose score is s·r.
    """
    predictor, by_row, n = margins.predictor, fit.by_row, sample.rows.size
    assert by_row is not None

    def working(batch: Batch) -> Batch:
        curvature = by_row(batch.values[-1], predictor.index(batch)).curvature
        curvature = np.maximum(curvature, LEAST_CURVATURE)
        values = np.array([it.through_index for it in margins.by_row(batch)]) / curvature
        return replace(batch, values=values, weights=batch.weighted(curvature))

    rows = with_unit_weights(sample)
    effects = solve_effects(rows.reweigh(working).evaluated(), sample.design.absorbed)

    def fitted(batch: Batch) -> Floats:
        return -effects.remove(batch.with_values(np.zeros((len(jacobian), len(batch))))).values

    def products(batch: Batch) -> tuple[Floats, Floats]:
        h = batch.weighted(by_row(batch.values[-1], predictor.index(batch)).curvature)
        r = fitted(batch)
        return cross(r * h, predictor.regressors(batch)), gram(r, h)

    with_regressors, squares = rows.fold(products)
    # Combinations of the r that are orthonormal, so that their information is the identity.
    scale = np.sqrt(np.where(squares.diagonal() > 0, squares.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(squares / np.outer(scale, scale))
    values, vectors = values[values > 1e-12], vectors[:, values > 1e-12]
    whitening, loadings = (vectors / np.sqrt(values)).T / scale, vectors * np.sqrt(values)
    basis = fit.problem.regressors
    regressors = rows.reweigh(
        lambda batch: replace(working(batch), values=basis(batch.values))
    ).evaluated()
    of_regressors = solve_effects(regressors, sample.design.absorbed)

    def widened(batch: Batch) -> Floats:
        demeaned = of_regressors.remove(batch.with_values(basis(batch.values))).values
        return np.vstack([demeaned, whitening @ fitted(batch)])

    def scores(batch: Batch) -> Batch:
        slope = batch.weighted(by_row(batch.values[-1], predictor.index(batch)).slope)
        return batch.with_values(widened(batch) * slope)

    def weighted(batch: Batch) -> Batch:
        return replace(working(batch), values=widened(batch))

    def added_in(refit: Fit) -> Floats:
        """The sum of h·r·Δη. A row whose level the refit lacks has no change in η."""
        own = refit.problem.sample.rows.levels
        tables = {effect: np.full(len(rows.levels[effect]), np.nan) for effect in refit.effects}
        for effect, table in tables.items():
            table[np.searchsorted(rows.levels[effect].origin, own[effect].origin)] = refit.effects[
                effect
            ]
        other = replace(refit.predictor(sample.design), effects=tables)

        def moved(batch: Batch) -> Floats:
            index = predictor.index(batch)
            h = batch.weighted(by_row(batch.values[-1], index).curvature)
            total: Floats = fitted(batch) @ (h * np.nan_to_num(other.index(batch) - index))
            return total

        changes: Floats = whitening @ rows.fold(moved)
        return changes

    inverse = _beside_identity(fit.inverse_information, len(values))
    wider = replace(
        fit,
        jacobian=_beside_identity(fit.jacobian, len(values)),
        inverse_information=inverse,
        scores=lambda: rows.map(scores),
        weighted_form=WeightedForm(lambda: rows.reweigh(weighted), inverse),
        added_in=added_in,
    )
    return wider, np.hstack([jacobian - with_regressors / n, scale[:, None] * loadings / n])


def _beside_identity(matrix: Floats, size: int) -> Floats:
    wider = np.eye(len(matrix) + size)
    wider[: len(matrix), : len(matrix)] = matrix
    return wider


def _reasons_to_withhold(
    formula: Formula, sample: Sample, fit: Fit, variables: Sequence[_Variable]
) -> dict[TermName, str]:
    """The variables whose margins the model does not determine, each with the reason."""
    in_slopes = {name for _, factor in formula.slopes for name in columns_in(factor.node)}
    absorbed = _absorbed(sample, [it for it in variables if it.name not in fit.terms])
    reasons = {}
    for variable in variables:
        columns = set(columns_in(variable.factor.node))
        others = (offset for offset in formula.offsets if offset != variable.factor)
        if columns & in_slopes:
            reason = "the fixed effects have slopes on it. To count those, write them with C()."
        elif any(columns & set(columns_in(offset.node)) for offset in others):
            reason = "the offset is another function of it. Write it alike in both places."
        elif variable.name in absorbed:
            reason = (
                "the fixed effects absorb its main effect. For the marginal effect of a product "
                "a:b as one variable, write I(a * b)."
            )
        elif _needs_dropped_term(sample, fit, variable):
            reason = (
                "it depends on a term that was dropped, such as an empty cell of two C(). "
                "Merge such levels, or remove the interaction."
            )
        else:
            continue
        reasons[variable.name] = reason
    return reasons


def _absorbed(sample: Sample, variables: Sequence[_Variable]) -> set[TermName]:
    if not (variables and sample.design.effects):
        return set()
    rows = sample.rows.map(lambda b: b.with_values(np.array([it.values(b) for it in variables])))
    total, left = (
        it.fold(Moments.of).comoment.diagonal()
        for it in (rows, absorb(rows, sample.design.absorbed))
    )
    is_absorbed = left <= COLLINEAR**2 * total
    return {it.name for it, gone in zip(variables, is_absorbed, strict=True) if gone}


def _needs_dropped_term(sample: Sample, fit: Fit, variable: _Variable) -> bool:
    """Whether moving the variable breaks the collinearity for which one of its terms went."""
    design, relations = sample.design, fit.problem.relations
    weights = relations.weights[[variable.enters(design, term) for term in relations.dropped]]
    if not len(weights):
        return False
    terms = [term for term in design.exogenous if variable.enters(design, term)]
    weights, (start, end) = weights[:, terms], variable.change or (0, 1)

    def sums(batch: Batch) -> tuple[Floats, Floats]:
        moved = variable.columns(batch, design, terms, end)
        moved -= variable.columns(batch, design, terms, start)
        return np.abs(weights @ moved).sum(axis=1), np.abs(moved).sum(axis=1)

    broken, sizes = sample.rows.fold(sums)
    return bool((broken > 1e-6 * np.abs(weights) @ sizes).any())


def _notes_on_shared_columns(formula: Formula) -> Iterator[Note]:
    users: dict[str, dict[str, None]] = {}
    for factor in (factor for term in formula.exogenous for factor in term):
        for name in columns_in(factor.node):
            users.setdefault(name, {})[factor.written] = None
    for name, factors in users.items():
        if len(factors) > 1:
            yield Note(
                f"{listed(factors)} are made of {name}, so the margin of each holds the others "
                "fixed, which a change in it would not. Report the coefficients, without --margins."
            )
