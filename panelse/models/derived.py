"""What is reported in place of a model's coefficients: a map of them, with its Jacobian.

Margins, Sun and Abraham's averages, --estimate and differences between groups are such maps. Every
method works on the coefficients b, and carries its result over to g(b) by the delta method:
Var g(b) = G·V·G', with G = ∂g/∂b'.
"""

from collections.abc import Callable, Mapping

import numpy as np

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.formula.terms import TermName
from panelse.models.fit import Fit

Linearised = tuple[Floats, Floats]  # g(b) and G


@record
class Derived:
    terms: tuple[TermName, ...]
    estimates: Floats  # g(b)
    jacobian: Floats | None = None  # G, as terms × coefficients. None for the coefficients alone
    variables: tuple[TermName, ...] = ()  # all that was asked for, even what cannot be estimated
    slopes: int = 0  # how many of the terms, from the first, stand for regressors
    nonlinear: frozenset[TermName] = frozenset()
    # The map at other coefficients, such as Fama–MacBeth's. A linear one needs none.
    elsewhere: Callable[[Floats], Linearised] | None = None
    notes: tuple[Note, ...] = ()

    @staticmethod
    def coefficients(fit: Fit) -> "Derived":
        variables = (*fit.problem.sample.design.names[:-1], *fit.terms[fit.slopes :])
        return Derived(fit.terms, fit.coefficients, None, variables, fit.slopes)

    @staticmethod
    def linear(fit: Fit, rows: Mapping[TermName, Floats]) -> "Derived":
        """`rows` gives, for each name to report, its weight on each coefficient."""
        jacobian = np.reshape(list(rows.values()), (len(rows), len(fit.terms)))
        return Derived(tuple(rows), jacobian @ fit.coefficients, jacobian, tuple(rows))

    @property
    def needs_pooled_fit(self) -> bool:
        return bool(self.nonlinear) and self.elsewhere is None

    def matrix(self) -> Floats:
        return np.eye(len(self.terms)) if self.jacobian is None else self.jacobian

    def at(self, coefficients: Floats) -> Linearised:
        if self.elsewhere:
            return self.elsewhere(coefficients)
        return self.carry(coefficients), self.matrix()

    def carry(self, changes: Floats) -> Floats:
        return changes if self.jacobian is None else times(self.jacobian, changes)

    def covariance(self, of_coefficients: Floats) -> Floats:
        """G·V·G'."""
        return self.carry(self.carry(of_coefficients).T).T

    def rounding(self, of_coefficients: Floats) -> Floats:
        """How far rounding may have moved each variance, from the same for the coefficients."""
        if self.jacobian is None:
            return of_coefficients
        bound: Floats = (np.abs(self.jacobian) @ np.sqrt(np.nan_to_num(of_coefficients))) ** 2
        return bound


def times(matrix: Floats, values: Floats) -> Floats:
    """Their product, in which a NaN reaches only the rows that give it a weight."""
    is_lost = (matrix != 0) @ np.isnan(values)
    return np.where(is_lost, np.nan, matrix @ np.nan_to_num(values))
