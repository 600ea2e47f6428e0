"""Runs a study. A file is opened once for all its tables, and all outputs are written or none."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from panelse.commands.fit import Estimates, Regressions, check_tests, numbered_on, tabulate
from panelse.commands.groups import GroupRegressions
from panelse.commands.session import Session, WorkPlan
from panelse.common.messages import quoted
from panelse.common.progress import track
from panelse.errors import UsageError
from panelse.files.columns import Columns
from panelse.files.table import as_file_error
from panelse.options import Execution
from panelse.report.atomic_write import (
    AtomicWriter,
    check_writable,
    refuse_overwriting,
    write_atomically,
)
from panelse.report.contents import Contents
from panelse.report.formats import IMAGES, render
from panelse.saved.destination import Destination
from panelse.steps.datasets import Builder
from panelse.steps.saving import save_data
from panelse.steps.selection import selection_contents
from panelse.study.keys import with_keys
from panelse.study.report import Tables, study_contents
from panelse.study.tables import Job, Study, StudyTable, at

Outcome = Estimates | Contents


class _Waiting(NamedTuple):
    job: Job
    table: StudyTable
    plan: WorkPlan


@dataclass
class _Source:
    """An open file, and the work that waits for its rows."""

    columns: Columns
    waiting: list[_Waiting] = field(default_factory=list)


def run_study(study: Study) -> tuple[Tables, list[str]]:
    """The tables, and the notes on the file itself and on its data sets."""
    outputs, saves, execution = _outputs(study), _saves(study), study.execution
    jobs = [(job, table) for table in study.tables for job in table.jobs]
    on_this_machine = Execution(threads=execution.threads)  # steps are never shared out
    with AtomicWriter():
        with Session(execution) as session, Session(on_this_machine) as local:
            builder = Builder(study.datasets.by_name, local, study.is_strict)
            _plan_datasets(study, builder)
            sources = _plan([it for it in jobs if isinstance(it[0].source, Path)], session, builder)
            with at(study.label):
                builder.build()
                for name, to in saves.items():
                    notes = save_data(builder.built[name].data, to)
                    builder.notes += [f"[dataset.{name}]: {note.text}" for note in notes]
            sources += _plan([it for it in jobs if isinstance(it[0].source, str)], session, builder)
            outcomes = dict(_work_out(sources))
        results = {}
        for table in study.tables:
            with at(table.place):
                if table.selection:
                    found = selection_contents(builder.built[table.selection].stages, table.display)
                else:
                    found = _tabulate(table, [outcomes[job.place] for job in table.jobs])
            results[table.number] = table, found
        files = {}
        for (path, format), tables in outputs.items():
            files[path] = render(study_contents([results[it.number] for it in tables]), format)
        write_atomically(files)
    return list(results.values()), [*study.notes, *map(with_keys, builder.notes)]


def _saves(study: Study) -> dict[str, Destination]:
    """Where each saved data set goes, once it is known that it can be written."""
    taken = {path.resolve() for table in study.tables for path in table.outputs}
    saves = {}
    for name, path in study.datasets.saved.items():
        with at(f"{study.label}: {study.datasets.by_name[name].place}"):
            saves[name] = Destination.checked(path, study.inputs)
            if path.resolve() in taken:
                raise UsageError(f"Another output is also {quoted(path, 200)}. Rename one.")
        taken.add(path.resolve())
    return saves


def _plan_datasets(study: Study, builder: Builder) -> None:
    """Checks the steps of each set that is used or saved, and the columns that its tables name."""
    with at(study.label):
        for name in study.datasets.saved:
            builder.plan(name).use_all()
        for name in filter(None, (table.selection for table in study.tables)):
            builder.plan(name)
    for job in (job for table in study.tables for job in table.jobs):
        if isinstance(job.source, str):
            with at(study.label):
                outline = builder.plan(job.source)
            with at(job.place):
                work = job.work_on(outline)
                requests = () if isinstance(work, GroupRegressions) else work.requests
                clusters = [dimension for it in requests for dimension in it.columns]
                outline.use_each(work.setup.columns(work.formulas, outline.has, clusters))


def _outputs(study: Study) -> dict[tuple[Path, str], list[StudyTable]]:
    """The tables of each file and format, once it is known that it can be written."""
    outputs: dict[tuple[Path, str], list[StudyTable]] = defaultdict(list)
    spellings: dict[Path, tuple[Path, str]] = {}
    for table in study.tables:
        for path, format in table.outputs.items():
            with at(table.place):
                check_writable(path)
                for source in study.inputs:
                    refuse_overwriting(path, source, "The output")
                tables = outputs[spellings.setdefault(path.resolve(), (path, format))]
                if not (tables and tables[-1] is table):
                    tables.append(table)
                if format in IMAGES and (table.selection or len(tables) > 1):
                    raise UsageError(
                        f"The plot {quoted(path, 200)} can show one table, and not a selection. "
                        "Name it in that table's own output."
                    )
    return outputs


def _plan(
    jobs: Sequence[tuple[Job, StudyTable]], session: Session, builder: Builder
) -> list[_Source]:
    """Opens every file, so that a missing one or a missing column shows before any long work."""
    sources: dict[Hashable, _Source] = {}
    for job, table in jobs:
        with at(job.place):
            data = builder.built[job.source].data if isinstance(job.source, str) else None
            job = replace(job, work=job.work_on(data)) if data else job
            setup = job.work.setup
            name = job.source if isinstance(job.source, str) else job.source.resolve()
            if (key := (name, setup.options.reading, setup.filter)) not in sources:
                sources[key] = _Source(session.open(data.as_table() if data else job.source, setup))
            source = sources[key]
            with as_file_error(source.columns.table.label):
                sampler = session.sampler(source.columns, setup)
                source.waiting.append(_Waiting(job, table, job.work.plan(sampler)))
    return list(sources.values())


def _work_out(sources: Sequence[_Source]) -> Iterator[tuple[str, Outcome]]:
    for source in sources:
        with as_file_error(source.columns.table.label):
            source.waiting[0].plan.sampler.load_columns()  # a fault in the file is no one table's
            for job, table, plan in track(source.waiting, "Making tables", len(source.waiting)):
                with at(job.place):
                    if isinstance(job.work, Regressions):
                        outcome: Outcome = job.work.run(plan)
                    else:
                        outcome = job.work.run(plan, table.display_for)
                yield job.place, outcome
        source.waiting.clear()
        source.columns.release()


def _tabulate(table: StudyTable, outcomes: Sequence[Outcome]) -> Contents:
    if isinstance(outcomes[0], Contents):
        return outcomes[0]
    runs = [outcome for outcome in outcomes if isinstance(outcome, Estimates)]
    models = numbered_on(it.models for it in runs)
    notes = [note for it in runs for note in it.notes]
    check_tests(table.own_hypotheses, models)
    variables = [name for model in models for name in model.variables]
    return tabulate(models, table.display_for(variables), notes)
