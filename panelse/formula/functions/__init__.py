"""The table of functions: each one's arguments, help line and calculation.

A function works on one row, on a group of rows, or across time. I(), C() and offset() are not
here, because they say how a value enters a formula and calculate nothing.
"""

from collections.abc import Mapping

import polars as pl

from panelse.common import limits
from panelse.formula.functions import rows, statistics, windows
from panelse.formula.functions.industries import fama_french
from panelse.formula.functions.records import (
    Combination,
    Function,
    GroupFunction,
    RowFunction,
    Setting,
    Shorthand,
    TimeFunction,
    Transformation,
    Type,
)
from panelse.formula.tree import NA, Call, Chain, Comparison, Lag, Node, Statistic, Window

NUMBER, WHOLE, SPELLED, TEXT, DATE, ANY, SAME = Type

_DIGITS = Setting(float, lambda it: it in range(-15, 16), "a whole number of decimals")
_WIDTH = Setting(float, lambda it: it in range(1, 101), "a width from 1 to 100")
_WORDS = Setting(str, lambda it: True, "text in quotes")
_UNIT = Setting(str, lambda it: it in rows.PERIODS, "'day', 'week', 'month', 'quarter' or 'year'")
_SCHEME = Setting(float, lambda it: it in (12, 48, 49), "12, 48 or 49")
_TAIL = Setting(float, lambda it: 0 <= it < 0.5, "the share in each tail, below 0.5")
_SHARE = Setting(float, lambda it: 0 <= it <= 1, "a share from 0 to 1")
_BINS = Setting(
    float, lambda it: it in range(2, limits.BINS + 1), f"from 2 to {limits.BINS:,} bins"
)


def _between(value: Node, low: Node, high: Node) -> Node:
    """A product, since & would be false with one bound failed and the other missing."""
    return Chain(Comparison(value, ">=", low), (("*", Comparison(value, "<=", high)),))


def _cumulative_sum(value: Node, _: int) -> Node:
    so_far = Statistic("sum", value, window=Window(-limits.PERIODS, 0, least=1))
    return Call("ifelse", (Call("missing", (value,)), NA, so_far))


