"""complete(), which adds a row for each period that an entity lacks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import polars as pl

from panelse.common import limits
from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.engine.batch import Ints, run_starts
from panelse.errors import DataError
from panelse.files.column import Column
from panelse.files.values.packed_dates import spelled_dates
from panelse.formula.functions.rows import add_days, add_months
from panelse.panel.calendar import Calendar
from panelse.steps.base import Step, Work
from panelse.steps.columns import parse_roles
from panelse.steps.data import Data, as_positions
from panelse.steps.names import Roles
from panelse.steps.outline import Outline
from panelse.steps.syntax import StepParser
from panelse.steps.timeline import Timeline

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
# How a period may be written. %q is the quarter.
_SPELLINGS = (
    *("%Y%m", "%Y%m%d", "%Y%q", "%Y0%q", "%YQ%q", "%Yq%q", "%Y-Q%q", "%Y Q%q"),
    *("%Y-%m", "%Ym%-m", "%YM%m", "%Y-%m-%d", "%b %Y", "%b%Y"),
)


@record
class Complete(Step):
    """Adds an empty row for each period that is missing between an entity's first and last.

    With `span='all'`, it does so over the whole calendar.
    """

    usage = "complete(gvkey, fyear)"
    changes_rows = True
    roles: Roles
    is_whole: bool

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        roles = parse_roles(parser, cls.usage, span=parser.choice("own", "all"))
        return cls(roles, parser.keywords.get("span") == "all")

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        before.use_each(self.roles.columns)
        return before

    def run(self, data: Data, work: Work) -> Data:
        roles = self.roles.renamed({name: data.name(name) for name in self.roles.columns})
        if roles.time == data.roles.time and not roles.time_step:
            roles = replace(roles, time_step=data.roles.time_step)
        timeline = work.timelines.of(data, work.notes, roles)
        beside, distances = self._gaps(timeline)

        # A new row stands next to the row from which it is counted.
        rows = np.concatenate([np.arange(data.height), beside])
        away = np.concatenate([np.zeros(data.height, dtype=np.intp), distances])
        order = np.lexsort((away, rows))
        keys = data.only(roles.entity).take(rows[order])
        assert roles.time is not None
        time = data[roles.time]
        times = pl.concat([time.values, _times(time, roles.time, timeline, beside, distances)])
        made = {
            **keys.columns,
            roles.time: Column(times.gather(order), time.origin, settled_kind=time.kind),
        }
        return data.take(np.where(away == 0, rows, -1)[order]).adding(made)

    def _gaps(self, timeline: Timeline) -> tuple[Ints, Ints]:
        """For each new row, a row of its entity, and how many periods after that it lies."""
        ranks, entities = timeline.ranks(), timeline.entities()
        rows = np.flatnonzero((ranks >= 0) & (entities >= 0))
        rows = rows[np.lexsort((ranks[rows], entities[rows]))]
        periods, firsts = timeline.calendar.periods[ranks[rows]], run_starts(entities[rows])
        lasts = np.append(firsts[1:], len(rows))[: len(firsts)] - 1
        after, before = np.diff(periods, append=0).clip(1) - 1, np.zeros(len(rows), dtype=np.intp)
        after[lasts] = timeline.calendar.periods[-1] - periods[lasts] if self.is_whole else 0
        before[firsts] = periods[firsts] if self.is_whole else 0
        total = int(after.sum() + before.sum())
        if total > max(limits.JOIN_ROWS, limits.JOIN_GROWTH * len(ranks)):
            raise DataError(
                f"This would add {total:,} rows, at one for each {timeline.calendar.unit}. "
                "Give a longer step=."
            )
        beside = np.concatenate([rows.repeat(after), rows.repeat(before)])
        return beside, np.concatenate([_counting(after), -_counting(before)])


def _counting(lengths: Ints) -> Ints:
    """1, 2, … up to each length, one run after another."""
    starts: Ints = np.cumsum(lengths) - lengths
    return np.arange(1, int(lengths.sum()) + 1) - starts.repeat(lengths)


def _times(time: Column, name: str, timeline: Timeline, rows: Ints, distances: Ints) -> pl.Series:
    """The calendar's own value for each new row's period, or else one that is counted on."""
    calendar = timeline.calendar
    wanted = calendar.periods[timeline.ranks()[rows]] + distances
    positions = np.searchsorted(calendar.periods, wanted, "right") - 1
    # Where a period holds several values, as fiscal years do, each entity keeps to its own.
    is_known = (calendar.periods[positions] == wanted) & (
        not calendar.merges or not _can_count(time, calendar)
    )
    times = calendar.values.gather(positions).cast(time.values.dtype)
    if is_known.all():
        return times
    starts = time.labels.gather(as_positions(rows))
    return times.zip_with(pl.Series(is_known), _counted_on(time, name, calendar, starts, distances))


def _can_count(time: Column, calendar: Calendar) -> bool:
    if calendar.step.unit is None:
        return time.values.dtype.is_numeric() and bool((calendar.values % 1 == 0).all())
    return time.values.dtype.is_temporal() or calendar.step.unit in _MONTHS


def _counted_on(
    time: Column, name: str, calendar: Calendar, starts: pl.Series, distances: Ints
) -> pl.Series:
    """The values so many periods after `starts`, written as the others are."""
    dtype, unit = time.values.dtype, calendar.step.unit
    steps = pl.Series(distances * (calendar.step.count or 1))
    if not _can_count(time, calendar):
        raise _cannot_write(name)
    if unit is None:
        return (starts.cast(pl.Int64) + steps).cast(dtype)
    dates, write = starts, None
    if not dtype.is_temporal():
        known = spelled_dates(name, time.kind.date_format, calendar.values, [])
        dates, write = starts.replace_strict(calendar.values, known), _writer(name, calendar, known)
    date, count = pl.lit(dates), pl.lit(steps.cast(pl.Float64))
    later = (
        add_months(date, count * _MONTHS[unit]) if unit in _MONTHS else add_days(date, 7 * count)
    )
    found = pl.select(later).to_series()
    return write(found) if write else found.cast(dtype)


def _writer(name: str, calendar: Calendar, dates: pl.Series) -> Callable[[pl.Series], pl.Series]:
    written = Column(calendar.values).texts()
    for spelling in _SPELLINGS:
        if (dates.dt.to_string(spelling) == written).all():
            return lambda it: it.dt.to_string(spelling).cast(calendar.values.dtype)
    raise _cannot_write(name)


def _cannot_write(name: str) -> DataError:
    return DataError(
        f"No row has some period, and how {quoted(name)} would spell it is not known. Make it "
        f"dates or whole numbers first, as in let({name} = date({name}))."
    )
