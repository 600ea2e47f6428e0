"""From a table and formulas to estimation samples."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce

import numpy as np
import polars as pl

from panelse import limits
from panelse.engine.batch import Dimension, Floats
from panelse.engine.moments import Moments
from panelse.engine.runner import LocalRunner, Runner
from panelse.engine.scan import Scan, slice_rows
from panelse.errors import DataError
from panelse.files.columns import Columns, Kind
from panelse.files.table import Table
from panelse.formula.compiler import Compiler, Derive
from panelse.formula.tree import Factor, Formula, Node
from panelse.options import Options, all_of
from panelse.panel.calendar import Calendar, TimeStep, read_calendar
from panelse.panel.census import WEIGHT, Census, Fields, take_census
from panelse.panel.derived import (
    KEPT,
    MONTH,
    Timeline,
    apply_steps,
    reach,
    ready_for_lags,
    row_by_row,
)
from panelse.panel.design import Dummies, all_terms, key_of, width
from panelse.panel.roles import Panel
from panelse.panel.rounding import error_products, jittered
from panelse.panel.sample import Sample
from panelse.panel.selection import no_rows, reasons, select_rows
from panelse.panel.spacing import spacing_advice
from panelse.panel.stray import allow_for_strays
from panelse.scratch import Scratch
from panelse.wording import Note


@dataclass(frozen=True)
class Needs:
    """What the methods ask of a sample beyond the formula."""

    dimensions: tuple[Dimension, ...] = ()
    periods: bool = False


@dataclass(frozen=True)
class _Plan:
    """One formula, compiled."""

    formula: Formula
    compiler: Compiler
    dimensions: tuple[Dimension, ...]
    fields: Fields
    numbers: dict[str, pl.Expr]
    factors: Mapping[Factor, str]


@dataclass(frozen=True)
class Sampler:
    """Builds the sample of each formula, reading the file once for all of them."""

    table: Table
    panel: Panel
    where: Node | None
    options: Options
    runner: Runner
    scratch: Scratch

    def samples(self, formulas: Sequence[Formula], needs: Needs) -> Iterator[Sample]:
        columns = Columns(self.table, self.options.reading, self.scratch, self.runner.distinct)
        plans = [self._compile(formula, needs, columns) for formula in formulas]
        lagged = any(plan.compiler.lagged for plan in plans)
        wants_time = lagged or needs.periods or self.options.sampling.time_step is not None
        placing = self._placing(columns, lagged) if wants_time else None
        frame, height = columns.load(hold=self._is_local)
        timeline = None
        if placing:
            frame, timeline = self._timeline(frame, *placing)
            if lagged:
                frame, timeline = ready_for_lags(frame, height, timeline, self.runner)
        for plan in plans:
            uses_periods = timeline if plan.compiler.lagged or needs.periods else None
            if uses_periods and uses_periods.months:
                keys = {**plan.fields.keys, uses_periods.months: MONTH}
                plan = replace(plan, fields=replace(plan.fields, keys=keys))
            scan = self._prepare(frame, height, plan, timeline)
            sample, dummies = self._sample(scan, plan, uses_periods, columns.notes)
            if columns.rounded:
                moved = partial(
                    self._prepare, jittered(frame, columns.rounded), height, plan, timeline
                )
                rounding = partial(_rounding, scan, moved, list(plan.fields.numbers), dummies)
                sample = replace(sample, rounding=cache(rounding))
            yield sample

    @property
    def _is_local(self) -> bool:
        return isinstance(self.runner, LocalRunner)

    def _placing(self, columns: Columns, lagged: bool) -> tuple[dict[str, str], tuple[str, str]]:
        """The columns of the entity and of time, each with the name that the user knows."""
        (time,) = self.panel.need_time("lag()" if lagged else "--time-step")
        entity = self.panel.need_entity("lag()") if lagged else self.panel.entity or ()
        return {columns.use(n, Kind.LABEL): n for n in entity}, (
            columns.use(time, Kind.LABEL),
            time,
        )

    def _timeline(
        self, frame: pl.LazyFrame, entity: dict[str, str], time: tuple[str, str]
    ) -> tuple[pl.LazyFrame, Timeline]:
        column, name = time
        step = TimeStep.parse(self.options.sampling.time_step)
        values = self.runner.distinct(frame.select(column))
        calendar = read_calendar(values, name, step, self.options.reading.date_format)
        calendar, strays = allow_for_strays(calendar, frame, column, list(entity), name)
        # Stray dates leave the column as it is for clustering, and put the months beside it.
        merged = calendar.merged(pl.col(column)).alias(MONTH if strays else column)
        months = (f"month of {name}",) if strays else None
        return frame.with_columns(merged), Timeline(entity, time, calendar, months)

    def _compile(self, formula: Formula, needs: Needs, columns: Columns) -> _Plan:
        compiler = Compiler(columns)
        if self.where is not None:  # first, so that winsor() can see it
            condition = compiler.finite(self.where) != 0
            compiler.steps.append(Derive(KEPT, condition))
        terms = all_terms(formula)
        numbers: dict[str, pl.Expr] = {}
        names = {}
        for term in terms:
            if parts := [factor for factor in term if not factor.categorical]:
                column = f"v{len(numbers)}"
                numbers[column] = reduce(operator.mul, (compiler.number(f.node) for f in parts))
                names[column] = ":".join(factor.written for factor in parts)
        factors = {
            factor: compiler.column(factor.node, Kind.LABEL)
            for term in terms
            for factor in term
            if factor.categorical
        }
        dimensions = (*self.panel.clusters, *needs.dimensions, *formula.effects)
        if compiler.lagged or needs.periods:
            dimensions += tuple(filter(None, [self.panel.time]))
        if compiler.lagged:
            dimensions += tuple(filter(None, [self.panel.entity]))
        keys: dict[Dimension, str] = {
            (n,): columns.use(n, Kind.LABEL) for dimension in dimensions for n in dimension
        }
        keys |= {key_of(f): factors[f] for term in terms for f in term if f.categorical}
        if weight := self.options.sampling.weights:
            numbers[WEIGHT] = pl.col(columns.use(weight, Kind.NUMBER))
        return _Plan(formula, compiler, dimensions, Fields(names, keys, weight), numbers, factors)

    def _prepare(
        self, frame: pl.LazyFrame, height: int, plan: _Plan, timeline: Timeline | None
    ) -> Scan:
        """The formula's own columns, to be worked out for each slice as it is read."""
        steps, numbers = row_by_row(plan.compiler.steps, frame, timeline), plan.numbers
        others = list(dict.fromkeys(plan.fields.keys.values()))
        if self.where is not None:
            others.append(KEPT)

        def finish(rows: pl.LazyFrame) -> pl.LazyFrame:
            return (
                apply_steps(rows, steps, timeline).with_columns(**numbers).select(*numbers, *others)
            )

        if timeline and plan.compiler.lagged and not timeline.is_sorted:
            return Scan(self.scratch.hold(finish(frame), height), height, height)
        return Scan(frame, height, height, finish, reach(steps))

    def _sample(
        self, scan: Scan, plan: _Plan, timeline: Timeline | None, notes: list[Note]
    ) -> tuple[Sample, Dummies]:
        panel = replace(self.panel, months=timeline.months) if timeline else self.panel
        census = self._census(scan, plan, panel, timeline.calendar if timeline else None)
        rows = census.rows
        for dimension in plan.dimensions:
            rows = rows.crossed(dimension)
        chosen = select_rows(replace(census, rows=rows), plan.formula, self.options)
        rows, design, dropped = chosen.rows, chosen.design, chosen.dropped
        _check_scale(chosen.moments, design.names)

        notes = list(notes)
        if dropped:
            total = sum(dropped.values())
            text = f"Dropped {total:,} of {rows.size + total:,} rows: {reasons(dropped)}."
            notes.append(Note(text, loss=True))
        unit = timeline.calendar.unit if timeline else None
        if timeline:
            notes += [
                *timeline.calendar.notes,
                *spacing_advice(rows, panel, timeline.calendar.unit),
            ]
        sample = Sample(rows, design, panel, chosen.moments, unit, dropped, tuple(notes))
        return sample, chosen.dummies

    def _census(self, scan: Scan, plan: _Plan, panel: Panel, calendar: Calendar | None) -> Census:
        kept = scan.whole().filter(KEPT) if self.where is not None else scan.whole()
        levels = {f: len(self.runner.distinct(kept.select(c))) for f, c in plan.factors.items()}
        variables = width(plan.formula, levels)
        limits.check_regressors(variables // 100)  # hopeless, however many rows drop out
        hold = self._is_local and limits.fits_in_memory(
            scan.height, variables + len(plan.fields.keys)
        )
        scan = replace(scan, rows=slice_rows(scan.height, min(variables, limits.REGRESSORS), hold))
        calendars = {panel.periods: calendar} if panel.periods and calendar else {}
        census = take_census(self.runner, scan, plan.fields, calendars, hold)
        if not isinstance(census, Census):
            raise self._no_rows(census, calendar if plan.compiler.lagged else None)
        return census

    def _no_rows(self, dropped: Mapping[str, int], calendar: Calendar | None) -> DataError:
        if not dropped:
            where = all_of(self.options.sampling.where)
            return DataError(f"No rows are left: none meets --where {where}")
        if calendar:
            return no_rows(
                dropped, f"One lag is one {calendar.unit} here; --time-step changes that."
            )
        return no_rows(dropped)


def _rounding(
    plain: Scan, moved: Callable[[], Scan], columns: list[str], dummies: Dummies
) -> Floats:
    """A variable errs as its numeric part does, and a dummy not at all."""
    products = np.pad(error_products(plain.whole(), moved().whole(), columns), (0, 1))
    sources = [-1 if source is None else source for source, _ in dummies.recipes]
    return products[np.ix_(sources, sources)]


def _check_scale(moments: Moments, names: Sequence[str]) -> None:
    """Variances hold fourth powers, which must not leave the range of a float."""
    with np.errstate(all="ignore"):
        size = np.abs(moments.mean) + np.sqrt(np.diag(moments.comoment) / moments.weight)
    for name, value in zip(names, size, strict=True):
        if value and not 1e-50 < value < 1e50:
            raise DataError(
                f"The values of {name} are too {'small' if value < 1 else 'large'} to compute "
                "with. Rescale it, or pass --na if such a value means missing."
            )
