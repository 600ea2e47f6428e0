"""A study's tables once the file is parsed, and the checks on them that need no data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePath

from panelse.commands.check_terms import KnownTerms, all_names, check_hypotheses, check_patterns
from panelse.commands.fit import Regressions
from panelse.commands.groups import GroupRegressions
from panelse.commands.summary import Summaries
from panelse.common.messages import counted, printable, quoted, suggestion
from panelse.common.records import record
from panelse.errors import PanelseError, UsageError, within
from panelse.formula.estimates import Estimate
from panelse.formula.restrictions import Hypothesis, parse_hypothesis
from panelse.formula.terms import TermName
from panelse.options import Display, Execution, Inference, Keywords, pick
from panelse.report.formats import IMAGES
from panelse.report.tables.view import View
from panelse.steps.data import Data
from panelse.steps.outline import Outline
from panelse.study.datasets import DataSets
from panelse.study.inheritance import texts
from panelse.study.keys import with_keys

Work = Regressions | Summaries | GroupRegressions


@record
class Job:
    """What is worked out from one file: a column, or a whole table without columns."""

    place: str
    source: Path | str  # a file, or the name of a data set
    work: Work
    # Of a data set, whose entity and time are known only once its steps have been planned.
    work_on: Callable[[Outline | Data], Work]


@record
class StudyTable:
    number: int
    place: str
    jobs: Sequence[Job]
    display: Display
    own: Keywords  # the keys that it did not inherit from the top
    inherited: Sequence[str]  # the top's tests, and the names of its estimates
    outputs: Mapping[Path, str]  # each with its format
    panel: str | None = None  # as it is printed
    continues: bool = False  # the table before it, as a further panel
    selection: str | None = None  # the data set whose selection table this is, without any jobs

    @property
    def is_drawn(self) -> bool:
        """Whether the file gives it a plot, whatever outputs the command line sets instead."""
        return any(PurePath(it).suffix[1:].lower() in IMAGES for it in texts(self.own, "output"))

    @property
    def view(self) -> View:
        return View.of(self.display, [job.work.setup for job in self.jobs])

    @property
    def known_terms(self) -> list[KnownTerms]:
        return [formula for job in self.jobs for formula in job.work.known_terms]

    @property
    def regressions(self) -> list[Regressions]:
        return [job.work for job in self.jobs if isinstance(job.work, Regressions)]

    @property
    def own_hypotheses(self) -> list[Hypothesis | Estimate]:
        """Its tests and estimates, less the top's, which apply only where their terms are."""
        tests = [it for work in self.regressions for it in work.hypotheses]
        estimates = [it for work in self.regressions for it in work.estimates]
        own = [it for it in tests if it.text not in self.inherited]
        return [*own, *(it for it in estimates if it.name not in self.inherited)]

    def display_for(self, variables: Sequence[TermName]) -> Display:
        """The display options, with an inherited keep or drop limited to these variables."""
        display, view = self.display, self.view

        def usable(key: str, patterns: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(it for it in patterns if key in self.own or view.matching(it, variables))

        return replace(
            display, keep=usable("keep", display.keep), drop=usable("drop", display.drop)
        )


@record
class Study:
    path: Path
    tables: Sequence[StudyTable]
    datasets: DataSets
    execution: Execution
    notes: Sequence[str]  # on the file itself
    is_strict: bool  # by the flag, which holds for the data sets too

    @property
    def label(self) -> str:
        return printable(str(self.path))

    @property
    def inputs(self) -> list[object]:
        sources = {job.source for table in self.tables for job in table.jobs}
        return [self.path, *(it for it in sources if isinstance(it, Path)), *self.datasets.files]

    def sent_to(self, outputs: Mapping[Path, str]) -> "Study":
        """With these outputs for every table, in place of its own. With none, it saves no set."""
        tables = [replace(table, outputs=outputs) for table in self.tables]
        datasets = self.datasets if outputs else replace(self.datasets, saved={})
        return replace(self, tables=tables, datasets=datasets)


@contextmanager
def at(place: str) -> Iterator[None]:
    """Makes any error name its place in the study, and spell options as keys."""
    try:
        with within(place):
            yield
    except PanelseError as error:
        message, *excerpt = str(error).split("\n")  # an excerpt keeps its caret in line
        error.args = ("\n".join([with_keys(message), *excerpt]),)
        raise


def check_table(table: StudyTable) -> None:
    _check_cells(table)
    check_hypotheses(table.known_terms, table.own_hypotheses)
    check_patterns(table.known_terms, replace(table.view, display=table.display_for(())))


def _check_cells(table: StudyTable) -> None:
    """Checks the number of cells in the user's own rows and headings, where that is known."""
    works, display = table.regressions, table.display
    if not works or any(work.may_add_columns for work in works):
        return
    count = sum(len(work.formulas) for work in works)
    given = {f"row {name!r}": cells for name, cells in display.row.items()}
    if display.heading:
        given["heading"] = display.heading
    for name, cells in given.items():
        if len(cells) not in (1, count):
            cells_given, columns = counted(len(cells), "cell"), counted(count, "column")
            raise UsageError(
                f"{name} has {cells_given}, but the table has {columns}. Give one each."
            )


def notes_on_unused_names(top: Keywords, tables: Sequence[StudyTable]) -> Iterator[str]:
    """A table ignores an inherited name that it lacks, but one that all lack is likely mistyped."""
    formulas = [formula for table in tables for formula in table.known_terms]

    def note(key: str, name: str) -> str:
        hint = suggestion(name, all_names(formulas))
        return f"{key} at the top names {quoted(name)}, which no table has. {hint}"

    for key in ("keep", "drop"):
        heirs = [table for table in tables if key not in table.own]
        for pattern in getattr(pick(Display, {key: top.get(key)}), key) if heirs else ():
            if not any(
                it.may_show(pattern, heir.view) for heir in heirs for it in heir.known_terms
            ):
                yield note(key, pattern)
    sets = {name for table in tables for name in table.view.sets}
    tests = [parse_hypothesis(text) for text in texts(top, "test") if text.strip() not in sets]
    estimates = pick(Inference, {"estimate": top.get("estimate")}).estimate
    asked: list[Hypothesis | Estimate] = [*tests, *map(Estimate.parse, estimates)]
    for it in asked:
        if lacking := min((formula.lacks(it) for formula in formulas), key=len, default=[]):
            yield note("test" if isinstance(it, Hypothesis) else "estimate", lacking[0])
