"""What the likelihood models share. Each supplies the derivatives of one batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from panelse.common.messages import listed
from panelse.common.records import record
from panelse.engine.algebra import gram
from panelse.engine.batch import Batch, Floats, Mask, concatenate
from panelse.engine.compact import Compact, without_dummies
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.formula.terms import INTERCEPT, TermName
from panelse.models.collinearity import Basis, invert
from panelse.models.fit import ByRow, Fit, Mean, WeightedForm
from panelse.models.likelihood.newton import Maximum, NoMaximumError, Point, maximise
from panelse.models.problem import Problem, set_up_problem
from panelse.options import Modelling
from panelse.sample.estimation_sample import Sample

LEAST_CURVATURE = 1e-250

Curved = tuple[Floats, Floats]
"""The x of a linear index x'θ, as parameters × rows, and each row's curvature in that index."""


@record
class Derivatives:
    """One batch's weighted log-likelihood, scores and information."""

    loglik: float
    scores: Floats  # parameters × rows
    information: Floats  # minus the Hessian

    def __add__(self, other: "Derivatives") -> "Derivatives":
        information = self.information + other.information
        return Derivatives(self.loglik + other.loglik, self.scores + other.scores, information)

    @staticmethod
    def of_index(batch: Batch, x: Floats, rows: ByRow) -> "Derivatives":
        """For a likelihood of the index x'θ alone: scores w·slope·x, and Σ w·curvature·x·x'."""
        slope, curvature = batch.weighted(rows.slope), batch.weighted(rows.curvature)
        return Derivatives(float(batch.weighted(rows.loglik).sum()), x * slope, gram(x, curvature))


class Likelihood(ABC):
    """A model fitted by maximum likelihood.

    Its parameters are the working coefficients, followed by its own. Batches hold x above y.
    """

    statistics: dict[str, float]
    own_terms: Sequence[TermName] = ()
    curvature = 1.0  # of a typical row, in the linear index
    starts_at_null = False  # whether `start` allows for an offset already

    @abstractmethod
    def start(self, count: int, constant: bool) -> Floats:
        """The maximum with all slopes at zero, for `count` working regressors."""

    @abstractmethod
    def derivatives(self, parameters: Floats, batch: Batch) -> Derivatives: ...

    @abstractmethod
    def indexes(self, parameters: Floats, batch: Batch) -> list[Curved]:
        """Those that make up the information, which is Σ w·curvature·x·x' over all of them."""

    @abstractmethod
    def mean(self, index: Floats, own: Floats) -> Floats:
        """The outcome's expectation, given x'b and the coefficients of the model's own terms."""

    def shifted(self, start: Floats, count: int, offset: float) -> Floats:
        """Starting values of `count` constants and the model's own terms, given an offset."""
        return np.concatenate([start[:count] - offset, start[count:]])

    def report(self, parameters: Floats, basis: Basis) -> tuple[Floats, Floats]:
        """The coefficients that users see, and their Jacobian in the parameters."""
        return basis.jacobian @ parameters, basis.jacobian


class SingleIndex(Likelihood):
    """A likelihood that depends on the parameters through x'b alone, and so can absorb effects."""

    def __init__(self, intercept: float) -> None:
        self.intercept, self.statistics = intercept, {}  # that which fits the outcome's mean

    @abstractmethod
    def by_row(self, y: Floats, index: Floats) -> ByRow:
        """Each row's log-likelihood, without `constant`, and its derivatives in the index."""

    @abstractmethod
    def response(self, index: Floats) -> Mean: ...

    @abstractmethod
    def guess(self, y: Floats) -> Floats:
        """An index that nearly fits each row, from which to take a first step."""

    def constant(self, y: Floats) -> Floats:
        return np.zeros_like(y)

    def start(self, count: int, constant: bool) -> Floats:
        return np.append(np.zeros(count - 1), self.intercept * constant)

    def derivatives(self, parameters: Floats, batch: Batch) -> Derivatives:
        x, y = batch.values[:-1], batch.values[-1]
        loglik, slope, curvature = self.by_row(y, parameters @ x + batch.offset)
        return Derivatives.of_index(batch, x, ByRow(loglik + self.constant(y), slope, curvature))

    def indexes(self, parameters: Floats, batch: Batch) -> list[Curved]:
        x, y = batch.values[:-1], batch.values[-1]
        return [(x, self.by_row(y, parameters @ x + batch.offset).curvature)]

    def totals(self, parameters: Floats, batch: Batch, x: Compact) -> tuple[float, Floats, Floats]:
        """The sums of `derivatives`, where the regressors are in compact form."""
        y = batch.values[-1]
        found = self.by_row(y, x.index(batch, parameters) + batch.offset)
        loglik = float(batch.weighted(found.loglik + self.constant(y)).sum())
        gradient = x.total(x.scaled(batch, batch.weighted(found.slope)))
        return loglik, gradient, x.gram(x.scaled(batch, np.sqrt(batch.weighted(found.curvature))))

    def mean(self, index: Floats, own: Floats) -> Floats:
        return self.response(index).value


