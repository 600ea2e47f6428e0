"""What every step is: its text is parsed, then it is checked on an outline, and then it runs."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import field
from typing import ClassVar, NamedTuple, Self

from panelse.commands.session import Session
from panelse.common.messages import Note
from panelse.common.records import record
from panelse.options.data import Quantiles
from panelse.steps.data import Data
from panelse.steps.outline import Outline
from panelse.steps.syntax import Other, StepParser
from panelse.steps.timeline import Timelines


class Work(NamedTuple):
    """All that a step needs beside the rows."""

    session: Session
    quantiles: Quantiles
    timelines: Timelines
    others: Sequence[Data]  # that the step names
    spent: Collection[str]  # the columns that nothing uses after this step
    notes: list[Note]


@record
class Step(ABC):
    """Its docstring is its line in the reference."""

    usage: ClassVar[str]
    changes_rows: ClassVar[bool] = False  # so that it takes label=, and has a row in the table

    others: Sequence[Other] = field(default=(), kw_only=True)

    @classmethod
    @abstractmethod
    def parse(cls, parser: StepParser) -> Self:
        """Reads what stands between its brackets."""

    @abstractmethod
    def plan(self, before: Outline, others: Sequence[Outline]) -> Outline:
        """Uses the columns that it will read, and gives those that it will leave."""

    @abstractmethod
    def run(self, data: Data, work: Work) -> Data: ...