_OF_NUMBERS = {
    "log": RowFunction("log(x)", "The natural logarithm; missing unless x > 0.", pl.Expr.log),
    "log1p": RowFunction("log1p(x)", "log(1 + x).", pl.Expr.log1p),
    "exp": RowFunction("exp(x)", "e to the power of x.", pl.Expr.exp),
    "sqrt": RowFunction("sqrt(x)", "The square root; missing if x < 0.", pl.Expr.sqrt),
    "asinh": RowFunction("asinh(x)", "The inverse hyperbolic sine.", pl.Expr.arcsinh),
    "abs": RowFunction("abs(x)", "The absolute value.", pl.Expr.abs, keeps_whole=True),
    "sign": RowFunction("sign(x)", "−1, 0 or 1.", pl.Expr.sign, gives=WHOLE),
    "floor": RowFunction("floor(x)", "x, rounded down.", pl.Expr.floor, gives=WHOLE),
    "ceil": RowFunction("ceil(x)", "x, rounded up.", pl.Expr.ceil, gives=WHOLE),
    "round": RowFunction(
        "round(x, 2)",
        "x, rounded to that many decimals, or to none. Halves go away from zero.",
        rows.rounded,
        gives=WHOLE,
        or_takes=(NUMBER, _DIGITS),
    ),
    "least": RowFunction(
        "least(a, b, 0)",
        "The smallest; missing if any is.",
        rows.least,
        (SAME, SAME),
        SAME,
        orders=True,
        repeats=1,
    ),
    "greatest": RowFunction(
        "greatest(a, b, 0)",
        "The largest; missing if any is.",
        rows.greatest,
        (SAME, SAME),
        SAME,
        orders=True,
        repeats=1,
    ),
    "clip": RowFunction(
        "clip(x, -1, 1)", "x, kept within these bounds.", rows.clip, (SAME,) * 3, SAME, orders=True
    ),
    "row_sum": RowFunction(
        "row_sum(a, b)",
        "The sum of those that are not missing.",
        rows.row_sum,
        repeats=1,
        keeps_whole=True,
    ),
    "row_mean": RowFunction(
        "row_mean(a, b)", "The mean of those that are not missing.", rows.row_mean, repeats=1
    ),
    "fama_french": RowFunction(
        "fama_french(sic, 48)",
        "The number of the SIC code's industry, among Kenneth French's 12, 48 or 49. An unlisted "
        "code is 12 (Other) among the 12, and missing otherwise.",
        fama_french,
        (NUMBER, _SCHEME),
        WHOLE,
    ),
}
_CHOICES: Mapping[str, Function] = {
    "missing": RowFunction(
        "missing(x)", "1 where x is missing, and 0 elsewhere.", pl.Expr.is_null, (ANY,), WHOLE
    ),
    "between": Shorthand(
        "between(x, 0, 1)", "1 where x lies within these bounds, both included.", _between, 3
    ),
    "ifelse": RowFunction(
        "ifelse(x > 0, a, b)",
        "a where the condition holds, and b where it fails.",
        rows.choose,
        (NUMBER, SAME, SAME),
        SAME,
    ),
    "case": RowFunction(
        "case(x < 1, a, x < 2, b, 0)",
        "The value after the first condition that holds, or else the last value. It is missing if "
        "it reaches a missing condition.",
        rows.choose,
        (NUMBER, SAME, SAME),
        SAME,
        repeats=2,
    ),
    "fill": RowFunction(
        "fill(a, b, 0)",
        "The first that is not missing.",
        pl.coalesce,
        (SAME, SAME),
        SAME,
        repeats=1,
    ),
}
_OF_DATES = {
    "year": RowFunction(
        "year(date)", "The calendar year.", lambda it: it.dt.year(), (DATE,), WHOLE
    ),
    "quarter": RowFunction(
        "quarter(date)", "From 1 to 4.", lambda it: it.dt.quarter(), (DATE,), WHOLE
    ),
    "month": RowFunction("month(date)", "From 1 to 12.", lambda it: it.dt.month(), (DATE,), WHOLE),
    "day": RowFunction("day(date)", "From 1 to 31.", lambda it: it.dt.day(), (DATE,), WHOLE),
    "date": RowFunction(
        "date(year, 6, 30)",
        "That day, if there is one. date(x) is the day that text, a number or a time spells.",
        rows.make_date,
        (NUMBER,) * 3,
        DATE,
        or_takes=(DATE,),
    ),
    "period": RowFunction(
        "period(date, 'month')",
        "The first day of that week (a Monday), month, quarter or year.",
        rows.period,
        (DATE, _UNIT),
        DATE,
    ),
    "add_months": RowFunction(
        "add_months(date, 6)",
        "The day so many months later. A month's last day stays the last.",
        rows.add_months,
        (DATE, NUMBER),
        DATE,
    ),
}
_OF_TEXT = {
    "substr": RowFunction(
        "substr(name, 1, 2)",
        "The characters from that position, counted from 1 or from −1 at the end, up to that many.",
        rows.substring,
        (TEXT, NUMBER, NUMBER),
        TEXT,
        or_takes=(TEXT, NUMBER),
    ),
    "upper": RowFunction(
        "upper(name)", "In capitals.", lambda it: it.str.to_uppercase(), (TEXT,), TEXT
    ),
    "lower": RowFunction(
        "lower(name)", "In small letters.", lambda it: it.str.to_lowercase(), (TEXT,), TEXT
    ),
    "strip": RowFunction(
        "strip(name)", "Without outer spaces.", lambda it: it.str.strip_chars(), (TEXT,), TEXT
    ),
    "length": RowFunction(
        "length(name)", "The number of characters.", lambda it: it.str.len_chars(), (TEXT,), WHOLE
    ),
    "contains": RowFunction(
        "contains(name, 'Bank')",
        "1 where the text holds those characters.",
        lambda text, part: text.str.contains(part, literal=True),
        (TEXT, _WORDS),
        WHOLE,
    ),
    "replace": RowFunction(
        "replace(name, 'a', 'b')",
        "The text with every 'a' replaced by 'b'.",
        lambda text, old, new: text.str.replace_all(old, new, literal=True),
        (TEXT, _WORDS, _WORDS),
        TEXT,
    ),
    "concat": RowFunction(
        "concat(name, '-', year)",
        "The values joined as text.",
        pl.concat_str,
        (TEXT, TEXT),
        TEXT,
        repeats=1,
    ),
    "text": RowFunction(
        "text(sic, 6)",
        "The value as text, with leading zeros up to that width if one is given.",
        lambda text, width=0: text.str.zfill(int(width)),
        (TEXT,),
        TEXT,
        or_takes=(TEXT, _WIDTH),
    ),
    "number": RowFunction(
        "number(sic)",
        "The number that the text spells; missing, with a note, if it spells none.",
        lambda it: it,
        (SPELLED,),
        WHOLE,
    ),
}
_ACROSS_TIME = {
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
    "cumsum": TimeFunction(
        "cumsum(x)",
        "The sum of the entity's x so far. It runs across gaps, and is missing only where x is.",
        _cumulative_sum,
        copies=2,
        takes_periods=False,
    ),
    "carry": TimeFunction(
        "carry(x, 11)",
        "x or, where it is missing, its latest value in that many periods before.",
        lambda value, periods: Statistic("last", value, window=Window(-periods, 0, least=1)),
        default=None,
    ),
}
_OF_GROUPS: Mapping[str, Function] = {
    "count": GroupFunction(
        "count(x)",
        "The number of values of x. count() is the number of rows.",
        statistics.count,
        takes=ANY,
        gives=WHOLE,
        over_window=windows.count,
        is_count=True,
    ),
    "n_distinct": GroupFunction(
        "n_distinct(x)",
        "The number of different values.",
        statistics.n_distinct,
        takes=ANY,
        gives=WHOLE,
    ),
    "sum": GroupFunction(
        "sum(x)",
        "The sum.",
        statistics.total,
        keeps_whole=True,
        over_window=windows.total,
        takes_weight=True,
    ),
    "mean": GroupFunction(
        "mean(x)", "The mean.", statistics.mean, over_window=windows.mean, takes_weight=True
    ),
    "sd": GroupFunction(
        "sd(x)",
        "The sample standard deviation.",
        statistics.deviation,
        over_window=windows.deviation,
    ),
    "min": GroupFunction(
        "min(x)",
        "The smallest value.",
        statistics.smallest,
        orders=True,
        takes=SAME,
        gives=SAME,
        over_window=windows.smallest,
    ),
    "max": GroupFunction(
        "max(x)",
        "The largest value.",
        statistics.largest,
        orders=True,
        takes=SAME,
        gives=SAME,
        over_window=windows.largest,
    ),
    "median": GroupFunction("median(x)", "The median.", lambda groups, _: groups.quantile(0.5)),
    "quantile": GroupFunction(
        "quantile(x, 0.25)", "The quantile at that share.", statistics.Groups.quantile, _SHARE
    ),
    "first": GroupFunction(
        "first(x, by=firm)",
        "The earliest value in time.",
        statistics.first,
        takes=SAME,
        gives=SAME,
        is_timed=True,
    ),
    "last": GroupFunction(
        "last(x, by=firm)",
        "The latest value in time.",
        statistics.last,
        takes=SAME,
        gives=SAME,
        over_window=windows.last,
        is_timed=True,
    ),
    "rank": Transformation(
        "rank(x)", "The rank of x, from 1. Ties share their mean.", statistics.rank, takes=ANY
    ),
    "scale": Transformation(
        "scale(x)", "(x − its mean) ÷ its sample standard deviation.", statistics.scale
    ),
    "winsor": Transformation(
        "winsor(x, 0.01)", "x, winsorised at that share in each tail.", statistics.winsor, _TAIL
    ),
    "trim": Transformation(
        "trim(x, 0.01)", "x, but missing where winsor would change it.", statistics.trim, _TAIL
    ),
    "pca": Combination(
        "pca(a, b, x)",
        "The first principal component of the standardised variables, on the rows that have them "
        "all. Its loadings have length 1, and the first is positive.",
        statistics.first_component,
    ),
    "bin": Transformation(
        "bin(x, 10)",
        "The quantile group of x, from 1 to that number: 1 + how many breakpoints x exceeds.",
        statistics.quantile_group,
        _BINS,
        statistics.remark_on_ties,
        gives=WHOLE,
    ),
}

FUNCTIONS: Mapping[str, Function] = {
    **_OF_NUMBERS,
    **_CHOICES,
    **_OF_DATES,
    **_OF_TEXT,
    **_ACROSS_TIME,
    **_OF_GROUPS,
}
SHIFTS = {name: it for name, it in _ACROSS_TIME.items() if it.takes_periods and it.default}
"""The functions that may take a range of periods in a formula, as lag(x, 1:3) does."""


def needs_time(name: str) -> bool:
    function = FUNCTIONS.get(name)
    is_timed = isinstance(function, GroupFunction) and function.is_timed
    return is_timed or isinstance(function, TimeFunction)
