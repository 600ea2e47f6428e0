"""Carries out the compiler's steps: lags and group statistics, which look beyond one row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from panelse.engine.batch import Dimension
from panelse.engine.runner import Runner
from panelse.engine.scan import Scan, slice_edges
from panelse.errors import DataError, UsageError
from panelse.formula.compiler import Aggregate, Derive, Shift, Step
from panelse.panel.calendar import Calendar
from panelse.panel.statistics import aggregated

KEPT = "kept"  # the column that holds the verdict of --where
PERIOD = "period"
MONTH = "month_start"  # the first date of each row's month, in a monthly file with stray dates
_NEAR = 4  # periods; up to so many, trying each row beats searching


@dataclass(frozen=True)
class Places:
    """The columns that place a row in the panel, and the names that the user knows them by."""

    entity: dict[str, str]  # column → name
    time: str
    time_name: str


@dataclass(frozen=True)
class Timeline:
    """Where each row lies in the panel, for lags."""

    places: Places
    calendar: Calendar
    months: Dimension | None = None  # what the column MONTH is called, if there is one
    is_sorted: bool = False  # each entity's rows are together, and in order of time


def row_by_row(
    steps: Sequence[Step], frame: pl.LazyFrame, timeline: Timeline | None
) -> list[Derive | Shift]:
    """The steps, with what each needs to know of all the rows worked out beforehand."""
    resolved: list[Derive | Shift] = []
    for step in steps:
        if isinstance(step, Aggregate):
            rows = apply_steps(frame, resolved, timeline)
            rows = rows.filter(KEPT) if KEPT in rows.collect_schema() else rows
            step = Derive(step.name, aggregated(rows, step))
        resolved.append(step)
    return resolved


def reach(steps: Sequence[Step]) -> tuple[int, int]:
    """How many rows above and below, in a sorted panel, the steps may look."""
    periods = [step.periods for step in steps if isinstance(step, Shift)]
    return sum(k for k in periods if k > 0), -sum(k for k in periods if k < 0)


def apply_steps(
    frame: pl.LazyFrame, steps: Sequence[Derive | Shift], timeline: Timeline | None
) -> pl.LazyFrame:
    for step in steps:
        if isinstance(step, Derive):
            frame = frame.with_columns(step.value.alias(step.name))
        else:
            assert timeline is not None
            frame = (_shift if timeline.is_sorted else _join)(
                frame, step, list(timeline.places.entity)
            )
    return frame


def _join(frame: pl.LazyFrame, step: Shift, entity: list[str]) -> pl.LazyFrame:
    """On the calendar period, so that row order and gaps cannot mislead."""
    earlier = frame.select(
        *entity, pl.col(PERIOD) + step.periods, pl.col(step.source).alias(step.name)
    )
    return frame.join(earlier, on=[*entity, PERIOD], how="left", maintain_order="left")


def _shift(frame: pl.LazyFrame, step: Shift, entity: list[str]) -> pl.LazyFrame:
    """In a sorted panel the row k periods back is k rows up, or fewer after a gap."""
    source, period = pl.col(step.source), pl.col(PERIOD)
    if 0 < abs(step.periods) <= _NEAR:
        sign = 1 if step.periods > 0 else -1
        candidates = (
            pl.when(~_starts_entity(entity, rows), period.diff(rows) == step.periods).then(
                source.shift(rows)
            )
            for rows in range(step.periods, 0, -sign)
        )
        return frame.with_columns(pl.coalesce(candidates).alias(step.name))
    # Entities follow one another on one rising timeline, further apart than any lag.
    moment, wanted = pl.col("moment"), pl.col("moment") - step.periods
    place = moment.search_sorted(wanted).clip(upper_bound=pl.len() - 1)
    entities = _starts_entity(entity).cum_sum().cast(pl.Int64)
    return (
        frame.with_columns(moment=entities * 2**32 + period)
        .with_columns(place=place)
        .with_columns(
            pl.when(moment.gather("place") == wanted).then(source.gather("place")).alias(step.name)
        )
    )


def _starts_entity(entity: list[str], rows: int = 1) -> pl.Expr:
    """Whether the entity differs from that so many rows up."""
    changes = (pl.col(name).ne_missing(pl.col(name).shift(rows)) for name in entity)
    return pl.any_horizontal(pl.lit(False), *changes)


def ready_for_lags(
    frame: pl.LazyFrame, height: int, timeline: Timeline, runner: Runner
) -> tuple[pl.LazyFrame, Timeline]:
    """Adds each row's period, and finds out whether the panel is sorted."""
    frame = frame.with_columns(timeline.calendar.period(pl.col(timeline.places.time)).alias(PERIOD))
    entity = list(timeline.places.entity)

    def openings(rows: pl.LazyFrame) -> pl.LazyFrame:
        opens = _starts_entity(entity)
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
    if _each_entity_once(found):
        return frame, replace(timeline, is_sorted=True)
    _refuse_repeated_cells(frame, timeline.places)
    return frame, timeline


def _each_entity_once(first_rows: Sequence[pl.DataFrame | None]) -> bool:
    in_order = [rows for rows in first_rows if rows is not None]
    return len(in_order) == len(first_rows) and not pl.concat(in_order).is_duplicated().any()


def _refuse_repeated_cells(frame: pl.LazyFrame, places: Places) -> None:
    """A lag has no one meaning where an entity has two rows in a period."""
    keys, time, time_name = [*places.entity, PERIOD], places.time, places.time_name
    cells = frame.drop_nulls(keys).group_by(keys).agg(pl.col(time).min(), rows=pl.len())
    repeated = cells.filter(pl.col("rows") > 1).sort(keys).head(1).collect()
    if repeated.height and not places.entity:
        raise UsageError(
            f"lag() needs to know the entity column, as {time_name} {repeated[0, time]} has "
            f"{repeated[0, 'rows']} rows. Pass --entity COLUMN, or keep one series with --filter."
        )
    if repeated.height:
        names = places.entity | {time: time_name}
        cell = ", ".join(f"{name} {repeated[0, column]}" for column, name in names.items())
        raise DataError(
            f"lag(), lead() and diff() need one row for each entity and period, but {cell} has "
            f"{repeated[0, 'rows']} rows. Remove the repeats with --filter, which acts before "
            "lags as --where does not, or check --entity and --time."
        )
