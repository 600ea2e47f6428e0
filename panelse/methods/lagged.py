"""Methods for shocks that persist over some periods."""

from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from panelse.common.messages import counted
from panelse.engine.batch import Dimension, Floats, Grouping, Ints, dimension_name
from panelse.engine.blocks import VANISHING, Block
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.result import COLUMNS, Heading
from panelse.methods.sandwich import Meat, Sandwich


def bartlett(lags: int) -> list[float]:
    return [1 - lag / (lags + 1) for lag in range(1, lags + 1)]


def consecutive(series: Floats, periods: Ints) -> tuple[Floats, Floats]:
    """The values in each period and in the next, for the periods that have a next."""
    adjacent = np.diff(periods) == 1
    return series[:, :-1][:, adjacent], series[:, 1:][:, adjacent]


def period_sums(context: Context, time: Dimension, count: int) -> Floats:
    """The scores of the first so many coefficients, summed by period: terms × periods.

    A term whose sums vanish, as a time dummy's do, is left out. What remains of them is rounding.
    """
    context.blocks.compute([Block.of(time), Block.of()])
    to_terms = np.linalg.inv(context.fit.jacobian.T)[:count]  # from the working basis
    sums = to_terms @ context.blocks.table(time)
    by_row = np.sum((to_terms @ context.blocks[Block.of()]) * to_terms, axis=1)
    kept: Floats = sums[np.sum(sums**2, axis=1) > VANISHING * by_row]
    return kept


def andrews_ratio(sums: Floats, periods: Ints) -> float:
    """Andrews' (1991) α = Σρ²/(1−ρ)⁴ ÷ Σ(1−ρ²)²/(1−ρ)⁴, or 0 if there is no ρ.

    ρ is the AR(1) coefficient of each row of `sums`, which is terms × periods.
    """
    before, after = consecutive(sums, periods)
    squares = np.sum(before**2, axis=1)
    rho = np.sum(before * after, axis=1)[squares > 0] / squares[squares > 0]
    with np.errstate(all="ignore"):
        alpha = np.sum(rho**2 / (1 - rho) ** 4) / np.sum((1 - rho**2) ** 2 / (1 - rho) ** 4)
    return float(np.nan_to_num(alpha, nan=np.inf, posinf=np.inf)) if len(rho) else 0.0


def andrews_lag(sums: Floats, periods: Ints) -> int:
    """His lag for the Bartlett kernel: ⌊1.8171·(T·α)^⅓⌋, at most T−1."""
    lag = 1.8171 * (len(periods) * andrews_ratio(sums, periods)) ** (1 / 3)
    return int(min(lag, len(periods) - 1))


class Lagged(Method):
    """A method that takes a lag. Time is its last dimension."""

    uses_periods = True
    family: ClassVar[str]
    # How far the lag may go, against the distance from the first period to the last.
    reach: ClassVar[int | None] = 0

    @property
    def heading(self) -> Heading:
        return self.family, self.titled(f"L={self.lags}")

    @property
    def time(self) -> Dimension:
        return self.dimensions[-1]

    def prepared(self, context: Context) -> Self:
        super().prepared(context)
        periods = context.rows.periods(self.time)
        if self.lags is None:
            sums = period_sums(context, self.time, context.fit.slopes or len(context.fit.terms))
            return replace(self, lags=andrews_lag(sums, periods))
        span = int(periods[-1] - periods[0])
        if self.reach is not None and self.lags > span + self.reach:
            raise self.refusal(
                f"with {counted(len(periods), 'period')} of {dimension_name(self.time)} the lag "
                f"can be {span + self.reach} at most, because a longer one covers the whole "
                "sample.",
                "Ask for a shorter lag.",
            )
        return self


class _Kernel(Lagged, Sandwich):
    """A sandwich whose lags are weighted, by Bartlett's weights unless a subclass has its own."""

    argument = "lag or auto"

    def kernel(self) -> Iterable[float]:
        return bartlett(self.lags or 0)


class _Flat(_Kernel):
    """A sandwich whose lags have equal weights.

    With every lag of the panel, its meat would be the squared sum of all scores, which is zero.
    """

    argument = "lag"
    reach = -1

    def kernel(self) -> Iterable[float]:
        return [1.0] * (self.lags or 0)


