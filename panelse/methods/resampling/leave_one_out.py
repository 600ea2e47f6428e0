"""The change in the estimate when each cluster is left out, by the cheapest exact way."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from panelse.common.records import record
from panelse.engine.algebra import gram
from panelse.engine.batch import Batch, Dimension, Floats, Grouping, Ints, runs
from panelse.engine.moments import gram_by
from panelse.errors import NotApplicableError
from panelse.methods.context import Context
from panelse.methods.leverage.hat_matrix import Hat
from panelse.methods.leverage.residuals import Leverage, Spectrum
from panelse.methods.resampling.base import Resampling, chunks, intersection
from panelse.methods.resampling.resolving import Resolvable

_LINEAR_REFITS = 500


@record
class LeftOut:
    products: Floats  # Σ (b₋g − b)(b₋g − b)', with NaN for a term that some b₋g lacks
    clusters: int
    failed: int  # clusters without which some term has no estimate

    @staticmethod
    def of(changes: Floats) -> "LeftOut":
        """Sums the changes in the estimates, which come as terms × clusters."""
        return LeftOut(gram(changes), changes.shape[1], int(np.isnan(changes).any(axis=0).sum()))

    def __add__(self, other: "LeftOut") -> "LeftOut":
        products = self.products + other.products
        return LeftOut(products, self.clusters + other.clusters, self.failed + other.failed)

    @property
    def covariance(self) -> Floats:
        """The CV3 jackknife covariance matrix."""
        return (self.clusters - 1) / self.clusters * self.products


def plan_leaving_out(
    method: Resampling, context: Context, grouping: Grouping
) -> Callable[[], LeftOut]:
    """Returns the work to do, or refuses at once if it would take too long."""
    return partial(context.shared, ("left out", grouping), _cheapest(method, context, grouping))


def _cheapest(method: Resampling, context: Context, grouping: Grouping) -> Callable[[], LeftOut]:
    """By leverage, or else by solving each cluster's equations again, or else by refits."""
    order = sorted(grouping, key=lambda dimension: (-context.count(dimension), dimension))
    if context.fit.is_ols and (leverage := Leverage.of(context, order)):
        return partial(leverage.fold, _by_leverage)
    if context.fit.equations:
        most = min(context.n, math.prod(map(context.count, order)))
        try:
            make = method.plan_resolving(context, grouping, most)
            return lambda: _by_sums(make(), order)
        except NotApplicableError:
            if most > _LINEAR_REFITS:
                raise
    dimension = intersection(grouping)
    groups = np.arange(len(context.rows.crossed(dimension).levels[dimension]))
    method.check_refits(context, len(groups))

    def copies(left_out: int) -> Ints:
        return np.where(groups == left_out, 0, 1)

    return lambda: LeftOut.of(method.refits(context, dimension, len(groups), copies))


def _by_leverage(spectrum: Spectrum, hat: Hat) -> LeftOut:
    return LeftOut.of(np.where(spectrum.lost(hat), np.nan, spectrum.adjusted(power=1)))


def _by_sums(model: Resolvable, order: list[Dimension]) -> LeftOut:
    """Solves the equations again, from all the cross-products less each cluster's."""

    def leave_out(batch: Batch) -> LeftOut:
        batch, starts = runs(batch, order)
        edges, found = np.append(starts, len(batch)), []
        for part in chunks(len(starts), model.stack.width**2):
            rows = batch.take(slice(edges[part.start], edges[part.stop]))
            codes = np.repeat(np.arange(len(part)), np.diff(edges[part.start : part.stop + 1]))
            own = gram_by(codes, rows.values, rows.weights, len(part))
            found.append(LeftOut.of(model.changes(model.total[:, :, None] - own)))
        return sum(found[1:], found[0])

    return model.rows.fold_whole(order[0], leave_out)
