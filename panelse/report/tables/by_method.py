"""Thompson's Table 2: one model, with a column for each method."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from panelse.common.messages import counted
from panelse.formula.terms import TermName
from panelse.methods.result import MethodResult
from panelse.regression.results import ModelResult
from panelse.report.tables.annotations import (
    comparison,
    conditions,
    conventions,
    headings,
    own_rows,
)
from panelse.report.tables.cells import STARS_LEGEND, Cell, Figure, figure, plain
from panelse.report.tables.fit_statistics import (
    chosen_stats,
    first_stage_name,
    is_share,
    statistic_cells,
)
from panelse.report.tables.grid import Grid
from panelse.report.tables.view import View, by_estimate, test_name


def method_grids(models: Sequence[ModelResult], view: View) -> list[Grid]:
    rows, grids = own_rows(models, view), []
    for position, (model, heading) in enumerate(zip(models, headings(models, view), strict=True)):
        grid = method_grid(model, view)
        own = " · ".join(
            f"{name}: {cells[position]}" for name, cells in rows.items() if cells[position]
        )
        footer = [own, *grid.footer] if own else grid.footer
        grids.append(replace(grid, panel=heading, footer=footer))
    return grids


def method_grid(model: ModelResult, view: View) -> Grid:
    """Each estimate stands before the methods that share it: pooled, and then Fama–MacBeth's."""
    positions = view.shown(model.terms)
    titles = [("", "Regressor")]
    rows: list[list[Cell]] = [[view.name(model.terms[position])] for position in positions]
    tests: list[list[Cell]] = []
    for text, by_method in model.tests.items():
        tests += [[test_name(text, list(by_method.values()))], ["  p-value"]]
    staged = list(model.first_stage_f) if "first_stage_f" in chosen_stats(view) else []
    stages: list[list[Cell]] = [[first_stage_name(name, view)] for name in staged]
    estimate = "Margin" if model.options.modelling.margins else "Estimate"

    for dimension, columns in by_estimate(model).items():
        first = next(iter(columns.values()))
        titles.append((first.heading[0] if dimension else "", estimate))
        for row, name in zip(stages, staged, strict=True):
            row += ["", *(figure(column.first_stage_f[name], 2) for column in columns.values())]
        for row, position in zip(rows, positions, strict=True):
            row.append(view.amount(first.estimate[position]))
            row += [view.starred(view.cell(c, position), c, position) for c in columns.values()]
        for row in tests:
            row.append("")
        for asked, column in columns.items():
            group, title = column.heading
            titles.append((group, view.name(title) + ("†" if column.repaired else "")))
            cells = [cell for by in model.tests.values() for cell in view.test_cells(by[asked])]
            for row, cell in zip(tests, cells, strict=True):
                row.append(cell)

    footer = [line for line in _footer(model, view) if line]
    caption = view.caption(list(model.columns.values()))
    return Grid(model.formula, titles, [rows, tests, stages], footer, caption)


def _footer(model: ModelResult, view: View) -> Iterator[str]:
    """The lines under the table: counts and fit, the model, the sample, then the legends."""
    estimates = by_estimate(model)
    pooled = next(iter(estimates[None].values())) if None in estimates else None
    facts = [fact for stat in chosen_stats(view) for fact in _facts(stat, model, pooled, view)]
    if model.period:
        facts.append(f"lag unit: {model.period}")
    yield " · ".join(facts)

    setting = [] if model.estimator == "OLS" else [model.estimator]
    if model.effects:
        setting.append(f"Absorbed: {_counts(model.effects, ' + ', view)} effects")
    yield " · ".join([*setting, *conventions(model.options, view), *comparison(model, view)])
    yield " · ".join(conditions(model.options))
    for columns in estimates.values():
        first = next(iter(columns.values()))
        if groups := first.groups:
            r2 = "R²" if model.options.modelling.kind.is_linear else "pseudo-R²"
            yield (
                f"Fama–MacBeth: {groups.used:,} {view.name(groups.dimension)} groups used, "
                f"{groups.skipped:,} skipped · {counted(first.n_obs, 'row')} · "
                f"mean {r2} {plain(figure(100 * groups.mean_r2, 2))}%"
            )
    if view.display.stars:
        yield STARS_LEGEND
    if any(column.repaired for column in model.columns.values()):
        yield "† negative eigenvalues set to zero"


def _facts(stat: str, model: ModelResult, pooled: MethodResult | None, view: View) -> Iterator[str]:
    """A fit statistic as the footer words it. The first-stage F has rows of its own."""
    if stat == "n":
        yield counted(model.n_obs, "row")
    elif stat == "clusters":
        if model.clusters:
            yield f"{_counts(model.clusters, ' × ', view)} clusters"
    elif pooled and stat != "first_stage_f":
        for name, cell in statistic_cells(stat, model, pooled, view):
            if is_share(stat) and isinstance(cell, Figure):
                yield f"{name} {cell.values[0]:z.2%}"
            else:
                yield f"{name} {plain(cell)}"


def _counts(counts: Mapping[TermName, int], joint: str, view: View) -> str:
    return joint.join(f"{count:,} {view.name(name)}" for name, count in counts.items())
