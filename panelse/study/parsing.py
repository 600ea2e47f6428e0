"""From a study file to its tables. All of it is checked here, before any data are read."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from string import ascii_uppercase

from panelse.commands.fit import Regressions
from panelse.commands.groups import GroupRegressions
from panelse.commands.summary import Summaries
from panelse.common.messages import printable
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.formula.parser import parse_names
from panelse.options import Display, Execution, Keywords, Options, Sampling, pick
from panelse.options.commands import TAKES, Windowing
from panelse.report.formats import format_of
from panelse.steps.data import Data
from panelse.steps.outline import Outline
from panelse.steps.regressions import panel_keywords
from panelse.study.datasets import DataSets, check_name, path_in
from panelse.study.inheritance import (
    definitions,
    inherit,
    named_in,
    on_dataset,
    texts,
    without_unused,
)
from panelse.study.keys import OPTIONS, Depth, checked_keys, parts_of
from panelse.study.tables import (
    Job,
    Study,
    StudyTable,
    Work,
    at,
    check_table,
    notes_on_unused_names,
)

# For each command, what messages call its table, and the key that makes one.
_KINDS = {
    "fit": ("A regression", "formula"),
    "summary": ("A summary", "summary"),
    "groups": ("A table of groups", "groups"),
}


def parse_study(path: Path, flags: Keywords, document: Mapping[str, object]) -> Study:
    """Parses and checks a study. `flags` are those of `run`, which override the file's keys."""
    Options.of("run", flags)
    flags = {name: value for name, value in flags.items() if value is not None}
    label = printable(str(path))
    with at(label):
        top = _keys(document, {}, Depth.TOP)
        overruled = {"workers": None} if "scheduler" in flags else {}
        execution = pick(Execution, {**top, **overruled, **flags})
        datasets = DataSets.parse(document.get("dataset", {}), top, path.parent)
        if not ((given := parts_of(document, "table", "[[table]]")) or datasets.saved):
            raise UsageError("It has no table. Start each with a line [[table]].")
    reader = _Reader(path.parent, top, flags, datasets)
    tables = [reader.table(it, n, f"{label}, table {n}") for n, it in enumerate(given, start=1)]
    with at(label):
        notes = list(notes_on_unused_names(top, tables))
    return Study(
        path, list(_with_panels(tables)), datasets, execution, notes, bool(flags.get("strict"))
    )


def _keys(given: Mapping[str, object], outer: Keywords, depth: Depth) -> dict[str, object]:
    """One place's own keys. Its names are parsed here, whether or not anything uses them."""
    own = checked_keys(given, depth)
    if "let" in own or "set" in own:
        sampling = pick(Sampling, definitions(inherit(outer, own)))
        parse_names(sampling.let, sampling.set)
    return own


