"""The tobit, solved in Olsen's (1978) parameters b/σ and 1/σ, in which it is concave."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from panelse.engine.batch import Batch, Floats, Mask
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
    newton_point,
    solve,
    with_unit_weights,
    without_slopes,
)
from panelse.models.likelihood.binary import log_normal
from panelse.options import Modelling
from panelse.sample.estimation_sample import Sample


@dataclass
class Tobit(Likelihood):
    """y = y* clipped to [left, right], with y* normal about η with the s.d. σ.

    A row's likelihood is φ((y − η)/σ)/σ, or if censored, the chance of lying beyond its limit.
    The work is on (y − centre)/unit, and the last parameter is unit/σ.
    """

    left: float
    right: float
    centre: float
    unit: float
    null: Floats  # the constant, if any, and the last parameter, with all slopes at zero
    statistics: dict[str, float] = field(default_factory=dict)
    own_terms = (TermName("log_sigma"),)
    starts_at_null = True

    def start(self, count: int, constant: bool) -> Floats:
        return np.append(np.zeros(count - constant), self.null)

    def derivatives(self, parameters: Floats, batch: Batch) -> Derivatives:
        x, rows, seen = self._residual(parameters, batch)
        found, precision = Derivatives.of_index(batch, x, rows), parameters[-1]
        weight_seen = batch.weighted(seen * 1.0)  # the density's log(1/σ) is no part of the index
        found.scores[-1] += weight_seen / precision
        found.information[-1, -1] += weight_seen.sum() / precision**2
        return found

    def indexes(self, parameters: Floats, batch: Batch) -> list[Curved]:
        x, rows, seen = self._residual(parameters, batch)
        precision_alone = np.zeros_like(x)
        precision_alone[-1] = 1.0
        return [(x, rows.curvature), (precision_alone, seen / parameters[-1] ** 2)]

    def _residual(self, parameters: Floats, batch: Batch) -> tuple[Floats, ByRow, Mask]:
        """The x of the residual (y − η)/σ, each row's derivatives in it, and the uncensored rows.

        In Olsen's parameters that residual is linear, and so serves as the index.
        """
        y, precision = batch.values[-1], parameters[-1]
        bounded = (np.clip(y, self.left, self.right) - batch.offset - self.centre) / self.unit
        x = np.vstack([-batch.values[:-1], bounded])
        residual = parameters @ x
        sign = np.where(y <= self.left, 1.0, np.where(y >= self.right, -1.0, 0.0))
        seen = sign == 0
        tail, slope, curvature = log_normal(sign * residual)
        density = np.log(precision / self.unit) - (residual**2 + np.log(2 * np.pi)) / 2
        rows = ByRow(
            loglik=np.where(seen, density, tail),
            slope=np.where(seen, -residual, sign * slope),
            curvature=np.where(seen, 1.0, curvature),
        )
        return x, rows, seen

    def mean(self, index: Floats, own: Floats) -> Floats:
        """Censoring at c adds E[max(c − y*, 0)] = σ·(zΦ(z) + φ(z)), with z = (c − x'b)/σ."""
        sigma, mean = np.exp(own[0]), index.copy()
        for limit, side in ((self.left, 1), (self.right, -1)):
            if np.isfinite(limit):
                z = side * (limit - index) / sigma
                mean += (
                    side * sigma * (z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
                )
        return mean

    def report(self, parameters: Floats, basis: Basis) -> tuple[Floats, Floats]:
        sigma = self.unit / parameters[-1]
        coefficients = np.append(sigma * basis.jacobian @ parameters[:-1], np.log(sigma))
        jacobian = np.zeros((len(parameters), len(parameters)))
        jacobian[:-1, :-1] = sigma * basis.jacobian
        jacobian[:, -1] = -np.append(coefficients[:-1], 1.0) / parameters[-1]
        coefficients[len(basis.variables) : len(basis)] += self.centre
        return coefficients, jacobian


def fit_tobit(sample: Sample, modelling: Modelling) -> Fit:
    """Standardises the outcome, and starts from the maximum with all slopes at zero."""
    problem = likelihood_problem(sample, modelling)
    (left, right), constant = modelling.censoring, sample.design.intercept

    def tally(batch: Batch) -> Floats:
        y = batch.values[-1]
        bounded = np.clip(y, left, right) - batch.offset
        return np.array([np.sum(y <= left), np.sum(y >= right), bounded.sum(), bounded @ bounded])

    below, above, total, squares = sample.rows.fold(tally)
    n = sample.rows.size
    centre = total / n if constant else 0.0
    if below + above == n or squares / n - centre**2 <= 0:
        raise DataError(
            f"The outcome {sample.design.outcome} is censored or the same in every row. "
            "Check --left and --right."
        )
    guess = np.array([0.0, 1.0] if constant else [1.0])
    model = Tobit(left, right, centre, (squares / n - centre**2) ** 0.5, guess)
    model.statistics = {"left_censored": int(below), "right_censored": int(above)}
    bare = without_slopes(with_unit_weights(sample), constant)
    model.null = solve(
        problem, lambda at: newton_point(model, bare, at), model.null, 1.0
    ).parameters
    return fit_likelihood(problem, model)
