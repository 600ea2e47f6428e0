"""Computes a formula's variables from the compiler's operations, on a lazy table in slices."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial

import polars as pl

from panelse.common.messages import Note
from panelse.files.table import HEAD_ROWS
from panelse.files.values.packed_dates import looks_packed
from panelse.files.values.sides import Side
from panelse.formula.compiler import Compiler
from panelse.formula.functions.records import Type
from panelse.formula.kinds import function_of
from panelse.formula.operations import Aggregate, Derive, Meet, Operand, Read, Roll, Shift
from panelse.panel.groups import Grouping
from panelse.panel.lags import ENTITIES_APART, PERIOD, Timeline, starts_entity
from panelse.panel.statistics import over_windows, refuse_negative_weights, within_groups

KEPT = "kept"  # the column that holds the verdict of --where
COUNTED = "counted"  # and that of its conditions without a statistic, whose rows statistics use
MOMENT = "moment"  # on one rising timeline, along which the entities follow one another
_NEAR = 4  # periods; up to so many, trying each row beats searching
_AT_ONCE = 100  # operations; between two such runs, the columns that are done with are dropped

RowOperation = Derive | Shift | Roll


def row_by_row(
    compiler: Compiler, frame: pl.LazyFrame, timeline: Timeline | None, notes: list[Note]
) -> list[RowOperation]:
    """The operations with all that needs every row computed, so that each can run on a slice."""
    resolved: list[RowOperation] = []
    condition: list[str] = []
    notes += compiler.notes + notes_on_sums(compiler.summed, frame)
    sides: dict[str, Side] = {}

    def side_of(operand: Operand) -> Side:
        if (source := operand.source) not in sides:
            rows = apply_operations(frame, resolved, timeline, [source]).select(source)
            sides[source] = Side.of(operand.name, operand.known, rows)
        return sides[source]

    for it in compiler.operations:
        if isinstance(it, Aggregate):
            rows = apply_operations(frame, resolved, timeline, [*it.inputs, *condition])
            rows = rows.filter(COUNTED) if condition else rows
            it = Derive(it.name, _aggregated(rows.select(it.inputs).collect(), it, notes))
        elif isinstance(it, Read):
            values = apply_operations(frame, resolved, timeline, it.inputs).select(it.source)
            it = Derive(it.name, it.expression(values.unique().collect().to_series(), notes))
        elif isinstance(it, Meet):
            it = Derive(it.name, it.expression(side_of, notes))
        elif isinstance(it, Roll) and it.weight:
            refuse_negative_weights(it, apply_operations(frame, resolved, timeline, it.inputs))
        elif it.name == COUNTED:
            condition = [COUNTED]
        resolved.append(it)
    return resolved


def notes_on_sums(names: Mapping[str, str], frame: pl.LazyFrame) -> list[Note]:
    """Warns of arithmetic on numbers that spell dates. `names` are the columns' own."""
    if not names:
        return []
    head = frame.select(list(names)).head(HEAD_ROWS).collect()
    text = "{0} looks like {1}, but + and - treat it as a plain number. For days, write date({0})."
    found = ((names[column.name], looks_packed(column)) for column in head)
    return [Note(text.format(name, packing)) for name, packing in found if packing]


def reach(operations: Sequence[RowOperation], timeline: Timeline | None) -> tuple[int, int]:
    """How many rows above and below, in a sorted panel, the operations may look."""
    reaches: dict[str, tuple[int, int]] = defaultdict(lambda: (0, 0))
    for it in operations:
        above = max((reaches[name][0] for name in it.inputs), default=0)
        below = max((reaches[name][1] for name in it.inputs), default=0)
        start = end = -it.periods if isinstance(it, Shift) else 0
        if isinstance(it, Roll) and it.statistic.window:
            start, end = it.statistic.window.start, it.statistic.window.end
        reaches[it.name] = above + max(-start, 0), below + max(end, 0)
    aboves, belows = zip((0, 0), *reaches.values(), strict=True)
    longest = len(timeline.calendar.values) if timeline else 0  # no entity has more rows
    return min(max(aboves), longest), min(max(belows), longest)


