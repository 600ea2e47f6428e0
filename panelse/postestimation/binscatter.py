"""The points of a binned scatter: y against x, both after the other terms and fixed effects."""

from typing import NamedTuple

import numpy as np

from panelse.engine.batch import Batch, concatenate
from panelse.errors import UsageError
from panelse.formula.functions.statistics import Groups, quantile_group
from panelse.formula.terms import TermName, find_term
from panelse.methods.context import Context
from panelse.options.data import Quantiles


class Binscatter(NamedTuple):
    term: TermName
    x: list[float]  # the mean of each bin
    y: list[float]
    slope: float
    intercept: float


def binscatter(context: Context, outcome_mean: float | None, rule: Quantiles) -> Binscatter | None:
    """None if the model lacks the term.

    By Frisch and Waugh, a row's influence q on the slope b is x̃/Σw·x̃², and ỹ = b·x̃ + e.
    """
    fit, design, modelling = context.fit, context.sample.design, context.modelling
    if not fit.is_ols:
        raise UsageError("--binscatter is for ordinary least squares only.")
    if (term := find_term(modelling.binscatter or "", fit.terms[: fit.slopes])) is None:
        return None
    position = fit.terms.index(term)
    influence, slope = fit.bread[position], float(fit.coefficients[position])

    def columns(batch: Batch) -> list[Batch]:
        values = np.array([influence @ batch.values[:-1], batch.values[-1]])
        return [Batch(values, {}, batch.weights)]

    rows = concatenate(context.equations.fold(columns))
    (q, residuals), weights = rows.values, rows.row_weights()
    x = q / (weights @ q**2)
    y = slope * x + residuals
    x_mean, y_mean = context.sample.moments.mean[design.names.index(term)], outcome_mean or 0.0
    if not design.has_constant:  # nothing has taken the means out
        x_mean = y_mean = 0.0
    # Equal values stay in one bin, whatever rounding has done to them.
    ranked, everyone = np.round(x / x.std(), 9), np.zeros(len(x), dtype=np.intp)
    numbers = quantile_group(Groups(ranked, everyone, rule), modelling.bins)(ranked, everyone)
    _, bins = np.unique(numbers, return_inverse=True)
    xs, ys = (np.bincount(bins, weights * it) / np.bincount(bins, weights) for it in (x, y))
    intercept = float(y_mean - slope * x_mean)
    return Binscatter(term, (xs + x_mean).tolist(), (ys + y_mean).tolist(), slope, intercept)
