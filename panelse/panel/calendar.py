"""Numbers the periods of a time column, so that 'one period later' means what a user expects."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from datetime import UTC, datetime

import numpy as np
import polars as pl

from panelse.common import limits
from panelse.common.messages import Note, quoted
from panelse.common.records import record
from panelse.engine.batch import Ints
from panelse.errors import DataError, UsageError
from panelse.files.values.dates import PACKED, read_dates, spells_weeks, starts_stata_week
from panelse.files.values.packed_dates import (
    digits_of,
    guess_packing,
    packing_note,
    spell_dates,
)

_UNITS: dict[str, Callable[[datetime], int]] = {
    "year": lambda date: date.year,
    "quarter": lambda date: date.year * 4 + (date.month - 1) // 3,
    "month": lambda date: date.year * 12 + date.month - 1,
    "week": lambda date: (date.toordinal() - 1) // 7,  # day 1 was a Monday
    "day": datetime.toordinal,
}

_MOST = 0.75
_GLANCE_ROWS = 50_000
_LONGER = {3: "quarter", 12: "year"}


@record
class TimeStep:
    count: int | None = None
    unit: str | None = None

    @staticmethod
    def parse(text: object) -> "TimeStep":
        if text is None:
            return TimeStep()
        pattern = rf"([1-9][0-9]{{0,8}})?\s*(?:({'|'.join(_UNITS)})s?)?"
        match = re.fullmatch(pattern, str(text).strip().lower())
        if not match or not match[0]:
            raise UsageError(
                "--time-step takes year, quarter, month, week, day or a whole number, "
                f"not {quoted(text)}."
            )
        return TimeStep(int(match[1] or 1), match[2])


@record
class Calendar:
    values: pl.Series  # the column's distinct values, in order of time
    periods: Ints  # of each value; the first is 0, and a missing period leaves a gap
    unit: str  # what one period is: "year", "5 years"
    notes: tuple[Note, ...] = ()
    months: Ints | None = None  # of each value, if dates were guessed to be finer than monthly
    step: TimeStep = field(default_factory=TimeStep)  # as `unit`; plain numbers have only a count

    def period(self, value: pl.Expr) -> pl.Expr:
        if self.values.dtype.is_signed_integer():
            first: int = self.values[0]
            is_count = (self.values.cast(pl.Int64) - first == pl.Series(self.periods)).all()
            if is_count:  # which spares a look-up
                return value.cast(pl.Int64) - first
        return value.replace_strict(self.values, pl.Series(self.periods), default=None)

    @property
    def merges(self) -> bool:
        """Whether some period holds several values."""
        return not np.diff(self.periods).all()

    def rank(self, value: pl.Expr) -> pl.Expr:
        """Each value's position in `values`, as a float."""
        ranks = pl.Series(np.arange(len(self.values), dtype=np.float64))
        return value.replace_strict(self.values, ranks, default=None)

    def merged(self, value: pl.Expr) -> pl.Expr:
        """Each value replaced by the first of its period, so that clusters are periods too."""
        if not self.merges:
            return value
        firsts = np.searchsorted(self.periods, self.periods)
        return value.replace_strict(self.values, self.values.gather(firsts), default=None)


