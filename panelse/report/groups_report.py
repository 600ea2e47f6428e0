"""The contents of `groups`: a row for each fit, a summary of them, and their plot."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from panelse.engine.batch import Floats
from panelse.engine.quantiles import quantile
from panelse.files.values.identifiers import texts_of
from panelse.options.data import Quantiles
from panelse.report.contents import Contents
from panelse.report.tables.cells import Cell, count, figure
from panelse.report.tables.grid import Exhibit, Grid, joined
from panelse.report.tables.view import View
from panelse.report.writers.csv_json import Records

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas


class GroupFits(NamedTuple):
    formula: str
    fits: pl.DataFrame  # the tidy rows
    terms: Sequence[str]
    axes: Sequence[str]  # the column that a plot runs along, and then that of its lines
    df: Floats  # of each fit's residuals
    footer: str


def groups_contents(
    found: GroupFits, view: View, notes: Sequence[str], rule: Quantiles
) -> Contents:
    return Contents(
        exhibits=partial(_summary, found, view, rule),
        records=partial(_records, found.fits),
        document=partial(_document, found.formula, found.fits, found.terms),
        notes=notes,
        plot=partial(_draw, found, view),
        data=found.fits,
    )


def _summary(found: GroupFits, view: View, rule: Quantiles) -> list[Exhibit]:
    def row(term: str) -> list[Cell]:
        b = found.fits[f"b_{term}"].drop_nulls().to_numpy()
        spread = b.std(ddof=1) if len(b) > 1 else None
        quartiles = (quantile(np.sort(b), np.array([len(b)]), rule, it, 4)[0] for it in (1, 2, 3))
        values = [b.mean(), spread, *quartiles] if len(b) else [None] * 5
        return [view.name(term), count(len(b)), *(figure(value, 4, 2) for value in values)]

    titles = ("Coefficient", "Count", "Mean", "S.d.", "p25", "Median", "p75")
    headings = [("", title) for title in titles]
    grid = Grid(found.formula, headings, [list(map(row, found.terms))], [found.footer])
    return [joined([grid], view.display.title)]


def _draw(found: GroupFits, view: View, canvas: "Canvas") -> None:
    from panelse.report.plots.series import Points, draw_series

    def points(term: str) -> Points:
        estimate, std_error = (found.fits[f"{it}_{term}"].to_numpy() for it in ("b", "se"))
        return Points(estimate, std_error, found.df)

    by = [texts_of(found.fits[name]).alias(name) for name in found.axes]
    each = {term: points(term) for term in found.terms}
    draw_series(canvas, by, each, view, found.formula, "Estimates", with_zero=True)


def _records(fits: pl.DataFrame) -> Records:
    return Records(fits.columns, fits.rows())


def _document(formula: str, fits: pl.DataFrame, terms: Sequence[str]) -> Mapping[str, object]:
    return {"model": formula, "terms": terms, "results": fits.to_dicts()}
