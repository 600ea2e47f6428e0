"""Takes a statistic within groups or over windows, and gives each row its result."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from panelse.common.messages import Note, counted, listed
from panelse.engine.batch import Floats, Ints, Mask, present, rows_of_groups
from panelse.engine.pieces import PIECE, in_pieces, side_by_side
from panelse.errors import DataError
from panelse.formula.functions.records import Combination, GroupFunction, RowFunction, Type
from panelse.formula.functions.statistics import ByRow, Groups
from panelse.formula.functions.windows import Windows
from panelse.formula.kinds import function_of
from panelse.formula.operations import TIME_RANK, Aggregate, Roll
from panelse.panel.groups import DistinctValues, Grouping
from panelse.panel.lags import ENTITIES_APART

Columns = Mapping[str, pl.Series]
Results = Callable[[Sequence[pl.Series], Ints], pl.Series]
"""Gives any rows their results, from their own values and their groups' codes."""


def as_floats(column: pl.Series) -> tuple[Floats, Callable[[Floats], pl.Series]]:
    """Numbers that sort as the values do, with NaN for a missing one, and the way back."""
    if column.dtype == pl.Float64:
        return column.to_numpy(), _numbers
    if column.dtype.is_temporal():
        ticks = column.cast(pl.Datetime("us")).cast(pl.Int64).cast(pl.Float64).to_numpy()
        return (
            ticks,
            lambda it: _numbers(it).cast(pl.Int64).cast(pl.Datetime("us")).cast(column.dtype),
        )
    levels = DistinctValues.of(column)
    codes = levels.codes(column)
    ranks = np.where(codes < 0, np.nan, codes)
    return ranks, lambda it: levels.values.gather(_numbers(it).cast(pl.UInt32))


def _numbers(values: Floats) -> pl.Series:
    return pl.Series(values, nan_to_null=True)


def refuse_negative_weights(operation: Aggregate | Roll, rows: pl.LazyFrame) -> None:
    if operation.weight is None:
        return
    weight = pl.col(operation.weight)
    negative = rows.filter(weight < 0, pl.col(operation.counted).is_not_null())
    count, lowest = negative.select(pl.len(), weight.min()).collect().row(0)
    if count:
        raise DataError(
            f"The weight of {operation.statistic.written} is negative in {counted(count, 'row')}, "
            f"down to {lowest:g}. CRSP gives a price a minus sign on days without a trade: "
            "take its abs()."
        )


def within_groups(
    operation: Aggregate, rows: Columns, grouping: Grouping, notes: list[Note]
) -> Results:
    """Takes the statistic over these rows."""
    function = function_of(operation.statistic)
    assert not isinstance(function, RowFunction)
    if isinstance(function, Combination):
        return _combined(operation, function, rows, grouping, notes)
    refuse_negative_weights(operation, pl.LazyFrame(rows))
    values, restore = as_floats(rows[operation.counted])
    weights = rows[operation.weight].to_numpy() if operation.weight else None
    times = rows[TIME_RANK].to_numpy() if operation.is_timed else None
    counts = ~np.isnan(values) & (grouping.codes >= 0)
    if times is not None:
        counts &= ~np.isnan(times)

    # Each group's place among those that have values. The last entry is that of the code −1.
    places = np.full(grouping.count + 1, -1)
    by_row: ByRow = lambda values, _: values  # noqa: E731  it is not used where a group is empty
    if counts.any():
        arrays: list[Any] = [grouping.codes, values, weights, times]
        if not counts.all():
            arrays = side_by_side(
                lambda it: None if it is None else it[counts], arrays, len(counts)
            )
        filled, codes = present(arrays[0])
        places[filled] = np.arange(len(filled))
        groups = Groups(arrays[1], codes, operation.quantiles, *arrays[2:])
        with np.errstate(all="ignore"):
            if isinstance(function, GroupFunction):
                table = function.compute(groups, operation.statistic.setting)
                by_row = lambda _, codes: table[codes]  # noqa: E731
            else:
                by_row = function.prepare(groups, operation.statistic.setting)
                remark = function.remark and function.remark(groups, operation.statistic.setting)
                notes += [Note(f"{operation.statistic.written} {remark}")] if remark else []
    if operation.own and isinstance(function, GroupFunction):
        notes += _note_on_mean(operation, np.isnan(values) & (places[grouping.codes] >= 0))
    if_empty = 0.0 if isinstance(function, GroupFunction) and function.is_count else np.nan

    def results(own: Sequence[pl.Series], codes: Ints) -> pl.Series:
        found = np.empty(len(codes))
        values = as_floats(own[0])[0] if own else np.broadcast_to(0.0, len(codes))

        def fill(rows: slice) -> None:
            place = places[codes[rows]]
            with np.errstate(all="ignore"):
                computed = by_row(values[rows], place)
            otherwise = np.where(codes[rows] >= 0, if_empty, np.nan)
            found[rows] = np.where((place >= 0) & ~np.isnan(values[rows]), computed, otherwise)

        in_pieces(len(codes), fill)
        return restore(found) if function.gives is Type.SAME else _numbers(found)

    return results


