"""Runs a study. A file is opened once for all its tables, and all outputs are written or none."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from panelse.commands.fit import Estimates, Regressions, check_tests, tabulate
from panelse.commands.session import Session, WorkPlan
from panelse.commands.summary import Summaries
from panelse.common.messages import quoted
from panelse.common.progress import track
from panelse.errors import UsageError
from panelse.files.columns import Columns
from panelse.files.table import as_file_error
from panelse.report.atomic_write import check_writable, refuse_overwriting, write_atomically
from panelse.report.contents import Contents
from panelse.report.formats import IMAGES, render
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


def run_study(study: Study) -> Tables:
    outputs = _outputs(study)
    with Session(study.execution) as session:
        outcomes = dict(_work_out(_plan(study, session)))
    results = {}
    for table in study.tables:
        with at(table.place):
            own = [outcomes[job.place] for job in table.jobs]
            results[table.number] = table, _tabulate(table, own)
    files = {}
    for (path, format), tables in outputs.items():
        files[path] = render(study_contents([results[table.number] for table in tables]), format)
    write_atomically(files)
    return list(results.values())


def _outputs(study: Study) -> dict[tuple[Path, str], list[StudyTable]]:
    """The tables of each file and format, once it is known that it can be written."""
    inputs = {study.path, *(job.file for table in study.tables for job in table.jobs)}
    outputs: dict[tuple[Path, str], list[StudyTable]] = defaultdict(list)
    spellings: dict[Path, tuple[Path, str]] = {}
    for table in study.tables:
        for path, format in table.outputs.items():
            with at(table.place):
                check_writable(path)
                for source in inputs:
                    refuse_overwriting(path, source, "The output")
                tables = outputs[spellings.setdefault(path.resolve(), (path, format))]
                if not (tables and tables[-1] is table):
                    tables.append(table)
                is_summary = isinstance(table.jobs[0].work, Summaries)
                if format in IMAGES and (is_summary or len(tables) > 1):
                    raise UsageError(
                        f"The plot {quoted(path, 200)} can show one table of regressions. "
                        "Name it in that table's own output."
                    )
    return outputs


def _plan(study: Study, session: Session) -> list[_Source]:
    """Opens every file, so that a missing one or a missing column shows before any long work."""
    sources: dict[Hashable, _Source] = {}
    for table in study.tables:
        for job in table.jobs:
            with at(job.place):
                setup = job.work.setup
                key = job.file.resolve(), setup.options.reading, setup.filter
                if key not in sources:
                    sources[key] = _Source(session.open(job.file, setup))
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
    models, notes = [], []
    for before, outcome in enumerate(outcomes):
        if isinstance(outcome, Contents):
            return outcome
        models += [replace(model, number=before + model.number) for model in outcome.models]
        notes += outcome.notes
    check_tests(table.own_hypotheses, models)
    variables = [name for model in models for name in model.variables]
    return tabulate(models, table.display_for(variables), notes)
