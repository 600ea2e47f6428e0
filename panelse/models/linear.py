"""Least squares, ordinary and two-stage."""

from dataclasses import replace

import numpy as np

from panelse.common.messages import Note, counted, listed
from panelse.common.records import record
from panelse.engine.batch import Batch, Floats
from panelse.engine.rows import Rows
from panelse.errors import DataError, UsageError
from panelse.models.collinearity import COLLINEAR, Basis
from panelse.models.fit import Equations, FirstStage, Fit, WeightedForm
from panelse.models.hansen import second_step
from panelse.models.problem import Problem, set_up_problem
from panelse.options import Modelling
from panelse.sample.estimation_sample import Sample


@record
class LinearEquation:
    """A linear equation with its working coefficients, evaluated on batches."""

    outcome: int
    outcome_shift: float
    regressors: Basis
    instruments: Basis | None
    working: Floats

    def coefficients(self) -> Floats:
        coefficients = self.regressors.jacobian @ self.working
        coefficients[len(self.regressors.variables) :] += self.outcome_shift
        return coefficients

    def _with_residual(self, batch: Batch) -> Floats:
        values = self.regressors(batch.values, spare=1)
        np.subtract(batch.values[self.outcome], self.outcome_shift, out=values[-1])
        values[-1] -= self.working @ values[:-1]
        return values

    def equations(self, batch: Batch) -> Batch:
        values = self._with_residual(batch)
        if self.instruments is not None:
            values = np.vstack([self.instruments(batch.values), values])
        return batch.with_values(values)

    def moments(self, batch: Batch) -> Batch:
        """w·z·e, with the regressors as z if there are no instruments."""
        values = self._with_residual(batch)
        z = values[:-1] if self.instruments is None else self.instruments(batch.values)
        z *= batch.weighted(values[-1])
        return batch.with_values(z)


def fit_linear(sample: Sample, modelling: Modelling) -> Fit:
    problem = set_up_problem(sample)
    fit, equation = two_stage(problem)
    if problem.instruments is None and modelling.gmm_weights != "robust":
        raise UsageError("--gmm-weights goes with --model gmm, or with instruments.")
    if problem.is_overidentified and sample.source_rows:  # not in each draw or refit
        try:
            statistics, notes = second_step(problem, equation.moments, modelling).hansen()
        except DataError:
            is_clustered = modelling.gmm_weights == "cluster"
            advice = "Use --gmm-weights robust." if is_clustered else "Use fewer instruments."
            statistics, notes = {}, (Note(f"No Hansen's J: too few clusters or rows. {advice}"),)
        fit = replace(fit, statistics=statistics, notes=notes)
    return with_fit_statistics(problem, fit, equation)


def two_stage(problem: Problem) -> tuple[Fit, LinearEquation]:
    """b = (X̂'WX̂)⁻¹X̂'Wy, with X̂ the fit of X on the instruments. Without any, X̂ = X: OLS.

    The bread is (X̂'WX̂)⁻¹, and a row's score is w·x̂·e, with e = y − x'b.
    """
    _check_order_condition(problem)
    fit, equation = _regress(problem, -1, problem.regressors, problem.instruments)
    if is_exact_fit(fit, -1):
        design = problem.sample.design
        raise DataError(
            f"The outcome {design.outcome} is constant or fitted exactly, so it has no standard "
            "errors. Check that it does not stand among the regressors under another name."
        )
    return fit, equation


def is_exact_fit(fit: Fit, outcome: int) -> bool:
    """Whether the residuals of the variable at this position are no more than rounding."""
    compressed, mean = fit.problem.compressed, fit.problem.sample.moments.mean[outcome]
    rounding = 1e-5 * compressed.negligible[outcome] + 1e-15 * abs(mean * compressed.weight**0.5)
    return bool((fit.residual_squares or 0.0) ** 0.5 <= rounding)


