"""Thompson's Table 2: one model, with a column for each method."""

from collections.abc import Iterator
from typing import Any

from panelse.options import Options
from panelse.report.grid import STARS_LEGEND, Cell, Grid, figure, plain, probability
from panelse.report.view import View, by_estimate, test_name
from panelse.results import ModelResult
from panelse.wording import counted


def method_grid(model: ModelResult, view: View, options: Options) -> Grid:
    places = view.shown(model.terms)
    headings = [("", "Regressor")]
    rows: list[list[Cell]] = [[view.name(model.terms[place])] for place in places]
    tests: list[list[Cell]] = []
    for text, by_method in model.tests.items():
        tests += [[test_name(text, list(by_method.values()))], ["  p-value"]]
    stages: list[list[Cell]] = [[first_stage_name(name, view)] for name in model.first_stage_f]
    for dimension, columns in by_estimate(model).items():
        first = next(iter(columns.values()))
        headings.append(
            (
                first.heading[0] if dimension else "",
                "Margin" if options.modelling.margins else "Estimate",
            )
        )
        for row, name in zip(stages, model.first_stage_f, strict=True):
            row += ["", *(figure(column.first_stage_f[name], 2) for column in columns.values())]
        for row, place in zip(rows, places, strict=True):
            row.append(view.amount(first.estimate[place]))
            row += [view.starred(view.cell(c, place), c, place) for c in columns.values()]
        for asked, column in columns.items():
            group, title = column.heading
            headings.append((group, view.name(title) + "†" * column.repaired))
            cells = [
                cell for found in model.tests.values() for cell in view.test_cells(found[asked])
            ]
            for row, cell in zip(tests, cells, strict=True):
                row += ["", cell] if column is first else [cell]
    footer = list(_footer(model, view, options))
    return Grid(
        model.formula,
        headings,
        [rows, tests, stages],
        footer,
        view.caption(list(model.columns.values())),
    )


def _footer(model: ModelResult, view: View, options: Options) -> Iterator[str]:
    def counts(found: Any, joint: str) -> str:
        return joint.join(f"{count:,} {view.name(name)}" for name, count in found.items())

    facts = [counted(model.n_obs, "row")]
    if model.clusters:
        facts.append(f"{counts(model.clusters, ' × ')} clusters")
    if None in by_estimate(model):  # these describe the pooled fit
        facts += [f"{name} {plain(value)}" for name, value in measures(model, percent=True)]
    if model.period:
        facts.append(f"lag unit: {model.period}")
    yield " · ".join(facts)
    setting = [estimator_name(model, options)] if estimator_name(model, options) != "OLS" else []
    if model.effects:
        setting.append(f"Absorbed: {counts(model.effects, ' + ')} effects")
    if options.sampling.weights:
        setting.append(f"Weighted by {view.name(options.sampling.weights)}")
    if setting := setting + conventions(options):
        yield " · ".join(setting)
    for columns in by_estimate(model).values():
        first = next(iter(columns.values()))
        if groups := first.groups:
            r2 = "pseudo-R²" if "pseudo_r2" in model.statistics else "R²"
            yield (
                f"Fama–MacBeth: {groups.used:,} {view.name(groups.dimension)} groups used, "
                f"{groups.skipped:,} skipped · {counted(first.n_obs, 'row')} · "
                f"mean {r2} {plain(figure(100 * groups.mean_r2, 2))}%"
            )
    if view.display.stars:
        yield STARS_LEGEND
    if any(column.repaired for column in model.columns.values()):
        yield "† negative eigenvalues set to zero"


def first_stage_name(regressor: str, view: View) -> str:
    return f"First-stage F ({view.name(regressor)})"


def conventions(options: Options) -> list[str]:
    """What the reader must know to take the figures rightly."""
    found = ["Average marginal effects"] if options.modelling.margins else []
    like = options.inference.like
    return [*found, f"Conventions of {like}"] if like else found


def estimator_name(model: ModelResult, options: Options) -> str:
    name = options.modelling.model
    if name == "ols" or (name == "gmm" and not model.first_stage_f):  # the latter a first stage
        return "2SLS" if model.first_stage_f else "OLS"
    return {"gmm": "Two-step GMM", "ologit": "Ordered logit"}.get(name, name.capitalize())


def measures(model: ModelResult, percent: bool) -> Iterator[tuple[str, Cell]]:
    """Each model's own figures, by name."""
    found = model.statistics
    for key, name in (("r2", "R²"), ("within_r2", "Within R²"), ("pseudo_r2", "Pseudo-R²")):
        if key in found:
            yield name, f"{found[key]:z.2%}" if percent else figure(found[key], 3)
    if "log_likelihood" in found:
        yield "Log-likelihood", f"{found['log_likelihood']:,.2f}"
    for side in ("left", "right"):
        if f"{side}_censored" in found:
            yield f"{side.capitalize()}-censored", f"{found[f'{side}_censored']:,}"
    if "hansen_j" in found:
        yield f"Hansen's J ({found['hansen_j_df']} df)", figure(found["hansen_j"], 3)
        yield "p-value of J", probability(found["hansen_j_p"])