@record
class _Reader:
    folder: Path
    top: Keywords
    flags: Keywords
    datasets: DataSets

    def table(self, given: Mapping[str, object], number: int, place: str) -> StudyTable:
        """A table of any kind, with the keys that it inherits."""
        with at(place):
            own = _keys(given, self.top, Depth.TABLE)
            keys, columns = inherit(self.top, own), parts_of(given, "column", "[[table.column]]")
            outputs = {
                path_in(self.folder, it): format_of(Path(it)) for it in texts(keys, "output")
            }
            if name := own.get("selection"):
                check_name(str(name), self.datasets.by_name)
                display = _selection_display(keys, [*own, *(["column"] if columns else [])])
                return StudyTable(number, place, [], display, own, [], outputs, selection=str(name))
            command = _command(keys, own, bool(columns))
            keys = _for_command(command, keys, own)
            display = pick(Display, {"layout": "models" if columns else None, **keys})
            if not columns:
                jobs = [self._job(keys, own, own, place, command)]
        if columns:
            jobs, display = self._columns(columns, keys, own, display, place)
        tests = [] if "test" in own else [text.strip() for text in texts(self.top, "test")]
        tests += [] if "estimate" in own else list(named_in(self.top, "estimate"))
        table = StudyTable(number, place, jobs, display, own, tests, outputs)
        with at(place):
            check_table(table)
        return table

    def _columns(
        self,
        columns: Sequence[Mapping[str, object]],
        keys: Keywords,
        of_table: Keywords,
        display: Display,
        place: str,
    ) -> tuple[list[Job], Display]:
        """The columns' jobs, and the table's display with their headings and labels."""
        jobs, headings, labels = [], [], dict(display.label)
        for number, given in enumerate(columns, start=1):
            with at(own_place := f"{place}, column {number}"):
                own = _keys(given, keys, Depth.COLUMN)
                merged = inherit(keys, own)
                if len(texts(merged, "formula")) != 1:
                    raise UsageError('It needs one formula, as in formula = "y ~ x".')
                if len(heading := texts(own, "heading")) > 1:
                    raise UsageError("It takes one heading.")
                jobs.append(self._job(merged, own, {**of_table, **own}, own_place, "fit"))
            headings.append("".join(heading))
            labels |= pick(Display, {"label": own.get("label")}).label
        if any(headings) or len(display.heading) == 1:
            outer = display.heading or ("",)
            if len(outer) not in (1, len(columns)):
                raise UsageError(f"{place}: heading takes one text for each column.")
            headings = [it or outer[i % len(outer)] for i, it in enumerate(headings)]
            counts = (len(job.work.formulas) for job in jobs)  # sw() makes several of a column
            each = (it for it, count in zip(headings, counts, strict=True) for _ in range(count))
            display = replace(display, heading=tuple(each))
        return jobs, replace(display, label=labels)

    def _job(
        self, keys: Keywords, own: Keywords, below_top: Keywords, place: str, command: str
    ) -> Job:
        def work_on(data: Outline | Data) -> Work:
            panel = panel_keywords(data, below_top)
            return self._work(on_dataset(keys, below_top, panel), own, command)

        if name := keys.get("data"):
            check_name(str(name), self.datasets.by_name)
            return Job(place, str(name), work_on(Outline("", {})), work_on)
        if not keys.get("file"):
            raise UsageError('It needs data, as in file = "panel.parquet".')
        file = path_in(self.folder, str(keys["file"]))
        return Job(place, file, self._work(keys, own, command), work_on)

    def _work(self, keys: Keywords, own: Keywords, command: str) -> Work:
        keys = without_unused(keys, own)
        keywords = {key: value for key, value in keys.items() if key in OPTIONS}
        if self.flags.get("strict"):
            keywords["strict"] = True
        options = Options.of(command, keywords)
        # Labels add up, so a table's own are not told from those that it inherits.
        options = replace(options, given=options.given.intersection(own) - {"label"})
        if command == "groups":
            return GroupRegressions.of(str(keys["groups"]), pick(Windowing, keywords), options)
        if command == "summary":
            return Summaries.of(str(keys["summary"]), bool(keys.get("correlations")), options)
        return Regressions.of(texts(keys, "formula"), options)


def _selection_display(keys: Keywords, own: Iterable[str]) -> Display:
    shaping = ("title", "note", "label")
    if mistaken := [key for key in own if key not in (*shaping, "selection", "output", "panel")]:
        raise UsageError(f"A selection table has no use for {mistaken[0]}. Remove it.")
    return pick(Display, {key: keys.get(key) for key in shaping})


def _command(keys: Keywords, own: Keywords, has_columns: bool) -> str:
    """The command whose work a table is."""
    has_models = has_columns or own.get("formula")
    if own.get("summary") and has_models:
        raise UsageError("It has both a summary and regressions. Give each its own table.")
    if own.get("groups"):
        if has_columns:
            raise UsageError("It has both groups and columns. Give each its own table.")
        return "groups"
    if keys.get("summary") and not has_models:
        return "summary"
    if not (has_columns or keys.get("formula")):
        raise UsageError("It needs a formula, a summary, a selection, or a line [[table.column]].")
    return "fit"


def _for_command(command: str, keys: Keywords, own: Keywords) -> dict[str, object]:
    """The keys without those inherited that only other kinds of table use.

    Such a key in the table itself is an error.
    """
    kind, its_key = _KINDS[command]
    taken = {its_key, "workers", *(option.name for option in TAKES[command])}
    foreign = {*OPTIONS, *(key for _, key in _KINDS.values())} - taken
    if mistaken := next((key for key in own if key in foreign and own[key] is not None), None):
        raise UsageError(f"{kind} has no use for {mistaken}. Remove it.")
    if command != "fit":  # at the top of a study, these are meant for its regressions
        shaping = {"stats", "layout", "heading", *(["stars"] if keys.get("correlations") else [])}
        foreign |= shaping - own.keys()
    return {key: value for key, value in keys.items() if key not in foreign}


def _with_panels(tables: Sequence[StudyTable]) -> Iterator[StudyTable]:
    """Neighbours with one title and a panel name each make one table, lettered from A."""
    for _, neighbours in groupby(tables, lambda it: (bool(it.own.get("panel")), it.display.title)):
        for place, table in enumerate(neighbours):
            if name := table.own.get("panel"):
                table = replace(table, panel=_lettered(str(name), place), continues=place > 0)
            yield table


def _lettered(name: str, place: int) -> str:
    """A panel's name with its letter, unless it has one already."""
    if re.fullmatch("[A-Z]([.:] .*)?", name):
        return f"Panel {name}"
    return name if name.startswith("Panel ") else f"Panel {ascii_uppercase[place % 26]}: {name}"
