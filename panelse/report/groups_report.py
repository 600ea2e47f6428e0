"""The result of `groups`: data, with a summary of it for the terminal."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from panelse.common.messages import printable
from panelse.report.report import Contents
from panelse.report.tables.cells import Cell, count, figure
from panelse.report.tables.grid import Exhibit, Grid
from panelse.report.writers import csv_json
from panelse.report.writers.csv_json import Records


class GroupResults(Contents):
    def __init__(
        self,
        formula: str,
        fits: pl.DataFrame,
        terms: Sequence[str],
        footer: str,
        notes: Sequence[str],
    ) -> None:
        self._formula, self._fits, self._terms, self._footer = formula, fits, terms, footer
        self.notes = notes

    def frame(self) -> pl.DataFrame:
        """A row for each group or window."""
        return self._fits.clone()

    def tidy_csv(self) -> str:
        def spelled_out(column: pl.Series) -> pl.Series:
            if column.dtype == pl.String:
                texts = column.drop_nulls().unique().to_list()
                column = column.replace(texts, list(map(printable, texts)))
            return column.alias(printable(column.name))

        fits = pl.DataFrame(list(map(spelled_out, self._fits)))
        return csv_json.with_apostrophes(fits)[0].write_csv()

    def records(self) -> Records:
        return Records(self._fits.columns, self._fits.rows())

    def exhibits(self) -> Sequence[Exhibit]:
        def row(term: str) -> list[Cell]:
            b = self._fits[f"b_{term}"].drop_nulls().to_numpy()
            spread = b.std(ddof=1) if len(b) > 1 else None
            values = (
                [b.mean(), spread, *np.quantile(b, [0.25, 0.5, 0.75])] if len(b) else [None] * 5
            )
            return [term, count(len(b)), *(figure(value, 4, 2) for value in values)]

        titles = ("Coefficient", "Count", "Mean", "S.d.", "p25", "Median", "p75")
        headings = [("", title) for title in titles]
        rows = list(map(row, self._terms))
        return [Exhibit([Grid(self._formula, headings, [rows], [self._footer])])]

    def document(self) -> Mapping[str, object]:
        return {"model": self._formula, "terms": self._terms, "results": self._fits.to_dicts()}