def likelihood_problem(sample: Sample, modelling: Modelling) -> Problem:
    """Refuses what the model cannot estimate. Cuts act as an intercept."""
    design, model = sample.design, modelling.model
    if design.endogenous:
        raise DataError(f"--model {model} takes no instruments. Use --model ols or gmm.")
    if design.effects and not modelling.kind.absorbs_effects:
        dummies = " + ".join(":".join(f"C({name})" for name in effect) for effect in design.effects)
        raise DataError(
            f"--model {model} cannot absorb fixed effects: with few rows in a group they bias the "
            f"slopes (the incidental parameters problem). If the groups are large, write {dummies}."
        )
    return set_up_problem(sample, True if modelling.kind.has_cuts else None)


def with_unit_weights(sample: Sample, rows: Rows | None = None) -> Rows:
    """The rows with weights averaging 1, as analytic weights leave the sample size as it is."""
    rows, factor = rows or sample.rows, sample.rows.size / sample.moments.weight
    if factor == 1.0:
        return rows
    return rows.reweigh(lambda batch: replace(batch, weights=batch.row_weights() * factor))


def check_outcome(sample: Sample, wrong: Callable[[Floats], Mask], expected: str) -> None:
    found = without_dummies(sample.rows).fold(
        lambda batch: batch.values[-1][wrong(batch.values[-1])][:1].tolist()
    )
    if found:
        raise DataError(f"The outcome {sample.design.outcome} holds {found[0]:g}, but {expected}.")


def newton_point(model: Likelihood, rows: Rows, parameters: Floats) -> Point | None:
    def totals(batch: Batch) -> tuple[float, Floats, Floats]:
        with np.errstate(all="ignore"):  # a step too far is halved, not warned about
            if compact and isinstance(model, SingleIndex):
                return model.totals(parameters, batch, compact)
            found = model.derivatives(parameters, batch)
            return found.loglik, found.scores.sum(axis=1), found.information

    compact = Compact.of(rows)
    loglik, gradient, information = without_dummies(rows).fold(totals)
    if not (np.isfinite(loglik) and np.isfinite(information).all()):
        return None
    try:
        return Point(loglik, information, invert(information) @ gradient)
    except np.linalg.LinAlgError:
        return None


def solve(
    problem: Problem, evaluate: Callable[[Floats], Point | None], start: Floats, curvature: float
) -> Maximum:
    """Runs `maximise`, and names the diverging regressors if it fails."""
    try:
        return maximise(evaluate, start, curvature * problem.rows.size)
    except NoMaximumError as failure:
        basis, design = problem.regressors, problem.sample.design
        count = len(basis.variables)
        moved = np.abs(basis.jacobian[:count, :count] @ failure.direction[:count])
        moved *= np.linalg.norm(problem.compressed.root[:, basis.variables], axis=0)
        culprits = [basis.variables[i] for i in np.argsort(-moved) if moved[i] > moved.max() / 5]
        names = listed((design.names[i] for i in culprits), limit=5) or "the model"
        if failure.separated:
            raise DataError(
                f"Separation: {names} predicts {design.outcome} perfectly in some rows, so no "
                "finite estimate exists. Drop it, or drop those rows with --where."
            ) from None
        raise DataError(
            f"The model for {design.outcome} did not converge: the estimate for {names} was still "
            "moving. Look for separation or outliers in it."
        ) from None


