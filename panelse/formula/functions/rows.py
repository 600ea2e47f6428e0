"""The calculation of those functions of one row that polars does not have as they stand."""

import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np
import polars as pl

from panelse.files.values.dates import month_start

PERIODS = {"day": "1d", "week": "1w", "month": "1mo", "quarter": "1q", "year": "1y"}
_MICROSECONDS = 86_400_000_000  # in a day
_MOST_DAYS = 3_000_000  # more would leave the calendar


def quotient(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    """True division. polars multiplies by a constant's reciprocal, which makes 35/100 > 0.35."""
    return _by_numpy(np.divide, top, bottom)


def remainder(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    return _by_numpy(np.mod, top, bottom)


def _by_numpy(operation: np.ufunc, left: pl.Expr, right: pl.Expr) -> pl.Expr:
    def apply(columns: Sequence[pl.Series]) -> pl.Series:
        with np.errstate(all="ignore"):
            return pl.Series(operation(*(it.to_numpy() for it in columns)), nan_to_null=True)

    return pl.map_batches([left, right], apply, pl.Float64, is_elementwise=True)


def rounded(value: pl.Expr, digits: float = 0) -> pl.Expr:
    unit = pl.lit(10.0 ** abs(digits))
    if digits < 0:
        return quotient(value, unit).round(0, "half_away_from_zero") * unit
    return quotient((value * unit).round(0, "half_away_from_zero"), unit)


def _if_all_present(values: Sequence[pl.Expr], result: pl.Expr) -> pl.Expr:
    return pl.when(pl.all_horizontal(it.is_not_null() for it in values)).then(result)


def least(*values: pl.Expr) -> pl.Expr:
    return _if_all_present(values, pl.min_horizontal(values))


def greatest(*values: pl.Expr) -> pl.Expr:
    return _if_all_present(values, pl.max_horizontal(values))


def clip(value: pl.Expr, low: pl.Expr, high: pl.Expr) -> pl.Expr:
    return pl.when(low <= high).then(least(greatest(value, low), high))


def row_sum(*values: pl.Expr) -> pl.Expr:
    # From left to right: the order of polars' own sum across columns depends on the threads.
    def add(columns: Sequence[pl.Series]) -> pl.Series:
        return reduce(operator.add, (column.fill_null(0.0) for column in columns))

    total = pl.map_batches(values, add, pl.Float64, is_elementwise=True)
    return pl.when(pl.any_horizontal(it.is_not_null() for it in values)).then(total)


def row_mean(*values: pl.Expr) -> pl.Expr:
    present = pl.sum_horizontal(it.is_not_null() for it in values)
    return quotient(row_sum(*values), present.cast(pl.Float64))


def choose(*arguments: pl.Expr) -> pl.Expr:
    """condition, value, …, otherwise. A missing condition ends the search, with no value."""
    *pairs, chosen = arguments
    for condition, value in reversed(list(zip(pairs[::2], pairs[1::2], strict=True))):
        chosen = pl.when(condition == 0).then(chosen).when(condition != 0).then(value)
    return chosen


def _whole(value: pl.Expr, low: int, high: int) -> pl.Expr:
    """Null unless it is a whole number within these bounds."""
    is_valid = value.is_between(low, high) & (value == value.floor())
    return pl.when(is_valid).then(value).cast(pl.Int32)


def make_date(*parts: pl.Expr) -> pl.Expr:
    """From a year, a month and a day, or from a time. There is no 30 February."""
    if len(parts) == 1:
        return parts[0].cast(pl.Date)
    year, month, day = _whole(parts[0], 1, 9999), _whole(parts[1], 1, 12), _whole(parts[2], 1, 31)
    first = pl.date(year, month, 1)
    return pl.when(day <= first.dt.days_in_month()).then(_days_later(first, day - 1))


def _days_later(date: pl.Expr, days: pl.Expr) -> pl.Expr:
    return (date.cast(pl.Int32) + days).cast(pl.Date)


def period(date: pl.Expr, unit: str) -> pl.Expr:
    return date.cast(pl.Date).dt.truncate(PERIODS[unit])


def add_months(date: pl.Expr, months: pl.Expr) -> pl.Expr:
    month = 12 * date.dt.year() + date.dt.month() - 1 + _whole(months, -20_000, 20_000)
    first, day = month_start(month), date.dt.day()
    days = first.dt.days_in_month()
    is_last = (day == date.dt.days_in_month()) | (day > days)
    return _days_later(first, pl.when(is_last).then(days).otherwise(day) - 1)


def add_days(date: pl.Expr, days: pl.Expr) -> pl.Expr:
    span = pl.when(days.abs() < _MOST_DAYS).then((days * _MICROSECONDS).round()).cast(pl.Int64)
    return (_ticks(date) + span).cast(pl.Datetime("us"))


def days_between(later: pl.Expr, earlier: pl.Expr) -> pl.Expr:
    ticks = (_ticks(later) - _ticks(earlier)).cast(pl.Float64)
    return quotient(ticks, pl.lit(float(_MICROSECONDS)))


def _ticks(date: pl.Expr) -> pl.Expr:
    return date.cast(pl.Datetime("us")).cast(pl.Int64)


def substring(text: pl.Expr, start: pl.Expr, length: pl.Expr | None = None) -> pl.Expr:
    """It starts at 1, and a negative start counts from the end, as in Stata."""
    first, most = _whole(start, -(2**30), 2**30), 2**30
    count = pl.lit(most) if length is None else _whole(length, 0, most)
    whole = pl.when((first != 0) & count.is_not_null()).then(text)
    return whole.str.slice(first - (first > 0), count)


def number_as_text(number: pl.Expr) -> pl.Expr:
    whole = pl.when(number == number.floor()).then(number.cast(pl.Int64, strict=False))
    return pl.coalesce(whole.cast(pl.String), number.cast(pl.String))


def date_as_text(date: pl.Expr) -> pl.Expr:
    time = date.cast(pl.Datetime("us")).dt.to_string("%Y-%m-%d %H:%M:%S%.f")
    return time.str.strip_suffix(" 00:00:00")
