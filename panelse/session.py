"""An open file with what it takes to pass over it. Leaving the session removes every trace."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from panelse.engine.batch import Dimension
from panelse.engine.runner import LocalRunner, Runner
from panelse.files.source import open_table
from panelse.formula.expressions import parse_conditions
from panelse.formula.parser import parse_names
from panelse.formula.tree import Names
from panelse.methods.method import Method
from panelse.options import Options
from panelse.panel.building import Sampler
from panelse.panel.calendar import TimeStep
from panelse.panel.filtering import filtered
from panelse.panel.planning import Needs
from panelse.panel.roles import find_panel, parse_dimensions
from panelse.scratch import Scratch


def names_of(options: Options) -> Names:
    return parse_names(options.sampling.let, options.sampling.set)


@contextmanager
def open_session(data: Any, options: Options, names: Names) -> Iterator[Sampler]:
    sampling, running = options.sampling, options.running
    # A mistake in the options is reported before any file is touched.
    where = parse_conditions(sampling.where, "--where", names)
    row_filter = parse_conditions(options.reading.filter, "--filter", names)
    parse_dimensions(sampling.cluster)
    TimeStep.parse(sampling.time_step)
    with ExitStack() as stack:
        scratch = stack.enter_context(Scratch(shared=running.scheduler is None))
        table = stack.enter_context(open_table(data, options.reading, scratch))
        panel = find_panel(sampling, table, names)
        runner: Runner = LocalRunner(scratch, running.threads)
        if running.workers or running.scheduler:
            from panelse.engine.dask_runner import connect

            runner = stack.enter_context(connect(running, scratch))
        if row_filter is not None:
            table = filtered(table, row_filter, options.reading, scratch, runner.distinct)
        yield Sampler(table, panel, names, where, options, runner, scratch)


def needs_of(
    methods: Sequence[Method], more: Sequence[Dimension] = (), periods: bool = False
) -> Needs:
    dimensions = dict.fromkeys([*(d for method in methods for d in method.dimensions), *more])
    return Needs(tuple(dimensions), periods or any(method.uses_periods for method in methods))
