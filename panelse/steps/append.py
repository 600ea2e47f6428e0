"""append(), which stacks rows by the names of their columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.files.column import Column
from panelse.files.stacking import aligned, notes_on_lacking, stacked
from panelse.steps.base import Step, Work
from panelse.steps.data import Data
from panelse.steps.outline import Outline
from panelse.steps.syntax import StepParser


@record
class Append(Step):
    """Stacks rows by column name. A path with `*` stacks its files in the order of their names."""

    usage = "append('funda_*.csv')"
    changes_rows = True

    @classmethod
    def parse(cls, parser: StepParser) -> Self:
        others = [parser.other() for _ in parser.arguments()]
        parser.need(others, "a data set or a file", cls.usage)
        return cls(others=others)

    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        return stack_outlines([before, *others])

    def run(self, data: Data, work: Work) -> Data:
        return stack_rows([data, *work.others], work.notes)


def stack_outlines(parts: Sequence[Outline]) -> Outline:
    first = parts[0]
    slots = {
        name: first.made_of(parts[number].slots[own] for number, own in names.items())
        for name, names in aligned([part.slots for part in parts]).items()
    }
    return replace(first, slots=slots, unknown=tuple(it for part in parts for it in part.unknown))


def stack_rows(parts: Sequence[Data], notes: list[Note], is_named: bool = False) -> Data:
    """`is_named` says that the first part is a file as it was read, which its label names."""
    whole = aligned([part.columns for part in parts])
    columns: dict[str, Column | None] = {}
    for name, names in whole.items():
        own = [it.columns[names[i]] if i in names else it.height for i, it in enumerate(parts)]
        pieces = [it for it in own if it is not None]
        columns[name] = stacked(name, pieces, notes) if len(pieces) == len(own) else None
    labels = [
        part.label if number or is_named else "the first part" for number, part in enumerate(parts)
    ]
    notes += notes_on_lacking(whole, labels)
    return replace(parts[0], columns=columns, height=sum(part.height for part in parts))
