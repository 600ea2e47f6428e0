"""What lags need: the panel in order of entity and time, with one row in each period."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.common.scratch import Scratch
from panelse.engine.batch import Dimension, Ints, concatenate, dimension_name, runs
from panelse.engine.rows import Rows
from panelse.engine.runner import Runner
from panelse.engine.scan import Scan, slice_edges
from panelse.errors import DataError, UsageError
from panelse.panel.calendar import Calendar
from panelse.panel.roles import Panel

PERIOD = "period"
MONTH = "month_start"  # the first date of each row's month, in a monthly file with stray dates
FILE_ROW = "file_row"  # where each row stood in the file, in a panel that had to be sorted
ENTITIES_APART = 2**33  # periods, where they share one timeline; further than any lag or window

_WATCHED = 500  # entities


@record
class PanelKeys:
    """The columns that place a row in the panel, and the names that the user knows them by."""

    entity: dict[str, str]  # column → name
    time: str
    time_name: str


@record
class Timeline:
    """Where each row lies in the panel, for lags."""

    panel_keys: PanelKeys
    calendar: Calendar
    months: Dimension | None = None  # what the column MONTH is called, if there is one


def in_panel_order(
    frame: pl.LazyFrame, height: int, timeline: Timeline, runner: Runner, scratch: Scratch
) -> pl.LazyFrame:
    """The rows sorted by entity and time, with a PERIOD column.

    A file in any other order is sorted once, for all its lags, and gets a FILE_ROW column.
    """
    panel_keys, entity = timeline.panel_keys, list(timeline.panel_keys.entity)
    period = timeline.calendar.period(pl.col(panel_keys.time))
    frame = frame.with_columns(period.alias(PERIOD))
    if _is_sorted(frame, height, entity, runner):
        return frame
    is_placed = pl.all_horizontal(pl.col(*entity, PERIOD).is_not_null())
    frame = frame.with_row_index(FILE_ROW).with_columns(pl.when(is_placed).then(PERIOD))
    keys = [pl.col(PERIOD).is_null(), *(pl.col(name).to_physical() for name in entity), PERIOD]
    frame = scratch.hold(frame.sort(keys, maintain_order=True), height)
    _refuse_repeated_cells(frame, panel_keys)
    return frame


def starts_entity(entity: Sequence[str]) -> pl.Expr:
    """Whether the entity differs from that of the row above."""
    changes = (pl.col(name).ne_missing(pl.col(name).shift()) for name in entity)
    return pl.any_horizontal(pl.lit(False), *changes)


def _is_sorted(frame: pl.LazyFrame, height: int, entity: list[str], runner: Runner) -> bool:
    def openings(rows: pl.LazyFrame) -> pl.LazyFrame:
        opens = starts_entity(entity)
        rises = (opens | (pl.col(PERIOD).diff() > 0)).fill_null(True)
        is_placed = pl.all_horizontal(pl.col(*entity, PERIOD).is_not_null())
        return rows.select(*entity, opens=opens, in_order=rises & is_placed)

    scan = Scan(frame, slice_edges(height, 1), openings, above=1)

    def first_rows(number: int) -> list[pl.DataFrame | None]:
        rows = scan.slice(number)
        return [rows.filter("opens") if rows["in_order"].all() else None]

    # A shuffled file shows it at once, before every row is taken for an entity's first.
    found = first_rows(0)
    if _each_entity_once(found) and len(scan) > 1:
        found = runner.total(first_rows, len(scan))
    return _each_entity_once(found)


def _each_entity_once(first_rows: Sequence[pl.DataFrame | None]) -> bool:
    in_order = [rows for rows in first_rows if rows is not None]
    return len(in_order) == len(first_rows) and not pl.concat(in_order).is_duplicated().any()


def _refuse_repeated_cells(frame: pl.LazyFrame, panel_keys: PanelKeys) -> None:
    """Refuses two rows of an entity in one period, as a lag would be ambiguous.

    `frame` is sorted.
    """
    keys, time, time_name = [*panel_keys.entity, PERIOD], panel_keys.time, panel_keys.time_name
    repeats = ~starts_entity(list(panel_keys.entity)) & (pl.col(PERIOD).diff() == 0)
    first = frame.select(*keys, time).filter(repeats).head(1).collect()
    if first.is_empty():
        return
    rows = frame.select(keys).join(first.lazy(), keys, "semi").select(pl.len()).collect().item()
    if not panel_keys.entity:
        raise UsageError(
            f"lag() needs to know the entity column, as {time_name} {first[0, time]} has "
            f"{rows} rows. Pass --entity COLUMN, or keep one series with --filter."
        )
    names = panel_keys.entity | {time: time_name}
    cell = ", ".join(f"{name} {first[0, column]}" for column, name in names.items())
    raise DataError(
        f"lag(), lead() and diff() need one row for each entity and period, but {cell} has "
        f"{rows} rows. Remove the repeats with --filter, which acts before "
        "lags as --where does not, or check --entity and --time."
    )


def spacing_advice(rows: Rows, panel: Panel, unit: str, is_given: bool) -> list[Note]:
    """Notes if most lags would fall into gaps. `is_given` says that --time-step set the unit."""
    assert panel.periods is not None
    periods = rows.periods(panel.periods)
    entity = panel.entity if panel.entity in rows.levels else None
    gaps = _gaps_within(rows, entity, panel.periods, periods) if entity else np.diff(periods)
    return note_on_spacing(gaps, entity, unit, is_given)


def note_on_spacing(gaps: Ints, entity: Dimension | None, unit: str, is_given: bool) -> list[Note]:
    """`gaps` are the periods from some rows to their entities' next."""
    what = (
        f"each {dimension_name(entity)} typically appears" if entity else "the data typically come"
    )
    if not len(gaps) or (spacing := int(np.sort(gaps)[(len(gaps) - 1) // 2])) <= 1:
        return []
    advice = "For fiscal year-ends, pass --time-step year."
    if unit == "period":
        advice = "Pass --time-step, or if these are day numbers, store them as dates."
    if is_given:
        advice = "If that is not meant, lengthen --time-step."
    return [Note(f"One lag is one {unit}, but {what} every {spacing} of them. {advice}")]


def _gaps_within(rows: Rows, entity: Dimension, time: Dimension, periods: Ints) -> Ints:
    count = len(rows.levels[entity])
    watched = np.arange(count) % -(-count // _WATCHED) == 0
    pieces = rows.keys_only().fold(lambda b: [b.take(np.flatnonzero(watched[b.keys[entity]]))])
    cells, starts = runs(concatenate(pieces), [entity, time])
    same_entity = np.diff(cells.keys[entity][starts]) == 0
    gaps: Ints = np.diff(periods[cells.keys[time][starts]])[same_entity]
    return gaps
