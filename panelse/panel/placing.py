"""Places further times, such as the dates of a law, on the calendar of a time column."""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import polars as pl

from panelse.common.messages import quoted
from panelse.errors import DataError
from panelse.files.values.dates import spells_days
from panelse.files.values.packed_dates import digits_of, looks_packed, spelled_dates
from panelse.panel.calendar import Calendar, count_dates


class Place(NamedTuple):
    period: int  # which may lie outside the calendar
    earlier: int  # how many of the calendar's values are known to come before the time


def places_among(
    calendar: Calendar, times: pl.Series, name: str, date_format: str | None
) -> list[Place]:
    """A time belongs to the period that covers it, such as its month or its year.

    Observed days, and waves that lie some months or years apart, cover no stretch of time. A time
    between those goes to the next one.
    """
    if times.is_empty():
        return []
    if calendar.step.unit is None and not calendar.unit.startswith("observed"):
        return _among_numbers(calendar, times, name, date_format)
    own, dates = _as_dates(calendar.values, times, name, date_format)
    ranks, periods = [bisect_left(own, date) for date in dates], calendar.periods.tolist()
    count, unit = calendar.step.count or 1, calendar.step.unit
    if unit is None:
        return [Place([*periods, periods[-1] + 1][rank], rank) for rank in ranks]
    ticks, _ = count_dates([*own, *dates], unit)
    own_ticks, ticks = ticks[: len(own)], ticks[len(own) :]
    if not spells_days(str(calendar.values[0])):  # 2004Q1 does not come before 15 February
        ranks = [bisect_left(own_ticks, tick) for tick in ticks]
    places = []
    for tick, rank in zip(ticks, ranks, strict=True):
        period = (tick - own_ticks[0]) // count
        if count > 1 and not calendar.merges:
            period = math.ceil((tick - own_ticks[0]) / count)
            period = max(period, periods[rank - 1] + 1) if rank else period
        places.append(Place(period, rank))
    return places


def _among_numbers(
    calendar: Calendar, times: pl.Series, name: str, date_format: str | None
) -> list[Place]:
    own, numbers = (it.cast(pl.Float64, strict=False) for it in (calendar.values, times))
    counts_years = all(re.fullmatch("[12][0-9]{3}", text) for text in digits_of(calendar.values))
    if counts_years and (numbers.has_nulls() or looks_packed(times)):
        numbers = spelled_dates(name, date_format, times, []).dt.year().cast(pl.Float64)
    if numbers.has_nulls() or own.has_nulls():
        raise DataError(f"{quoted(name)} must count time as the time column does.")
    if calendar.merges:
        count = calendar.step.count or 1
        return [Place(int((it - own[0]) // count), int((own < it).sum())) for it in numbers]
    length = (own[-1] - own[0]) / calendar.periods[-1] if len(own) > 1 else 1
    return [Place(math.ceil((it - own[0]) / length - 0.01), 0) for it in numbers]


def _as_dates(
    own: pl.Series, others: pl.Series, name: str, date_format: str | None
) -> tuple[Sequence[datetime], Sequence[datetime]]:
    """Read together if they are spelled alike, so that one settles the other's order of parts."""
    try:
        both = pl.concat([own.alias(name), others.alias(name)])
        dates = spelled_dates(name, date_format, both, []).to_list()
    except DataError:
        dates = [it for part in (own, others) for it in spelled_dates(name, date_format, part, [])]
    return dates[: len(own)], dates[len(own) :]
