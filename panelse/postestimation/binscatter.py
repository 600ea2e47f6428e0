"""The points of a binned scatter: y against x, both after the other terms and fixed effects."""

from typing import NamedTuple

import numpy as np

from panelse.engine.batch import Batch, Floats, Ints, concatenate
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

    def columns(batch: Batch) -> tuple[list[Batch], Floats]:
        values = np.array([influence @ batch.values[:-1], batch.values[-1]])
        return [Batch(values, {}, batch.weights)], batch.values[:-1] @ batch.row_weights()

    batches, totals = context.equations.fold(columns)
    rows = concatenate(batches)
    (q, residuals), weights = rows.values, rows.row_weights()
    x = q / (weights @ q**2)
    y = slope * x + residuals
    x_mean, y_mean = context.sample.moments.mean[design.names.index(term)], outcome_mean or 0.0
    # The regressors may span a constant without an intercept, as a full set of dummies does.
    fitted_share = totals @ fit.inverse_information @ totals / weights.sum()
    if not (design.has_constant or fitted_share > 1 - 1e-9):  # nothing has taken the means out
        x_mean = y_mean = 0.0
    elif not design.has_constant:  # the term itself may be one of those dummies
        x_mean, y_mean = (
            m - np.average(it, weights=weights) for m, it in ((x_mean, x), (y_mean, y))
        )
    bins = _bins(x, modelling.bins, rule)
    xs, ys = (np.bincount(bins, weights * it) / np.bincount(bins, weights) for it in (x, y))
    intercept = float(y_mean - slope * x_mean)
    return Binscatter(term, (xs + x_mean).tolist(), (ys + y_mean).tolist(), slope, intercept)


def _bins(x: Floats, count: int, rule: Quantiles) -> Ints:
    """Each row's bin, from 0. A value with a bin's share of the rows has one to itself.

    So does every value, if there are no more of them than bins.
    """
    ranked = np.round(x / x.std(), 9)  # equal values stay together, whatever rounding did to them
    _, positions, sizes = np.unique(ranked, return_inverse=True, return_counts=True)
    if len(sizes) <= count:
        return positions
    everyone, is_heavy = np.zeros(len(x), dtype=np.intp), sizes * count >= len(x)
    numbers = quantile_group(Groups(ranked, everyone, rule), count)(ranked, everyone)
    cuts_below = np.cumsum(is_heavy | np.roll(is_heavy, 1))
    return np.unique(numbers + cuts_below[positions], return_inverse=True)[1]
