"""Measures how a model's regressors, residuals and scores are correlated within groups."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints
from panelse.engine.blocks import VANISHING, Block, inclusion_exclusion
from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.files.values.identifiers import texts_of
from panelse.fixed_effects.absorbing import absorb
from panelse.methods.context import Context
from panelse.methods.lagged import consecutive
from panelse.methods.persistence import CommonShocks
from panelse.postestimation.effective_clusters import effective_clusters, row_shares

_LAGS = 10


@dataclass(frozen=True, eq=False)
class Clustering:
    """The dependence within the clusters of one dimension. Each array has a value for each term."""

    dimension: Dimension
    sizes: Ints
    correlation: Floats  # of the regressor, within clusters
    residual_correlation: float
    moulton: Floats
    inflation: Floats  # the variance with this dimension over that with only the others
    p_value: Floats  # of White's test
    longest: list[str]  # the three clusters with the most rows
    effective_clusters: Floats
    largest: list[dict[str, float]]  # the three clusters with the greatest shares of the regressor


@record
class Persistence:
    periods: int
    scores: Floats  # terms × lags: the autocorrelation of the period sums
    across: Floats  # at lag 1, from pairs of different entities only
    effective_periods: Floats
    regressors: Floats  # at lag 1, of the period means
    residual: float


class Dependence:
    """Measures of one fitted model, for its slopes or, if it has none, its intercept."""

    def __init__(self, context: Context, dimensions: Sequence[Dimension]) -> None:
        self.context, self.dimensions = context, dimensions
        fit, design = context.fit, context.sample.design
        weights = context.derived.matrix()
        is_measured = np.abs(weights[:, : fit.slopes or None]).sum(axis=1) > 0
        self.terms, self.weights = context.terms_at(is_measured), weights[is_measured]
        self.bread = bread = self.weights @ fit.bread
        self.influence = fit.scores().map(lambda batch: batch.with_values(bread @ batch.values))
        chosen = [design.names.index(term) for term in fit.terms[: fit.slopes]]
        # The regressor behind a mean of coefficients, such as the ATT, is the sum of their dummies.
        parts = np.sign(self.weights[:, : fit.slopes])
        regressors = context.rows.map(lambda batch: batch.with_values(parts @ batch.values[chosen]))
        self.regressors = _centred(absorb(regressors, design.absorbed)) if chosen else None
        self.residuals = None
        if fit.equations:
            self.residuals = _centred(
                fit.equations.rows().map(lambda b: b.with_values(b.values[-1:]))
            )
        context.blocks.compute(
            [Block.of(), *(block for _, block in inclusion_exclusion(dimensions))]
        )

    def _variance(self, parts: Sequence[tuple[float, Block]]) -> Floats:
        meat = np.sum([sign * self.context.blocks[block] for sign, block in parts], axis=0)
        return np.diagonal(self.bread @ meat @ self.bread.T)

    def clustering(self, dimension: Dimension) -> Clustering:
        """Moulton's factor is 1 + ρ_x·ρ_e·(mean size − 1), with ρ a correlation within clusters."""
        sizes = self.context.rows.levels[dimension].counts
        correlation = _within_correlation(self.regressors, dimension)
        residual = float(_within_correlation(self.residuals, dimension)[0])
        others = [other for other in self.dimensions if other != dimension]
        without = self._variance(inclusion_exclusion(others) or [(1, Block.of())])
        # Another dimension that seems to shrink the variance must not make this one look large.
        without = np.maximum(without, self._variance([(1, Block.of())]))
        (shares,) = row_shares(self.context, self.weights).sums(dimension)
        labels = self._labels(dimension)
        greatest = np.argsort(-shares.round(12), axis=1, kind="stable")[:, :3].tolist()
        return Clustering(
            dimension=dimension,
            sizes=sizes,
            correlation=correlation,
            residual_correlation=residual,
            moulton=1 + correlation * residual * (sizes.mean() - 1),
            inflation=self._variance(inclusion_exclusion(self.dimensions)) / without,
            p_value=white_test(self.influence, dimension),
            longest=labels.gather(np.argsort(-sizes, kind="stable")[:3]).to_list(),
            effective_clusters=effective_clusters(shares),
            largest=[
                {labels[cluster]: float(row[cluster]) for cluster in clusters}
                for row, clusters in zip(shares, greatest, strict=True)
            ],
        )

    def _labels(self, dimension: Dimension) -> pl.Series:
        source_rows = self.context.sample.source_rows
        assert source_rows is not None
        columns = source_rows.level_labels(self.context.rows, dimension)
        return pl.select(pl.concat_str(map(texts_of, columns), separator="^")).to_series()

    def persistence(self, time: Dimension, entity: Dimension | None) -> Persistence:
        """The scores' autocorrelation at lag l is P(l)/2 ÷ M(t), taken for each term."""
        periods = self.context.rows.periods(time)
        lags = range(1, max(1, min(_LAGS, len(periods) // 3)) + 1)

        def lagged(dimensions: Sequence[Dimension], lag: int) -> Floats:
            block = Block.of(*dimensions, kernel=[0.0] * (lag - 1) + [1.0])
            return self._variance([(0.5, block), (-0.5, Block.of(*dimensions))])

        def first_order(rows: Rows | None) -> Floats:
            if rows is None:
                return np.full(1, np.nan)
            means = rows.sums(time)[0] / rows.levels[time].counts
            means -= means.mean(axis=1, keepdims=True)
            before, after = consecutive(means, periods)
            return _ratio(np.sum(before * after, axis=1), np.sum(means**2, axis=1))

        size = self._variance([(1, Block.of(time))])
        size = np.where(size > VANISHING * self._variance([(1, Block.of())]), size, 0.0)
        scores = np.array([_ratio(lagged([time], lag), size) for lag in lags]).T
        shocks = CommonShocks(time, entity if entity and self.context.count(entity) > 1 else None)
        across = shocks.autocorrelation(self.context, self.bread)
        effective = shocks.effective_periods(self.context, self.bread)
        regressors, residual = first_order(self.regressors), first_order(self.residuals)
        return Persistence(len(periods), scores, across, effective, regressors, float(residual[0]))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)


def _centred(rows: Rows) -> Rows:
    mean = rows.fold(Moments.of).mean[:, None]
    return rows.map(lambda b: b.with_values((b.values - mean) * np.sqrt(b.row_weights())))


def _power_sums(rows: Rows, dimension: Dimension, powers: Sequence[int]) -> list[Floats]:
    def raised(batch: Batch) -> Batch:
        return batch.with_values(np.vstack([batch.values**power for power in powers]))

    return np.split(rows.map(raised).sums(dimension)[0], len(powers))


def _within_correlation(rows: Rows | None, dimension: Dimension) -> Floats:
    """The correlation over all pairs of different rows that share a cluster."""
    if rows is None:
        return np.full(1, np.nan)
    sums, squares = _power_sums(rows, dimension, (1, 2))
    partners = rows.levels[dimension].counts - 1.0
    return _ratio(np.sum(sums**2 - squares, axis=1), squares @ partners)


def white_test(scores: Rows, dimension: Dimension) -> Floats:
    """p-values for the null that scores do not covary within clusters, against a positive mean.

    Σ s² exceeds Σ u² by the products of rows within clusters. With independent rows, their
    variance is 2·Σ[(Σu²)² − Σu⁴]. Few clusters skew the sum, so it is referred to the χ² with its
    mean and variance (Satterthwaite), less what the scores' summing to zero takes away.
    """
    sums, squares, fourths = _power_sums(scores, dimension, (1, 2, 4))
    total = squares.sum(axis=1)
    pairs = np.sum(squares**2 - fourths, axis=1)
    free = 1 - _ratio(pairs, total**2)
    mean, variance = free * total, 2 * free * pairs
    scale = _ratio(2 * mean, np.where(variance > 1e-12 * total**2 / scores.size, variance, 0.0))
    p_values: Floats = special.chdtrc(scale * mean, scale * np.sum(sums**2, axis=1))
    return p_values
