"""The cluster jackknife, and the block jackknife for common shocks that persist."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from typing import Self

import numpy as np

from panelse.common.messages import blank_standard_errors, counted, listed
from panelse.engine.batch import Dimension, Floats, dimension_name
from panelse.engine.blocks import Block, inclusion_exclusion
from panelse.methods.context import Context
from panelse.methods.persistence import CommonShocks
from panelse.methods.resampling.base import Resampling
from panelse.methods.resampling.leave_one_out import LeftOut, plan_leaving_out
from panelse.methods.result import Heading, MethodResult


class Jackknife(Resampling):
    """CV3 (MacKinnon, Nielsen and Webb): V = (G−1)/G · Σ (b₋g − b)(b₋g − b)'.

    b₋g is the estimate without cluster g, of G. With several dimensions each term takes the largest
    of the one-way variances and their inclusion–exclusion sum, which is so never negative.
    """

    name = "jackknife"
    about = "leaves out each cluster in turn"

    def summed(self, context: Context) -> tuple[Dimension, ...]:
        return ()  # it refits

    def infer(self, context: Context) -> MethodResult:
        signs, blocks = zip(*inclusion_exclusion(self.dimensions), strict=True)
        plans = [plan_leaving_out(self, context, block.by) for block in blocks]
        parts = [plan() for plan in plans]
        covariances = [context.derived.covariance(part.covariance) for part in parts]
        each = np.array([covariance.diagonal() for covariance in covariances])
        if len(parts) == 1:
            return replace(self._column(context, each[0], parts), covariance=covariances[0])
        variances = np.max([*each[: len(self.dimensions)], np.array(signs) @ each], axis=0)
        return self._column(context, variances, parts)

    def _column(
        self, context: Context, variances: Floats, parts: Sequence[LeftOut]
    ) -> MethodResult:
        notes = []
        if lost := context.terms_at(np.isnan(variances)):
            text = (
                f"no standard error for {listed(lost)}: without some {self.unit}, there is no "
                "estimate."
            )
            if context.sample.design.event_times:
                text += " sunab() needs every period, and several clusters in each cohort."
            else:
                text += " Hide it with --drop if it is only a control."
            notes.append(blank_standard_errors(f"{self.label} gives {text}", lost))
        details = {
            "draws": sum(part.clusters for part in parts),
            "failed_draws": sum(part.failed for part in parts),
        }
        return replace(self.term_by_term(context, variances, notes=notes), details=details)

    @property
    def unit(self) -> str:
        return "cluster"


class BlockJackknife(Jackknife):
    """A two-way jackknife by entity and by q long blocks of time. For each term,

        V  = the largest of V(i), V(b) and V(i) + V(b) − V(ib)
        df = V² ÷ [V(b)²/(q−1) + (V − V(b))²/(N−1)], at most N−1

    V(i) and V(b) are the jackknife variances by entity, of which there are N, and by block. V(ib)
    is the plain clustered variance of their cells. On one time series, V = V(b) and df = q−1.

    This joins long blocks (Bester, Conley and Hansen, 2011), the largest variance (MacKinnon,
    Nielsen and Webb, 2024) and Satterthwaite's degrees of freedom. The combination is our own, and
    simulation is its only evidence.

    With :auto, a term's q is a sixth of its effective periods, kept within 3 and the default.
    """

    name = "block-jackknife"
    about = "jackknife by firm and time block"
    robust_to = "firm time persistent"
    argument = "blocks or auto"
    roles = ("entity", "time")
    takes_one_series = True
    uses_periods = True

    @property
    def label(self) -> str:
        return f"{self.name}:{self._blocks}" if self._blocks else self.name

    @property
    def _blocks(self) -> int | str | None:
        return "auto" if self.is_auto else self.time_blocks

    @property
    def heading(self) -> Heading:
        return "Block jackknife", self.titled(f"q={self._blocks}")

    @property
    def phrase(self) -> str:
        return f"block jackknife, q={self._blocks}"

    @property
    def unit(self) -> str:
        return "entity or block of time"

    def prepared(self, context: Context) -> Self:
        self.check_series(context)
        *entity, time = self.dimensions
        if entity and context.count(entity[0]) == 1:
            return replace(self, dimensions=(time,)).prepared(context)
        super().prepared(context)
        periods = context.count(time)
        if self.time_blocks and self.time_blocks > periods:
            found = f"{counted(periods, 'period')} of {dimension_name(time)}"
            raise self.refusal(f"there are only {found}.", "Ask for fewer blocks.")
        return replace(self, time_blocks=self.time_blocks or default_blocks(periods))

    def _shocks(self) -> CommonShocks:
        *entity, time = self.dimensions
        return CommonShocks(time, entity[0] if entity else None)

    def blocks(self, context: Context) -> Iterable[Block]:
        return self._shocks().blocks if self.is_auto else ()

    def infer(self, context: Context) -> MethodResult:
        """Variances go term by term, so each term may have its own number of blocks."""
        most = self.time_blocks or 0
        blocks = np.full(len(context.derived.terms), most)
        if self.is_auto:
            bread = context.derived.carry(context.fit.bread)
            sixth = self._shocks().effective_periods(context, bread) / 6
            blocks = np.floor(sixth + 0.5).clip(min(3, most), most).astype(int)
        variance, df, parts = np.empty(len(blocks)), np.empty(len(blocks)), list[LeftOut]()
        for q in np.unique(blocks).tolist():
            own_variance, own_df, own_parts = self._with_blocks(context, q)
            variance[blocks == q], df[blocks == q] = own_variance[blocks == q], own_df[blocks == q]
            parts += own_parts[:1] if parts else own_parts
        column = self._column(context, variance, parts)
        if self.is_auto:
            each = zip(context.derived.terms, blocks.tolist(), strict=True)
            column = replace(column, details={**column.details, "blocks": dict(each)})
        return replace(column, df=None if context.inference.dist == "normal" else df)

    def _with_blocks(self, context: Context, q: int) -> tuple[Floats, Floats, list[LeftOut]]:
        """Each term's variance and df. The period of rank r, from 0, lies in block ⌊r·q/T⌋."""
        *entity, time = self.dimensions
        periods = context.count(time)
        block = (f"{q} blocks of {dimension_name(time)}",)
        blocked = context.coarsened(time, block, np.arange(periods) * q // periods)
        plans = [plan_leaving_out(self, blocked, frozenset([it])) for it in (block, *entity)]
        parts, carried = [plan() for plan in plans], context.derived.covariance
        variance = by_block = carried(parts[0].covariance).diagonal()
        df = np.full_like(variance, q - 1)
        if entity:
            by_entity = carried(parts[1].covariance).diagonal()
            bread, others = context.fit.bread, context.count(entity[0]) - 1
            by_cell = carried(bread @ blocked.blocks[Block.of(*entity, block)] @ bread.T).diagonal()
            variance = np.max([by_entity, by_block, by_entity + by_block - by_cell], axis=0)
            share = by_block / np.where(variance > 0, variance, np.nan)
            df = np.minimum(1 / (share**2 / (q - 1) + (1 - share) ** 2 / others), others)
            df[share == 1] = min(q - 1, others)  # a whole number, free of rounding
        return variance, df, parts


def default_blocks(periods: int) -> int:
    """1 + ⌊T^⅔/2 + ½⌋, from 3 to T. In whole numbers, the floor is the last k with (2k−1)³ ≤ T²."""
    floor = next(k for k in count() if (2 * k + 1) ** 3 > periods**2)
    return min(max(1 + floor, 3), periods)
