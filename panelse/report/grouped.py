"""The result of `groups`: data, with a summary of it for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from panelse.errors import UsageError
from panelse.report import machine
from panelse.report.grid import Cell, Figure, Grid, figure
from panelse.report.machine import Records
from panelse.report.report import Report


class GroupsReport(Report):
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

    def tidy(self) -> pl.DataFrame:
        """A row for each group or window."""
        return self._fits.clone()

    def to_csv(self) -> str:
        return machine.with_apostrophes(self._fits)[0].write_csv()

    def _tidy_csv(self) -> str:
        return self.to_csv()

    def _tidy(self) -> Records:
        return self._fits.columns, self._fits.rows()

    def _grids(self) -> Sequence[Grid]:
        def row(term: str) -> list[Cell]:
            b = self._fits[f"b_{term}"].drop_nulls().to_numpy()
            spread = b.std(ddof=1) if len(b) > 1 else None
            values = (
                [b.mean(), spread, *np.quantile(b, [0.25, 0.5, 0.75])] if len(b) else [None] * 5
            )
            return [term, Figure(f"{len(b):,}"), *(figure(value, 4, 2) for value in values)]

        titles = ("Coefficient", "Count", "Mean", "S.d.", "p25", "Median", "p75")
        headings = [("", title) for title in titles]
        return [Grid(self._formula, headings, [list(map(row, self._terms))], [self._footer])]

    def _document(self) -> Mapping[str, Any]:
        return {"model": self._formula, "terms": self._terms, "results": self._fits.to_dicts()}

    def _draw(self, figure: Any) -> None:
        raise UsageError("groups has no plot. Write its rows as .csv or .parquet.")
