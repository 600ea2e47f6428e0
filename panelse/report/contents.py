"""What a command has found, in the few shapes that all formats are written from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import polars as pl

from panelse.errors import UsageError
from panelse.report.tables.grid import Exhibit, Grid
from panelse.report.writers import csv_json as machine
from panelse.report.writers.csv_json import Records

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas


class Contents(ABC):
    notes: Sequence[str]

    @abstractmethod
    def exhibits(self) -> Sequence[Exhibit]:
        """The tables to print."""

    @abstractmethod
    def records(self) -> Records:
        """The tidy rows."""

    @abstractmethod
    def document(self) -> Mapping[str, object]:
        """For JSON."""

    def draw(self, canvas: "Canvas") -> None:
        raise UsageError("This has no plot. Write it as a table, such as .tex, .docx or .csv.")

    def frame(self) -> pl.DataFrame:
        header, rows = self.records()
        values = [machine.strict(row) for row in rows]
        frame = pl.DataFrame(values, list(header), orient="row", infer_schema_length=None)
        return frame.cast({pl.Null: pl.Float64})

    def tidy_csv(self) -> str:
        return machine.to_csv(self.records())

    def table_csv(self) -> str:
        """The table as it is laid out, at full precision."""
        return self.tidy_csv()


@dataclass
class Findings(Contents):
    """Contents whose tables were laid out when they were made."""

    grids: Sequence[Grid]
    rows: Records
    facts: Mapping[str, object] = field(default_factory=dict)  # for JSON, beside the rows
    notes: Sequence[str] = ()
    plot: Callable[["Canvas"], None] | None = None
    joint: Exhibit | None = None  # the grids as one table, where each is not its own

    def exhibits(self) -> Sequence[Exhibit]:
        return [self.joint] if self.joint else [Exhibit([grid]) for grid in self.grids]

    def records(self) -> Records:
        return self.rows

    def document(self) -> Mapping[str, object]:
        header, rows = self.rows
        return {**self.facts, "results": [dict(zip(header, row, strict=True)) for row in rows]}

    def draw(self, canvas: "Canvas") -> None:
        (self.plot or super().draw)(canvas)
