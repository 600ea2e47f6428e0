"""Recognises a monthly file behind a few stray dates, such as the days on which firms delisted."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from panelse.common.messages import Note
from panelse.panel.calendar import Calendar

_MOST = 0.75
_GLANCE_ROWS = 50_000
_LONGER = {3: "quarter", 12: "year"}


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
        return Calendar(calendar.values, months, "month", (*calendar.notes, Note(text))), True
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
