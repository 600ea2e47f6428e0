"""The contents of `groups`: a row for each fit, and a summary of them for the terminal."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl

from panelse.engine.quantiles import quantile
from panelse.options.data import Quantiles
from panelse.report.contents import Contents
from panelse.report.tables.cells import Cell, count, figure
from panelse.report.tables.grid import Exhibit, Grid
from panelse.report.writers.csv_json import Records


def groups_contents(
    formula: str,
    fits: pl.DataFrame,
    terms: Sequence[str],
    footer: str,
    notes: Sequence[str],
    rule: Quantiles,
) -> Contents:
    return Contents(
        exhibits=partial(_summary, formula, fits, terms, footer, rule),
        records=partial(_records, fits),
        document=partial(_document, formula, fits, terms),
        notes=notes,
        data=fits,
    )


def _summary(
    formula: str, fits: pl.DataFrame, terms: Sequence[str], footer: str, rule: Quantiles
) -> list[Exhibit]:
    def row(term: str) -> list[Cell]:
        b = fits[f"b_{term}"].drop_nulls().to_numpy()
        spread = b.std(ddof=1) if len(b) > 1 else None
        quartiles = (quantile(np.sort(b), np.array([len(b)]), rule, it, 4)[0] for it in (1, 2, 3))
        values = [b.mean(), spread, *quartiles] if len(b) else [None] * 5
        return [term, count(len(b)), *(figure(value, 4, 2) for value in values)]

    titles = ("Coefficient", "Count", "Mean", "S.d.", "p25", "Median", "p75")
    headings = [("", title) for title in titles]
    return [Exhibit([Grid(formula, headings, [list(map(row, terms))], [footer])])]


def _records(fits: pl.DataFrame) -> Records:
    return Records(fits.columns, fits.rows())


def _document(formula: str, fits: pl.DataFrame, terms: Sequence[str]) -> Mapping[str, object]:
    return {"model": formula, "terms": terms, "results": fits.to_dicts()}
