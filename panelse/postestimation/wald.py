"""Wald tests of linear restrictions."""

from dataclasses import dataclass

import numpy as np

from panelse.engine.batch import Floats
from panelse.errors import DataError
from panelse.methods.result import Column
from panelse.methods.variance import least_eigenvalue
from panelse.models.collinearity import invert


@dataclass(frozen=True)
class Wald:
    """F = W/q on (q, df) degrees of freedom, or W as χ²(q) where the column has no df."""

    statistic: float  # NaN where the method gives no test
    restrictions: int
    df: float | None

    @property
    def p_value(self) -> float:
        from scipy import special

        if self.df is None:
            return float(special.chdtrc(self.restrictions, self.statistic))
        return float(special.fdtrc(self.restrictions, self.df, self.statistic))


def wald(column: Column, matrix: Floats, values: Floats) -> Wald:
    """Tests R·b = r, by W = (R·b − r)'(R·V·R')⁻¹(R·b − r). R is `matrix`, and r `values`."""
    count, involved = len(values), matrix.any(axis=0)
    statistic = np.nan
    if column.covariance is not None and np.isfinite(column.std_error[involved]).all():
        matrix = matrix[:, involved]
        covariance = matrix @ column.covariance[np.ix_(involved, involved)] @ matrix.T
        if column.groups and np.isnan(covariance).any():
            raise DataError(
                f"--test cannot join these terms under {column.method}: they are averaged over "
                f"different {column.groups.dimension} groups. Test them one by one, or keep the "
                "groups that have them all with --where."
            )
        if np.isfinite(covariance).all() and least_eigenvalue(covariance) > 1e-12:
            distance = matrix @ column.estimate[involved] - values
            statistic = float(distance @ invert(covariance) @ distance)
    places = np.flatnonzero(involved)
    df = None if column.df is None else column.df_of(places[column.df[places].argmin()])
    return Wald(statistic / count if df else statistic, count, df)
