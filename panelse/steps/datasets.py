"""Builds data sets. All their steps are planned first, and only then does any run."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import field, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from panelse.commands.session import Session
from panelse.common.messages import Note
from panelse.common.progress import track
from panelse.common.records import record
from panelse.errors import DataError, within
from panelse.files.table import NoColumnError
from panelse.options import Reading, Sampling
from panelse.panel.calendar import TimeStep
from panelse.panel.roles import parse_dimension
from panelse.regression.gathering import enforce_strict
from panelse.steps.base import Work
from panelse.steps.catalogue import Written, parse_step
from panelse.steps.data import Data
from panelse.steps.names import Roles
from panelse.steps.outline import Outline
from panelse.steps.reading import Source, for_other_files
from panelse.steps.selection import Stage
from panelse.steps.syntax import Other
from panelse.steps.timeline import Timelines

_AFTER_ALL = 2**62  # the time at which tables and saved files use a set's columns


@record
class DataSet:
    """Where some rows come from, and the steps that they go through."""

    place: str  # in a study, or empty
    label: str  # of its first row in the selection table, or of the set that it starts from
    file: object  # a path or a table in memory; None if it starts from another set
    reading: Reading
    sampling: Sampling  # for its entity, time, time_step and quantiles
    steps: Sequence[Written]
    folder: Path = field(default_factory=Path)  # from which its steps' paths are taken
    checks_codes: bool = True  # False if its --na is shared with a set that uses it

    @staticmethod
    def parse_steps(texts: Sequence[object], place: str) -> list[Written]:
        steps = []
        for number, text in enumerate(texts, start=1):
            with within(_place_of(number, place)):
                steps.append(parse_step(text))
        return steps

    @property
    def others(self) -> list[Other]:
        return [other for written in self.steps for other in written.step.others]

    @property
    def sets_used(self) -> list[str]:
        parent = [self.label] if self.file is None else []
        return parent + [other.name for other in self.others if not other.is_path]

    @property
    def files(self) -> list[object]:
        paths = [self.path(other) for other in self.others if other.is_path]
        return [*([] if self.file is None else [self.file]), *paths]

    def path(self, other: Other) -> Path:
        return (
            Path(other.name).expanduser()
            if other.name.startswith("~/")
            else self.folder / other.name
        )

    def roles(self, inherited: Roles) -> Roles:
        sampling = self.sampling
        TimeStep.parse(sampling.time_step)
        entity = parse_dimension(sampling.entity) if sampling.entity else inherited.entity
        if sampling.time:
            return Roles(entity, "^".join(parse_dimension(sampling.time)), sampling.time_step)
        return Roles(entity, inherited.time, sampling.time_step or inherited.time_step)


def _place_of(number: int, place: str) -> str:
    return f"{place}, step {number}" if place else f"Step {number}"


class Built(NamedTuple):
    data: Data
    stages: Sequence[Stage]  # the rows of its selection table
    steps: int  # how many it has been through, with those of earlier sets


class _Plan(NamedTuple):
    source: Source | None
    outlines: list[Outline]  # at the start, and after each step
    files: dict[tuple[int, int], Source]  # by the number of the step and of its argument


class Builder:
    def __init__(self, datasets: Mapping[str, DataSet], session: Session, strict: bool) -> None:
        self._datasets, self._session, self._strict = datasets, session, strict
        self._plans: dict[str, _Plan] = {}  # each after the sets that it uses
        self._clock = count()
        self.built: dict[str, Built] = {}
        self.notes: list[str] = []

    def plan(self, name: str) -> Outline:
        """Checks a set's steps, after those of the sets that it uses.

        Only the columns that are used on the outline that it returns will be in the finished set.
        """
        waiting = [name]
        while waiting:
            unplanned = [
                it for it in self._datasets[waiting[-1]].sets_used if it not in self._plans
            ]
            if unplanned:
                waiting.append(unplanned[0])
            elif (ready := waiting.pop()) not in self._plans:
                self._plans[ready] = self._plan(ready)
        return replace(self._plans[name].outlines[-1], now=_AFTER_ALL)

    def _plan(self, name: str) -> _Plan:
        dataset, now, source = self._datasets[name], next(self._clock), None
        with within(dataset.place):
            if dataset.file is None:
                outline = replace(self._plans[dataset.label].outlines[-1], now=now)
                outline = replace(
                    outline,
                    slots={it: outline.made_of([slot]) for it, slot in outline.slots.items()},
                )
            else:
                source = Source.open(dataset.file, dataset.reading, self._session, now)
                outline = source.outline
            roles = dataset.roles(outline.roles)
            roles = roles.renamed({it: outline.use(it) for it in roles.columns})
        outlines, files = [replace(outline, label=self._label(name), roles=roles)], {}
        for number, written in enumerate(dataset.steps, start=1):
            now, others = next(self._clock), []
            with written.at(_place_of(number, dataset.place)):
                for position, other in enumerate(written.step.others):
                    if other.is_path:
                        reading = for_other_files(dataset.reading)
                        opened = Source.open(dataset.path(other), reading, self._session, now)
                        files[number, position] = opened
                    found = (
                        opened.outline if other.is_path else self._plans[other.name].outlines[-1]
                    )
                    others.append(replace(found, now=now))
                before = replace(outlines[-1], now=now)
                for it in (before, *others):  # for lags, and for the selection table
                    it.use_each(it.roles.columns)
                after = written.step.plan(before, others)
            roles = after.roles.among(list(filter(after.may_have, after.roles.columns)))
            outlines.append(replace(after, roles=roles))
        for slot in filter(None, map(outlines[-1].slots.get, outlines[-1].roles.columns)):
            slot.use(_AFTER_ALL)
        opened_here = [it.outline for it in (source, *files.values()) if it]
        if dataset.checks_codes:
            with within(dataset.place):
                used = [
                    self._plans[it].outlines[0] for it in dataset.sets_used if not dataset.place
                ]
                _check_codes(dataset.reading, opened_here + used)
        return _Plan(source, outlines, files)

    def _label(self, name: str) -> str:
        return f"the data set {name}" if name else "the data"

    def build(self) -> None:
        """Builds every set that was planned."""
        for name, plan in self._plans.items():
            self.built[name] = self._build(name, plan)

    def _build(self, name: str, plan: _Plan) -> Built:
        dataset, timelines, said = self._datasets[name], Timelines(), set[Note]()
        roles = plan.outlines[0].roles
        with within(dataset.place), self._noting(dataset.place, said) as notes:
            if plan.source is None:
                data, earlier, done = self.built[dataset.label]
            else:
                data, earlier, done = plan.source.read(roles.time, notes), [], 0
                if not data.height:
                    raise DataError(f"{data.label} has a header but no rows. Export it again.")
            data = replace(data, label=self._label(name), roles=roles)
            stages = list(earlier) or [Stage.of(0, dataset.label, data, None)]
        steps = track(enumerate(dataset.steps, start=1), "Preparing data", len(dataset.steps))
        for number, written in steps:
            place = _place_of(number, dataset.place)
            with written.at(place), self._noting(f"{place} ({written.name})", said) as notes:
                if not data.height:
                    raise DataError("No rows are left from the step before.")
                others = [
                    plan.files[number, i].read(None, notes)
                    if it.is_path
                    else self.built[it.name].data
                    for i, it in enumerate(written.step.others)
                ]
                spent = (after := plan.outlines[number]).spent(after.now) - set(data.roles.columns)
                quantiles = dataset.sampling.quantiles
                work = Work(self._session, quantiles, timelines, others, spent, notes)
                data = written.step.run(data, work)
                data = replace(data, roles=data.roles.among(data.columns))
                if written.step.changes_rows:
                    timelines.forget()
                    stages.append(
                        Stage.of(done + number, written.label or written.text, data, stages[-1])
                    )
            del others, work
            data = data.without(spent)
            self._release(after.now)
        return Built(data, stages, done + len(dataset.steps))

    def _release(self, now: int) -> None:
        """Lets go of the finished sets' columns that no later step or table uses."""
        for name, built in self.built.items():
            spent = self._plans[name].outlines[-1].spent(now)
            self.built[name] = built._replace(data=built.data.without(spent))

    @contextmanager
    def _noting(self, place: str, said: set[Note]) -> Iterator[list[Note]]:
        """Gives the notes made in the block their place. One on the calendar is said once."""
        notes: list[Note] = []
        yield notes
        if self._strict:
            enforce_strict(notes)
        fresh = [note for note in dict.fromkeys(notes) if note not in said]
        said.update(note for note in fresh if not re.search(r"\brows?\b", note.text))
        self.notes += [f"{place}: {note.text}" if place else note.text for note in fresh]


def _check_codes(reading: Reading, outlines: Sequence[Outline]) -> None:
    """Refuses a column of --na that none of the files has."""
    for name in filter(None, reading.missing_codes):
        if not any(outline.has(name) for outline in outlines):
            with within(f"--na {name}="):
                raise NoColumnError(
                    name, "The data", (it for outline in outlines for it in outline.slots)
                )