def without_slopes(rows: Rows, constant: bool) -> Rows:
    """The outcome alone, below a row of ones if there is a constant."""

    def bare(batch: Batch) -> Batch:
        outcome = batch.values[-1:]
        return batch.with_values(
            np.vstack([np.ones_like(outcome), outcome]) if constant else outcome
        )

    return rows.map(bare)


def null_start(
    problem: Problem, model: Likelihood, rows: Rows, count: int, constant: bool
) -> Floats:
    """The maximum with all slopes at zero. With an offset it has no closed form."""
    start = model.start(count, constant)
    if not len(rest := start[count - constant :]):
        return start
    offset = rows.fold(lambda batch: float(np.sum(batch.offset))) / rows.size
    bare = without_slopes(rows, constant)
    rest = model.shifted(rest, int(constant), offset)
    try:
        rest = maximise(
            lambda at: newton_point(model, bare, at), rest, model.curvature * rows.size
        ).parameters
    except NoMaximumError:
        raise DataError(
            f"The model for {problem.sample.design.outcome} did not converge with its offset. "
            "Check that the offset is on the scale of the index, as log(exposure) is."
        ) from None
    return np.append(start[: count - constant], rest)


def fit_likelihood(problem: Problem, model: Likelihood, basis: Basis | None = None) -> Fit:
    """Maximises in the working basis. The bread is the inverse of minus the Hessian."""
    basis = problem.regressors if basis is None else basis

    def working(batch: Batch) -> Batch:
        values = basis(batch.values, spare=1)
        values[-1] = batch.values[-1]
        return batch.with_values(values)

    rows, compact = with_unit_weights(problem.sample).map(working), basis.compact(problem.rows)
    if compact and isinstance(model, SingleIndex):
        dense = with_unit_weights(problem.sample, compact.dense(problem.rows)).evaluated()
        rows = replace(compact, read=dense.read).beside(rows)
    else:
        rows = rows.evaluated()
    start = model.start(len(basis), basis.constant)
    if problem.sample.design.has_offset and not model.starts_at_null:
        start = null_start(problem, model, rows, len(basis), basis.constant)
    parameters, point, null = solve(
        problem, lambda at: newton_point(model, rows, at), start, model.curvature
    )
    coefficients, jacobian = model.report(parameters, basis)
    terms = (*problem.terms(basis), *model.own_terms)
    order = np.argsort([term == INTERCEPT for term in terms], kind="stable")
    inverse = invert(point.information)
    as_rows = partial(_as_least_squares, model, parameters)
    return Fit(
        terms=tuple(terms[i] for i in order),
        slopes=len(basis.variables),
        coefficients=coefficients[order],
        jacobian=jacobian[order],
        inverse_information=inverse,
        scores=partial(_scores, model, rows, parameters),
        weighted_form=WeightedForm(lambda: rows.reweigh(as_rows), inverse),
        problem=problem,
        likelihood=True,
        response=model.response if isinstance(model, SingleIndex) else None,
        by_row=model.by_row if isinstance(model, SingleIndex) else None,
        mean=partial(model.mean, own=coefficients[len(basis) :]),
        statistics=likelihood_statistics(point.loglik, null.loglik) | model.statistics,
        notes=problem.notes,
    )


def _as_least_squares(model: Likelihood, parameters: Floats, batch: Batch) -> Batch:
    """A weighted row for each of a row's indexes."""
    return concatenate(
        [
            replace(batch, values=x, weights=batch.weighted(np.maximum(curvature, 0)))
            for x, curvature in model.indexes(parameters, batch)
        ]
    )


def _scores(model: Likelihood, rows: Rows, parameters: Floats) -> Rows:
    scores = rows.map(lambda batch: batch.with_values(model.derivatives(parameters, batch).scores))
    if not ((compact := Compact.of(rows)) and isinstance(model, SingleIndex)):
        return scores

    def slopes(batch: Batch) -> Floats:
        index = compact.index(batch, parameters) + batch.offset
        return batch.weighted(model.by_row(batch.values[-1], index).slope)

    return compact.scores(slopes).beside(scores)


def likelihood_statistics(loglik: float, null: float) -> dict[str, float]:
    return {"log_likelihood": loglik, "pseudo_r2": 1 - loglik / null}  # McFadden's