def _regress(
    problem: Problem, outcome: int, regressors: Basis, instruments: Basis | None
) -> tuple[Fit, LinearEquation]:
    """By QR on the few compressed rows, which have the data's cross-products."""
    compressed, terms = problem.compressed, problem.terms(regressors)
    x, y = compressed.artificial(regressors), np.append(compressed.root[:, outcome], 0.0)
    fitted, first_stage = x, None
    if instruments is not None:
        q, r = np.linalg.qr(compressed.artificial(instruments))
        fitted, first_stage = q @ (q.T @ x), np.linalg.solve(r, q.T @ x)
    q, r = np.linalg.qr(fitted)
    if instruments and (weak := np.abs(np.diag(r)) < COLLINEAR * np.linalg.norm(x, axis=0)).any():
        raise DataError(
            f"The instruments explain nothing of {terms[weak.argmax()]} beyond what the other "
            "regressors do, so it is not identified. Add an instrument that predicts it."
        )
    inverse_root = np.linalg.inv(r)
    working = inverse_root @ (q.T @ y)
    equation = LinearEquation(
        outcome, float(compressed.shift[outcome]), regressors, instruments, working
    )

    def scores(batch: Batch) -> Batch:
        moments = equation.moments(batch)
        return moments if first_stage is None else batch.with_values(first_stage.T @ moments.values)

    def score_rows() -> Rows:
        rows = problem.rows.map(scores)
        if (
            instruments is not None
            or outcome != -1
            or not (form := regressors.compact(problem.rows))
        ):
            return rows

        def residuals(batch: Batch) -> Floats:
            centred = batch.values[-1] - equation.outcome_shift
            return batch.weighted(centred - form.index(batch, working))

        return form.scores(residuals).beside(rows)

    def fitted_regressors(batch: Batch) -> Batch:
        if instruments is None or first_stage is None:
            return batch.with_values(regressors(batch.values))
        return batch.with_values(first_stage.T @ instruments(batch.values))

    inverse = inverse_root @ inverse_root.T
    fit = Fit(
        terms=terms,
        slopes=len(regressors.variables),
        coefficients=equation.coefficients(),
        jacobian=regressors.jacobian,
        inverse_information=inverse,
        scores=score_rows,
        weighted_form=WeightedForm(lambda: problem.rows.map(fitted_regressors), inverse),
        problem=problem,
        residual_squares=float(np.sum((y - x @ working) ** 2)),
        equations=Equations(lambda: problem.rows.map(equation.equations), len(instruments or ())),
    )
    return fit, equation


def with_fit_statistics(problem: Problem, fit: Fit, equation: LinearEquation) -> Fit:
    """Add the measures of fit, the first stages and the notes."""
    sample, compressed = problem.sample, problem.compressed
    design, n = sample.design, sample.rows.size
    y = np.append(compressed.root[:, -1], 0.0)
    residual = float(
        np.sum((y - compressed.artificial(equation.regressors) @ equation.working) ** 2)
    )
    total = sample.moments.comoment[-1, -1] if design.effects else y @ y
    parameters = len(fit.terms) + problem.absorbed.count
    statistics = {
        "r2": float(1 - residual / total),
        "adjusted_r2": float(1 - residual / total * (n - design.has_constant) / (n - parameters)),
    }
    if design.effects:
        statistics["within_r2"] = float(1 - residual / (y @ y))
    first_stages = {}
    if (z := problem.instruments) is not None:
        excluded = [position for position, i in enumerate(z.variables) if i in design.instruments]
        for variable in (i for i in problem.regressors.variables if i in design.endogenous):
            stage, _ = _regress(problem, variable, z, None)
            first_stages[design.names[variable]] = FirstStage(stage, excluded)
    statistics |= fit.statistics
    notes = problem.notes + fit.notes
    effects = problem.effects_of(fit.coefficients, with_outcome=True)
    rmse = float(np.sqrt(residual / compressed.weight * n / (n - parameters)))
    return replace(
        fit,
        effects=effects,
        statistics=statistics,
        rmse=rmse,
        first_stages=first_stages,
        notes=notes,
    )


def _check_order_condition(problem: Problem) -> None:
    if problem.instruments is None or len(problem.instruments) >= len(problem.regressors):
        return
    design = problem.sample.design
    endogenous = [design.names[i] for i in problem.regressors.variables if i in design.endogenous]
    usable = sum(i in design.instruments for i in problem.instruments.variables)
    found = f"{counted(usable, 'usable one')} for {listed(endogenous)}"
    reasons = [note.text for note in problem.notes]
    raise DataError(
        " ".join(
            [
                f"Too few instruments: {found}. Each endogenous regressor needs an instrument of "
                "its own.",
                *reasons,
            ]
        )
    )
