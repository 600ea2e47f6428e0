"""--estimate: functions of the reported terms, as further rows of the table."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from panelse.common.messages import blank_standard_errors, listed, quoted, suggestion
from panelse.engine.batch import Floats
from panelse.engine.moments import Moments
from panelse.errors import DataError, UsageError
from panelse.formula.estimates import Estimate
from panelse.formula.terms import TermName, find_term
from panelse.formula.tree import Formula
from panelse.methods.context import Context
from panelse.models.derived import Linearised, times
from panelse.postestimation.descriptive import deviation, variable_of


def add_estimates(_: Formula, context: Context) -> Context:
    """Adds those whose terms this model has. Each may use the ones before it."""
    base, constant = context.derived, cache(partial(_constant, context))
    terms, served = list(base.terms), []
    for estimate in map(Estimate.parse, context.inference.estimate):
        if find_term(estimate.name, terms) == estimate.name:
            raise UsageError(f"--estimate {quoted(estimate.name)} has a term's name. Rename it.")
        if not estimate.unknown(terms):
            terms.append(estimate.name)
            served.append(estimate)
    nonlinear = set(base.nonlinear)

    def extended(values: Floats, jacobian: Floats) -> Linearised:
        for estimate in served:
            known = terms[: len(values)]
            value, gradient, degree = estimate.evaluate(known, values, constant)
            if not degree:
                raise UsageError(f"--estimate {quoted(estimate.name)} names no term.")
            if degree > 1 or nonlinear.intersection(np.array(known, object)[gradient != 0]):
                nonlinear.add(estimate.name)
            row = times(np.atleast_2d(gradient), jacobian)
            is_defined = np.isfinite(value) and np.isfinite(row).all()
            values = np.append(values, value if is_defined else np.nan)
            jacobian = np.vstack([jacobian, row if is_defined else np.zeros_like(row)])
        return values, jacobian

    values, jacobian = extended(base.estimates, base.matrix())
    notes = list(base.notes)
    if undefined := [term for term, value in zip(terms, values, strict=True) if np.isnan(value)]:
        text = f"{listed(undefined)} is undefined at these estimates, as a log of a negative is."
        notes.append(blank_standard_errors(text, undefined))
    derived = replace(
        base,
        terms=tuple(terms),
        estimates=values,
        jacobian=jacobian,
        variables=(*base.variables, *terms[len(base.terms) :]),
        nonlinear=frozenset(nonlinear),
        elsewhere=None if base.needs_pooled_fit else lambda b: extended(*base.at(b)),
        notes=tuple(notes),
    )
    return context.reporting(derived) if served else context


def _constant(context: Context, function: str, text: str) -> float:
    """A variable's mean or standard deviation in the estimation sample, as `summary` gives it."""
    names: tuple[TermName, ...] = context.sample.design.names
    if (name := find_term(text, names)) is None:
        raise DataError(
            f"In --estimate, {function}() takes a regressor or the outcome, and {quoted(text)} is "
            f"neither. {suggestion(text, names)}"
        )
    moments = variable_of(context.sample, name, context.modelling).fold(Moments.of)
    return float(moments.mean[0] if function == "mean" else deviation(moments, context.n)[0])
