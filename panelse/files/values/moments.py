"""How dates meet. A period covers all its days, and a day all its hours.

So a <= b holds if a starts before b is over, a < b if a is over before b starts, and a == b if the
finer of the two lies within the coarser.
"""

from datetime import date
from typing import NamedTuple

import polars as pl

from panelse.common.messages import Note
from panelse.files.values.identifiers import texts_of
from panelse.files.values.kinds import Sort
from panelse.files.values.sides import Convert, Side, looked_up
from panelse.files.values.spans import Spans, read_spans

_NANOSECOND_DAYS = date(1678, 1, 1), date(2261, 12, 31)  # all that their type can hold


class _Moments(NamedTuple):
    """One side's times, in their own types."""

    first: Convert  # by its own clock
    last_day: Convert | None  # None for instants
    in_utc: Convert | None
    is_in_nanoseconds: bool
    spans: Spans | None  # if they were spelled out

    @staticmethod
    def of(side: Side, notes: list[Note]) -> "_Moments":
        if isinstance(dtype := side.dtype, pl.Datetime) and side.kind.sort is Sort.INSTANT:
            return _Moments(
                _by_clock, None, _in_utc if dtype.time_zone else None, dtype.time_unit == "ns", None
            )
        if dtype.is_temporal():
            return _Moments(_day, _day, None, False, None)
        starts, lasts, utc = spans = read_spans(side.name, side.distinct(), side.kind, notes)
        last_day, in_utc = (None if it is None else looked_up(side, it) for it in (lasts, utc))
        is_fine = starts.dtype == pl.Datetime("ns")
        return _Moments(looked_up(side, starts), last_day, in_utc, is_fine, spans)

    @property
    def days(self) -> int:
        """The length of its longest period, or 0 for instants."""
        if self.spans is None or self.spans.lasts is None:
            return int(self.last_day is not None)
        lengths = (self.spans.lasts - self.spans.starts).dt.total_days()
        return 1 + max(lengths.to_list(), default=0)


def _by_clock(times: pl.Expr) -> pl.Expr:
    return times.dt.replace_time_zone(None)


def _in_utc(times: pl.Expr) -> pl.Expr:
    return times.dt.convert_time_zone("UTC").dt.replace_time_zone(None)


def _day(times: pl.Expr) -> pl.Expr:
    return times.cast(pl.Date)


def clock_of(side: Side, notes: list[Note]) -> Convert:
    """An instant's time of day, by its own clock."""
    first = _Moments.of(side, notes).first
    return lambda values: first(values).dt.time()


def as_moments(
    one: Side, other: Side, sign: str, notes: list[Note], are_keys: bool
) -> tuple[Convert, Convert] | None:
    """None for an equality in which periods of the coarser side overlap, as 2001Q1 and 2001-01."""
    sides = [_Moments.of(side, notes) for side in (one, other)]
    if are_keys:
        notes += _notes_on_reading(one, sides[0]) + _notes_on_reading(other, sides[1])
    if sign in ("==", "!=") and any(side.last_day for side in sides):
        coarser = int(sides[1].days > sides[0].days)
        if (within := _within(sides[1 - coarser], sides[coarser])) is None:
            return None
        return (within, sides[1].first) if coarser else (sides[0].first, within)
    dtype: pl.DataType = pl.Date()
    if not all(side.last_day for side in sides):
        dtype = pl.Datetime("ns" if any(side.is_in_nanoseconds for side in sides) else "us")
    zones = [side.in_utc for side in sides]
    if zones[0] and zones[1]:
        return _typed(zones[0], dtype), _typed(zones[1], dtype)
    if any(zones) and not any(side.last_day for side in sides):
        zoned, plain = (one, other) if zones[0] else (other, one)
        text = f"{zoned.name} has a time zone and {plain.name} has none, so they meet by the clock."
        notes.append(Note(text))
    # The side whose end decides: in a >= b and a < b that is a, and in a <= b and a > b it is b.
    ends = [sign in (">=", "<"), sign in ("<=", ">")]
    first, second = (
        _end(side.last_day, dtype) if is_end and side.last_day else _typed(side.first, dtype)
        for side, is_end in zip(sides, ends, strict=True)
    )
    return first, second


def _typed(convert: Convert, dtype: pl.DataType) -> Convert:
    def typed(values: pl.Expr) -> pl.Expr:
        times = convert(values)
        if dtype == pl.Datetime("ns"):
            low, high = _NANOSECOND_DAYS
            beyond = pl.when(_day(times) < low).then(pl.lit(low)).when(_day(times) > high)
            ends = beyond.then(pl.lit(high)).cast(dtype)
            return pl.coalesce(ends, times.cast(dtype, strict=False))
        return times.cast(dtype)

    return typed


def _end(last_day: Convert, dtype: pl.DataType) -> Convert:
    """The last moment of each period."""
    start = _typed(last_day, dtype)
    if dtype == pl.Date:
        return start
    ticks = 86_400 * (10**9 if dtype == pl.Datetime("ns") else 10**6) - 1
    return lambda values: (start(values).cast(pl.Int64) + ticks).cast(dtype)


def _within(finer: _Moments, coarser: _Moments) -> Convert | None:
    """For each finer time, the start of the coarser period that covers it, or else its own day."""
    if coarser.days == 1 or coarser.spans is None:
        return lambda values: _day(finer.first(values))
    periods = pl.DataFrame({"start": coarser.spans.starts, "last": coarser.spans.lasts}).unique()
    starts, lasts = periods.sort("start").get_columns()
    if (starts[1:] <= lasts[:-1]).any():
        return None

    def covering(values: pl.Expr) -> pl.Expr:
        def starts_of(days: pl.Series) -> pl.Series:
            at = (starts.search_sorted(days, "right").cast(pl.Int64) - 1).clip(0)
            is_covered = (starts.gather(at) <= days) & (days <= lasts.gather(at))
            return starts.gather(at).zip_with(is_covered.fill_null(False), days)

        return _day(finer.first(values)).map_batches(starts_of, pl.Date, is_elementwise=True)

    return covering


def _notes_on_reading(side: Side, moments: _Moments) -> list[Note]:
    if moments.spans is None or moments.spans.starts.is_empty():
        return []
    example = texts_of(side.distinct()[:1])[0]
    return [Note(f"{side.name} was read as dates: {example} is {moments.spans.starts[0]}.")]
