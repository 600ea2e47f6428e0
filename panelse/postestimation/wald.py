"""--test: Wald tests of linear restrictions, under each method."""

from collections.abc import Mapping, Sequence

import numpy as np

from panelse.common.messages import Note, listed
from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.errors import DataError
from panelse.formula.restrictions import Hypothesis
from panelse.formula.terms import TermName
from panelse.methods.base import least_eigenvalue
from panelse.methods.context import Context
from panelse.methods.result import MethodResult
from panelse.methods.running import MethodResults, run_methods
from panelse.models.collinearity import invert
from panelse.models.derived import Derived, Linearised, times

ALL_SLOPES = "all slopes = 0"


@record
class Wald:
    """F = W/q on (q, df) degrees of freedom, or W as χ²(q) where the column has no df."""

    statistic: float  # NaN where the method gives no test
    restrictions: int
    df: float | None
    own_p_value: float | None = None  # of a method with its own reference distribution
    is_withheld: bool = False  # there is no test, because what it tests is degenerate

    @staticmethod
    def of_term(column: MethodResult, position: int) -> "Wald":
        """The square of a term's t-statistic."""
        statistic = (column.estimate[position] / column.std_error[position]) ** 2
        own = float(column.p_value[position]) if column.own_p_value else None
        is_withheld = column.withheld is not None and bool(column.withheld[position])
        return Wald(float(statistic), 1, column.df_of(position), own, is_withheld)

    def withheld(self) -> "Wald":
        return Wald(np.nan, self.restrictions, self.df, is_withheld=True)

    @property
    def p_value(self) -> float:
        if self.own_p_value is not None:
            return self.own_p_value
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
    is_withheld = column.withheld is not None and bool(column.withheld[involved].any())
    return Wald(statistic / count if df else statistic, count, df, is_withheld=is_withheld)


def all_zero(column: MethodResult, count: int) -> Wald:
    """Tests that the first so many terms are zero."""
    if count == 1:
        return Wald.of_term(column, 0)
    try:
        return wald(column, np.eye(count, len(column.estimate)), np.zeros(count))
    except DataError:
        return Wald(np.nan, count, None)


def _as_terms(context: Context, name: str, matrix: Floats, values: Floats) -> Context:
    """The model, set to report R·g(b) − r, with a term for each restriction."""
    base = context.derived

    def restricted(estimates: Floats, jacobian: Floats) -> Linearised:
        return times(matrix, estimates) - values, matrix @ jacobian

    terms = (TermName(f"the test {name}"),) * len(values)
    is_linear = not base.nonlinear.intersection(context.terms_at(np.abs(matrix).sum(axis=0) > 0))
    derived = Derived(
        terms,
        *restricted(base.estimates, base.matrix()),
        nonlinear=frozenset(() if is_linear else terms),
        elsewhere=None if base.needs_pooled_fit else lambda b: restricted(*base.at(b)),
    )
    return context.reporting(derived)


def run_tests(
    context: Context, by_method: MethodResults, hypotheses: Sequence[Hypothesis]
) -> tuple[dict[str, dict[str, Wald]], list[Note]]:
    """Runs the hypotheses whose terms the model has. Results are by hypothesis, then by method.

    A method without a covariance matrix takes a single restriction as if it were a term.
    """
    terms, columns = context.derived.terms, by_method.results
    term_by_term = [it for it in by_method.ran if columns[it.label].covariance is None]
    tests, notes = {}, []
    for hypothesis in (it for it in hypotheses if not it.unknown(terms)):
        matrix, values = hypothesis.matrix(terms)
        found = {asked: wald(column, matrix, values) for asked, column in columns.items()}
        restrictions = _as_terms(context, hypothesis.text, matrix, values)
        if len(values) == 1 and (
            able := [m for m in term_by_term if not found[m.label].is_withheld]
        ):
            alone = run_methods(restrictions, able).results
            found |= {asked: Wald.of_term(column, 0) for asked, column in alone.items()}
        if (
            np.count_nonzero(matrix, axis=1) > 1
        ).any():  # sound terms can differ by a degenerate one
            for method in by_method.ran:
                if method.on_calendar(context).withheld(restrictions).any():
                    found[method.label] = found[method.label].withheld()
        tests[hypothesis.text] = found
        notes += note_on_untested(hypothesis.text, found)
    return tests, notes


def note_on_untested(text: str, by_method: Mapping[str, Wald]) -> list[Note]:
    reasons = {
        True: "it involves a term, or a combination, for which that clustering is degenerate.",
        False: "the covariance matrix of those terms is missing or not positive definite. Test "
        "under a method that has one.",
    }
    untested = {asked: test for asked, test in by_method.items() if np.isnan(test.statistic)}
    return [
        Note(f"No test of {text} under {listed(methods)}: {reason}")
        for is_withheld, reason in reasons.items()
        if (methods := [it for it, test in untested.items() if test.is_withheld == is_withheld])
    ]
