"""The pairs cluster bootstrap."""

from dataclasses import replace

import numpy as np

from panelse.engine.batch import Batch, Floats, Grouping, Ints
from panelse.engine.blocks import inclusion_exclusion
from panelse.engine.moments import gram_by
from panelse.engine.sums import GroupSums, full_table, group_sums, present
from panelse.methods.column import Column
from panelse.methods.context import Context
from panelse.methods.resampling import TABLE_NUMBERS, Resampling, chunks, crossing
from panelse.progress import track


class Bootstrap(Resampling):
    name = "bootstrap"
    about = "redraws whole clusters"

    def infer(self, context: Context) -> Column:
        parts, failed, draws = [], 0, 0
        for stream, (sign, block) in enumerate(inclusion_exclusion(self.dimensions)):
            changes = self._draw(context, block.by, self.generator(context, stream))
            usable = np.isfinite(changes).all(axis=0)
            self.check_enough(int(usable.sum()))
            parts.append(sign * np.atleast_2d(np.cov(changes[:, usable])))
            failed, draws = failed + int(np.sum(~usable)), draws + changes.shape[1]
        column = self.column(context, np.sum(parts, axis=0), notes=self.failures(failed, draws))
        return replace(column, details={"draws": draws, "failed_draws": failed})

    def _draw(self, context: Context, grouping: Grouping, random: np.random.Generator) -> Floats:
        dimension, reps = crossing(grouping), self.reps(context)
        size = len(context.rows.crossed(dimension).levels[dimension])

        def copies(_: int) -> Ints:
            return np.bincount(random.integers(size, size=size), minlength=size)

        if context.fit.equations is None:
            return self.refits(context, dimension, reps, copies)
        model = self.resolvable(context, grouping, reps)
        width = model.stack.width
        if size * width**2 > TABLE_NUMBERS:
            raise self.refusal(f"the sums of {size:,} groups would not fit in memory. Use cluster.")

        def products(batch: Batch) -> GroupSums:
            groups, places = present(batch.keys[dimension])
            own = gram_by(places, batch.values, batch.weights, len(groups))
            return group_sums(groups, own.reshape(width**2, -1), size)

        table = full_table(model.rows.crossed(dimension).fold(products), size)
        parts = list(chunks(reps, max(size, width**2)))
        changes = []
        for part in track(parts, self.label, len(parts)):
            drawn = table @ np.array([copies(draw) for draw in part], dtype=np.float64).T
            changes.append(model.changes(drawn.reshape(width, width, -1)))
        return context.fit.jacobian @ np.hstack(changes)
