"""Logit and probit."""

from collections.abc import Callable

import numpy as np
from scipy import special

from panelse.engine.batch import Batch, Floats
from panelse.errors import DataError
from panelse.models.fit import Fit
from panelse.models.likelihood import (
    Derivatives,
    Likelihood,
    check_outcome,
    fit_likelihood,
    likelihood_problem,
)
from panelse.options import Modelling
from panelse.panel.sample import Sample

Link = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""log F(t), its derivative, and minus its second derivative."""


def log_logistic(t: Floats) -> tuple[Floats, Floats, Floats]:
    small = np.exp(-np.abs(t))  # never overflows
    share = 1 / (1 + small)
    slope = np.where(t > 0, small * share, share)
    return np.minimum(t, 0) - np.log1p(small), slope, small * share * share


def log_normal(t: Floats) -> tuple[Floats, Floats, Floats]:
    mills = np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2))  # φ/Φ without 0/0 in the tail
    return special.log_ndtr(t), mills, mills * (mills + t)


class Binary(Likelihood):
    """P(y = 1) = F(x'b), with F symmetric."""

    def __init__(self, link: Link, intercept: float) -> None:
        self.link, self.intercept, self.statistics = link, intercept, {}

    def start(self, count: int, constant: bool) -> Floats:
        return np.append(np.zeros(count - 1), self.intercept * constant)

    def derivatives(self, parameters: Floats, batch: Batch) -> Derivatives:
        x, sign = batch.values[:-1], 2 * batch.values[-1] - 1
        loglik, slope, curvature = self.link(sign * (parameters @ x))
        return Derivatives.of_index(batch, x, loglik, sign * slope, curvature)


def fit_binary(sample: Sample, modelling: Modelling) -> Fit:
    name, outcome = modelling.model, sample.design.outcome
    problem = likelihood_problem(sample, name)
    expected = f"--model {name} needs 0 or 1. Make it so with I({outcome} > 0)"
    check_outcome(sample, lambda y: (y != 0) & (y != 1), expected)
    share = sample.moments.mean[-1]
    if not 1e-14 < share < 1 - 1e-14:
        raise DataError(f"The outcome {outcome} is {share:.0f} in every row.")
    if name == "logit":
        return fit_likelihood(problem, Binary(log_logistic, special.logit(share)))
    return fit_likelihood(problem, Binary(log_normal, special.ndtri(share)))
