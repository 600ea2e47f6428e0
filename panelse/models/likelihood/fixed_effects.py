"""Poisson, logit and probit with fixed effects.

With s and h a row's first and minus its second derivative in the index, Newton's step is least
squares of s/h on x and the effects, weighted by h.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from panelse.engine.batch import Batch, Floats
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.fixed_effects.absorbing import effects_solver
from panelse.fixed_effects.estimates import Effects, summed
from panelse.models.collinearity import invert
from panelse.models.fit import ByRow, Fit, WeightedForm
from panelse.models.likelihood.base import (
    LEAST_CURVATURE,
    SingleIndex,
    likelihood_statistics,
    null_start,
    solve,
    with_unit_weights,
)
from panelse.models.likelihood.newton import Point
from panelse.models.problem import Problem

Index = Callable[[Batch], Floats]


def fit_with_effects(problem: Problem, model: SingleIndex) -> Fit:
    """The score is w·s times x demeaned with the weights h, by Frisch, Waugh and Lovell."""
    steps, basis = _Steps(problem, model), problem.regressors
    flat = steps.flat()
    parameters, point, _ = solve(problem, steps.evaluate, steps.start(flat), model.curvature)
    coefficients = basis.jacobian @ parameters[: len(basis)]
    demean = steps.latest.remove  # the last step was too short to move these

    def scores(batch: Batch) -> Batch:
        return batch.with_values(demean(batch).values[:-1] * batch.weighted(batch.values[-1]))

    def regressors(batch: Batch) -> Batch:
        return batch.with_values(demean(batch).values[:-1])

    inverse, index = invert(point.information), steps.index(parameters)
    of_regressors = problem.effects_of(coefficients, with_outcome=False)
    return Fit(
        terms=problem.terms(basis),
        slopes=len(basis),
        coefficients=coefficients,
        jacobian=basis.jacobian,
        inverse_information=inverse,
        scores=lambda: steps.working(index).map(scores),
        weighted_form=WeightedForm(lambda: steps.working(index).map(regressors), inverse),
        problem=problem,
        likelihood=True,
        effects={
            e: parameters[position] + of_regressors[e] for e, position in steps.positions.items()
        },
        response=model.response,
        by_row=model.by_row,
        mean=partial(model.mean, own=np.empty(0)),
        statistics=likelihood_statistics(point.loglik, steps.loglik(flat)),
        notes=problem.notes,
    )


class _Steps:
    """Newton's steps, whose parameters are the working slopes and then all fixed-effect levels."""

    def __init__(self, problem: Problem, model: SingleIndex) -> None:
        self.problem, self.model, self.count = problem, model, len(problem.regressors)
        basis, demean, effects = problem.regressors, problem.effects.remove, problem.effects.tables
        ends = np.cumsum([self.count, *(len(problem.rows.levels[e]) for e in effects)])
        self.positions = {effect: slice(ends[i], ends[i + 1]) for i, effect in enumerate(effects)}
        self.size, self.largest = int(ends[-1]), next(iter(effects))

        # The slopes act on demeaned regressors, which keeps the effects small and well scaled.
        def demeaned(batch: Batch) -> Batch:
            values = basis(demean(batch).values, spare=1)
            values[-1] = batch.values[-1]
            return batch.with_values(values)

        self.rows = with_unit_weights(problem.sample).map(demeaned).evaluated()
        self.solve_effects = effects_solver(self.rows, list(effects))
        self.constant = self.rows.fold(
            lambda b: float(b.weighted(model.constant(b.values[-1])).sum())
        )
        self.latest = Effects({})  # of the working variables, at the last point evaluated

    def flat(self) -> Floats:
        """The best fit of a constant alone."""
        parameters, intercept = np.zeros(self.size), self.model.intercept
        if self.problem.sample.design.has_offset:
            (intercept,) = null_start(self.problem, self.model, self.rows, 1, constant=True)
        parameters[self.positions[self.largest]] = intercept
        return parameters

    def start(self, flat: Floats) -> Floats:
        """A step from an index that nearly fits each row, if that is the better start."""
        guess = self.model.guess
        point = self._regress(self.working(lambda b: guess(b.values[-1]), from_zero=True), 0.0)
        if point is None or not self.loglik(point.step) > self.loglik(flat):
            return flat
        return self._with_better_effects(point.step)

    def _with_better_effects(self, start: Floats) -> Floats:
        """Takes an extra step in the largest fixed effect, as small groups converge slowest."""
        for _ in range(2):
            index, by_row = self.index(start), self.model.by_row
            rows = replace(self.rows, in_loop=True).map(partial(_derivatives, by_row, index))
            ((slopes, curvatures),) = rows.sums(self.largest)
            step = slopes / np.maximum(curvatures, LEAST_CURVATURE)
            start[self.positions[self.largest]] += np.clip(step, -1, 1)
        return start

    def index(self, parameters: Floats) -> Index:
        slopes = parameters[: self.count]
        tables = {effect: parameters[position] for effect, position in self.positions.items()}
        return lambda batch: slopes @ batch.values[:-1] + summed(batch, tables) + batch.offset

    def working(self, index: Index, from_zero: bool = False) -> Rows:
        """x and s/h, weighted by h. `from_zero` adds the index, so that a step gives all of it."""
        by_row = self.model.by_row

        def reweighted(batch: Batch) -> Batch:
            at = index(batch)
            _, slope, curvature = by_row(batch.values[-1], at)
            values, curvature = batch.values.copy(), np.maximum(curvature, LEAST_CURVATURE)
            values[-1] = slope / curvature + (at - batch.offset if from_zero else 0.0)
            return replace(batch, values=values, weights=batch.weighted(curvature))

        return self.rows.reweigh(reweighted)

    def loglik(self, parameters: Floats) -> float:
        index, by_row = self.index(parameters), self.model.by_row

        def total(batch: Batch) -> float:
            with np.errstate(all="ignore"):
                return float(batch.weighted(by_row(batch.values[-1], index(batch)).loglik).sum())

        return self.rows.fold(total) + self.constant

    def evaluate(self, parameters: Floats) -> Point | None:
        if not abs(loglik := self.loglik(parameters)) < 1e100:
            return None
        return self._regress(self.working(self.index(parameters)), loglik)

    def _regress(self, working: Rows, loglik: float) -> Point | None:
        """Weighted least squares of the last variable on the others and the fixed effects."""
        working = working.evaluated()
        raw = working.fold(Moments.of)
        try:
            effects = self.solve_effects(working)
            products = effects.demeaned_moments(working, raw).comoment
            slopes = invert(products[:-1, :-1]) @ products[:-1, -1]
        except np.linalg.LinAlgError:
            return None
        self.latest, moves = effects, effects.of_combination(np.append(-slopes, 1.0))
        step = np.concatenate([slopes, *(moves[effect] for effect in self.positions)])

        def squared_move(batch: Batch) -> float:
            moved = summed(batch, moves)
            return float(batch.weighted(moved) @ moved)

        return Point(loglik, products[:-1, :-1], step, working.keys_only().fold(squared_move))


def _derivatives(by_row: Callable[[Floats, Floats], ByRow], index: Index, batch: Batch) -> Batch:
    found = by_row(batch.values[-1], index(batch))
    return batch.with_values(batch.weighted(np.array([found.slope, found.curvature])))
