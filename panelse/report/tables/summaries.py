"""The tables of `summary`: each group's statistics, differences, a grid, or correlations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from panelse.errors import DataError
from panelse.formula.terms import TermName
from panelse.methods.result import MethodResult
from panelse.options.output import OF_TWO_GROUPS, SUMMARY_STATS
from panelse.postestimation.descriptive import Correlations, Description
from panelse.regression.results import DIFFERENCE
from panelse.report.tables.annotations import in_order, level_names
from panelse.report.tables.cells import (
    DASH,
    STARS_LEGEND,
    Cell,
    Figure,
    count,
    figure,
    probability,
    stars,
)
from panelse.report.tables.grid import Grid, Row
from panelse.report.tables.view import View
from panelse.sample.estimation_sample import GroupName

_TITLES = {"sd": "S.d.", "skew": "Skewness", "std_diff": "Std. diff.", "rank_p": "Rank-sum p"}


class Difference(NamedTuple):
    description: Description
    column: MethodResult | None  # its test, if it has one
    position: int  # in that column


@dataclass
class Summary:
    """Summary statistics by group and then by variable. Without --by, the group is None."""

    formula: str | None  # whose estimation sample the rows are
    groups: Sequence[GroupName] = ()
    levels: dict[str, list[str]] = field(default_factory=dict)  # of a grid's rows and columns
    too_many: DataError | None = None  # why the groups can only be plotted
    descriptions: dict[str | None, dict[TermName, Description]] = field(default_factory=dict)
    correlations: dict[str | None, Correlations] = field(default_factory=dict)
    differences: dict[str, dict[TermName, Difference]] = field(default_factory=dict)

    @property
    def variables(self) -> list[TermName]:
        each = [*self.descriptions.values(), *(it.names for it in self.correlations.values())]
        return list(dict.fromkeys(name for names in each for name in names))

    @property
    def method(self) -> MethodResult | None:
        """That which tests the differences."""
        each = (it.column for found in self.differences.values() for it in found.values())
        return next(filter(None, each), None)


def chosen_stats(view: View) -> list[str]:
    return list(dict.fromkeys(view.display.stats or SUMMARY_STATS))


def summary_grids(summary: Summary, view: View, footer: Sequence[str]) -> list[Grid]:
    """A panel for each group, and then one of their differences."""
    names = _group_names(summary.groups, view)
    if summary.correlations:
        each = summary.correlations.items()
        return [_correlation_grid(names[group], found, view, footer) for group, found in each]
    tested = [*footer]
    if summary.method:
        tested.append(f"t-statistics: {summary.method.legend(view.label)}.")
    if summary.differences and view.display.stars:
        tested.append(STARS_LEGEND)
    if summary.levels:
        return [_two_way_grid(summary, view, tested)]
    stats = [stat for stat in chosen_stats(view) if stat not in OF_TWO_GROUPS]
    grids = [
        _description_grid(names[group], found, stats or ["mean"], view, footer)
        for group, found in summary.descriptions.items()
    ]
    if not summary.differences:
        return grids
    differences = _difference_grid(summary, names, view, tested)
    if set(stats) <= {"mean"} and len(differences.rows) == len(summary.variables):
        return [replace(differences, panel="")]  # it shows the groups' means itself
    return [*grids, differences]


def _group_names(groups: Sequence[GroupName], view: View) -> dict[str | None, str]:
    """With --heading for the levels of the last column, in their order."""
    names: dict[str | None, str] = {None: "", **{it: view.group_name(it) for it in groups}}
    if groups and view.display.heading:
        levels = in_order({group.values[-1][1] for group in groups})
        last = level_names(groups[0].values[-1][0], levels, view)
        for group in groups:
            *others, (_, level) = group.values
            before = [view.group_name(GroupName.of(others))] if others else []
            names[group] = ", ".join([*before, last[level]])
    return names


def _amount(value: float | None, view: View) -> Cell:
    return figure(value, view.decimals, significant=1)


def _cell(stat: str, found: Description, view: View) -> Cell:
    if stat == "n":
        return count(int(found["n"]))
    if stat == "rank_p":
        return probability(found[stat], view.decimals)
    # After balance(), what is left of a difference is the solver's tolerance.
    is_zero = stat in ("mean", "std_diff") and abs(found.get("std_diff", 1)) < 1e-8
    return figure(found[stat], view.decimals, significant=0 if is_zero else 1)


def _title(stat: str) -> str:
    return _TITLES.get(stat) or (stat if stat[-1].isdigit() else stat.capitalize())


def _description_grid(
    name: str,
    found: Mapping[TermName, Description],
    stats: Sequence[str],
    view: View,
    footer: Sequence[str],
) -> Grid:
    rows = [
        [view.name(variable), *(_cell(stat, it, view) for stat in stats)]
        for variable, it in found.items()
    ]
    headings = [("", title) for title in ("Variable", *map(_title, stats))]
    return Grid("", headings, [rows], footer, panel=name)


def _tested(difference: Difference, view: View) -> tuple[Cell, Cell]:
    """The difference with its stars, and its t-statistic."""
    found, column, position = difference
    cell = _cell("mean", found, view)
    if column is None:
        return cell, DASH
    return view.starred(cell, column, position), figure(column.statistic[position], view.decimals)


def _mean(summary: Summary, group: str | None, name: TermName, view: View) -> Cell:
    return _amount(summary.descriptions.get(group, {}).get(name, {}).get("mean"), view)


def _difference_grid(
    summary: Summary, names: Mapping[str | None, str], view: View, footer: Sequence[str]
) -> Grid:
    stats = [stat for stat in chosen_stats(view) if stat in OF_TWO_GROUPS]
    rows: list[Row] = [
        [
            view.name(name),
            *(_mean(summary, group, name, view) for group in summary.groups),
            *_tested(difference, view),
            *(_cell(stat, difference.description, view) for stat in stats),
        ]
        for name, difference in summary.differences[DIFFERENCE].items()
    ]
    headings = [("", "Variable"), *(("Mean", names[group]) for group in summary.groups)]
    headings += [("", title) for title in ("Difference", "t-statistic", *map(_title, stats))]
    if len(summary.groups) > 2:
        first, *_, last = (names[group] for group in summary.groups)
        footer = [f"Difference: {last} minus {first}.", *footer]
    return Grid("", headings, [rows], footer, panel="Difference of means")


def _two_way_grid(summary: Summary, view: View, footer: Sequence[str]) -> Grid:
    """One variable's means. Below each difference stands its t-statistic."""
    (name,), ((down, rows), (across, columns)) = summary.variables, summary.levels.items()

    def titles(column: str, levels: Sequence[str]) -> dict[str, str]:
        own = {it: view.display.label.get(f"{column}={it}", it) for it in levels}
        if column == across and view.display.heading:
            own = level_names(column, levels, view)
        return own | ({DIFFERENCE: "Difference"} if summary.differences else {})

    def cells(row: str, column: str) -> tuple[Cell, Cell]:
        group = GroupName.of([(down, row), (across, column)])
        if group not in summary.differences:
            return _mean(summary, group, name, view), ""
        difference, t = _tested(summary.differences[group][name], view)
        return difference, replace(t, text=f"({t.text})") if isinstance(t, Figure) else t

    heads, body, margin = titles(across, columns), list[Row](), list[Row]()
    for row, title in titles(down, rows).items():
        means, statistics = zip(*(cells(row, column) for column in heads), strict=True)
        section = margin if row == DIFFERENCE else body
        section += [[title, *means], *([["", *statistics]] if any(statistics) else [])]
    headings = [("", view.name(down))]
    headings += [("" if it == DIFFERENCE else view.name(across), heads[it]) for it in heads]
    what = f"Means of {view.name(name)}."
    if summary.differences:
        what += " Differences are the last minus the first, with t-statistics in parentheses."
    return Grid("", headings, [body, margin], [what, *footer])


def _correlation_grid(name: str, found: Correlations, view: View, footer: Sequence[str]) -> Grid:
    """The columns are numbered, so that long labels stand only once."""
    numbers = [f"({number})" for number in range(1, len(found.names) + 1)]
    shown = np.where(np.tri(len(numbers), dtype=bool), found.pearson, found.spearman)
    p_values = found.p_values(shown) if view.display.stars else np.ones_like(shown)

    def cell(i: int, j: int) -> Cell:
        plain = figure(shown[i, j], view.decimals) if i != j else ""
        return replace(plain, stars=stars(p_values[i, j])) if isinstance(plain, Figure) else plain

    rows: list[Row] = [
        [f"{numbers[i]} {view.name(variable)}", *(cell(i, j) for j in range(len(numbers)))]
        for i, variable in enumerate(found.names)
    ]
    footer = [f"N = {found.n:,}.", *footer, *([STARS_LEGEND] if view.display.stars else [])]
    return Grid("", [("", title) for title in ("", *numbers)], [rows], footer, panel=name)
