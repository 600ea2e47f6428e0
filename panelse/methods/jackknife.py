"""The cluster jackknife, CV3 (MacKinnon, Nielsen and Webb)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from panelse.engine.batch import Batch, Floats, Grouping, runs
from panelse.engine.blocks import inclusion_exclusion
from panelse.engine.moments import gram_by
from panelse.engine.sums import add, gram
from panelse.methods.column import Column
from panelse.methods.context import Context
from panelse.methods.resampling import Resampling, chunks, crossing

_Sums = tuple[Floats, int, int]  # Σ (b₋g − b)(b₋g − b)', the groups in it, and all groups


class Jackknife(Resampling):
    name = "jackknife"
    about = "leaves out each cluster in turn"

    def infer(self, context: Context) -> Column:
        signed, one_way, failed, draws = [], [], 0, 0
        for sign, block in inclusion_exclusion(self.dimensions):
            products, usable, groups = context.shared(
                ("jackknife", block.by), partial(self._leave_each_out, context, block.by)
            )
            self.check_enough(usable)
            covariance = (usable - 1) / usable * products
            signed.append(sign * covariance)
            one_way += [covariance] * (len(block.by) == 1)
            failed, draws = failed + groups - usable, draws + groups
        notes, details = self.failures(failed, draws), {"draws": draws, "failed_draws": failed}
        if len(self.dimensions) == 1:
            return replace(self.column(context, one_way[0], notes=notes), details=details)
        # Term by term the largest, so that it is never negative nor below a one-way variance.
        variances = np.max([v.diagonal() for v in [*one_way, np.sum(signed, axis=0)]], axis=0)
        column = self.column(context, np.diag(variances), notes=notes)
        return replace(column, covariance=None, details=details)

    def _leave_each_out(self, context: Context, grouping: Grouping) -> _Sums:
        if context.fit.equations is None:
            dimension = crossing(grouping)
            groups = np.arange(len(context.rows.crossed(dimension).levels[dimension]))
            changes = self.refits(context, dimension, len(groups), lambda g: 1 * (groups != g))
            return _sums(changes)
        order = sorted(grouping, key=lambda dimension: (-context.count(dimension), dimension))
        most = min(context.n, math.prod(map(context.count, order)))
        model, jacobian = self.resolvable(context, grouping, most), context.fit.jacobian

        def leave_out(batch: Batch) -> _Sums:
            batch, starts = runs(batch, order)
            edges = np.append(starts, len(batch))
            total: _Sums | None = None
            for part in chunks(len(starts), model.stack.width**2):
                rows = batch.take(slice(edges[part.start], edges[part.stop]))
                codes = np.repeat(np.arange(len(part)), np.diff(edges[part.start : part.stop + 1]))
                own = gram_by(codes, rows.values, rows.weights, len(part))
                total = add(total, _sums(jacobian @ model.changes(model.total[:, :, None] - own)))
            assert total is not None
            return total

        return model.rows.fold_whole(order[0], leave_out)


def _sums(changes: Floats) -> _Sums:
    usable = np.isfinite(changes).all(axis=0)
    return gram(changes[:, usable]), int(usable.sum()), changes.shape[1]
