"""Summary statistics of a sample's variables: moments, quantiles, correlations and differences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from panelse.common.messages import Note
from panelse.engine.batch import Batch, Floats
from panelse.engine.moments import Moments
from panelse.engine.quantiles import quantile
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.formula.terms import TermName
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.result import MethodResult
from panelse.methods.running import cautions, run_methods
from panelse.models.derived import Derived
from panelse.options import Inference, Modelling
from panelse.options.data import Quantiles
from panelse.panel.roles import Panel
from panelse.sample.design import Design
from panelse.sample.estimation_sample import Sample


@dataclass(frozen=True)
class Description:
    n: int
    mean: float
    sd: float
    min: float
    p25: float
    median: float
    p75: float
    max: float


@dataclass(frozen=True)
class Correlations:
    names: Sequence[TermName]
    pearson: Floats  # variables × variables; NaN beside one that is constant
    spearman: Floats
    n: int

    def among(self, names: Sequence[TermName]) -> "Correlations":
        positions = [self.names.index(name) for name in names]
        pairs = np.ix_(positions, positions)
        return Correlations(names, self.pearson[pairs], self.spearman[pairs], self.n)


def variable_of(sample: Sample, name: str, modelling: Modelling) -> Rows:
    """The rows with this variable alone. A linear model's outcome gets its offset back."""
    position = sample.design.names.index(name)
    is_net = name == sample.design.outcome and modelling.kind.is_linear
    return sample.rows.map(
        lambda batch: batch.with_values(
            batch.values[[position]] + (batch.offset if is_net else 0.0)
        )
    )


def describe_variable(rows: Rows, rule: Quantiles) -> Description:
    """s² = n/(n−1) · Σw(x − x̄)²/Σw, as for Stata's analytic weights."""
    moments, values, n = rows.fold(Moments.of), np.sort(_values(rows)), rows.size
    quantiles = [float(quantile(values, np.array([n]), rule, it, 4)[0]) for it in range(5)]
    if quantiles[0] == quantiles[-1]:  # rounding would give it a spread
        return Description(n, quantiles[0], 0.0 if n > 1 else np.nan, *quantiles)
    variance = n / (n - 1) * moments.comoment[0, 0] / moments.weight
    return Description(n, float(moments.mean[0]), float(np.sqrt(variance)), *quantiles)


def correlate(variables: dict[TermName, Rows]) -> Correlations:
    """Spearman's is Pearson's of the ranks, in which ties share their mean."""
    values = np.array([_values(rows) for rows in variables.values()])
    ranks = np.array([pl.Series(row).rank("average").to_numpy() for row in values], dtype=float)
    return Correlations(list(variables), _pearson(values), _pearson(ranks), values.shape[1])


def difference_of_means(
    whole: Rows, groups: Sequence[Rows], method: Method, inference: Inference
) -> tuple[MethodResult | None, list[Note]]:
    """The slope on a dummy for the second group. None if nothing varies within the groups."""
    parts = [rows.map(partial(_with_dummy, side)) for side, rows in enumerate(groups)]
    sample = Sample.of(whole.joining(parts), Design.plain(["difference", "y"]), Panel())
    try:
        context = Context.fitting(sample, Modelling(), inference)
    except DataError:
        return None, []
    slope = context.fit.terms[0]
    context = replace(context, reported=Derived.selection(context.fit, {slope: slope}))
    (column,) = run_methods(context, [method]).results.values()
    return column, cautions(context, [method])


def _with_dummy(side: int, batch: Batch) -> Batch:
    return batch.with_values(np.vstack([np.full(len(batch), float(side)), batch.values]))


def _values(rows: Rows) -> Floats:
    return np.concatenate(rows.fold(lambda batch: [batch.values[0]]))


def _pearson(values: Floats) -> Floats:
    comoment = Moments.of(Batch(values, {})).comoment
    spread = np.where(np.ptp(values, axis=1) > 0, np.sqrt(comoment.diagonal()), np.nan)
    correlations: Floats = np.clip(comoment / np.outer(spread, spread), -1, 1)
    return correlations
