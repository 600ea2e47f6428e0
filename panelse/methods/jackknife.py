"""The cluster jackknife, CV3 (MacKinnon, Nielsen and Webb)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from panelse.engine.batch import Batch, Floats, Grouping, runs
from panelse.engine.blocks import inclusion_exclusion
from panelse.engine.moments import gram_by
from panelse.engine.products import gram
from panelse.engine.sums import add
from panelse.methods.column import Column
from panelse.methods.context import Context
from panelse.methods.resampling import Resampling, chunks, crossing
from panelse.wording import listed, lost_errors

# Σ (b₋g − b)(b₋g − b)', with NaN for a term that some draw lacks; such draws; and all draws.
_Sums = tuple[Floats, int, int]


class Jackknife(Resampling):
    name = "jackknife"
    about = "leaves out each cluster in turn"

    def infer(self, context: Context) -> Column:
        signed, one_way, failed, draws = [], [], 0, 0
        for sign, block in inclusion_exclusion(self.dimensions):
            products, lacking, groups = context.shared(
                ("jackknife", block.by), partial(self._leave_each_out, context, block.by)
            )
            covariance = (groups - 1) / groups * products
            signed.append(sign * covariance)
            if len(block.by) == 1:
                one_way.append(covariance)
            failed, draws = failed + lacking, draws + groups
        # Term by term the largest, so that it is never negative nor below a one-way variance.
        variances = np.max([v.diagonal() for v in [*one_way, np.sum(signed, axis=0)]], axis=0)
        notes, details = [], {"draws": draws, "failed_draws": failed}
        if lost := context.terms_at(np.isnan(variances)):
            text = f"no error for {listed(lost)}: without some cluster, there is no estimate."
            notes.append(lost_errors(f"{self.label} gives {text}", lost))
        if len(self.dimensions) == 1:
            return replace(self.column(context, one_way[0], notes=notes), details=details)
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
        model = self.resolvable(context, grouping, most)

        def leave_out(batch: Batch) -> _Sums:
            batch, starts = runs(batch, order)
            edges = np.append(starts, len(batch))
            total: _Sums | None = None
            for part in chunks(len(starts), model.stack.width**2):
                rows = batch.take(slice(edges[part.start], edges[part.stop]))
                codes = np.repeat(np.arange(len(part)), np.diff(edges[part.start : part.stop + 1]))
                own = gram_by(codes, rows.values, rows.weights, len(part))
                total = add(total, _sums(model.changes(model.total[:, :, None] - own)))
            assert total is not None
            return total

        return model.rows.fold_whole(order[0], leave_out)


def _sums(changes: Floats) -> _Sums:
    return gram(changes), int(np.isnan(changes).any(axis=0).sum()), changes.shape[1]
