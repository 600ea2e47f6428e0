"""A study's tables as they stand once the file is read, and the place that an error gives."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from panelse.commands.check_terms import Foreseen
from panelse.commands.fit import Regressions
from panelse.commands.summary import Summaries
from panelse.errors import PanelseError, within
from panelse.formula.restrictions import Hypothesis
from panelse.formula.terms import TermName
from panelse.options import Display, Execution, Keywords
from panelse.report.tables.view import View
from panelse.study.keys import with_keys


@dataclass(frozen=True)
class Job:
    """What is worked out from one file: a column, or a whole table without columns."""

    place: str
    file: Path
    work: Regressions | Summaries


@dataclass(frozen=True)
class StudyTable:
    number: int
    place: str
    jobs: Sequence[Job]
    display: Display
    own: Keywords  # the keys that it did not inherit from the top
    inherited_tests: Sequence[str]  # which apply only where their terms are
    outputs: Mapping[Path, str]  # each with its format
    panel: str | None = None  # as it is printed
    continues: bool = False  # the table before it, as a further panel

    @property
    def view(self) -> View:
        return View.of(self.display, [job.work.setup for job in self.jobs])

    @property
    def foreseen(self) -> list[Foreseen]:
        return [formula for job in self.jobs for formula in job.work.foreseen]

    @property
    def regressions(self) -> list[Regressions]:
        return [job.work for job in self.jobs if isinstance(job.work, Regressions)]

    @property
    def own_hypotheses(self) -> list[Hypothesis]:
        every = (hypothesis for work in self.regressions for hypothesis in work.hypotheses)
        return [it for it in every if it.text not in self.inherited_tests]

    def display_for(self, variables: Sequence[TermName]) -> Display:
        """An inherited keep or drop counts only as far as it names these variables."""
        display, view = self.display, self.view

        def usable(key: str, patterns: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(it for it in patterns if key in self.own or view.matching(it, variables))

        return replace(
            display, keep=usable("keep", display.keep), drop=usable("drop", display.drop)
        )


@dataclass(frozen=True)
class Study:
    path: Path
    tables: Sequence[StudyTable]
    execution: Execution
    notes: Sequence[str]  # on the file itself

    def sent_to(self, outputs: Mapping[Path, str]) -> "Study":
        """With these outputs for every table, in place of its own."""
        return replace(self, tables=[replace(table, outputs=outputs) for table in self.tables])


@contextmanager
def at(place: str) -> Iterator[None]:
    """An error gives its place in the study, and names options as its keys do."""
    try:
        with within(place):
            yield
    except PanelseError as error:
        message, *excerpt = str(error).split("\n")  # an excerpt keeps its caret in line
        error.args = ("\n".join([with_keys(message), *excerpt]),)
        raise
