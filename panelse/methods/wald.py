"""Wald tests of linear restrictions."""

from dataclasses import dataclass

import numpy as np

from panelse.engine.batch import Floats
from panelse.methods.column import Column
from panelse.methods.variance import least_eigenvalue
from panelse.models.basis import invert


@dataclass(frozen=True)
class Wald:
    """F = W/q on (q, df) degrees of freedom, or W as χ²(q) where the column has no df."""

    statistic: float  # NaN where the method gives no test
    restrictions: int
    df: int | None

    @property
    def p_value(self) -> float:
        from scipy import special

        if self.df is None:
            return float(special.chdtrc(self.restrictions, self.statistic))
        return float(special.fdtrc(self.restrictions, self.df, self.statistic))


def wald(column: Column, matrix: Floats, values: Floats) -> Wald:
    """Tests matrix·b = values."""
    count, involved = len(values), matrix.any(axis=0)
    statistic = np.nan
    if column.covariance is not None and np.isfinite(column.std_error[involved]).all():
        matrix = matrix[:, involved]
        covariance = matrix @ column.covariance[np.ix_(involved, involved)] @ matrix.T
        if least_eigenvalue(covariance) > 1e-12:
            distance = matrix @ column.estimate[involved] - values
            statistic = float(distance @ invert(covariance) @ distance)
    return Wald(statistic / count if column.df else statistic, count, column.df)
