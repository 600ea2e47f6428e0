"""From a table and formulas to the rows that each of them can use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import polars as pl

from panelse.common import limits
from panelse.common.messages import Note
from panelse.common.records import record
from panelse.common.scratch import Scratch
from panelse.engine.batch import Floats
from panelse.engine.runner import LocalRunner, Runner
from panelse.engine.scan import ROW, Scan, slice_edges
from panelse.errors import DataError, UsageError
from panelse.files.columns import Columns
from panelse.files.table import Table
from panelse.formula.compiler import Compiler
from panelse.formula.definitions import definition_of
from panelse.formula.operations import TIME_RANK
from panelse.formula.parser import parse_formula
from panelse.formula.tree import Formula, Let
from panelse.options import all_of
from panelse.panel.calendar import Calendar, TimeStep, allow_for_strays, read_calendar
from panelse.panel.lags import FILE_ROW, MONTH, PanelKeys, Timeline, in_panel_order
from panelse.panel.roles import Panel
from panelse.panel.variables import KEPT, apply_operations, reach, row_by_row
from panelse.sample.complete_cases import CompleteCases
from panelse.sample.design import width
from panelse.sample.dropping import no_rows
from panelse.sample.estimation_sample import Sample
from panelse.sample.first_pass import FirstPass, run_first_pass
from panelse.sample.float32 import error_products, jittered
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.plan import DATE_RANK, NUMBER, Plan, SampleNeeds, add_condition, make_plan
from panelse.sample.source_rows import SourceRows


@record
class _Lets:
    """Every --let, for --save to write."""

    compiler: Compiler
    values: Mapping[str, pl.Expr]

    @staticmethod
    def of(compiler: Compiler) -> "_Lets":
        lets = enumerate(compiler.names.lets.values())
        return _Lets(compiler, {f"let{number}": compiler.value(let.node) for number, let in lets})


@record
class SamplePlans:
    """The samples of a run, compiled but not yet read."""

    plans: Sequence[Plan]  # one for each formula
    needs: SampleNeeds
    lets: _Lets | None
    compilers: Sequence[Compiler]  # the first one's operations make the entity and time
    role_columns: Sequence[str]  # that those operations make
    panel_keys: PanelKeys | None  # if the run needs a calendar


@record
class Loaded:
    """The columns that any formula of the run uses."""

    frame: pl.LazyFrame
    height: int
    timeline: Timeline | None
    needs: SampleNeeds
    lets: _Lets | None
    notes: Sequence[Note]  # on the entity and time

    @property
    def has_dates(self) -> bool:
        return DATE_RANK in self.frame.collect_schema()

    @property
    def was_sorted(self) -> bool:
        """Whether the rows are no longer in the file's order."""
        return FILE_ROW in self.frame.collect_schema()


