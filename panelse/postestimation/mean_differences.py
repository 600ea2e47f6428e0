"""Differences between the means of groups, with their tests."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from panelse.common.messages import Note
from panelse.engine.batch import Batch, Floats
from panelse.engine.distributions import two_sided_p
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.engine.thinning import with_thinning
from panelse.errors import DataError
from panelse.formula.terms import TermName
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.degenerate.notes import find_degenerate, notes_on_degenerate
from panelse.methods.result import MethodResult
from panelse.methods.running import cautions, run_methods
from panelse.models.derived import Derived
from panelse.options import Inference, Modelling
from panelse.postestimation.descriptive import values_of
from panelse.sample.design import Design
from panelse.sample.estimation_sample import Sample

Contrast = Mapping[str, float]
"""A weight on the mean of each of some groups."""


def estimate_contrasts(
    whole: Rows,
    like: Sample,
    groups: Mapping[str, Rows],
    contrasts: Mapping[str, Contrast],
    method: Method,
    inference: Inference,
) -> tuple[MethodResult | None, list[Note]]:
    """From a regression on the groups' dummies. None if nothing varies within the groups.

    The groups are parts of `whole`, and have the panel and the calendar of the sample `like`.
    """
    parts = [rows.map(partial(_numbered, number)) for number, rows in enumerate(groups.values())]
    rows = with_thinning(whole.joining(parts), len(groups), ())
    centre = float(rows.fold(Moments.of).mean[1])  # so that a large mean costs no digits
    design = replace(Design.plain([*groups, "y"]), intercept=False)
    sample = Sample.of(rows.map(partial(_with_dummies, len(groups), centre)), design, like.panel)
    try:
        context = Context.fitting(replace(sample, unit=like.unit), Modelling(), inference)
    except DataError:
        return None, []
    weights = np.array([[it.get(group, 0.0) for group in groups] for it in contrasts.values()])
    derived = Derived.linear(context.fit, dict(zip(map(TermName, contrasts), weights, strict=True)))

    def at(coefficients: Floats) -> tuple[Floats, Floats]:
        return derived.carry(coefficients) + centre * weights.sum(axis=1), weights

    estimates, _ = at(context.fit.coefficients)
    context = context.reporting(replace(derived, estimates=estimates, elsewhere=at))
    columns = run_methods(context, [replace(method, optional=False)]).results
    (column,) = columns.values()
    # A group's own mean is among the contrasts only for Fama–MacBeth's sake, and has no test.
    tested = [name for name, contrast in contrasts.items() if len(contrast) > 1]
    degenerate = notes_on_degenerate(find_degenerate(context, [method], columns), tested)
    return column, [*column.notes, *cautions(context, [method]), *degenerate]


def _numbered(number: int, batch: Batch) -> Batch:
    return batch.with_values(np.vstack([np.full(len(batch), float(number)), batch.values]))


def _with_dummies(count: int, centre: float, batch: Batch) -> Batch:
    numbers, values = batch.values
    return batch.with_values(np.vstack([numbers == np.arange(count)[:, None], values - centre]))


def standardised_difference(difference: float, first_sd: float, second_sd: float) -> float:
    """The difference of two means ÷ √((s₁² + s₂²)/2)."""
    spread = float(np.sqrt((first_sd**2 + second_sd**2) / 2))
    return difference / spread if spread > 0 else np.nan


def have_equal_weights(groups: Sequence[Rows]) -> bool:
    """Whether, within each group, all rows weigh the same."""
    ranges = (it.fold(lambda b: [b.row_weights().min(), b.row_weights().max()]) for it in groups)
    return all(min(found) == max(found) for found in ranges)


def rank_sum_p_value(first: Rows, second: Rows) -> float:
    """Wilcoxon's test by the normal distribution, corrected for ties and not for continuity.

    The ranks' own variance makes that correction: Var W = n₁n₂/(n − 1) · Σ(r − r̄)²/n.
    """
    ranks = pl.Series(np.append(values_of(first), values_of(second))).rank("average").to_numpy()
    variance = first.size * second.size / (len(ranks) - 1) * ranks.var()
    excess = float(np.sum(ranks[: first.size] - (len(ranks) + 1) / 2))
    return float(two_sided_p(excess / np.sqrt(variance), None)) if variance else np.nan
