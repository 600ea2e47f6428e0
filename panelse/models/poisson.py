"""Poisson pseudo-maximum likelihood, for any outcome ≥ 0, with or without absorbed effects."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import special

from panelse.effects.absorbing import effects_solver
from panelse.effects.tables import Effects
from panelse.engine.batch import Batch, Floats
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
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


class Poisson(Likelihood):
    def __init__(self, mean: float) -> None:
        self.curvature, self.statistics = mean, {}

    def start(self, count: int, constant: bool) -> Floats:
        return np.append(np.zeros(count - 1), np.log(self.curvature) * constant)

    def derivatives(self, parameters: Floats, batch: Batch) -> Derivatives:
        x, y = batch.values[:-1], batch.values[-1]
        index = parameters @ x
        mean = np.exp(index)
        loglik = y * index - mean - special.gammaln(y + 1)
        return Derivatives.of_index(batch, x, loglik, y - mean, mean)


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

        def demeaned(batch: Batch) -> Batch:
            values = basis(demean(batch).values, spare=1)
            values[-1] = batch.values[-1]
            return batch.holding(values)

        self.rows = with_unit_weights(problem.sample).map(demeaned).settled()
        self.solve_effects = effects_solver(self.rows, effects)
        self.constant = float(
            self.rows.fold(
                lambda batch: batch.weighted(special.gammaln(batch.values[-1] + 1)).sum()
            )
        )
        self.latest = Effects({})  # of the working variables, at the last point evaluated

    def fit(self, mean: float) -> Fit:
        parameters, point, _ = solve(self.problem, self._evaluate, self._start(mean), mean)
        null = self.rows.size * mean * (np.log(mean) - 1) - self.constant
        basis = self.problem.regressors

        def scores() -> Rows:
            demean = self.latest.remove  # the last step was too short to move these
            return self._working(parameters).map(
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
            statistics=goodness(point.loglik, null),
            notes=self.problem.notes,
        )

    def _start(self, mean: float) -> Floats:
        """Newton's step from μ = y, pulled away from zero. It saves about half of the steps."""

        def near_outcome(batch: Batch) -> Batch:
            y, values = batch.values[-1], batch.values.copy()
            guess = y + min(mean, 1.0) / 2
            values[-1] = np.log(guess) + y / guess - 1
            return replace(batch, values=values, weights=batch.weighted(guess))

        flat = np.zeros(self.size)
        flat[next(iter(self.places.values()))] = np.log(mean)
        point = self._regress(self.rows.reweigh(near_outcome), 0.0)
        if point is None or not self._loglik(point.step) > self._loglik(flat):
            return flat
        # Given all else, each effect has a closed form: its group's means must add up to its y.
        start, largest = point.step, max(self.places, key=lambda e: len(self.rows.levels[e]))
        index_of = self._index(start)

        def observed_and_fitted(batch: Batch) -> Batch:
            both = np.array([batch.values[-1], np.exp(index_of(batch))])
            return batch.holding(batch.weighted(both))

        (sums,) = replace(self.rows, in_loop=True).map(observed_and_fitted).sums(largest)
        start[self.places[largest]] += np.log(sums[0] / np.maximum(sums[1], 1e-300))
        return start

    def _index(self, parameters: Floats) -> Callable[[Batch], Floats]:
        slopes = parameters[: self.count]
        tables = {effect: parameters[place] for effect, place in self.places.items()}

        def index_of(batch: Batch) -> Floats:
            index = slopes @ batch.values[:-1]
            for effect, table in tables.items():
                index += table.take(batch.keys[effect])
            return index

        return index_of

    def _working(self, parameters: Floats) -> Rows:
        """x and (y − μ)/μ, weighted by μ."""
        index_of = self._index(parameters)

        def reweighted(batch: Batch) -> Batch:
            mean = np.exp(np.maximum(index_of(batch), -600))
            values = batch.values.copy()
            values[-1] = values[-1] / mean - 1
            return replace(batch, values=values, weights=batch.weighted(mean))

        return self.rows.reweigh(reweighted)

    def _loglik(self, parameters: Floats) -> float:
        index_of = self._index(parameters)

        def kernel(batch: Batch) -> float:
            with np.errstate(all="ignore"):
                index = index_of(batch)
                return float(batch.weighted(batch.values[-1] * index - np.exp(index)).sum())

        return self.rows.fold(kernel) - self.constant

    def _evaluate(self, parameters: Floats) -> Point | None:
        loglik = self._loglik(parameters)
        return self._regress(self._working(parameters), loglik) if abs(loglik) < 1e100 else None

    def _regress(self, working: Rows, loglik: float) -> Point | None:
        """Weighted least squares of the last variable on the others and the effects."""
        working = working.settled()
        raw = working.fold(Moments.of)
        try:
            effects = self.solve_effects(working)
            products = effects.demeaned_moments(working, raw).comoment
            slopes = invert(products[:-1, :-1]) @ products[:-1, -1]
        except np.linalg.LinAlgError:
            return None
        self.latest, along = effects, np.append(-slopes, 1.0)
        moves = {effect: along @ table for effect, table in effects.tables.items()}
        step = np.zeros(self.size)
        step[: self.count] = slopes
        for effect, move in moves.items():
            step[self.places[effect]] = move

        def squared_move(batch: Batch) -> float:
            moved = reduce(
                np.add, (move.take(batch.keys[effect]) for effect, move in moves.items())
            )
            return float(batch.weighted(moved) @ moved)

        return Point(loglik, products[:-1, :-1], step, working.keys_only().fold(squared_move))
