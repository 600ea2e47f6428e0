"""Where each row lies in the panel, for the lags and windows of a step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from panelse.common.messages import Note, counted
from panelse.common.records import record
from panelse.engine.batch import Ints, dimension_name
from panelse.engine.pieces import in_pieces
from panelse.errors import DataError, UsageError
from panelse.files.column import Column
from panelse.panel.calendar import Calendar, TimeStep, allow_for_strays, read_calendar
from panelse.panel.groups import DistinctValues, Grouping
from panelse.panel.lags import ENTITIES_APART, note_on_spacing
from panelse.steps.data import Data, as_positions, describe_row
from panelse.steps.names import Roles

_NOWHERE = 2**62  # the moment of a row without an entity or a time
_WATCHED = 100_000  # rows


@record
class Timeline:
    roles: Roles
    columns: Sequence[Column]  # of the roles
    calendar: Calendar

    @staticmethod
    def of(data: Data, roles: Roles) -> "Timeline":
        assert roles.time is not None
        *entity, time = columns = [data[name] for name in roles.columns]
        notes: list[Note] = []
        date_format = None if time.values.dtype.is_temporal() else time.kind.format_of_dates(notes)
        values, step = DistinctValues.of(time.labels).values, TimeStep.parse(roles.time_step)
        calendar = read_calendar(values, roles.time, step, date_format)
        calendar = replace(calendar, notes=(*notes, *calendar.notes))
        keys = {f"entity {i}": it.labels for i, it in enumerate(entity)}
        frame = pl.LazyFrame({**keys, "time": time.labels})
        calendar, _ = allow_for_strays(calendar, frame, "time", list(keys), roles.time)
        return Timeline(roles, columns, calendar)

    def entities(self) -> Ints:
        keys = [it.labels for it in self.columns[:-1]]
        return Grouping.of(keys, len(self.columns[-1].values)).codes

    def ranks(self, rows: slice = slice(None)) -> Ints:
        """Each row's position in the calendar's values, or −1."""
        values, positions = self._lookup
        return positions[values.codes(self.columns[-1].labels[rows])]

    @cached_property
    def _lookup(self) -> tuple[DistinctValues, Ints]:
        values = DistinctValues.of(self.calendar.values)
        positions = np.full(len(values) + 1, -1)
        positions[values.codes(self.calendar.values)] = np.arange(len(values))
        return values, positions

    def moments(self) -> Ints:
        """Each row's place on one line, on which the entities follow one another."""
        moments = self.entities()

        def fill(rows: slice) -> None:
            ranks, entities = self.ranks(rows), moments[rows]
            placed = entities * ENTITIES_APART + self.calendar.periods[ranks]
            moments[rows] = np.where((ranks < 0) | (entities < 0), _NOWHERE, placed)

        in_pieces(len(moments), fill)
        return moments


@record
class PanelOrder:
    """The rows in order of entity and period. Those that lack one come last."""

    moments: pl.Series
    rows: pl.Series | None  # that give this order, unless they are in it already
    back: pl.Series | None

    @staticmethod
    def of(timeline: Timeline, notes: list[Note]) -> "PanelOrder":
        moments, rows, back = timeline.moments(), None, None
        if (moments[1:] < moments[:-1]).any():
            rows = pl.Series(moments).arg_sort()
            moments = moments[order := rows.to_numpy()]
            back = np.empty_like(order)
            back[order] = np.arange(len(order))
        placed = moments[: np.searchsorted(moments, _NOWHERE)]
        if len(repeats := np.flatnonzero(placed[1:] == placed[:-1])):
            row = int(repeats[0] if rows is None else rows[int(repeats[0])])
            raise _repeated(timeline, row, len(repeats))
        if len(placed) < len(moments):
            rows_left = counted(len(moments) - len(placed), "row")
            notes.append(Note(f"No lag or window is taken for {rows_left} without entity or time."))
        gaps, roles = np.diff(placed[:_WATCHED]), timeline.roles
        notes += note_on_spacing(
            gaps[gaps < ENTITIES_APART // 2],
            roles.entity,
            timeline.calendar.unit,
            bool(roles.time_step),
        )
        column = pl.Series(placed).extend_constant(None, len(moments) - len(placed)).rechunk()
        return PanelOrder(column, rows, None if back is None else as_positions(back))

    def arranged(self, values: pl.Series) -> pl.Series:
        return values if self.rows is None else values.gather(self.rows)

    def restored(self, values: pl.Series) -> pl.Series:
        return values if self.back is None else values.gather(self.back)


def _repeated(timeline: Timeline, row: int, count: int) -> DataError:
    roles = timeline.roles
    cell = describe_row(row, zip(roles.columns, timeline.columns, strict=True))
    if not roles.entity:
        return DataError(
            f"Lags and windows need to know the entity, as {cell} has several rows. Name it "
            f"first, as in panel(firm, {roles.time})."
        )
    return DataError(
        f"Lags and windows need one row for each {dimension_name(roles.entity)} and "
        f"{timeline.calendar.unit}, but {cell} has several ({counted(count, 'repeat')} in all). "
        f"Choose among them first, with keep() or distinct({', '.join(roles.columns)}, last=…)."
    )


class Timelines:
    """Keeps the latest timeline, since a run of let() steps leaves the rows as they are."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._timeline: Timeline | None = None
        self._order: PanelOrder | None = None

    def of(self, data: Data, notes: list[Note], roles: Roles | None = None) -> Timeline:
        roles = roles or data.roles
        if roles.time is None:
            raise UsageError(
                "Lags, windows, first() and last() need to know the time. Put a step such as "
                "panel(firm, year) before this one."
            )
        known = self._timeline
        if not (
            known and (known.roles, known.columns) == (roles, [data[it] for it in roles.columns])
        ):
            self._timeline, self._order = Timeline.of(data, roles), None
        assert self._timeline is not None
        calendar = self._timeline.calendar
        notes += [
            *map(_as_step, calendar.notes),
            Note(f"One period of {roles.time} is {_one(calendar.unit)}."),
        ]
        return self._timeline

    def order(self, data: Data, notes: list[Note]) -> PanelOrder:
        timeline = self.of(data, notes)
        if self._order is None:
            found: list[Note] = []
            self._order = PanelOrder.of(timeline, found)
            notes += map(_as_step, found)
        return self._order


def _one(unit: str) -> str:
    if unit == "period":
        return "a step of 1"
    return (
        unit if unit[0].isdigit() else f"an {unit}" if unit.startswith("observed") else f"a {unit}"
    )


def _as_step(note: Note) -> Note:
    """With its advice for --time-step given for panel() too."""
    return (
        replace(note, text=note.text + " In panel(), that is step=.")
        if "--time-step" in note.text
        else note
    )
