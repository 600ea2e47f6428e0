"""How long each term's common shocks last, and so how many independent periods it has.

The rule is our own. With the blocks of docs/methods.md, for term j,
    r = [B·(P(1) − Q(1))·B']ⱼⱼ ÷ (2·[B·M(t)·B']ⱼⱼ)
    φ = r + (1 + 3r)/T, which corrects the bias of r, kept within 0 and 0.99
and the term has T(1 − φ)/(1 + φ) effective periods.
"""

from collections.abc import Collection, Sequence

import numpy as np

from panelse.common.messages import Note, listed, suggest_methods
from panelse.common.records import record
from panelse.engine.batch import Dimension, Floats
from panelse.engine.blocks import VANISHING, Block
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.degenerate.check import degenerate_terms

_FEW, _FEW_SHARE = 15, 1 / 3  # effective periods, and of all periods
_AUTO = "block-jackknife:auto"


@record
class CommonShocks:
    time: Dimension
    entity: Dimension | None  # whose own persistence is left out; none in one time series

    @staticmethod
    def behind(context: Context, methods: Sequence[Method]) -> "CommonShocks | None":
        """Those that the pooled methods with lags or blocks of time allow for, if any ran."""
        for method in (it.on_calendar(context) for it in methods):
            if "persistent" in method.robust_to and method.lags != 0:
                entity = context.sample.panel.entity
                is_panel = entity in context.rows.levels and context.count(entity or ()) > 1
                return CommonShocks(method.dimensions[-1], entity if is_panel else None)
        return None

    def _signed_blocks(self) -> list[tuple[float, Block]]:
        """P(1) − Q(1)."""
        groupings = [(1, [self.time]), *([(-1, [self.entity, self.time])] if self.entity else [])]
        return [
            part
            for sign, by in groupings
            for part in ((sign, Block.of(*by, kernel=[1.0])), (-sign, Block.of(*by)))
        ]

    @property
    def blocks(self) -> list[Block]:
        return [Block.of(), *(block for _, block in self._signed_blocks())]

    def autocorrelation(self, context: Context, bread: Floats) -> Floats:
        """r for each row of `bread`. NaN for a term whose scores sum to zero in every period."""
        context.blocks.compute(self.blocks)
        across = sum(sign * context.blocks[block] for sign, block in self._signed_blocks())
        within = context.blocks[Block.of(self.time)]
        top, size = (np.sum((bread @ meat) * bread, axis=1) for meat in (across, within))
        is_noise = size <= VANISHING * np.sum((bread @ context.blocks[Block.of()]) * bread, axis=1)
        return np.asarray(top / np.where(is_noise, np.nan, 2 * size))

    def effective_periods(self, context: Context, bread: Floats) -> Floats:
        periods, r = context.count(self.time), self.autocorrelation(context, bread)
        phi = np.nan_to_num(r + (1 + 3 * r) / periods).clip(0, 0.99)
        return np.asarray(periods * (1 - phi) / (1 + phi))

    def few(self, context: Context) -> dict[str, float]:
        """The slopes that have few effective periods. A degenerate one has no sums to measure."""
        derived = context.derived
        found = self.effective_periods(context, derived.carry(context.fit.bread)[: derived.slopes])
        limit = min(_FEW, _FEW_SHARE * context.count(self.time))
        each = zip(derived.terms, found, degenerate_terms(context, self.time), strict=False)
        return {
            term: float(periods) for term, periods, is_out in each if periods < limit and not is_out
        }


def persistence_note(few: dict[str, float], ran: Collection[str]) -> Note:
    each = listed(f"{term} has {periods:.0f}" for term, periods in few.items())
    return Note(
        f"Common shocks persist, which leaves few effective periods: {each}. Lags and the default "
        f"blocks then reject too often. {suggest_methods([_AUTO], ran)}"
    )
