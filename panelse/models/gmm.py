"""Two-step GMM for a linear equation (Hansen, 1982)."""

from dataclasses import replace

from panelse.errors import UsageError
from panelse.models.fit import Fit
from panelse.models.hansen import second_step
from panelse.models.linear import two_stage, with_fit_statistics
from panelse.models.problem import set_up_problem
from panelse.options import Modelling
from panelse.sample.estimation_sample import Sample


def fit_gmm(sample: Sample, modelling: Modelling) -> Fit:
    """b = (X'Z·S⁻¹·Z'X)⁻¹·X'Z·S⁻¹·Z'y, with Z the instruments.

    S is the meat of the moments w·z·e at the 2SLS residuals. The bread is the first factor, and a
    row's score is X'Z·S⁻¹·w·z·e.
    """
    problem = set_up_problem(sample)
    if problem.instruments is None:
        raise UsageError("--model gmm needs instruments, as in y ~ x | endogenous ~ z1 + z2.")
    first, equation = two_stage(problem)
    step = second_step(problem, equation.moments, modelling)
    equation, loading = replace(equation, working=step.working), step.loading
    statistics, notes = step.hansen()
    fit = replace(
        first,
        coefficients=equation.coefficients(),
        inverse_information=step.bread,
        scores=lambda: problem.rows.map(
            lambda b: b.with_values(loading @ equation.moments(b).values)
        ),
        residual_squares=None,  # W already holds the scale, so the bread alone is the variance
        equations=None,
        statistics=statistics,
        notes=notes,
    )
    return with_fit_statistics(problem, fit, equation)
