"""The contents of `summary`: its tables, their tidy rows, and the plot of means."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from panelse.common.messages import listed
from panelse.errors import UsageError
from panelse.options import Options
from panelse.postestimation.descriptive import Correlations
from panelse.report.contents import Contents
from panelse.report.tables.annotations import conditions
from panelse.report.tables.grid import Exhibit, joined
from panelse.report.tables.summaries import Summary, chosen_stats, summary_grids
from panelse.report.tables.view import View
from panelse.report.writers.csv_json import Records

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_TESTED = ("std_error", "statistic", "df", "p_value")
_WEIGHTED = {"sum": "sums", "skew": "skewness", "kurtosis": "kurtosis"}


def summary_contents(
    summary: Summary, view: View, options: Options, notes: Sequence[str]
) -> Contents:
    plot = partial(_draw, summary, view)
    if summary.too_many:
        return Contents.of_plot(plot, summary.too_many, notes)
    if summary.correlations:
        records = _correlation_records(summary.correlations, view.display.stars)
    else:
        records = _description_records(summary, chosen_stats(view))
    if not options.splitting.by:
        records = Records(records.header[:-1], [row[:-1] for row in records.rows])  # no group
    facts = {"model": summary.formula, "options": options.as_keywords()}
    return replace(
        Contents.of([], records, facts, notes, plot),
        exhibits=partial(_exhibits, summary, view, options),
        takes=["stars"] if summary.correlations else ["stats", "layout"],
    )


def _exhibits(summary: Summary, view: View, options: Options) -> list[Exhibit]:
    footer = " ".join(f"{sentence}." for sentence in _sentences(summary, view, options))
    grids = summary_grids(summary, view, [footer] if footer else [])
    return [joined(grids, view.display.title, view.display.note)]


def _sentences(summary: Summary, view: View, options: Options) -> Iterator[str]:
    if summary.correlations:
        yield "Pearson's correlations below the diagonal, and Spearman's above"
    if summary.formula:
        yield "The rows are those of the estimation sample"
    if options.sampling.weights and summary.correlations:
        yield "The correlations are not weighted"
    elif options.sampling.weights:
        more = [name for stat, name in _WEIGHTED.items() if stat in view.display.stats]
        weighted = "Means" if summary.levels else listed(["Means", "s.d.", *more])
        yield f"{weighted} are weighted by {view.name(options.sampling.weights)}"
    if summary.method and (periods := summary.method.groups):
        yield f"Means are taken within each {view.name(periods.dimension)}, and then averaged"
    yield from conditions(options)


def _description_records(summary: Summary, stats: Sequence[str]) -> Records:
    """A row for each variable in each group. A difference is a group of its own."""
    if summary.differences:
        stats = [*stats, *([] if "mean" in stats else ["mean"]), *_TESTED]
    rows: list[dict[str, object]] = [
        {"variable": name, **description, "group": group}
        for group, found in summary.descriptions.items()
        for name, description in found.items()
    ]
    for group, differences in summary.differences.items():
        for name, (description, column, i) in differences.items():
            row = {"variable": name, **description, "group": group}
            if column:
                test = column.std_error[i], column.statistic[i], column.df_of(i), column.p_value[i]
                row |= dict(zip(_TESTED, test, strict=True))
            rows.append(row)
    return Records.of(["variable", *stats, "group"], rows)


def _correlation_records(
    correlations: Mapping[str | None, Correlations], with_p_values: bool
) -> Records:
    header, rows = ["row", "column", "pearson", "spearman", "n"], []
    for group, found in correlations.items():
        both = [found.pearson, found.spearman]
        p_values = list(map(found.p_values, both)) if with_p_values else []
        rows += [
            [
                row,
                column,
                *(it[i, j] for it in both),
                found.n,
                *(it[i, j] for it in p_values),
                group,
            ]
            for i, row in enumerate(found.names)
            for j, column in enumerate(found.names[:i])
        ]
    return Records(
        [*header, *(["pearson_p", "spearman_p"] if with_p_values else []), "group"], rows
    )


def _draw(summary: Summary, view: View, canvas: "Canvas") -> None:
    """Each mean ± t·s/√n, which takes the rows of one point as independent."""
    from panelse.report.plots.series import Points, draw_series

    if summary.correlations:
        raise UsageError("Correlations have no plot. Write them as a table, such as .tex or .docx.")
    by = [
        pl.Series(pairs[0][0], [level for _, level in pairs])
        for pairs in zip(*(group.values for group in summary.groups), strict=True)
    ]
    points: dict[str, Points] = {}
    for name in summary.variables:
        each = [summary.descriptions.get(group, {}).get(name, {}) for group in summary.groups]
        n, mean, sd = (
            np.array([it.get(key, np.nan) for it in each]) for key in ("n", "mean", "sd")
        )
        points[name] = Points(mean, sd / np.sqrt(n), n - 1)
    draw_series(canvas, by, points, view, "", "Means")
