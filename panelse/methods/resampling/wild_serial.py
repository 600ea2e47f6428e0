"""The second multiway wild bootstrap of Hounyo and Lin (2026), for common shocks that persist.

Their program takes balanced panels without fixed effects. The rest is our extension.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Self

import numpy as np

from panelse.common.limits import TABLE_NUMBERS
from panelse.common.progress import track
from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.engine.blocks import Block
from panelse.engine.runner import LocalRunner, in_order
from panelse.methods.context import Context
from panelse.methods.lagged import ChiangHansenSasaki, DriscollKraay, andrews_ratio, period_sums
from panelse.methods.resampling.serial_sums import Cells, TermSums
from panelse.methods.resampling.wild_base import Draws, WildBootstrap
from panelse.methods.result import COLUMNS, Heading, MethodResult

_REPS = 999
_AT_ONCE = 1 << 16  # cells × draws, which stay in the cache
_MOST_AT_ONCE = 1 << 21  # in a larger panel, where 16 draws at once save time if they fit
_WORK = 2e10  # cells × draws × terms: some minutes


@record
class _EqualTailed(Draws):
    def p_value(self, t: float) -> float:
        """Twice the smaller of the shares of t* below and above t."""
        variances = self.variances(t)
        if not (usable := variances > 0).any():
            return np.nan
        beyond = self.numerators(t)[usable] - t * np.sqrt(variances[usable])
        return 2 * min(np.count_nonzero(beyond < 0), np.count_nonzero(beyond > 0)) / len(beyond)


class WildSerial(WildBootstrap):
    """p = twice the smaller of the shares of t* below and above t, which is that of `chs`.

    With R Andrews' ratio over all the coefficients, the lag is L = 1.8171·(R·T)^⅓ − 1, rounded.
    A draw has a sign for each entity, and a chain of signs over the calendar, whose autocorrelation
    is exp(−(R·T)^−⅓). An entity-period cell takes its period's sign with the probability
    (d/T) ÷ (d/T + f/N), and otherwise its entity's, where d is the term's standard error under
    `dk` and f that by entity. The signs multiply the residuals of the fit under the null, and t*
    is the refit's under `thompson`. No variance has a small-sample factor.
    """

    name = "wild-serial"
    about = "wild bootstrap-t for lasting shocks"
    robust_to = "firm time persistent"
    argument = ""
    roles = ("entity", "time")
    uses_periods = True

    @property
    def settings(self) -> set[str]:
        return {"reps", "seed"}

    @property
    def heading(self) -> Heading:
        return "Wild serial", self.titled(f"L={self.lags}")

    @property
    def phrase(self) -> str:
        return f"serial wild bootstrap by {COLUMNS}, L={self.lags}"

    def reps(self, context: Context) -> int:
        return context.inference.reps or _REPS

    def prepared(self, context: Context) -> Self:
        super().prepared(context)
        if context.n * (len(context.fit.terms) + 4) > TABLE_NUMBERS:
            raise self.refusal("its sums would not fit in memory.", "Use block-jackknife:auto.")
        entities, periods = map(context.count, self.dimensions)
        cells, reps = min(context.n, entities * periods), self.reps(context)
        if cells * reps * len(context.derived.terms) > _WORK:
            raise self.refusal(
                f"{reps:,} draws of {cells:,} cells for each term would take too long.",
                "Lower --reps, absorb dummies as fixed effects, or use block-jackknife:auto.",
            )
        bandwidth = np.clip(np.floor(1.8171 * self._memory(context) + 0.5), 1, periods - 1)
        return replace(self, lags=int(bandwidth) - 1)

    def _memory(self, context: Context) -> float:
        """(R·T)^⅓, the number of periods over which the chain of signs forgets its past."""
        time = self.dimensions[1]
        periods, sums = (
            context.rows.periods(time),
            period_sums(context, time, len(context.fit.terms)),
        )
        return float((andrews_ratio(sums, periods) * len(periods)) ** (1 / 3))

    def blocks(self, context: Context) -> Iterable[Block]:
        return ChiangHansenSasaki(self.dimensions, self.lags).blocks(context)

    def infer(self, context: Context) -> MethodResult:
        bare = context.without_small_sample_factors()
        covariance = ChiangHansenSasaki(self.dimensions, self.lags).covariance(bare)
        column = self.linear_only(context, self.column(context, *covariance))
        entity, time = self.dimensions
        cells = Cells.of(context, entity, time, self.lags or 0)
        each = zip(
            context.derived.carry(context.fit.bread),
            self._time_shares(bare),
            column.std_error,
            strict=True,
        )
        terms = [
            _EqualTailed(self._draw(context, cells, influence, share, error), error)
            for influence, share, error in track(each, self.label, len(column.estimate))
        ]
        column = self.tested(context, column, terms, instead="block-jackknife:auto")
        return replace(column, details={**column.details, "lags": self.lags})

    def _time_shares(self, context: Context) -> Floats:
        """For each term, the probability that a cell takes its period's sign."""
        entity, time = self.dimensions
        bread = context.fit.bread
        covariances = (
            DriscollKraay((time,), self.lags).covariance(context)[0],
            bread @ context.blocks[Block.of(entity)] @ bread.T,
        )
        d, f = (np.sqrt(np.abs(context.derived.covariance(it).diagonal())) for it in covariances)
        d, f = d / context.count(time), f / context.count(entity)
        return np.asarray(d / np.where(d + f > 0, d + f, 1.0))

    def _draw(
        self, context: Context, cells: Cells, influence: Floats, share: float, std_error: float
    ) -> Floats:
        """One term's `Draws.polynomials`. Every term gets the same random numbers."""
        reps = self.reps(context)
        if np.isnan(std_error):
            return np.full((5, reps), np.nan)
        sums, memory = TermSums.of(cells, influence), self._memory(context)
        step = max(_AT_ONCE // len(cells), min(16, _MOST_AT_ONCE // len(cells)), 1)
        correlation = np.exp(-1 / memory) if memory else 0.0

        def some_draws(start: int) -> Floats:
            random, count = self.generator(context, start), min(step, reps - start)
            return sums.polynomials(signs(random, count, cells, correlation, share))

        runner, starts = context.rows.runner, range(0, reps, step)
        if isinstance(runner, LocalRunner) and not context.rows.in_loop:  # which has its own cores
            return np.hstack(list(in_order(some_draws, starts, runner.threads)))
        return np.hstack(list(map(some_draws, starts)))


def signs(
    random: np.random.Generator, count: int, cells: Cells, correlation: float, share: float
) -> Floats:
    """Draws × cells. The chain of the periods' signs runs on through gaps in the calendar."""
    keeping = np.append(0.5, (1 + correlation ** np.diff(cells.periods)) / 2)
    is_kept = random.random((count, len(keeping))) < keeping
    chain = np.cumprod(np.where(is_kept, 1, -1), axis=1, dtype=np.int8)
    lengths = np.diff(cells.entity_edges)
    own = random.choice(np.array([-1, 1], dtype=np.int8), (count, len(lengths)))
    # One and two bytes for each cell, since these arrays are most of the work of a draw.
    tickets = random.integers(1 << 16, size=(count, cells.count), dtype=np.uint16)
    is_common = tickets < min(round(share * (1 << 16)), (1 << 16) - 1)
    if cells.count < len(cells):
        is_common = is_common.take(cells.cell, axis=1)
    by_entity = np.repeat(own, lengths, axis=1)
    chosen = by_entity + (chain.take(cells.period, axis=1) - by_entity) * is_common.view(np.int8)
    return np.asarray(chosen, dtype=np.float64)
