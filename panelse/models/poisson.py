"""Poisson pseudo-maximum likelihood, for any outcome ≥ 0, with or without absorbed effects."""

from dataclasses import replace

import numpy as np
from scipy import special

from panelse.effects.absorbing import solve_effects
from panelse.effects.tables import Effects
from panelse.engine.batch import Batch, Floats
from panelse.engine.rows import Rows
from panelse.engine.sums import gram
from panelse.errors import DataError
from panelse.models.basis import invert
from panelse.models.fit import Fit
from panelse.models.likelihood import (
    Derivatives,
    Likelihood,
    check_outcome,
    fit_likelihood,
    goodness,
    likelihood_problem,
    solve,
    with_unit_weights,
)
from panelse.models.newton import Point
from panelse.models.problem import Problem
from panelse.options import Modelling
from panelse.panel.sample import Sample


def _loglik(y: Floats, index: Floats | float) -> Floats:
    loglik: Floats = y * index - np.exp(index) - special.gammaln(y + 1)
    return loglik


class Poisson(Likelihood):
    def __init__(self, mean: float) -> None:
        self.curvature, self.statistics = mean, {}

    def start(self, count: int, constant: bool) -> Floats:
        return np.append(np.zeros(count - 1), np.log(self.curvature) * constant)

    def derivatives(self, parameters: Floats, batch: Batch) -> Derivatives:
        x, y = batch.values[:-1], batch.values[-1]
        index = parameters @ x
        mean = np.exp(index)
        return Derivatives.of_index(batch, x, _loglik(y, index), y - mean, mean)


def fit_poisson(sample: Sample, modelling: Modelling) -> Fit:
    problem = likelihood_problem(sample, "poisson")
    check_outcome(sample, lambda y: y < 0, "--model poisson needs values of 0 or more")
    mean = float(sample.moments.mean[-1])
    if mean == 0:
        raise DataError(f"The outcome {sample.design.outcome} is 0 in every row.")
    if sample.design.effects:
        return _WithEffects(problem).fit(mean)
    return fit_likelihood(problem, Poisson(mean))


class _WithEffects:
    """Newton's step is least squares of (y − μ)/μ on x and the effects, weighted by μ.

    The parameters are the working slopes, and then every level of every effect.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.count = problem, len(problem.regressors)
        basis, effects = problem.regressors, problem.sample.design.effects
        ends = np.cumsum([self.count, *(len(problem.rows.levels[e]) for e in effects)])
        self.places = {effect: slice(ends[i], ends[i + 1]) for i, effect in enumerate(effects)}
        self.size = int(ends[-1])
        # The slopes act on demeaned regressors, which keeps the effects small and well scaled.
        demean = problem.effects.remove
        self.rows = with_unit_weights(problem.sample).map(
            lambda b: b.holding(np.vstack([basis(demean(b).values), b.values[-1]]))
        )

    def fit(self, mean: float) -> Fit:
        start = np.zeros(self.size)
        start[next(iter(self.places.values()))] = np.log(mean)
        parameters, point, null = solve(self.problem, self._evaluate, start, mean)
        basis = self.problem.regressors

        def scores() -> Rows:
            working = self._working(parameters)
            demean = solve_effects(working, list(self.places)).remove
            return working.map(
                lambda b: b.holding(demean(b).values[:-1] * b.weighted(b.values[-1]))
            )

        return Fit(
            terms=self.problem.terms(basis),
            slopes=self.count,
            coefficients=basis.jacobian @ parameters[: self.count],
            jacobian=basis.jacobian,
            inverse_information=invert(point.information),
            scores=scores,
            absorbed=self.problem.absorbed,
            confounded=self.problem.confounded,
            likelihood=True,
            statistics=goodness(point.loglik, null.loglik),
            notes=self.problem.notes,
        )

    def _indexed(self, parameters: Floats) -> Rows:
        """x, y and the linear index."""
        slopes = parameters[: self.count]
        tables = {effect: parameters[place] for effect, place in self.places.items()}

        def with_index(batch: Batch) -> Batch:
            index = slopes @ batch.values[:-1] + sum(t[batch.keys[e]] for e, t in tables.items())
            return batch.holding(np.vstack([batch.values, index]))

        return self.rows.map(with_index)

    def _working(self, parameters: Floats) -> Rows:
        def reweighted(batch: Batch) -> Batch:
            mean = np.exp(np.maximum(batch.values[-1], -600))
            values = np.vstack([batch.values[:-2], batch.values[-2] / mean - 1])
            return replace(batch, values=values, weights=batch.weighted(mean))

        return self._indexed(parameters).reweigh(reweighted)

    def _evaluate(self, parameters: Floats) -> Point | None:
        def total(batch: Batch) -> float:
            with np.errstate(all="ignore"):
                return float(batch.weighted(_loglik(*batch.values[-2:])).sum())

        if not abs(loglik := self._indexed(parameters).fold(total)) < 1e100:
            return None
        working = self._working(parameters)
        try:
            effects = solve_effects(working, list(self.places))
            products = working.fold(lambda b: gram(effects.remove(b).values, b.weights))
            slopes = invert(products[:-1, :-1]) @ products[:-1, -1]
        except np.linalg.LinAlgError:
            return None
        step = np.zeros(self.size)
        step[: self.count] = slopes
        moves = {e: table[-1:] - slopes @ table[:-1] for e, table in effects.tables.items()}
        for effect, move in moves.items():
            step[self.places[effect]] = move[0]

        def squared_move(batch: Batch) -> float:
            moved = Effects(moves).remove(batch.holding(np.zeros((1, len(batch)))))
            return float(gram(moved.values, batch.weights)[0, 0])

        return Point(loglik, products[:-1, :-1], step, working.fold(squared_move))
