"""Logit and probit."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from panelse.common.messages import Note, listed
from panelse.engine.batch import Floats, dimension_name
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

_SMALL_GROUP = 20  # rows


def log_logistic(t: Floats) -> ByRow:
    """log Λ(t), with Λ the logistic function."""
    small = np.exp(-np.abs(t))  # never overflows
    share = 1 / (1 + small)
    slope = np.where(t > 0, small * share, share)
    return ByRow(np.minimum(t, 0) - np.log1p(small), slope, small * share * share)


def log_normal(t: Floats) -> ByRow:
    """log Φ(t)."""
    mills = np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2))  # φ/Φ without 0/0 in the tail
    return ByRow(special.log_ndtr(t), mills, mills * (mills + t))


class Binary(SingleIndex):
    """P(y = 1) = F(η), with F symmetric. So a row's log-likelihood is log F(±η)."""

    @abstractmethod
    def log_share(self, t: Floats) -> ByRow:
        """log F(t)."""

    def by_row(self, y: Floats, index: Floats) -> ByRow:
        sign = 2 * y - 1
        loglik, slope, curvature = self.log_share(sign * index)
        return ByRow(loglik, sign * slope, curvature)

    def guess(self, y: Floats) -> Floats:
        return self.intercept + y - 0.5


class Logit(Binary):
    """P(y = 1) = 1/(1 + e^−η)."""

    def log_share(self, t: Floats) -> ByRow:
        return log_logistic(t)

    def response(self, index: Floats) -> Mean:
        share, density = special.expit(index), log_logistic(index).curvature
        return Mean(share, density, density * (1 - 2 * share))


class Probit(Binary):
    """P(y = 1) = Φ(η), the standard normal distribution function."""

    def log_share(self, t: Floats) -> ByRow:
        return log_normal(t)

    def response(self, index: Floats) -> Mean:
        density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        return Mean(special.ndtr(index), density, -index * density)


class ScoredProbit(Probit):
    """The probit with the expected Hessian, as in a GLM: a row's curvature = φ²/(Φ(1−Φ))."""

    def by_row(self, y: Floats, index: Floats) -> ByRow:
        expected = log_normal(index).slope * log_normal(-index).slope
        return super().by_row(y, index)._replace(curvature=expected)


def fit_logit(sample: Sample, modelling: Modelling) -> Fit:
    return _fit_binary(sample, modelling, lambda share: Logit(special.logit(share)))


def fit_probit(sample: Sample, modelling: Modelling) -> Fit:
    probit = ScoredProbit if sample.design.conventions.uses_expected_hessian else Probit
    return _fit_binary(sample, modelling, lambda share: probit(special.ndtri(share)))


def _fit_binary(sample: Sample, modelling: Modelling, start: Callable[[float], Binary]) -> Fit:
    """`start` makes the model from the share of ones, with the intercept F⁻¹(ȳ)."""
    name, outcome = modelling.model, sample.design.outcome
    problem = likelihood_problem(sample, modelling)
    expected = f"--model {name} needs 0 or 1. Make it so with I({outcome} > 0)"
    check_outcome(sample, lambda y: (y != 0) & (y != 1), expected)
    share = sample.moments.mean[-1]
    if not 1e-14 < share < 1 - 1e-14:
        raise DataError(f"The outcome {outcome} is {share:.0f} in every row. Redefine it.")
    model = start(share)
    if not sample.design.effects:
        return fit_likelihood(problem, model)
    fit = fit_with_effects(problem, model)
    sizes = {
        effect: np.median(sample.rows.levels[effect].counts) for effect in sample.design.effects
    }
    if small := [dimension_name(effect) for effect, size in sizes.items() if size < _SMALL_GROUP]:
        text = (
            f"The median group of {listed(small)} has fewer than {_SMALL_GROUP} rows, so the "
            "slopes are biased (incidental parameters). Compare them with --model ols."
        )
        fit = replace(fit, notes=(*fit.notes, Note(text)))
    return fit