class _TwoWay(_Kernel):
    roles = ("entity", "time")
    robust_to = "firm time persistent"

    def meat(self, context: Context) -> Meat:
        """Thompson (2011), equation 3. Pairs within an entity are in both of the first two."""
        entity, time = self.dimensions
        return [
            (+1, Block.of(entity)),
            (+1, Block.of(time, kernel=self.kernel())),
            (-1, Block.of(entity, time, kernel=self.kernel())),
        ]


class _TimeOnly(_Kernel):
    roles = ("time",)
    robust_to = "time persistent"

    def meat(self, context: Context) -> Meat:
        return [(1, Block.of(self.time, kernel=self.kernel()))]


class Thompson(_Flat, _TwoWay):
    """V = B·{c(i)·M(i) + c(t)·[M(t) + ΣP(l)] − c(it)·[M(it) + ΣQ(l)]}·B'.

    Thompson (2011), equation 3.
    """

    name = "thompson"
    about = "Thompson (2011), equation 3"
    family = "Double-clustered"

    @property
    def phrase(self) -> str:
        return f"clustered by {COLUMNS}, L={self.lags}"


class ChiangHansenSasaki(_TwoWay):
    """V = B·{c(i)·M(i) + c(t)·[M(t) + Σw(l)·P(l)] − c(it)·[M(it) + Σw(l)·Q(l)]}·B'."""

    name = "chs"
    about = "thompson with Bartlett weights"
    family = "CHS"


class HansenHodrick(_Flat, _TimeOnly):
    """V = B·c(t)·[M(t) + ΣP(l)]·B'."""

    name = "hh"
    about = "Hansen–Hodrick; overlapping returns"
    family = "Hansen–Hodrick"

    def withholds(self, context: Context) -> bool:
        """It keeps its numbers for degenerate terms, and the note says that they are too small."""
        return False


class DriscollKraay(_TimeOnly):
    """V = B·c(t)·[M(t) + Σw(l)·P(l)]·B'."""

    name = "dk"
    about = "Driscoll–Kraay"
    family = "Driscoll–Kraay"

    def parameters(self, context: Context) -> int:
        return context.parameters(() if context.conventions.lags_count_periods else self.clusters)


class NeweyWest(_Kernel):
    """V = B·c(it)·[M(it) + Σw(l)·Q(l)]·B'. On one time series, each row is a cell."""

    name = "nw"
    about = "panel Newey–West; fading firm shocks"
    family = "Newey–West"
    robust_to = "firm"
    roles = ("entity", "time")
    takes_one_series = True
    reach = None  # as the lag grows, it tends to clustering by entity

    @property
    def clusters(self) -> tuple[Dimension, ...]:
        return ()

    def prepared(self, context: Context) -> Self:
        self.check_series(context)
        return super().prepared(context)

    def small_sample(self, context: Context, grouping: Grouping) -> float:
        if not context.conventions.lags_count_periods or context.inference.ssc == "none":
            return super().small_sample(context, grouping)
        periods, n = context.count(self.time), context.n
        if periods < 2:
            raise self.refusal("all rows lie in one period.", "Use white.")
        return periods / (periods - 1) * (n - 1) / context.residual_df

    def df(self, context: Context) -> int:
        by_periods = context.conventions.lags_count_periods
        return context.count(self.time) - 1 if by_periods else context.residual_df

    def meat(self, context: Context) -> Meat:
        return [(1, Block.of(*self.dimensions, kernel=self.kernel()))]


class ChenVogelsang(_TwoWay):
    """V = B·{c(i)·M(i) + c(t)·[M(t) + Σw(l)·P(l)] ÷ (1 − a + a²/3)}·B', with a = (L+1)/T.

    Nothing is subtracted, so it is never negative.
    """

    name = "dka"
    about = "Chen–Vogelsang; never negative"
    family = "DKA"

    def summed(self, context: Context) -> tuple[Dimension, ...]:
        """The entity alone: nothing is subtracted, so its part stands whatever that of time is."""
        return self.dimensions[:1]

    def meat(self, context: Context) -> Meat:
        entity, time = self.dimensions
        b = ((self.lags or 0) + 1) / context.count(time)
        bias = 1 - b + b**2 / 3
        return [(1, Block.of(entity)), (1 / bias, Block.of(time, kernel=self.kernel()))]
