"""Open files, with the threads and temporary files that reading them needs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from panelse.common.messages import Note
from panelse.common.scratch import Scratch
from panelse.engine.batch import Dimension
from panelse.engine.runner import LocalRunner, Runner
from panelse.files.columns import Columns
from panelse.files.source import open_table
from panelse.files.table import Table
from panelse.formula.parser import parse_names
from panelse.formula.terms import TermName
from panelse.formula.tree import Node
from panelse.methods.base import Method
from panelse.options import Display, Execution, Reading
from panelse.panel.roles import find_panel
from panelse.sample.filtering import filtered
from panelse.sample.parsed_options import ParsedOptions
from panelse.sample.plan import SampleNeeds
from panelse.sample.sampler import SamplePlans, Sampler

Adapter = Callable[[Sequence[TermName]], Display]
"""Gives a table's display for the variables that there turn out to be."""


class WorkPlan(NamedTuple):
    """Regressions or summaries that have been checked against a file, and wait for its rows."""

    sampler: Sampler
    samples: SamplePlans
    methods: Sequence[Method]
    notes: Sequence[Note]


class Session(ExitStack):
    def __init__(self, execution: Execution) -> None:
        super().__init__()
        self._execution = execution
        self.scratch = self.enter_context(Scratch(shared=execution.scheduler is None))

    @cached_property
    def runner(self) -> Runner:
        if not (self._execution.workers or self._execution.scheduler):
            return LocalRunner(self.scratch, self._execution.threads)
        from panelse.engine.dask_runner import connect

        return self.enter_context(connect(self._execution, self.scratch))

    def open(self, data: object, setup: ParsedOptions) -> Columns:
        """Opens a file. Samplers may share it if they read and filter it with the same options."""
        reading = setup.options.reading
        table = self.enter_context(open_table(data, reading, self.scratch))
        return self.columns(table, reading, setup.filter)

    def columns(self, table: Table, reading: Reading, condition: Node | None) -> Columns:
        """Of an open table, in the rows that meet the condition of --filter."""
        if condition is not None:
            table = filtered(table, condition, reading, self.scratch, self.runner.distinct)
        return Columns(table, reading, self.scratch, self.runner.distinct)

    def sampler(self, columns: Columns, setup: ParsedOptions) -> Sampler:
        if setup.options.display.file_labels:
            setup = replace(setup, file_labels=columns.table.labels)
        sampling, names = setup.options.sampling, [name.strip() for name in columns.table.names]
        sets = parse_names(sampling.let, sampling.set, names).sets
        setup = replace(setup, names=replace(setup.names, sets=sets, columns=names))
        panel = find_panel(setup.options.sampling, columns.table, setup.names)
        return Sampler(columns, panel, setup, self.runner, self.scratch)


@contextmanager
def open_sampler(data: object, setup: ParsedOptions) -> Iterator[Sampler]:
    """A session for one file and one set of options."""
    with Session(setup.options.execution) as session:
        yield session.sampler(session.open(data, setup), setup)


def needs_of(
    methods: Sequence[Method], more: Sequence[Dimension] = (), periods: bool = False
) -> SampleNeeds:
    dimensions = dict.fromkeys([*(d for method in methods for d in method.dimensions), *more])
    return SampleNeeds(tuple(dimensions), periods or any(method.uses_periods for method in methods))
