"""The ordered logit: P(y ≤ j) = Λ(cut_j − x'b)."""

from dataclasses import replace

import numpy as np
from scipy import special

from panelse.engine.batch import Batch, Floats
from panelse.errors import DataError
from panelse.formula.terms import TermName
from panelse.models.collinearity import Basis
from panelse.models.fit import ByRow, Fit
from panelse.models.likelihood.base import (
    Curved,
    Derivatives,
    Likelihood,
    fit_likelihood,
    likelihood_problem,
)
from panelse.models.likelihood.binary import log_logistic
from panelse.options import Modelling
from panelse.sample.estimation_sample import Sample

_CATEGORIES = 100


class OrderedLogit(Likelihood):
    """P(y ≤ j) = Λ(cut_j − η), with Λ the logistic function and j a category.

    A row's likelihood is Λ(a) − Λ(b), with a and b its upper and lower cut less η.
    """

    def __init__(self, weights: dict[float, float]) -> None:
        """`weights` holds each category's total."""
        self.categories = np.array(sorted(weights))
        self.totals = np.array([weights[category] for category in self.categories])
        self.own_terms = [TermName(f"cut{j}") for j in range(1, len(weights))]
        self.statistics = {}

    def start(self, count: int, constant: bool) -> Floats:
        shares = np.cumsum(self.totals)[:-1] / self.totals.sum()
        return np.append(np.zeros(count), special.logit(shares))

    def derivatives(self, parameters: Floats, batch: Batch) -> Derivatives:
        first, *others = (Derivatives.of_index(batch, *it) for it in self._parts(parameters, batch))
        return sum(others, first)

    def indexes(self, parameters: Floats, batch: Batch) -> list[Curved]:
        return [(x, rows.curvature) for x, rows in self._parts(parameters, batch)]

    def _parts(self, parameters: Floats, batch: Batch) -> list[tuple[Floats, ByRow]]:
        """Λ(a) − Λ(b) = Λ(a)·Λ(−b)·(1 − e^(b−a)): three indexes, none of which cancels."""
        x, category = batch.values[:-1], np.searchsorted(self.categories, batch.values[-1])
        cuts = np.arange(len(self.own_terms))[:, None]
        upper, lower = (
            np.vstack([-x, category == cuts]),
            np.vstack([x, -1.0 * (category == cuts + 1)]),
        )
        has_upper, has_lower = category < len(cuts), category > 0
        a = np.where(has_upper, parameters @ upper - batch.offset, np.inf)
        minus_b = np.where(has_lower, parameters @ lower + batch.offset, np.inf)
        gap = np.diff(parameters[len(x) :], prepend=-np.inf, append=np.inf)[category]
        odds = 1 / np.expm1(gap)
        return [
            (upper, log_logistic(a)),
            (lower, log_logistic(minus_b)),
            (upper + lower, ByRow(-np.log1p(odds), odds, odds * (1 + odds))),
        ]

    def mean(self, index: Floats, own: Floats) -> Floats:
        above = special.expit(index - own[:, None])  # cuts × rows: P(y > category)
        mean: Floats = self.categories[0] + np.diff(self.categories) @ above
        return mean

    def shifted(self, start: Floats, count: int, offset: float) -> Floats:
        return start + offset

    def report(self, parameters: Floats, basis: Basis) -> tuple[Floats, Floats]:
        """Centring the regressors moved every cut by shift'b."""
        count = len(basis)
        jacobian = np.eye(len(parameters))
        jacobian[:count, :count] = basis.jacobian
        jacobian[count:, :count] = basis.shift @ basis.jacobian
        return jacobian @ parameters, jacobian


def fit_ordered(sample: Sample, modelling: Modelling) -> Fit:
    """The outcome's distinct values, in rising order, are the categories."""
    problem = likelihood_problem(sample, modelling)

    def tally(batch: Batch) -> dict[float, float]:
        values, positions = np.unique(batch.values[-1], return_inverse=True)
        totals = np.bincount(positions, batch.row_weights())
        return dict(zip(values[: _CATEGORIES + 1].tolist(), totals.tolist(), strict=False))

    weights = sample.rows.fold(tally)
    if not 2 <= len(weights) <= _CATEGORIES:
        found = "one value only" if len(weights) < 2 else f"more than {_CATEGORIES} values"
        raise DataError(
            f"The outcome {sample.design.outcome} has {found}, but --model ologit needs a few "
            "ordered categories, such as ratings."
        )
    basis = replace(problem.regressors, constant=False)
    return fit_likelihood(problem, OrderedLogit(weights), basis)
