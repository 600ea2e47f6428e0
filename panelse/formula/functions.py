"""The table of functions: each one's arguments, help line and calculation.

A function works on one row, on a group of rows, or across time. I(), C() and offset() are not
here, because they say how a value enters a formula and calculate nothing.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl

from panelse.common import limits
from panelse.engine.batch import Floats, Ints
from panelse.engine.moments import GroupMoments
from panelse.formula.tree import Chain, Lag, Node

ByGroup = Callable[[Floats, Ints], Floats]
"""Gives the result for some rows, from their values and the codes of their groups."""


@dataclass(frozen=True)
class Function:
    usage: str  # an example of a call
    help: str


@dataclass(frozen=True)
class RowFunction(Function):
    """Each argument arrives as an expression that is null where it is missing or infinite."""

    compute: Callable[..., pl.Expr]
    arguments: int = 1
    takes_text: bool = False  # a column of text or dates arrives as it is


@dataclass(frozen=True)
class Setting:
    """A number that must follow a function's first argument."""

    is_valid: Callable[[float], bool]
    expected: str


@dataclass(frozen=True)
class GroupFunction(Function):
    """It takes the keyword by=, and works on the rows that --where keeps.

    `prepare` gets all the values, sorted by group and then by value, their groups' codes, and the
    setting.
    """

    prepare: Callable[[Floats, Ints, float], ByGroup]
    setting: Setting | None = None


@dataclass(frozen=True)
class TimeFunction(Function):
    """It takes a number of periods, 1 unless given, and is written out in terms of lags."""

    expand: Callable[[Node, int], Node]
    copies: int = 1  # how often the argument appears once it is written out


def _if_else(condition: pl.Expr, then: pl.Expr, otherwise: pl.Expr) -> pl.Expr:
    return pl.when(condition != 0).then(then).when(condition == 0).then(otherwise)


def _quantile(values: Floats, counts: Ints, share: float, of: float = 1.0) -> Floats:
    """Hyndman and Fan's type 7, at share/of in each group. Dividing last keeps 3/10 of 10 whole."""
    position = (counts - 1) * share / of
    below = np.cumsum(counts) - counts + position.astype(np.intp)
    fraction = position % 1
    found: Floats = values[below] + fraction * (values[below + (fraction > 0)] - values[below])
    return found


def _winsor(values: Floats, codes: Ints, share: float) -> ByGroup:
    low, high = (_quantile(values, np.bincount(codes), at) for at in (share, 1 - share))
    return lambda value, code: np.clip(value, low[code], high[code])


def _bin(values: Floats, codes: Ints, bins: float) -> ByGroup:
    counts = np.bincount(codes)
    cuts = [_quantile(values, counts, j, bins) for j in range(1, int(bins))]
    return lambda value, code: reduce(
        np.add, (value > cut[code] for cut in cuts), np.ones(len(value))
    )


def _mean(values: Floats, codes: Ints, _: float) -> ByGroup:
    mean = GroupMoments.of(codes, values[None], None).mean[0]
    return lambda _, code: mean[code]


def _scale(values: Floats, codes: Ints, _: float) -> ByGroup:
    counts, moments = np.bincount(codes), GroupMoments.of(codes, values[None], None)
    mean = moments.mean[0]
    deviation = np.sqrt(moments.comoment[0, 0] / np.where(counts > 1, counts - 1, np.nan))
    return lambda value, code: (value - mean[code]) / deviation[code]


FUNCTIONS: Mapping[str, RowFunction | GroupFunction | TimeFunction] = {
    "log": RowFunction("log(x)", "The natural logarithm; missing unless x > 0.", pl.Expr.log),
    "log1p": RowFunction("log1p(x)", "log(1 + x).", pl.Expr.log1p),
    "exp": RowFunction("exp(x)", "e to the power of x.", pl.Expr.exp),
    "sqrt": RowFunction("sqrt(x)", "The square root; missing if x < 0.", pl.Expr.sqrt),
    "abs": RowFunction("abs(x)", "The absolute value.", pl.Expr.abs),
    "ifelse": RowFunction(
        "ifelse(x > 0, a, b)", "a where the condition holds, and b where it fails.", _if_else, 3
    ),
    "missing": RowFunction(
        "missing(x)",
        "1 where x is missing, and 0 elsewhere.",
        lambda value: value.is_null().cast(pl.Float64),
        takes_text=True,
    ),
    "fill": RowFunction("fill(x, 0)", "x, or the second value where x is missing.", pl.coalesce, 2),
    "lag": TimeFunction("lag(x, 2)", "The entity's x, that many periods earlier.", Lag),
    "lead": TimeFunction(
        "lead(x, 2)",
        "The entity's x, that many periods later.",
        lambda value, periods: Lag(value, -periods),
    ),
    "diff": TimeFunction(
        "diff(x, 2)",
        "The change in the entity's x over that many periods.",
        lambda value, periods: Chain(value, (("-", Lag(value, periods)),)),
        copies=2,
    ),
    "winsor": GroupFunction(
        "winsor(x, 0.01)",
        "x, winsorised at that share in each tail (type-7 quantiles).",
        _winsor,
        Setting(lambda share: 0 <= share < 0.5, "the share to clip in each tail, below 0.5"),
    ),
    "mean": GroupFunction("mean(x)", "The mean of x.", _mean),
    "scale": GroupFunction("scale(x)", "(x − its mean) ÷ its sample standard deviation.", _scale),
    "bin": GroupFunction(
        "bin(x, 10)",
        "The quantile group of x, from 1 to that number: 1 + how many breakpoints x exceeds.",
        _bin,
        Setting(
            lambda bins: 2 <= bins <= limits.BINS and bins % 1 == 0,
            f"from 2 to {limits.BINS:,} bins",
        ),
    ),
}

TIME_FUNCTIONS = {name: it for name, it in FUNCTIONS.items() if isinstance(it, TimeFunction)}
