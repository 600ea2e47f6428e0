"""The wild cluster bootstrap-t with the null imposed (Cameron, Gelbach and Miller, 2008)."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from panelse.common.limits import TABLE_NUMBERS
from panelse.common.messages import Note
from panelse.common.progress import track
from panelse.common.records import record
from panelse.engine.batch import Dimension, Floats, Mask
from panelse.engine.blocks import Block
from panelse.methods.cluster import Cluster
from panelse.methods.context import Context
from panelse.methods.degenerate.check import is_spread
from panelse.methods.resampling.base import chunks, intersection
from panelse.methods.resampling.wild_base import Draws, WildBootstrap
from panelse.methods.resampling.wild_sums import sum_cells, term_algebra
from panelse.methods.result import MethodResult

_WEIGHTS = {
    "rademacher": np.array([-1.0, 1.0]),
    "webb": np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * [-1, -1, -1, 1, 1, 1],
}
_TIES = 1e-9


@record
class _Symmetric(Draws):
    uniform: Mask  # draws that give every cluster one weight, and so |t*| = |t| exactly

    def variances(self, t: float) -> Floats:
        return np.where(self.uniform, 1.0, super().variances(t))

    def p_value(self, t: float) -> float:
        variances = self.variances(t)
        bar = max(abs(t) - _TIES * max(1.0, abs(t)), 0.0)
        usable = variances > 0
        extreme = (self.numerators(t) ** 2 >= bar**2 * variances) & usable | self.uniform
        return np.count_nonzero(extreme) / np.count_nonzero(usable) if usable.any() else np.nan


class Wild(WildBootstrap):
    """p = the share of draws with |t*| ≥ |t|, where t is the clustered t-statistic.

    A draw's outcome is y* = X·b̃ + v·ẽ. b̃ and ẽ are from the fit with the null imposed, and v is
    one random weight for each cluster. The interval holds the nulls that are not rejected.
    """

    name = "wild"
    about = "wild bootstrap-t; for few clusters"

    def failing(self, context: Context, dimension: Dimension) -> Mask:
        """Of the degenerate terms, in one dimension alone, those that several clusters bear on.

        Their draws have |t*| < |t| unless all those clusters get one sign, so the test rejects too
        often. With one or two such clusters that is common, and it rejects too seldom instead.
        """
        failing = super().failing(context, dimension) & (len(self.dimensions) == 1)
        if failing.any():
            failing &= is_spread(context, dimension)
        return failing

    @property
    def settings(self) -> set[str]:
        return {"reps", "seed", "ssc", "wild_weights"}

    def blocks(self, context: Context) -> Iterable[Block]:
        return Cluster(self.dimensions).blocks(context)

    def infer(self, context: Context) -> MethodResult:
        """The clustered t-statistic, with the bootstrap's p-values and interval."""
        column = self.column(context, *Cluster(self.dimensions).covariance(context))
        column = self.linear_only(context, column)
        terms = self._draw(context, column.std_error)
        column = self.tested(context, column, terms, instead="jackknife")
        if terms[0].uniform.mean() <= round(1 - column.level, 12):
            return column
        is_webb = context.inference.wild_weights == "webb"
        advice = "Try a lower --level." if is_webb else "Try --wild-weights webb."
        note = Note(f"{self.label} has too few clusters to reject any null at this level. {advice}")
        return replace(column, notes=(*column.notes, note))

    def _draw(self, context: Context, std_errors: Floats) -> list[_Symmetric]:
        """Each term's t*, under any null. The weights go by the dimension with fewest clusters."""
        drawn = min(self.dimensions, key=context.count)
        size, cluster = context.count(drawn), Cluster(self.dimensions)
        model = self.resolvable(context, frozenset([drawn]), draws=1)
        cell = intersection(self.dimensions)
        rows = model.rows.crossed(cell)
        numbers = len(rows.levels[cell]) * (len(std_errors) + 1) * model.stack.width
        pairs = size * max(map(context.count, self.dimensions)) if len(self.dimensions) > 1 else 0
        if max(numbers, pairs) > TABLE_NUMBERS:
            raise self.refusal("its sums would not fit in memory.", "Use cluster or jackknife.")
        cells = sum_cells(rows, cell, self.dimensions, context.derived.carry(context.fit.bread))
        factors = {
            block.by: sign * cluster.small_sample(context, block.by)
            for sign, block in cluster.meat(context)
        }
        algebras = term_algebra(cells, model.total[:-1, :-1], drawn, factors)
        polynomials, uniform = [], []
        for weights in self.weights(context, size):
            squares = weights**2
            polynomials.append([algebra.polynomials(weights, squares) for algebra in algebras])
            uniform.append(weights.min(axis=1) == weights.max(axis=1))
        by_term = zip(np.concatenate(polynomials, axis=-1), std_errors, strict=True)
        return [_Symmetric(found, error, np.concatenate(uniform)) for found, error in by_term]

    def weights(self, context: Context, size: int) -> Iterator[Floats]:
        """Draws × clusters, a run at a time. All sign patterns, if --reps allows that many."""
        values, reps = _WEIGHTS[context.inference.wild_weights], self.reps(context)
        listing = len(values) == 2 and 2**size <= reps
        random = self.generator(context)
        parts = list(chunks(2**size if listing else reps, 8 * size))
        for part in track(parts, self.label, len(parts)):
            if listing:
                yield values[(np.array(part)[:, None] >> np.arange(size)) & 1]
            else:
                yield values.take(random.integers(len(values), size=(len(part), size)))
