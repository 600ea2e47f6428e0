"""--test: Wald tests of linear restrictions, under each method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from panelse.common.messages import Note, listed
from panelse.engine.batch import Floats
from panelse.errors import DataError
from panelse.formula.restrictions import Hypothesis
from panelse.formula.terms import TermName
from panelse.methods.base import least_eigenvalue
from panelse.methods.result import MethodResult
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


def wald(column: MethodResult, matrix: Floats, values: Floats) -> Wald:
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
    positions = np.flatnonzero(involved)
    df = None if column.df is None else column.df_of(positions[column.df[positions].argmin()])
    return Wald(statistic / count if df else statistic, count, df)


def run_tests(
    hypotheses: Sequence[Hypothesis], terms: Sequence[TermName], columns: Mapping[str, MethodResult]
) -> tuple[dict[str, dict[str, Wald]], list[Note]]:
    """Runs the hypotheses whose terms the model has. Results are by hypothesis, then by method."""
    tests, notes = {}, []
    for hypothesis in (it for it in hypotheses if not it.unknown(terms)):
        matrix, values = hypothesis.matrix(terms)
        found = {asked: wald(column, matrix, values) for asked, column in columns.items()}
        tests[hypothesis.text] = found
        if methods := [asked for asked, test in found.items() if np.isnan(test.statistic)]:
            reason = "the covariance matrix of those terms is missing or not positive definite"
            reason += ". Test under a method that has one"
            notes.append(Note(f"No test of {hypothesis.text} under {listed(methods)}: {reason}."))
    return tests, notes
