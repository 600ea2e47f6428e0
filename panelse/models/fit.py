"""What a model hands to the methods."""

from collections.abc import Callable, Mapping
from dataclasses import field
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats
from panelse.engine.rows import Rows
from panelse.fixed_effects.estimates import summed
from panelse.formula.terms import INTERCEPT, TermName
from panelse.models.problem import Problem
from panelse.options import Modelling
from panelse.sample.design import Design
from panelse.sample.estimation_sample import Sample


@record
class Equations:
    """A least-squares problem row by row, for methods that re-solve it from group sums."""

    rows: Callable[[], Rows]  # values: instruments (if any), regressors, residual; all demeaned
    instruments: int = 0


@record
class WeightedForm:
    """A fit as weighted least squares on regressors X, which is all that its hat matrix needs.

    With instruments, X is the first stage's fit. In a likelihood, a row's weight is its curvature.
    """

    rows: Callable[[], Rows]  # X in the working basis and after the fixed effects, with weights W
    inverse: Floats  # (X'WX)⁻¹


class Mean(NamedTuple):
    """The outcome's mean in each row, and its derivatives in the linear index."""

    value: Floats
    first: Floats
    second: Floats


class ByRow(NamedTuple):
    """Each row's log-likelihood, its derivative in an index, and minus the second derivative."""

    loglik: Floats
    slope: Floats
    curvature: Floats


Response = Callable[[Floats], Mean]


@record
class Predictor:
    """The coefficients and fixed effects that give the linear index of any rows."""

    variables: list[int]
    coefficients: Floats  # of the variables, and then of any intercept
    effects: Mapping[Dimension, Floats]
    response: Response | None

    def regressors(self, batch: Batch) -> Floats:
        ones = np.ones((len(self.coefficients) - len(self.variables), len(batch)))
        return np.vstack([batch.values[self.variables], ones])

    def index(self, batch: Batch) -> Floats:
        """x'b with the fixed effects and the offset."""
        index = self.coefficients @ self.regressors(batch)
        return index + summed(batch, self.effects) + batch.offset


class FirstStage(NamedTuple):
    """One endogenous regressor, fitted on all the instruments."""

    fit: "Fit"
    excluded: list[int]  # the positions of the excluded instruments among its terms


@record
class Fit:
    """A model's coefficients, scores and bread.

    The scores and `inverse_information` are in a well-conditioned working basis.

    `jacobian` maps a change in that basis to a change in the coefficients. Margins under fixed
    effects add parameters of their own to these three and to `weighted_form`, after the
    coefficients.
    """

    terms: tuple[TermName, ...]
    slopes: int  # how many of the terms, from the first, are regressors
    coefficients: Floats
    jacobian: Floats
    inverse_information: Floats
    scores: Callable[[], Rows]
    weighted_form: WeightedForm
    problem: Problem
    likelihood: bool = False
    residual_squares: float | None = None  # Σ w e², where the classical variance scales by s²
    equations: Equations | None = None
    rmse: float | None = None  # of a linear model, with weights that average 1
    first_stages: Mapping[TermName, FirstStage] = field(default_factory=dict)
    effects: Mapping[Dimension, Floats] = field(default_factory=dict)  # by level
    mean: Callable[[Floats], Floats] = np.asarray  # of the outcome, given the linear index
    response: Response | None = None  # in the models that have marginal effects
    by_row: Callable[[Floats, Floats], ByRow] | None = None  # in the same, from y and the index
    added_in: "Callable[[Fit], Floats] | None" = None  # how a refit moves the margins' parameters
    statistics: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    @property
    def is_ols(self) -> bool:
        return self.equations is not None and not self.equations.instruments

    @property
    def bread(self) -> Floats:
        return self.jacobian @ self.inverse_information

    def predictor(self, design: Design) -> Predictor:
        variables = [design.names.index(term) for term in self.terms[: self.slopes]]
        positions = [*range(self.slopes), *(i for i, t in enumerate(self.terms) if t == INTERCEPT)]
        return Predictor(variables, self.coefficients[positions], self.effects, self.response)

    def classical(self, residual_df: int) -> Floats:
        """s²·B, or the inverse information."""
        scale = 1.0 if self.residual_squares is None else self.residual_squares / residual_df
        return scale * self.bread @ self.jacobian.T


def fit_model(sample: Sample, modelling: Modelling) -> Fit:
    """Runs the estimator that the table of models names."""
    fit: Fit = resolve_name(f"panelse.models.{modelling.kind.estimator}")(sample, modelling)
    return fit