def _combined(
    operation: Aggregate,
    function: Combination,
    rows: Columns,
    grouping: Grouping,
    notes: list[Note],
) -> Results:
    values = np.array([rows[name].to_numpy() for name in (operation.counted, *operation.own[1:])])
    complete = np.where(np.isnan(values).any(axis=0), -1, grouping.codes)
    tables = np.full((3, len(values), grouping.count + 1), np.nan)  # mean, sd and loadings
    shares = []
    for members in rows_of_groups(complete):
        *parts, share = function.prepare(values[:, members])
        tables[:, :, grouping.codes[members[0]]] = parts
        shares += [share] if np.isfinite(parts).all() else []
    written = operation.statistic.written
    if not shares:
        raise DataError(f"{written} needs variables that vary, and are correlated, in its rows.")
    text = f"explains from {min(shares):.1%} to {max(shares):.1%} of the variance within groups"
    if not operation.by:
        loadings = listed((f"{it:.3f}" for it in tables[2, :, 0]), limit=20)
        text = f"has the loadings {loadings}, and explains {shares[0]:.1%} of the variance"
    notes.append(Note(f"{written} {text}."))

    def results(own: Sequence[pl.Series], codes: Ints) -> pl.Series:
        each = zip(own, *tables, strict=True)
        parts = (
            weight[codes] * (x.to_numpy() - mean[codes]) / sd[codes] for x, mean, sd, weight in each
        )
        return _numbers(reduce(np.add, parts))

    return results


def _note_on_mean(operation: Aggregate, is_left_out: Mask) -> list[Note]:
    if not (count := int(is_left_out.sum())):
        return []
    text = (
        f"{operation.statistic.written} is missing in {counted(count, 'row')} whose own value is "
        "missing. To give such rows the mean too, add among=TRUE."
    )
    return [Note(text)]


def over_windows(operation: Roll, columns: Sequence[pl.Series]) -> pl.Series:
    """`columns` are each row's moment, which rises through the panel, its value and any weight."""
    function, window = function_of(operation.statistic), operation.statistic.window
    assert isinstance(function, GroupFunction) and function.over_window and window
    over_window, (values, restore) = function.over_window, as_floats(columns[1])
    weights = columns[2].to_numpy() if operation.weight else None
    moments = columns[0].drop_nulls().to_numpy()  # the rows without one come last
    found = np.full(len(values), np.nan)

    def fill(rows: slice) -> None:
        low = np.searchsorted(moments, moments[rows.start] + window.start)
        high = np.searchsorted(moments, moments[rows.stop - 1] + window.end, "right")
        near = low + np.flatnonzero(~np.isnan(values[low:high]))
        starts = np.searchsorted(moments[near], moments[rows] + window.start)
        sizes = np.searchsorted(moments[near], moments[rows] + window.end, "right") - starts
        if function.is_count and not window.least:
            found[rows] = 0.0
        if (is_full := sizes >= max(window.least, 1)).any():
            own_weights = None if weights is None else weights[near]
            windows = Windows(values[near], own_weights, starts[is_full], sizes[is_full])
            with np.errstate(all="ignore"):
                found[rows][is_full] = over_window(windows)

    # A piece is at least as long as a window can be, so that pieces overlap little.
    periods = int((moments[::1_000] % ENTITIES_APART).max(initial=0))
    longest = min(window.end - window.start, periods)
    in_pieces(len(moments), fill, max(PIECE, longest))
    return restore(found) if function.gives is Type.SAME else _numbers(found)
