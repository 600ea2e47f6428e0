"""The tables of `summary`: a block for each group, their differences, or correlations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields

from panelse.formula.terms import TermName
from panelse.methods.result import MethodResult
from panelse.options import Options
from panelse.postestimation.descriptive import Correlations, Description
from panelse.regression.results import DIFFERENCE
from panelse.report.contents import Contents
from panelse.report.tables.annotations import conditions
from panelse.report.tables.cells import STARS_LEGEND, Cell, count, figure
from panelse.report.tables.grid import Grid, Row, joined
from panelse.report.tables.view import View
from panelse.report.writers.csv_json import Records

_TITLES = ("Variable", "N", "Mean", "S.d.", "Min", "p25", "Median", "p75", "Max")
_TESTED = ("std_error", "statistic", "df", "p_value")


@dataclass
class Summary:
    """Summary statistics by group and then by variable. Without --by, the group is None."""

    formula: str | None  # whose estimation sample the rows are
    descriptions: dict[str | None, dict[TermName, Description]] = field(default_factory=dict)
    correlations: dict[str | None, Correlations] = field(default_factory=dict)
    differences: dict[TermName, MethodResult | None] = field(default_factory=dict)


def summary_contents(
    summary: Summary, view: View, options: Options, notes: Sequence[str]
) -> Contents:
    """A panel for each group and then one of their differences, joined as one table."""
    footer = [" ".join(f"{sentence}." for sentence in _sentences(summary, view, options))]
    footer = list(filter(None, footer))
    if summary.correlations:
        grids = [_correlation_grid(*it, view, footer) for it in summary.correlations.items()]
        records = _correlation_records(summary.correlations)
    else:
        grids = [_description_grid(*it, view, footer) for it in summary.descriptions.items()]
        records = _description_records(summary)
    if summary.differences:
        grids.append(_difference_grid(summary, view, footer))
    if not options.splitting.by:
        records = Records(records.header[:-1], [row[:-1] for row in records.rows])  # no group
    table = joined(grids, view.display.title, view.display.note)
    facts = {"model": summary.formula, "options": options.as_keywords()}
    return Contents.of(grids, records, facts, notes, joint=table)


def _sentences(summary: Summary, view: View, options: Options) -> Iterator[str]:
    if summary.correlations:
        yield "Pearson's correlations below the diagonal, and Spearman's above"
    if summary.formula:
        yield "The rows are those of the estimation sample"
    if options.sampling.weights and summary.correlations:
        yield "The correlations are not weighted"
    elif options.sampling.weights:
        yield f"Means and s.d. are weighted by {view.name(options.sampling.weights)}"
    yield from conditions(options)


def _amount(value: float, view: View) -> Cell:
    return figure(value, view.decimals, significant=1)


def _description_grid(
    group: str | None, found: Mapping[TermName, Description], view: View, footer: Sequence[str]
) -> Grid:
    rows = [
        [view.name(name), count(it.n), *(_amount(value, view) for value in astuple(it)[1:])]
        for name, it in found.items()
    ]
    headings = [("", title) for title in _TITLES]
    return Grid("", headings, [rows], footer, panel=view.group_name(group or ""))


def _difference_grid(summary: Summary, view: View, footer: Sequence[str]) -> Grid:
    rows: list[Row] = []
    for name, column in summary.differences.items():
        first, second = (group[name].mean for group in summary.descriptions.values())
        difference = _amount(second - first, view)
        if column:
            tested = [
                view.starred(difference, column, 0),
                figure(column.statistic[0], view.decimals),
            ]
        else:
            tested = [difference, figure(None, view.decimals)]
        rows.append([view.name(name), _amount(first, view), _amount(second, view), *tested])
    means = [("Mean", view.group_name(group or "")) for group in summary.descriptions]
    headings = [("", "Variable"), *means, ("", "Difference"), ("", "t-statistic")]
    own = []
    if method := next(filter(None, summary.differences.values()), None):
        own.append(f"t-statistics: {method.legend(view.label)}.")
    if view.display.stars:
        own.append(STARS_LEGEND)
    return Grid("", headings, [rows], [*footer, *own], panel="Difference of means")


def _description_records(summary: Summary) -> Records:
    """A row for each variable in each group. A difference is a group of its own."""
    header = ["variable", *(it.name for it in fields(Description))]
    header += [*_TESTED, "group"] if summary.differences else ["group"]
    rows: list[dict[str, object]] = [
        {"variable": name, **vars(description), "group": group}
        for group, found in summary.descriptions.items()
        for name, description in found.items()
    ]
    for name, column in summary.differences.items():
        first, second = (group[name] for group in summary.descriptions.values())
        row = {"variable": name, "n": first.n + second.n, "mean": second.mean - first.mean}
        if column:
            tested = column.std_error[0], column.statistic[0], column.df_of(0), column.p_value[0]
            row |= dict(zip(_TESTED, tested, strict=True))
        rows.append({**row, "group": DIFFERENCE})
    return Records.of(header, rows)


def _correlation_grid(
    group: str | None, found: Correlations, view: View, footer: Sequence[str]
) -> Grid:
    """The columns are numbered, so that long labels stand only once."""
    numbers = [f"({number})" for number in range(1, len(found.names) + 1)]
    rows: list[Row] = []
    for i, name in enumerate(found.names):
        below = (figure(value, view.decimals) for value in found.pearson[i, :i])
        above = (figure(value, view.decimals) for value in found.spearman[i, i + 1 :])
        rows.append([f"{numbers[i]} {view.name(name)}", *below, "", *above])
    headings = [("", title) for title in ("", *numbers)]
    footer = [f"N = {found.n:,}.", *footer]
    return Grid("", headings, [rows], footer, panel=view.group_name(group or ""))


def _correlation_records(correlations: Mapping[str | None, Correlations]) -> Records:
    rows = [
        [row, column, found.pearson[i, j], found.spearman[i, j], found.n, group]
        for group, found in correlations.items()
        for i, row in enumerate(found.names)
        for j, column in enumerate(found.names[:i])
    ]
    return Records(["row", "column", "pearson", "spearman", "n", "group"], rows)