def read_calendar(
    values: pl.Series, name: str, step: TimeStep, date_format: str | None = None
) -> Calendar:
    """Builds the calendar from the distinct values of the time column in the whole file."""
    if values.is_empty():
        raise DataError(f"The time column {quoted(name)} is missing in every row. Name another.")
    notes, months, numbers = [], None, None
    if not date_format and not values.dtype.is_temporal():
        date_format = guess_packing(digits_of(values), name)
        if date_format:
            notes.append(packing_note(name, date_format, digits_of(values)))
    if values.dtype in (pl.Time, pl.Duration, pl.Boolean):
        ticks = order = values.cast(pl.Int64).to_list()
        unit = "period"
    elif (numbers := _as_numbers(values, name, date_format)) is not None:
        ticks, order, unit = numbers, numbers, _unit_of_numbers(name, numbers, step)
    else:
        dates = read_dates(values, name, date_format)
        in_weeks = date_format == "yyyyww" or spells_weeks(str(values[0]))
        ticks, unit = count_dates(dates, step.unit or ("week" if in_weeks else None))
        order = [_instant(date) for date in dates]
        if not (step.count or in_weeks) and unit not in ("year", "quarter", "month"):
            months = np.array(list(map(_UNITS["month"], dates)))
    first = min(ticks)
    size = step.count or math.gcd(*(tick - first for tick in ticks)) or 1
    periods = [(tick - first) // size for tick in ticks]
    if max(periods) >= limits.PERIODS:
        raise DataError(
            f"The values of {quoted(name)} lie billions of steps apart. "
            "Store them as dates, or pass --time-step."
        )
    positions = sorted(range(len(periods)), key=lambda i: (periods[i], order[i]))
    length = TimeStep(size, unit if numbers is None and unit in _UNITS else None)
    unit = unit if size == 1 else f"step of {size}" if unit == "period" else f"{size} {unit}s"
    return Calendar(
        values.gather(positions),
        np.array(periods, dtype=np.intp)[positions],
        unit,
        tuple(notes),
        None if months is None else months[positions],
        length,
    )


def _as_numbers(values: pl.Series, name: str, date_format: str | None) -> list[int] | None:
    """Whole numbers that count time, or None for what spells dates, yyyymm included."""
    if values.dtype.is_temporal():
        return None
    texts = digits_of(values)
    try:
        numbers = [float(text) for text in texts]
    except ValueError as error:
        if date_format != "number":
            return None
        raise DataError(
            f"The time column {quoted(name)} holds text, which does not fit --date-format number. "
            "Leave that out."
        ) from error
    if date_format != "number" and (date_format or spell_dates(texts)):
        return None
    if all(re.fullmatch(r"[-+]?[0-9]+", text) for text in texts):
        return list(map(int, texts))
    # Fractions of a year, as R and Stata write them: 2001.25, or 2001.083 for February.
    for parts in (1, 2, 4, 12):
        if all(abs(n) < 1e15 and abs(n * parts - round(n * parts)) < 0.01 for n in numbers):
            return [round(number * parts) for number in numbers]
    odd = next(text for text in texts if not text.isdigit())
    spelling = "yyyyq" if all(map(PACKED["yyyyq"].fullmatch, texts)) else "%Y.%m"
    raise DataError(
        f"The time column {quoted(name)} holds {quoted(odd)}, which is neither a whole number "
        f"nor a date. Give its spelling, as in --date-format {spelling}"
    )


def _unit_of_numbers(name: str, numbers: Sequence[int], step: TimeStep) -> str:
    named = step.unit == "year" or re.search(r"year|yr|fy", name.casefold())
    unit = "year" if named and 1_000 <= min(numbers) <= max(numbers) < 3_000 else "period"
    if step.unit not in (None, unit):
        raise DataError(
            f"The time column {quoted(name)} holds plain numbers, which cannot be put into "
            f"{step.unit}s. Store it as dates, or give --time-step a number."
        )
    return unit


def _instant(date: datetime) -> int:
    since = date.replace(tzinfo=date.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return since // since.resolution


def _stata_week(date: datetime) -> int:
    return 52 * date.year + (date.timetuple().tm_yday - 1) // 7


def count_dates(dates: Sequence[datetime], unit: str | None) -> tuple[list[int], str]:
    """Count in the given unit, or else in the coarsest that keeps the dates distinct."""
    ticks = [_instant(date) for date in dates]
    distinct, chosen = len(set(ticks)), "time"
    for candidate in [unit] if unit else _UNITS:
        as_stata = candidate == "week" and all(map(starts_stata_week, dates))
        counted = list(map(_stata_week if as_stata else _UNITS[candidate], dates))
        if unit or len(set(counted)) == distinct:
            ticks, chosen = counted, candidate
            break
    if chosen not in ("day", "time"):
        return ticks, chosen
    rank = {
        tick: position for position, tick in enumerate(sorted(set(ticks)))
    }  # Monday follows Friday
    return [rank[tick] for tick in ticks], f"observed {chosen}"


def allow_for_strays(
    calendar: Calendar, frame: pl.LazyFrame, time: str, entity: Sequence[str], name: str
) -> tuple[Calendar, bool]:
    """The calendar, and whether it now counts months although its values are finer."""
    if calendar.months is None:
        return calendar, False
    dates = pl.DataFrame({time: calendar.values, "month": calendar.months}).with_row_index("rank")
    shares = _steps(frame, dates, time, entity) if entity else _commonest(frame, dates, time)
    if shares.get(1, 0) >= _MOST:
        text = (
            f"{name} is monthly but for some stray dates, so lags count months. "
            "To count its dates, pass --time-step day."
        )
        months = calendar.months - calendar.months.min()
        notes = (*calendar.notes, Note(text))
        return Calendar(calendar.values, months, "month", notes, step=TimeStep(1, "month")), True
    for months_apart, unit in _LONGER.items():
        if shares.get(months_apart, 0) >= _MOST:
            text = (
                f"One lag is one {calendar.unit} of {name}, but most rows come a {unit} after the "
                f"one before. Pass --time-step {unit}."
            )
            return replace(calendar, notes=(*calendar.notes, Note(text))), False
    return calendar, False


def _steps(
    frame: pl.LazyFrame, dates: pl.DataFrame, time: str, entity: Sequence[str]
) -> dict[int, float]:
    """The share of the steps from an entity's date to its next, by the months that they cross."""

    def shares(rows: pl.LazyFrame) -> dict[int, float]:
        cells = rows.drop_nulls().unique().join(dates.lazy(), on=time).sort(*entity, "rank")
        same_entity = pl.all_horizontal(pl.col(entity) == pl.col(entity).shift())
        steps = cells.select(pl.col("month").diff().filter(same_entity)).collect().to_series()
        return dict(steps.value_counts(normalize=True).iter_rows())

    rows = frame.select(*entity, time)
    if (stride := rows.select(pl.len()).collect().item() // _GLANCE_ROWS) > 1:
        # Some entities are enough to show that a daily file is one, without sorting all of it.
        glance = shares(rows.filter(pl.col(entity[0]).to_physical().hash() % stride == 0))
        if glance.get(0, 0) > _MOST:
            return glance
    return shares(rows)


def _commonest(frame: pl.LazyFrame, dates: pl.DataFrame, time: str) -> dict[int, float]:
    """Without entities, the rows on their month's commonest date stand for the monthly steps."""
    counts = frame.group_by(time).len().join(dates.lazy(), on=time)
    months = counts.group_by("month").agg(pl.col("len").max(), rows=pl.col("len").sum()).collect()
    if months.height < 2:
        return {}
    return {1: int(months["len"].sum()) / int(months["rows"].sum())}
