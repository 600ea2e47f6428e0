"""The wild cluster bootstrap-t with the null imposed (Cameron, Gelbach and Miller, 2008)."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from panelse.common.limits import TABLE_NUMBERS
from panelse.common.messages import Note, blank_standard_errors, listed, suggest_methods
from panelse.common.progress import track
from panelse.common.records import record
from panelse.engine.batch import Floats, Mask
from panelse.engine.blocks import Block
from panelse.methods.cluster import Cluster
from panelse.methods.context import Context
from panelse.methods.resampling.base import Resampling, chunks, intersection
from panelse.methods.resampling.wild_sums import sum_cells, term_algebra
from panelse.methods.result import MethodResult

_WEIGHTS = {
    "rademacher": np.array([-1.0, 1.0]),
    "webb": np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * [-1, -1, -1, 1, 1, 1],
}
_TIES = 1e-9


@record
class _Draws:
    """One term's bootstrap t-statistics, under whichever null lies δ from the estimate."""

    polynomials: Floats  # numerator n0 + n1·δ and variance v0 + v1·δ + v2·δ², by draw
    uniform: Mask  # draws that give every cluster one weight, and so |t*| = |t| exactly
    std_error: float

    def variances(self, t: float) -> Floats:
        distance = t * self.std_error
        _, _, v0, v1, v2 = self.polynomials
        variances: Floats = v0 + distance * (v1 + distance * v2)
        return np.where(self.uniform, 1.0, variances)

    def p_value(self, t: float) -> float:
        variances = self.variances(t)
        numerators = self.polynomials[0] + t * self.std_error * self.polynomials[1]
        bar = max(abs(t) - _TIES * max(1.0, abs(t)), 0.0)
        usable = variances > 0
        extreme = (numerators**2 >= bar**2 * variances) & usable | self.uniform
        return np.count_nonzero(extreme) / np.count_nonzero(usable) if usable.any() else np.nan

    def critical(self, sign: int, alpha: float) -> float:
        """The t at which, going outwards on one side, nulls begin to be rejected."""
        inside, outside = 0.0, 1.0
        while self.p_value(sign * outside) > alpha:
            inside, outside = outside, outside * 1.25
            if outside > 1e4:
                return np.nan
        for _ in range(36):
            middle = (inside + outside) / 2
            accepted = self.p_value(sign * middle) > alpha
            inside, outside = (middle, outside) if accepted else (inside, middle)
        return sign * inside if inside else np.nan


class Wild(Resampling):
    """p = the share of draws with |t*| ≥ |t|, where t is the clustered t-statistic.

    A draw's outcome is y* = X·b̃ + v·ẽ. b̃ and ẽ are from the fit with the null imposed, and v is
    one random weight for each cluster. The interval holds the nulls that are not rejected.
    """

    name = "wild"
    about = "wild bootstrap-t; for few clusters"

    @property
    def settings(self) -> set[str]:
        return {"reps", "seed", "ssc", "wild_weights"}

    def prepared(self, context: Context) -> Self:
        if not context.fit.is_ols:
            raise self.refusal(
                "it is for ordinary least squares only.", "Use jackknife or bootstrap."
            )
        return super().prepared(context)

    def blocks(self, context: Context) -> Iterable[Block]:
        return Cluster(self.dimensions).blocks(context)

    def infer(self, context: Context) -> MethodResult:
        """The clustered t-statistic, with the bootstrap's p-values and interval."""
        # The draws' variances are not repaired, so neither is the one that they are set against.
        plain = replace(context, inference=replace(context.inference, psd="blank"))
        column = self.column(plain, *Cluster(self.dimensions).covariance(context))
        column = self._linear_only(context, column)
        terms = self._draw(context, column.std_error)
        alpha, draws = round(1 - column.level, 12), len(terms[0].uniform)

        def p_values(statistics: Floats) -> Floats:
            pairs = zip(terms, statistics, strict=True)
            return np.array([term.p_value(t) if np.isfinite(t) else np.nan for term, t in pairs])

        def interval() -> Floats:
            reach = [[term.critical(sign, alpha) for term in terms] for sign in (1, -1)]
            return np.array([column.estimate - side * column.std_error for side in np.array(reach)])

        pairs = zip(terms, column.statistic, strict=True)
        failed = max(int(np.sum(term.variances(t) <= 0)) for term, t in pairs)
        notes, asked = list(column.notes), context.inference.asked
        if failed:
            text = f"up to {failed:,} of {draws:,} draws had a negative variance, and are left out."
            notes.append(Note(f"{self.label}: {text} {suggest_methods(['jackknife'], asked)}"))
        if terms[0].uniform.mean() > alpha:
            is_webb = context.inference.wild_weights == "webb"
            advice = "Try a lower --level." if is_webb else "Try --wild-weights webb."
            text = "too few clusters to reject any null at this level."
            notes.append(Note(f"{self.label} has {text} {advice}"))
        return replace(
            column,
            df=None,
            covariance=None,
            own_p_value=p_values,
            own_interval=interval,
            details={"draws": draws, "failed_draws": failed},
            notes=tuple(notes),
        )

    def _linear_only(self, context: Context, column: MethodResult) -> MethodResult:
        if not (names := [it for it in context.derived.terms if it in context.derived.nonlinear]):
            return column
        blank = np.where([it in names for it in context.derived.terms], np.nan, 1.0)
        text = f"{self.label} cannot impose a null on {listed(names)}, as it is not linear."
        notes = (*column.notes, blank_standard_errors(f"{text} See --se jackknife.", names))
        errors, statistics = column.std_error * blank, column.statistic * blank
        return replace(column, std_error=errors, statistic=statistics, notes=notes)

    def _draw(self, context: Context, std_errors: Floats) -> list[_Draws]:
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
        return [_Draws(found, np.concatenate(uniform), error) for found, error in by_term]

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