def apply_operations(
    frame: pl.LazyFrame,
    operations: Sequence[RowOperation],
    timeline: Timeline | None,
    wanted: Collection[str],
) -> pl.LazyFrame:
    """The frame with those of the `wanted` columns that the operations make.

    polars takes quadratic time over a long chain of single operations, and would keep every
    column that they make. So they go in stages, and a column is dropped after its last use.
    """
    operations = _needed_for(wanted, operations)
    if not all(isinstance(it, Derive) for it in operations):
        assert timeline is not None
        entities = starts_entity(list(timeline.panel_keys.entity)).cum_sum().cast(pl.Int64)
        frame = frame.with_columns((entities * ENTITIES_APART + pl.col(PERIOD)).alias(MOMENT))
    last_use = {name: position for position, it in enumerate(operations) for name in it.inputs}
    spare: list[str] = []
    for start in range(0, len(operations), _AT_ONCE):
        end = start + _AT_ONCE
        for stage in _stages(operations[start:end]):
            frame = frame.with_columns(expression_of(it).alias(it.name) for it in stage)
        spare += [it.name for it in operations[start:end] if it.name not in wanted]
        frame = frame.drop(name for name in spare if last_use[name] < end)
        spare = [name for name in spare if last_use[name] >= end]
    return frame


def _needed_for(wanted: Collection[str], operations: Sequence[RowOperation]) -> list[RowOperation]:
    names, needed = set(wanted), []
    for it in reversed(operations):
        if it.name in names:
            needed.append(it)
            names.update(it.inputs)
    return needed[::-1]


def _stages(operations: Sequence[RowOperation]) -> Iterable[list[RowOperation]]:
    """Groups of operations, each of which reads only what earlier groups have made."""
    depths: dict[str, int] = {}
    stages: dict[int, list[RowOperation]] = defaultdict(list)
    for it in operations:
        depths[it.name] = 1 + max((depths.get(name, 0) for name in it.inputs), default=0)
        stages[depths[it.name]].append(it)
    return stages.values()


def expression_of(operation: RowOperation) -> pl.Expr:
    """For rows in the order of the column MOMENT. Those without an entity or a period come last."""
    if isinstance(operation, Derive):
        return operation.value
    if isinstance(operation, Roll):
        columns = [MOMENT, *operation.inputs]
        return pl.map_batches(columns, partial(over_windows, operation), _result_type(operation))
    source, moment, periods = pl.col(operation.source), pl.col(MOMENT), operation.periods
    if 0 < abs(periods) <= _NEAR:  # lag k is k rows up, or fewer after a gap
        distances = range(periods, 0, -1 if periods > 0 else 1)
        return pl.coalesce(
            pl.when(moment.diff(rows) == periods).then(source.shift(rows)) for rows in distances
        )
    wanted = moment - periods
    position = moment.fill_null(2**62).search_sorted(wanted).clip(upper_bound=pl.len() - 1)
    return pl.when(moment.gather(position) == wanted).then(source.gather(position))


def _result_type(operation: Aggregate | Roll) -> pl.DataType | pl.DataTypeExpr:
    is_passed_on = function_of(operation.statistic).gives is Type.SAME
    return pl.dtype_of(operation.counted) if is_passed_on else pl.Float64()


def _aggregated(rows: pl.DataFrame, operation: Aggregate, notes: list[Note]) -> pl.Expr:
    """The statistic of these rows, as an expression that gives any row its result."""
    grouping = Grouping.of([rows[name] for name in operation.by], rows.height)
    results = within_groups(operation, rows.to_dict(), grouping, notes)
    find = grouping.without_rows().find

    def evaluate(columns: Sequence[pl.Series]) -> pl.Series:
        own, keys = columns[1 : 1 + len(operation.own)], columns[1 + len(operation.own) :]
        return results(own, find(keys, len(columns[0])))

    columns = [operation.counted, *operation.own, *operation.by]
    return pl.map_batches(columns, evaluate, _result_type(operation), is_elementwise=True)
