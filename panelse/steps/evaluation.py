"""Computes expressions on the rows at a step."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
import polars as pl

from panelse.common.messages import Note
from panelse.engine.batch import Dimension, Ints
from panelse.files.column import Column, without_midnights
from panelse.files.columns import Use
from panelse.files.table import HEAD_ROWS
from panelse.files.values.kinds import Kind, is_exact
from panelse.files.values.sides import Side
from panelse.formula.compiler import Compiler
from panelse.formula.functions.records import GroupFunction
from panelse.formula.kinds import function_of, may_be_whole
from panelse.formula.operations import (
    TIME_RANK,
    Aggregate,
    Derive,
    Meet,
    Operand,
    Operation,
    Read,
    Roll,
)
from panelse.formula.tree import Name, Names, Node, Statistic
from panelse.panel.groups import DistinctValues, Grouping
from panelse.panel.statistics import refuse_negative_weights, within_groups
from panelse.panel.variables import MOMENT, apply_operations, expression_of, notes_on_sums
from panelse.steps.base import Work
from panelse.steps.data import Data


class _StepCompiler(Compiler):
    default_groups: Dimension = ()

    def groups_of(self, node: Statistic) -> tuple[str, ...]:
        return tuple(map(self.label, node.by or self.default_groups))

    def is_missing_with_argument(self, node: Statistic) -> bool:
        return not isinstance(function_of(node), GroupFunction)


def _run_of(operation: Operation) -> str | None:
    """Neighbouring operations on single rows run together, without columns in between."""
    return None if isinstance(operation, Derive) else operation.name


class Evaluator:
    """It is also the compiler's source of columns."""

    def __init__(self, data: Data, work: Work, groups: Dimension = ()) -> None:
        """Statistics without a by= of their own are taken within `groups`."""
        self._data, self._work, self._groups = data, work, groups
        self.stand_ins: Mapping[str, str] = {}  # names that mean another column, as _ does
        self._uses: dict[str, tuple[str, Use]] = {}
        self._groupings: dict[tuple[str, ...], Grouping] = {}

    def has(self, name: str) -> bool:
        return name in self.stand_ins or self._data.has(name)

    def use(self, name: str, kind: Use) -> str:
        name = self._data.name(self.stand_ins.get(name, name))
        alias = f"{kind} {name.encode().hex()}"  # polars would read some names as patterns
        self._uses[alias] = name, kind
        return alias

    def use_for(self, name: str) -> Use:
        return self._stored(name).use

    def known(self, name: str) -> Kind:
        return self._stored(name).kind

    def column(self, node: Node) -> Column:
        """As numbers, text or dates, whichever it gives. Whole numbers stay whole."""
        if isinstance(node, Name) and self.has(node.name) and node.name != "NA":
            return self._stored(node.name)
        kind = self._compiler().own_kind(node)
        values = self._series(node, kind)
        if kind == Use.DATE:
            return Column(without_midnights(values))
        if kind == Use.TEXT:
            return Column(values.set(values == "", None))
        is_whole = may_be_whole(
            node, lambda name: not self.has(name) or self._stored(name).is_whole
        )
        known = self._compiler().known(node)
        values = self._as_whole(values) if is_whole else values
        return Column(values, settled_kind=known if known.sort else None)

    def ranks(self, node: Node) -> Ints:
        """Numbers that sort as its values do, with −1 for a missing one."""
        values = self._series(node, self._compiler().own_kind(node), is_ordered=True)
        return DistinctValues.of(values).codes(values)

    def numbers(self, node: Node) -> pl.Series:
        return self._series(node, Use.NUMBER)

    def grouping(self, names: Sequence[str]) -> Grouping:
        return self._grouping(tuple(self.use(name, Use.LABEL) for name in names), {})

    def _stored(self, name: str) -> Column:
        return self._data[self.stand_ins.get(name, name)]

    def _compiler(self) -> Compiler:
        compiler = _StepCompiler(self, Names(), self._work.quantiles)
        compiler.default_groups = self._groups
        return compiler

    def _as_whole(self, values: pl.Series) -> pl.Series:
        if not (values == values.floor()).all():
            return values
        if is_exact(values):
            return values.cast(pl.Int64)
        text = "Whole numbers beyond 9·10¹⁵ lose their last digits. To make an id, use concat()."
        self._work.notes.append(Note(text))
        return values

    def _series(self, node: Node, kind: Use, is_ordered: bool = False) -> pl.Series:
        """Runs the operations in order, and lets go of each column after its last use."""
        compiler, notes = self._compiler(), self._work.notes
        wanted = (compiler.in_order if is_ordered else compiler.column)(node, kind)
        wanted = compiler.noting_total_losses(node, wanted)
        made: dict[str, pl.Series] = {}
        notes += compiler.notes
        for alias, name in compiler.summed.items():
            head = self._stored(name).take(
                pl.int_range(min(HEAD_ROWS, self._data.height), eager=True)
            )
            if head.is_whole or head.values.dtype.is_float():
                frame = head.numbers(name).to_frame(alias).lazy()
                notes += notes_on_sums({alias: self.stand_ins.get(name, name)}, frame)
        runs = [list(run) for _, run in groupby(compiler.operations, _run_of)]
        last_use = {name: i for i, run in enumerate(runs) for it in run for name in it.inputs}
        last_use[wanted] = len(runs)
        for i, run in enumerate(runs):
            outputs = [it.name for it in run if last_use.get(it.name, i) > i]
            inputs = {name for it in run for name in it.inputs} - {it.name for it in run}
            made |= {name: self._read(name) for name in sorted(inputs - made.keys())}
            made |= self._results(run, {name: made[name] for name in inputs}, outputs)
            made = {name: values for name, values in made.items() if last_use[name] > i}
        return made[wanted] if wanted in made else self._read(wanted)

    def _results(
        self, run: Sequence[Operation], inputs: Mapping[str, pl.Series], outputs: Sequence[str]
    ) -> dict[str, pl.Series]:
        if not outputs:
            return {}
        derives = [it for it in run if isinstance(it, Derive)]
        if not derives:
            return {run[0].name: self._result(run[0], inputs)}
        rows = pl.Series().extend_constant(None, self._data.height)  # so that constants repeat
        frame = apply_operations(pl.LazyFrame({**inputs, "rows": rows}), derives, None, outputs)
        return frame.select(outputs).collect(engine="streaming").to_dict()

    def _read(self, alias: str) -> pl.Series:
        if alias == TIME_RANK:
            ranks = self._work.timelines.of(self._data, self._work.notes).ranks()
            return pl.Series(np.where(ranks < 0, np.nan, ranks))
        name, kind = self._uses[alias]
        column = self._data[name]
        if kind in (Use.NUMBER, Use.DATE):
            return (
                column.numbers(name) if kind == Use.NUMBER else column.dates(name, self._work.notes)
            )
        self._work.notes.extend(column.origin.notes if column.origin else ())
        if kind == Use.SPELLING:
            return column.stored
        return column.texts() if kind == Use.TEXT else column.labels

    def _result(self, operation: Operation, inputs: Mapping[str, pl.Series]) -> pl.Series:
        notes = self._work.notes
        if isinstance(operation, Aggregate):
            grouping = self._grouping(operation.by, inputs)
            results = within_groups(operation, inputs, grouping, notes)
            return results([inputs[name] for name in operation.own], grouping.codes)
        if isinstance(operation, Read):
            value = operation.expression(inputs[operation.source].unique(), notes)
            return pl.DataFrame(inputs).with_columns(read=value)["read"]
        if isinstance(operation, Meet):
            rows = pl.DataFrame(inputs or {"rows": np.zeros(self._data.height)})

            def side_of(operand: Operand) -> Side:
                return Side.of(operand.name, operand.known, rows.lazy().select(operand.source))

            return rows.with_columns(met=operation.expression(side_of, notes))["met"]
        if isinstance(operation, Roll):
            refuse_negative_weights(operation, pl.LazyFrame(inputs))
        order = self._work.timelines.order(self._data, notes)
        frame = pl.DataFrame({name: order.arranged(it) for name, it in inputs.items()})
        frame = frame.with_columns(order.moments.alias(MOMENT))
        return order.restored(frame.select(expression_of(operation)).to_series())

    def _grouping(self, aliases: tuple[str, ...], made: Mapping[str, pl.Series]) -> Grouping:
        if aliases in self._groupings:
            return self._groupings[aliases]
        keys = [made[it] if it in made else self._read(it) for it in aliases]
        grouping = Grouping.of(keys, self._data.height)
        if all(it in self._uses for it in aliases):  # a computed key's name holds for one run only
            self._groupings[aliases] = grouping
        return grouping
