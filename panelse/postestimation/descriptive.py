"""Summary statistics of a sample's variables: moments, quantiles and correlations."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import polars as pl

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats
from panelse.engine.distributions import two_sided_p
from panelse.engine.moments import Moments, group_moments
from panelse.engine.quantiles import quantile
from panelse.engine.rows import Rows
from panelse.formula.terms import TermName
from panelse.options import Modelling
from panelse.options.data import Quantiles
from panelse.options.output import PERCENTILE
from panelse.sample.estimation_sample import Sample

Description = dict[str, float]
"""A variable's statistics, under the names that --stats gives them."""

_PERCENTILES = {"min": "p0", "median": "p50", "max": "p100"}


@record
class Correlations:
    names: Sequence[TermName]
    pearson: Floats  # variables × variables; NaN beside one that is constant
    spearman: Floats
    n: int

    def among(self, names: Sequence[TermName]) -> "Correlations":
        positions = [self.names.index(name) for name in names]
        pairs = np.ix_(positions, positions)
        return Correlations(names, self.pearson[pairs], self.spearman[pairs], self.n)

    def p_values(self, correlations: Floats) -> Floats:
        """From t = r·√((n − 2)/(1 − r²)), with n − 2 degrees of freedom."""
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.abs(correlations) * np.sqrt((self.n - 2) / (1 - correlations**2))
        return two_sided_p(t, self.n - 2)


def variable_of(sample: Sample, name: str, modelling: Modelling) -> Rows:
    """The rows with this variable alone. A linear model's outcome gets its offset back."""
    position = sample.design.names.index(name)
    is_net = name == sample.design.outcome and modelling.kind.is_linear
    return sample.rows.map(
        lambda batch: batch.with_values(
            batch.values[[position]] + (batch.offset if is_net else 0.0)
        )
    )


def describe_variable(rows: Rows, rule: Quantiles, stats: Collection[str]) -> Description:
    """N, the mean and the s.d., and these other statistics. Percentiles are not weighted."""
    moments, values, n = rows.fold(Moments.of), np.sort(values_of(rows)), rows.size
    is_constant = values[0] == values[-1]  # rounding would give it a spread
    mean = float(values[0] if is_constant else moments.mean[0])
    sd = 0.0 if is_constant and n > 1 else float(deviation(moments, n)[0])
    found = {"n": n, "mean": mean, "sd": sd}
    for name in stats:
        if percent := PERCENTILE.fullmatch(_PERCENTILES.get(name, name)):
            found[name] = float(quantile(values, np.array([n]), rule, float(percent[1]), 100)[0])
    if "sum" in stats:
        found["sum"] = rows.fold(lambda batch: float(batch.weighted(batch.values[0]).sum()))
    if {"skew", "kurtosis"}.intersection(stats):  # Stata's: m₃/m₂^1.5 and m₄/m₂²
        sums = rows.fold(partial(_powers, mean, sd or np.nan))
        m2, m3, m4 = sums / moments.weight
        found |= {"skew": float(m3 / m2**1.5), "kurtosis": float(m4 / m2**2)}
    return found


def _powers(mean: float, scale: float, batch: Batch) -> Floats:
    standardised = (batch.values[0] - mean) / scale
    return np.array([batch.weighted(standardised**power).sum() for power in (2, 3, 4)])


def describe_groups(rows: Rows, by: Dimension) -> list[Description]:
    """N, the mean and the s.d. in each of many groups, from one pass."""
    each = rows.fold(lambda batch: group_moments(batch.keys[by], batch, in_loop=False)).merged()
    found = []
    for i, n in enumerate(rows.levels[by].counts.tolist()):
        own = Moments(each.weight[i], each.mean[:, i], each.comoment[:, :, i].clip(0))
        found.append({"n": n, "mean": float(own.mean[0]), "sd": float(deviation(own, n)[0])})
    return found


def deviation(moments: Moments, n: int) -> Floats:
    """s² = n/(n−1) · Σw(x − x̄)²/Σw, as for Stata's analytic weights."""
    if n == 1:
        return np.full(len(moments.mean), np.nan)
    return np.sqrt(n / (n - 1) * moments.comoment.diagonal() / moments.weight)


def correlate(variables: dict[TermName, Rows]) -> Correlations:
    """Spearman's is Pearson's of the ranks, in which ties share their mean."""
    values = np.array([values_of(rows) for rows in variables.values()])
    ranks = np.array([pl.Series(row).rank("average").to_numpy() for row in values], dtype=float)
    return Correlations(list(variables), _pearson(values), _pearson(ranks), values.shape[1])


def values_of(rows: Rows) -> Floats:
    return np.concatenate(rows.fold(lambda batch: [batch.values[0]]))


def _pearson(values: Floats) -> Floats:
    comoment = Moments.of(Batch(values, {})).comoment
    spread = np.where(np.ptp(values, axis=1) > 0, np.sqrt(comoment.diagonal()), np.nan)
    correlations: Floats = np.clip(comoment / np.outer(spread, spread), -1, 1)
    return correlations
