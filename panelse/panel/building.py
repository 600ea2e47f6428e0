"""From a table and formulas to estimation samples."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import polars as pl

from panelse import limits
from panelse.effects.slopes import Slopes, with_slopes
from panelse.engine.batch import Floats
from panelse.engine.moments import Moments
from panelse.engine.runner import LocalRunner, Runner
from panelse.engine.scan import Scan, slice_edges
from panelse.errors import DataError, UsageError
from panelse.files.columns import Columns
from panelse.files.table import Table
from panelse.formula.compiler import Compiler
from panelse.formula.tree import Formula, Names, Node
from panelse.options import Options, all_of
from panelse.panel.calendar import Calendar, TimeStep, read_calendar
from panelse.panel.census import Census, take_census
from panelse.panel.derived import (
    KEPT,
    MONTH,
    Timeline,
    apply_steps,
    reach,
    ready_for_lags,
    row_by_row,
)
from panelse.panel.design import Dummies, width
from panelse.panel.origin import Origin
from panelse.panel.planning import Needs, Plan, add_condition, make_plan
from panelse.panel.roles import Panel
from panelse.panel.rounding import error_products, jittered
from panelse.panel.sample import Sample
from panelse.panel.selection import no_rows, reasons, select_rows
from panelse.panel.spacing import spacing_advice
from panelse.panel.stray import allow_for_strays
from panelse.scratch import Scratch
from panelse.wording import Note


@dataclass(frozen=True)
class _Loaded:
    """The columns that any formula of the run uses."""

    frame: pl.LazyFrame
    height: int
    timeline: Timeline | None


@dataclass(frozen=True)
class Sampler:
    """Builds the sample of each formula, reading the file once for all of them."""

    table: Table
    panel: Panel
    names: Names
    where: Node | None
    options: Options
    runner: Runner
    scratch: Scratch

    def samples(self, formulas: Sequence[Formula], needs: Needs) -> Iterator[Sample]:
        columns = Columns(self.table, self.options.reading, self.scratch, self.runner.distinct)
        # A --let that is the entity or time is worked out first, since lags build on it.
        placer = Compiler(columns, self.names, "place")
        roles = [*(self.panel.entity or ()), *(self.panel.time or ())]
        lets = self.names.lets
        made = {n: placer.label(n) for n in roles if n in lets and lets[n].is_row_wise}

        def compiler() -> Compiler:
            add_condition(fresh := Compiler(columns, self.names, made=made), self.where)
            return fresh

        plans = [make_plan(it, compiler(), needs, self.panel, self.options) for it in formulas]
        saver = compiler()
        saved = {name: saver.value(let.node) for name, let in lets.items() if needs.saving}
        lagged = saver.lagged or any(plan.compiler.lagged for plan in plans)
        loaded = self._load(placer, lagged, needs)
        for plan in plans:
            timeline = loaded.timeline if plan.compiler.lagged or needs.periods else None
            if timeline and timeline.months:
                keys = {**plan.fields.keys, timeline.months: MONTH}
                plan = replace(plan, fields=replace(plan.fields, keys=keys))
            scan = self._prepare(loaded, plan)
            sample, origin = self._sample(scan, plan, timeline, columns.notes)
            if columns.rounded:
                moved = replace(loaded, frame=jittered(loaded.frame, columns.rounded))
                numbers, again = list(plan.fields.numbers), partial(self._prepare, moved, plan)
                rounding = partial(_rounding, scan, again, numbers, origin.dummies)
                sample = replace(sample, rounding=cache(rounding))
            if saved:
                values = {f"let{place}": value for place, value in enumerate(saved.values())}
                origin = replace(origin, lets=self._scan(loaded, saver, values, list(values)))
            yield replace(sample, origin=replace(origin, labelled=frozenset(columns.labelled)))

    @property
    def _is_local(self) -> bool:
        return isinstance(self.runner, LocalRunner)

    def _load(self, placer: Compiler, lagged: bool, needs: Needs) -> _Loaded:
        wants_time = lagged or needs.periods or self.options.sampling.time_step is not None
        time = self.panel.need_time("lag()" if lagged else "--time-step") if wants_time else ()
        entity = (self.panel.entity or ()) if wants_time else ()
        for name in (*entity, *time):
            if name in self.names.lets and not self.names.lets[name].is_row_wise:
                raise UsageError(
                    f"--let {name} holds a lag or a group statistic, so it cannot be the entity "
                    "or time. Name those with --entity and --time."
                )
        labels = {name: placer.label(name) for name in (*entity, *time)}
        frame, height = placer.columns.load(hold=self._is_local)
        frame = apply_steps(frame, row_by_row(placer.steps, frame, None), None)
        if not wants_time:
            return _Loaded(frame, height, None)
        entities = {labels[name]: name for name in entity}
        frame, timeline = self._timeline(frame, entities, (labels[time[0]], time[0]))
        if lagged:
            frame, timeline = ready_for_lags(frame, height, timeline, self.runner)
        return _Loaded(frame, height, timeline)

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

    def _prepare(self, loaded: _Loaded, plan: Plan) -> Scan:
        columns = plan.fields.columns if self.where is None else [*plan.fields.columns, KEPT]
        return self._scan(loaded, plan.compiler, plan.values, columns)

    def _scan(
        self, loaded: _Loaded, compiler: Compiler, values: Mapping[str, pl.Expr], columns: list[str]
    ) -> Scan:
        """Some columns, to be worked out for each slice as it is read."""
        frame, height, timeline = loaded.frame, loaded.height, loaded.timeline
        steps = row_by_row(compiler.steps, frame, timeline)

        def finish(rows: pl.LazyFrame) -> pl.LazyFrame:
            return apply_steps(rows, steps, timeline).with_columns(**values).select(columns)

        scan = Scan(frame, [0, height], finish, *reach(steps))
        if timeline and compiler.lagged and not timeline.is_sorted:
            return Scan(self.scratch.hold(scan.whole(), height), scan.edges)
        return scan

    def _sample(
        self, scan: Scan, plan: Plan, timeline: Timeline | None, notes: list[Note]
    ) -> tuple[Sample, Origin]:
        panel = replace(self.panel, months=timeline.months) if timeline else self.panel
        census = self._census(scan, plan, panel, timeline.calendar if timeline else None)
        rows = census.rows
        for dimension in plan.dimensions:
            rows = rows.crossed(dimension)
        chosen = select_rows(replace(census, rows=rows), plan.formula, self.options)
        rows, design, dropped = chosen.rows, chosen.design, chosen.dropped
        _check_scale(chosen.moments, design.names)
        slopes = tuple(Slopes.of(rows, *item) for item in plan.slopes.items())
        design = replace(
            design, slopes=slopes, counts_pairwise=self.options.inference.like == "reghdfe"
        )
        rows = with_slopes(rows, slopes)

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
        return sample, Origin(scan, plan.fields, census.labels, chosen.dummies)

    def _census(self, scan: Scan, plan: Plan, panel: Panel, calendar: Calendar | None) -> Census:
        kept = scan.whole().filter(KEPT) if self.where is not None else scan.whole()
        levels = {f: len(self.runner.distinct(kept.select(c))) for f, c in plan.factors.items()}
        variables = width(plan.formula, levels)
        limits.check_regressors(variables // 100)  # hopeless, however many rows drop out
        hold = self._is_local and limits.fits_in_memory(
            scan.height, variables + len(plan.fields.keys) + len(plan.fields.carried)
        )
        edges = slice_edges(
            scan.height, min(variables, limits.REGRESSORS), hold, self.table.row_groups
        )
        scan = replace(scan, edges=edges)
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
