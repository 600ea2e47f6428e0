"""What a command found, in each of the shapes that the output formats need."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Never

import polars as pl

from panelse.common.messages import Note, printable
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.report.tables.grid import Exhibit, Grid
from panelse.report.writers import csv_json
from panelse.report.writers.csv_json import Records

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

    from panelse.regression.results import ModelResult
    from panelse.report.tables.view import View


@record
class Contents:
    """Each shape is a function, so that a run makes only the shapes that it writes."""

    exhibits: Callable[[], Sequence[Exhibit]]  # the tables to print
    records: Callable[[], Records]  # the tidy rows
    document: Callable[[], Mapping[str, object]]  # for JSON
    notes: Sequence[str] = ()
    plot: Callable[["Canvas"], None] | None = None
    laid_out_csv: Callable[[], str] | None = None  # where the printed table is not the tidy one
    has_table: bool = True
    takes: Collection[str] = ()  # the options for a table that shape its tidy rows as well
    data: pl.DataFrame | None = None  # the tidy rows, where they are too many to pass one by one

    # Of a table of regressions, which can be laid out again beside others.
    models: Sequence["ModelResult"] = ()
    view: "View | None" = None
    general_notes: Sequence[Note] = ()  # those that are about no one model

    @staticmethod
    def of(
        grids: Sequence[Grid],
        records: Records,
        facts: Mapping[str, object] | None = None,
        notes: Sequence[str] = (),
        plot: Callable[["Canvas"], None] | None = None,
        joint: Exhibit | None = None,
    ) -> "Contents":
        """Of tables that are laid out already. Each grid is one, unless `joint` holds them all.

        In JSON, the `facts` stand beside the rows.
        """
        exhibits = [joint] if joint else [Exhibit([grid]) for grid in grids]
        document = partial(_document, facts or {}, records)
        return Contents(exhibits.copy, partial(Records, *records), document, notes, plot)

    @staticmethod
    def of_plot(
        plot: Callable[["Canvas"], None], error: Exception, notes: Sequence[str]
    ) -> "Contents":
        """Of a result that is too large for a table, which `error` explains."""

        def refuse() -> Never:
            raise error

        return Contents(refuse, refuse, refuse, notes, plot, has_table=False)

    def draw(self, canvas: "Canvas") -> None:
        if self.plot is None:
            raise UsageError("This has no plot. Write it as a table, such as .tex, .docx or .csv.")
        self.plot(canvas)

    def frame(self) -> pl.DataFrame:
        if self.data is not None:
            return self.data.clone()
        header, rows = self.records()
        values = [csv_json.strict(row) for row in rows]
        frame = pl.DataFrame(values, list(header), orient="row", infer_schema_length=None)
        return frame.cast({pl.Null: pl.Float64})

    def tidy_csv(self) -> str:
        if self.data is None:
            return csv_json.to_csv(self.records())
        data = pl.DataFrame(list(map(_printable, self.data)))
        return csv_json.with_apostrophes(data)[0].write_csv()

    def table_csv(self) -> str:
        """The table as it is laid out, at full precision."""
        return (self.laid_out_csv or self.tidy_csv)()


def _document(facts: Mapping[str, object], records: Records) -> Mapping[str, object]:
    header, rows = records
    return {**facts, "results": [dict(zip(header, row, strict=True)) for row in rows]}


def _printable(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        texts = column.drop_nulls().unique().to_list()
        column = column.replace(texts, list(map(printable, texts)))
    return column.alias(printable(column.name))