@record
class Sampler:
    """Builds the sample of each formula, reading the file once for all of them."""

    columns: Columns
    panel: Panel
    setup: ParsedOptions
    runner: Runner
    scratch: Scratch

    @property
    def table(self) -> Table:
        return self.columns.table

    def sample(self, formula: Formula, needs: SampleNeeds) -> Sample:
        planned = self.plan([formula], needs)
        return self.complete_cases(self.load(planned), planned.plans[0]).sample()

    def plan(self, formulas: Sequence[Formula], needs: SampleNeeds) -> SamplePlans:
        """Tells the file which columns the formulas use, and reads no rows."""
        names, options = self.setup.names, self.setup.options
        # A --let that is the entity or time is worked out first, since lags build on it.
        quantiles = options.sampling.quantiles
        role_compiler = Compiler(self.columns, names, quantiles, "place")
        made = {
            name: role_compiler.label(name) for name, it in self._defined_roles if it.is_row_wise
        }

        def compiler() -> Compiler:
            fresh = Compiler(self.columns, names, quantiles, made=made)
            add_condition(fresh, self.setup.where)
            return fresh

        if self.setup.by:
            needs = replace(needs, dimensions=(*needs.dimensions, self.setup.by))
        formulas = [parse_formula(it.text, names) if it.has_pattern else it for it in formulas]
        plans = [make_plan(it, compiler(), needs, self.panel, options) for it in formulas]
        lets = _Lets.of(compiler()) if needs.saving and names.lets else None
        compilers = [role_compiler, *(it.compiler for it in [*plans, lets] if it)]
        askers = {
            "A lag or a window": any(it.lagged for it in compilers),
            "first() or last()": any(it.is_timed for it in compilers),
            "--time-step": needs.periods or options.sampling.time_step is not None,
        }
        asker = next((name for name, asks in askers.items() if asks), None)
        panel_keys = self._panel_keys(role_compiler, asker) if asker else None
        return SamplePlans(plans, needs, lets, compilers, list(made.values()), panel_keys)

    def load_columns(self) -> tuple[pl.LazyFrame, int]:
        return self.columns.load(hold=self._is_local)

    @property
    def _is_local(self) -> bool:
        return isinstance(self.runner, LocalRunner)

    @property
    def _defined_roles(self) -> list[tuple[str, Let]]:
        """Those of the entity and time that are a --let or an expression."""
        roles = [*(self.panel.entity or ()), *(self.panel.time or ())]
        found = ((name, definition_of(name, self.setup.names, self.table.has)) for name in roles)
        return [(name, definition) for name, definition in found if definition]

    def _panel_keys(self, role_compiler: Compiler, asker: str) -> PanelKeys:
        time, entity = self.panel.need_time(asker), self.panel.entity or ()
        if time[0] in entity:  # as the cluster ind^year, whose groups have one period each
            entity = ()
        for name, definition in self._defined_roles:
            if not definition.is_row_wise:
                raise UsageError(
                    f"{name} holds a lag or a group statistic, so it cannot be the entity or "
                    "time. Name those with --entity and --time."
                )
        columns = {role_compiler.label(name): name for name in entity}
        return PanelKeys(columns, role_compiler.label(time[0]), time[0])

    def load(self, planned: SamplePlans) -> Loaded:
        """Reads the columns, gives each row its period, and sorts the rows if lags need that."""
        compilers, timeline = planned.compilers, None
        frame, height = self.load_columns()
        if used := sorted({column for compiler in compilers for column in compiler.used}):
            frame = frame.select(used)  # the tables of a study load their columns together
        notes: list[Note] = []
        operations = row_by_row(compilers[0], frame, None, notes)
        frame = apply_operations(frame, operations, None, planned.role_columns)
        if planned.panel_keys:
            frame, timeline = self._timeline(frame, planned)
            if any(compiler.lagged for compiler in compilers):
                timeline = self._without_false_entity(frame, height, timeline, notes)
                frame = in_panel_order(frame, height, timeline, self.runner, self.scratch)
        return Loaded(frame, height, timeline, planned.needs, planned.lets, notes)

    def _timeline(self, frame: pl.LazyFrame, planned: SamplePlans) -> tuple[pl.LazyFrame, Timeline]:
        panel_keys = planned.panel_keys
        assert panel_keys is not None
        column, name = panel_keys.time, panel_keys.time_name
        step = TimeStep.parse(self.setup.options.sampling.time_step)
        values = self.runner.distinct(frame.select(column))
        date_format, notes = self.setup.options.reading.date_format, list[Note]()
        if self.table.has(name) and not values.dtype.is_temporal():
            date_format = self.columns.known(name).format_of_dates(notes)
        calendar = read_calendar(values, name, step, date_format)
        calendar = replace(calendar, notes=(*notes, *calendar.notes))
        calendar, strays = allow_for_strays(calendar, frame, column, list(panel_keys.entity), name)
        # Stray dates leave the column as it is for clustering, and put the months beside it.
        merged = calendar.merged(pl.col(column)).alias(MONTH if strays else column)
        months = (f"month of {name}",) if strays else None
        if any(compiler.is_timed for compiler in planned.compilers):
            frame = frame.with_columns(calendar.rank(pl.col(column)).alias(TIME_RANK))
        if planned.needs.dates and calendar.merges:
            frame = frame.with_columns(calendar.rank(pl.col(column)).alias(DATE_RANK))
        return frame.with_columns(merged), Timeline(panel_keys, calendar, months)

    def _without_false_entity(
        self, frame: pl.LazyFrame, height: int, timeline: Timeline, notes: list[Note]
    ) -> Timeline:
        """Lags in one time series run on across its clusters, as they do without --cluster."""
        keys, periods = timeline.panel_keys, len(set(timeline.calendar.periods))
        if self.setup.options.sampling.entity or not keys.entity or 2 * periods <= height:
            return timeline
        if frame.select(pl.col(keys.time).count()).collect().item() > periods:
            return timeline
        name = "^".join(keys.entity.values())
        text = (
            f"Each {keys.time_name} has one row, so lags take the rows as one time series. To take "
            f"them within {name}, pass --entity {name}."
        )
        notes.append(Note(text))
        return replace(timeline, panel_keys=replace(keys, entity={}))

    def complete_cases(self, loaded: Loaded, plan: Plan) -> CompleteCases:
        """The rows that have every value of one formula, and the way back to them in the file."""
        needs, lets = loaded.needs, loaded.lets
        timeline = loaded.timeline if plan.compiler.lagged or needs.periods else None
        panel, calendar = self.panel, timeline.calendar if timeline else None
        if timeline and timeline.months:
            panel = replace(panel, months=timeline.months)
            keys = {**plan.fields.keys, timeline.months: MONTH}
            plan = replace(plan, fields=replace(plan.fields, keys=keys))
        dates = None
        if loaded.timeline and loaded.has_dates and panel.time in plan.fields.keys:
            dates = loaded.timeline.calendar.values
            carried = {**plan.fields.carried, DATE_RANK: loaded.timeline.panel_keys.time_name}
            plan = replace(plan, fields=replace(plan.fields, carried=carried))
        notes = [*self.columns.notes, *loaded.notes]
        scan = self._prepare(loaded, plan, notes)
        first_pass = self._first_pass(scan, plan, panel, calendar)
        rows = first_pass.rows
        for dimension in plan.dimensions:
            rows = rows.crossed(dimension)

        def rounding() -> Floats:
            moved = replace(loaded, frame=jittered(loaded.frame, self.columns.rounded))
            again = self._prepare(moved, plan, []).whole()
            return error_products(scan.whole(), again, list(plan.fields.numbers))

        saved, saved_lets = scan, None
        if lets:
            columns = [*lets.values, NUMBER]
            saved_lets = self._scan(loaded, lets.compiler, lets.values, columns, notes)
            saved_lets = self._in_file_order(loaded, saved_lets).select(lets.values)
        if needs.saving:
            saved = self._in_file_order(loaded, scan)
        return CompleteCases(
            first_pass=replace(first_pass, rows=rows),
            plan=plan,
            panel=panel,
            options=self.setup.options,
            calendar=calendar,
            notes=tuple(dict.fromkeys(notes)),
            rounding=cache(rounding) if self.columns.rounded else None,
            source_rows=SourceRows(
                saved,
                plan.fields,
                first_pass.labels,
                saved_lets,
                frozenset(self.columns.labelled),
                dates,
            ),
        )

    def _prepare(self, loaded: Loaded, plan: Plan, notes: list[Note]) -> Scan:
        columns = plan.fields.columns if self.setup.where is None else [*plan.fields.columns, KEPT]
        return self._scan(loaded, plan.compiler, plan.values, columns, notes)

    def _scan(
        self,
        loaded: Loaded,
        compiler: Compiler,
        values: Mapping[str, pl.Expr],
        columns: list[str],
        notes: list[Note],
    ) -> Scan:
        """Some columns, to be worked out for each slice as it is read."""
        frame, height, timeline = loaded.frame, loaded.height, loaded.timeline
        operations = row_by_row(compiler, frame, timeline, notes)
        values = {**values, NUMBER: pl.col(FILE_ROW if loaded.was_sorted else ROW).cast(pl.Float64)}
        chosen = [values.get(name, pl.col(name)).alias(name) for name in columns]
        wanted = {name for value in chosen for name in value.meta.root_names()}

        def finish(rows: pl.LazyFrame) -> pl.LazyFrame:
            made = apply_operations(rows, operations, timeline, wanted)
            return made.with_columns(chosen).select(columns)

        return Scan(frame, [0, height], finish, *reach(operations, timeline))

    def _in_file_order(self, loaded: Loaded, scan: Scan) -> Scan:
        if not loaded.was_sorted:
            return scan
        return Scan(self.scratch.hold(scan.whole().sort(NUMBER), loaded.height), scan.edges)

    def _first_pass(
        self, scan: Scan, plan: Plan, panel: Panel, calendar: Calendar | None
    ) -> FirstPass:
        """Refuses too many dummies before any is made, and holds the rows if they fit."""
        kept = scan.whole().filter(KEPT) if self.setup.where is not None else scan.whole()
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
        first_pass = run_first_pass(self.runner, scan, plan.fields, calendars, hold)
        if not isinstance(first_pass, FirstPass):
            raise self._no_rows(first_pass, calendar if plan.compiler.lagged else None)
        return first_pass

    def _no_rows(self, dropped: Mapping[str, int], calendar: Calendar | None) -> DataError:
        if not dropped:
            where = all_of(self.setup.options.sampling.where)
            return DataError(f"No rows are left: none meets --where {where}. Loosen it.")
        if calendar:
            return no_rows(
                dropped, f"One lag is one {calendar.unit} here; --time-step changes that."
            )
        return no_rows(dropped)
