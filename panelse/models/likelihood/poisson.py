"""Poisson pseudo-maximum likelihood, for any outcome ≥ 0."""

import numpy as np
from scipy import special

from panelse.engine.batch import Floats
from panelse.errors import DataError
from panelse.models.fit import ByRow, Fit, Mean
from panelse.models.likelihood.base import (
    SingleIndex,
    check_outcome,
    fit_likelihood,
    likelihood_problem,
)
from panelse.models.likelihood.fixed_effects import fit_with_effects
from panelse.options import Modelling
from panelse.sample.estimation_sample import Sample


class Poisson(SingleIndex):
    """E[y] = μ = exp(η). A row's log-likelihood is y·η − μ − log y!, and its score x·(y − μ)."""

    def __init__(self, mean: float) -> None:
        super().__init__(np.log(mean))
        self.curvature = mean

    def by_row(self, y: Floats, index: Floats) -> ByRow:
        mean = np.exp(index)
        return ByRow(y * index - mean, y - mean, mean)

    def constant(self, y: Floats) -> Floats:
        constant: Floats = -special.gammaln(y + 1)
        return constant

    def response(self, index: Floats) -> Mean:
        mean = np.exp(index)
        return Mean(mean, mean, mean)

    def guess(self, y: Floats) -> Floats:
        guess: Floats = np.log(y + self.curvature / 4)
        return guess


def fit_poisson(sample: Sample, modelling: Modelling) -> Fit:
    problem = likelihood_problem(sample, modelling)
    check_outcome(sample, lambda y: y < 0, "--model poisson needs values of 0 or more")
    mean = float(sample.moments.mean[-1])
    if mean == 0:
        raise DataError(f"The outcome {sample.design.outcome} is 0 in every row. Check it.")
    return (fit_with_effects if sample.design.effects else fit_likelihood)(problem, Poisson(mean))
