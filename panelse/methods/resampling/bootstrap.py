"""The pairs cluster bootstrap."""

from dataclasses import replace

import numpy as np

from panelse.common.limits import TABLE_NUMBERS
from panelse.common.messages import Note, blank_standard_errors, listed
from panelse.common.progress import track
from panelse.engine.batch import Batch, Floats, Grouping, Ints, present
from panelse.engine.blocks import inclusion_exclusion
from panelse.engine.moments import gram_by
from panelse.engine.sums import GroupSums, PendingSums
from panelse.methods.context import Context
from panelse.methods.resampling.base import Resampling, chunks, intersection
from panelse.methods.result import MethodResult


class Bootstrap(Resampling):
    """V = the sample covariance of b* over the draws.

    Each b* is estimated on G clusters drawn with replacement from the G. With several dimensions,
    the covariances of their intersections are added and subtracted, as in `Cluster`.
    """

    name = "bootstrap"
    about = "redraws whole clusters"

    @property
    def settings(self) -> set[str]:
        return {"reps", "seed"}

    def infer(self, context: Context) -> MethodResult:
        """Draws separately for each intersection. Each term uses the draws that can estimate it."""
        parts, lacking = [], []
        for stream, (sign, block) in enumerate(inclusion_exclusion(self.dimensions)):
            changes = self._draw(context, block.by, self.generator(context, stream))
            parts.append(sign * _covariance(changes))
            lacking.append(np.isnan(context.derived.carry(changes)))
        covariance, lacks = np.sum(parts, axis=0), np.hstack(lacking)
        details = {"draws": lacks.shape[1], "failed_draws": int(lacks.any(axis=0).sum())}
        notes, none = [], np.isnan(context.derived.covariance(covariance).diagonal())
        lacks[self.withheld(context)] = none[self.withheld(context)] = False
        if some := context.terms_at(lacks.any(axis=1) & ~none):
            most = f"{lacks[~none].sum(axis=1).max():,} of {lacks.shape[1]:,} draws"
            text = (
                f"{listed(some)} had no estimate in up to {most}, and its standard error comes "
                "from the other draws."
            )
            notes.append(Note(f"{self.label}: {text}"))
        if lost := context.terms_at(none):
            text = (
                f"no standard error for {listed(lost)}: fewer than two draws have an estimate. "
                "Raise --reps."
            )
            notes.append(blank_standard_errors(f"{self.label} gives {text}", lost))
        return replace(self.column(context, covariance, notes=notes), details=details)

    def _draw(self, context: Context, grouping: Grouping, random: np.random.Generator) -> Floats:
        """b* − b, as terms × draws.

        A linear model needs no refit: a draw's cross-products are its clusters' own, each taken as
        often as it was drawn.
        """
        dimension, reps = intersection(grouping), self.reps(context)
        size = len(context.rows.crossed(dimension).levels[dimension])

        def copies(_: int) -> Ints:
            return np.bincount(random.integers(size, size=size), minlength=size)

        if context.fit.equations is None:
            return self.refits(context, dimension, reps, copies)
        model = self.resolvable(context, grouping, reps)
        width = model.stack.width
        if size * width**2 > TABLE_NUMBERS:
            raise self.refusal(
                f"the sums of {size:,} groups would not fit in memory.", "Use cluster."
            )

        def products(batch: Batch) -> PendingSums[GroupSums]:
            groups, positions = present(batch.keys[dimension])
            own = gram_by(positions, batch.values, batch.weights, len(groups))
            return PendingSums(GroupSums(groups, own.reshape(width**2, -1)))

        table = model.rows.crossed(dimension).fold(products).merged().table(size)
        parts = list(chunks(reps, max(size, width**2)))
        changes = []
        for part in track(parts, self.label, len(parts)):
            drawn = table @ np.array([copies(draw) for draw in part], dtype=np.float64).T
            changes.append(model.changes(drawn.reshape(width, width, -1)))
        return np.hstack(changes)


def _covariance(changes: Floats) -> Floats:
    """The covariance of each pair of terms over the draws that estimate both, if two or more do."""
    has = np.isfinite(changes).astype(np.float64)
    values, counts = np.nan_to_num(changes), has @ has.T
    values -= has * (values.sum(axis=1) / np.maximum(counts.diagonal(), 1))[:, None]
    sums, counts = values @ has.T, np.where(counts > 1, counts, np.nan)
    covariance: Floats = (values @ values.T - sums * sums.T / counts) / (counts - 1)
    return covariance
