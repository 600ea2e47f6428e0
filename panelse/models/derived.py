"""What is reported in place of a model's coefficients: a map of them, with its Jacobian.

Margins and differences between groups are such maps. Every method works on the coefficients b,
and carries its result over to g(b) by the delta method: Var g(b) = G·V·G', with G = ∂g/∂b'.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from panelse.common.messages import Note
from panelse.engine.batch import Floats
from panelse.formula.terms import TermName
from panelse.models.fit import Fit


@dataclass(frozen=True)
class Derived:
    terms: tuple[TermName, ...]
    estimates: Floats  # g(b)
    jacobian: Floats | None = None  # G, as terms × coefficients. None for the coefficients alone
    is_linear: bool = True  # g(b) = G·b, so it also applies to each period of Fama–MacBeth
    withheld: tuple[TermName, ...] = ()  # what was asked for, but cannot be estimated
    notes: tuple[Note, ...] = ()

    @staticmethod
    def coefficients(fit: Fit) -> "Derived":
        return Derived(fit.terms, fit.coefficients)

    @staticmethod
    def selection(fit: Fit, chosen: Mapping[TermName, TermName]) -> "Derived":
        """Some of the coefficients. `chosen` gives, for each name to report, the model's term."""
        positions = [fit.terms.index(term) for term in chosen.values()]
        return Derived(
            tuple(chosen), fit.coefficients[positions], np.eye(len(fit.terms))[positions]
        )

    def carry(self, changes: Floats) -> Floats:
        """G·changes. A NaN reaches only the terms that depend on its coefficient."""
        if self.jacobian is None:
            return changes
        is_lost = (self.jacobian != 0) @ np.isnan(changes)
        return np.where(is_lost, np.nan, self.jacobian @ np.nan_to_num(changes))

    def covariance(self, of_coefficients: Floats) -> Floats:
        """G·V·G'."""
        return self.carry(self.carry(of_coefficients).T).T

    def rounding(self, of_coefficients: Floats) -> Floats:
        """How far rounding may have moved each variance, from the same for the coefficients."""
        if self.jacobian is None:
            return of_coefficients
        bound: Floats = (np.abs(self.jacobian) @ np.sqrt(np.nan_to_num(of_coefficients))) ** 2
        return bound
