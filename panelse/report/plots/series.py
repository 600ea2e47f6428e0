"""Values along a column, each with its interval: means over time, or coefficients by group."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from panelse.engine.batch import Floats
from panelse.engine.distributions import confidence_limits
from panelse.errors import DataError, UsageError
from panelse.files.values.packed_dates import spell_dates
from panelse.panel.calendar import TimeStep, read_calendar
from panelse.report.plots.canvas import MARKS, add_title, panels_for, wrapped
from panelse.report.tables.annotations import in_order, level_names
from panelse.report.tables.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DASHES = ("-", "--", ":", "-.")
_MARKED = 40  # points; more are drawn as a line within a band
_MOST_LINES = 12


class Points(NamedTuple):
    """For each point, its estimate and what its t interval needs."""

    estimate: Floats
    std_error: Floats
    df: Floats


class _Axis(NamedTuple):
    positions: Mapping[str, float]  # of each label
    ticks: Sequence[str]  # the labels that get one; none where the axis shows plain numbers
    texts: Sequence[str]
    is_ordered: bool = True


def draw_series(
    figure: "Figure",
    by: Sequence[pl.Series],
    points: Mapping[str, Points],
    view: View,
    title: str,
    what: str,
    with_zero: bool = False,
) -> None:
    """A panel for each of `points`. `by` holds each point's place and, after that, its line."""
    if not 0 < len(by) <= 2:
        raise UsageError("This plot needs --by with one or two columns, as in --by year treated.")
    along, levels = by[0], by[1] if by[1:] else pl.repeat("", len(by[0]), eager=True)
    lines = _lines(levels, view)
    ticks = 10 if len(points) == 1 else 5
    axis = _axis(along.unique(maintain_order=True), ticks)
    at = np.array([axis.positions[label] for label in along])
    places = np.unique(at)
    room = min(0.12, 0.5 / len(lines)) * (np.diff(places).min() if len(places) > 1 else 1.0)
    panels = panels_for(figure, list(map(view.name, points)), 2.8, sharey=False)
    legend_rows = -(-len(lines) // 2) * any(lines.values())
    figure.set_size_inches(
        max(7.0, figure.get_figwidth()), figure.get_figheight() + 0.2 * legend_rows
    )
    for panel, own in zip(panels, points.values(), strict=True):
        if with_zero:
            panel.axhline(0, color="0.5", linestyle=":", linewidth=1)
        for number, (level, name) in enumerate(lines.items()):
            rows = np.flatnonzero((levels == level).to_numpy())
            rows = rows[np.argsort(at[rows])]
            shift = room * (number - (len(lines) - 1) / 2) if len(places) <= _MARKED else None
            label = wrapped(name, 45) if panel is panels[0] else ""
            line = Points(*(values[rows] for values in own))
            _draw_line(panel, at[rows], line, view.level, number, label, shift, axis.is_ordered)
        _set_ticks(panel, axis, places, ticks)
        panel.set_xlabel(wrapped(view.name(along.name), 90 if len(panels) == 1 else 40))
    figure.supylabel(f"{what} and {view.level * 100:g}% intervals", fontsize=9)
    if any(lines.values()):
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    if title := view.display.title or title:
        add_title(figure, title)


def _lines(levels: pl.Series, view: View) -> dict[str, str]:
    """The name of each level's line, with the levels in ascending order."""
    distinct = in_order(set(levels))
    if len(distinct) > _MOST_LINES:
        raise UsageError(
            f"A plot takes up to {_MOST_LINES} lines, and {levels.name} has {len(distinct):,} "
            "values. Choose some with --where."
        )
    if distinct == [""]:
        return {"": ", ".join(view.display.heading)}
    return level_names(levels.name, distinct, view)


def _draw_line(
    panel: "Axes",
    at: Floats,
    line: Points,
    level: float,
    number: int,
    label: str,
    shift: float | None,
    is_joined: bool,
) -> None:
    """With a `shift`, as marks with bars, set that far apart from the other lines'."""
    low, high = confidence_limits(line.estimate, line.std_error, line.df, level)
    shade, dashes = str(0.2 * (number % 3)), _DASHES[number % len(_DASHES)] if is_joined else ""
    if shift is None and is_joined:
        panel.fill_between(at, low, high, color="black", alpha=0.13, linewidth=0)
        panel.plot(at, line.estimate, dashes, color=shade, linewidth=1, label=label)
        return
    at, mark = at + (shift or 0), MARKS[number % len(MARKS)]
    panel.vlines(at, low, high, color=shade, linewidth=0.8)
    fill = "white" if number % 2 else shade
    panel.plot(at, line.estimate, mark + dashes, color=shade, mfc=fill, ms=4, lw=1, label=label)


def _axis(labels: pl.Series, most: int) -> _Axis:
    """With up to `most` ticks. Dates and numbers keep their distances, and text has none."""
    numbers = labels.cast(pl.Float64, strict=False)
    try:
        calendar = read_calendar(labels, labels.name, TimeStep())
    except DataError:
        calendar = None
    # Of numbers, only those such as 200501 spell dates. Years are plain numbers.
    if calendar and (numbers.has_nulls() or calendar.notes or spell_dates(labels.to_list())):
        dates = calendar.values.to_list()
        positions = dict(zip(dates, calendar.periods.tolist(), strict=True))
        firsts = {date[:4]: date for date in reversed(dates) if re.match("[0-9]{4}", date)}
        if len(firsts) < 4:
            return _Axis(positions, dates, dates)
        step = next((it for it in (1, 2, 5, 10, 20) if len(firsts) <= it * most), 50)
        # The first year may have begun before the data do.
        years = [year for year in sorted(firsts)[1:] if not int(year) % step]
        return _Axis(positions, [firsts[year] for year in years], years)
    if not numbers.has_nulls():
        return _Axis(dict(zip(labels, numbers, strict=True)), (), ())
    texts = labels.to_list()
    return _Axis({text: i for i, text in enumerate(texts)}, texts, texts, is_ordered=False)


def _set_ticks(panel: "Axes", axis: _Axis, places: Floats, most: int) -> None:
    if not axis.ticks:
        if len(places) <= most + 2 and len(set(np.diff(places))) <= 1:
            panel.set_xticks(places)
        else:
            is_whole = bool((places % 1 == 0).all())
            panel.locator_params(axis="x", nbins=most, integer=is_whole, steps=[1, 2, 5, 10])
        panel.ticklabel_format(axis="x", useOffset=False)
        return
    is_long = max(map(len, axis.texts)) > 4
    step = -(-len(axis.ticks) // (most if axis.is_ordered else 4 * most))
    texts = [wrapped(text, 20) for text in axis.texts[::step]]
    panel.set_xticks([axis.positions[it] for it in axis.ticks[::step]], texts)
    if is_long:
        panel.tick_params(axis="x", labelrotation=45)
        for text in panel.get_xticklabels():
            text.set(horizontalalignment="right", rotation_mode="anchor")
