"""Carries out the compiler's steps: lags and winsorizing, which look beyond one row."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from panelse.engine.batch import Dimension
from panelse.errors import DataError
from panelse.formula.compiler import Clip, Derive, Shift
from panelse.panel.calendar import Calendar

KEPT = "kept"  # the column that holds the verdict of --where
MONTH = "month_start"  # the first date of each row's month, in a monthly file with stray dates


@dataclass(frozen=True)
class Timeline:
    """The columns that place a row in the panel, each with the name that the user knows."""

    entity: dict[str, str]
    time: tuple[str, str]
    calendar: Calendar
    months: Dimension | None = None  # what the column MONTH is called, if there is one


def apply_steps(
    frame: pl.LazyFrame, steps: Sequence[Derive | Shift | Clip], timeline: Timeline | None
) -> pl.LazyFrame:
    if timeline and any(isinstance(step, Shift) for step in steps):
        frame = frame.with_columns(period=timeline.calendar.period(pl.col(timeline.time[0])))
        _refuse_repeated_cells(frame, timeline)
    for step in steps:
        match step:
            case Derive():
                frame = frame.with_columns(step.value.alias(step.name))
            case Shift():
                assert timeline is not None
                frame = _shift(frame, step, list(timeline.entity))
            case Clip():
                frame = frame.with_columns(_clip(frame, step).alias(step.name))
    return frame


def _shift(frame: pl.LazyFrame, step: Shift, entity: list[str]) -> pl.LazyFrame:
    """Join on the calendar period, so that row order and gaps cannot mislead."""
    earlier = frame.select(
        *entity, pl.col("period") + step.periods, pl.col(step.source).alias(step.name)
    )
    return frame.join(earlier, on=[*entity, "period"], how="left", maintain_order="left")


def _refuse_repeated_cells(frame: pl.LazyFrame, timeline: Timeline) -> None:
    keys, (time, time_name) = [*timeline.entity, "period"], timeline.time
    cells = frame.drop_nulls(keys).group_by(keys).agg(pl.col(time).min(), rows=pl.len())
    repeated = cells.filter(pl.col("rows") > 1).sort(keys).head(1).collect()
    if repeated.height:
        names = timeline.entity | {time: time_name}
        cell = ", ".join(f"{name} {repeated[0, column]}" for column, name in names.items())
        raise DataError(
            f"lag(), lead() and diff() need one row for each entity and period, but {cell} has "
            f"{repeated[0, 'rows']} rows. Remove the repeats with --filter, which acts before "
            "lags as --where does not, or check --entity and --time."
        )


def _clip(frame: pl.LazyFrame, step: Clip) -> pl.Expr:
    value = pl.col(step.source)
    if KEPT in frame.collect_schema():
        frame = frame.filter(KEPT)
    quantiles = {
        "low": value.quantile(step.share, "linear"),  # Hyndman and Fan's type 7
        "high": value.quantile(1 - step.share, "linear"),
    }
    if not step.by:
        low, high = frame.select(**quantiles).collect().row(0)
        return value.clip(low, high) if low is not None else value * None
    group = pl.col(step.by[0]) if len(step.by) == 1 else pl.concat_str(step.by, separator="\0")
    bounds = frame.group_by(group=group).agg(**quantiles).drop_nulls().collect()
    lows, highs = (
        group.replace_strict(bounds["group"], bounds[side], default=None) for side in quantiles
    )
    return pl.when(lows.is_not_null()).then(value.clip(lows, highs))
