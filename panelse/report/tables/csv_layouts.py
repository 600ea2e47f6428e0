"""The two layouts of `fit` as rows of numbers at full precision, for CSV."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from panelse.methods.result import MethodResult
from panelse.regression.results import ModelResult
from panelse.report.tables.by_model import entries_of, shown_terms
from panelse.report.tables.view import View, by_estimate
from panelse.report.writers.csv_json import Records


def methods_side_by_side(models: Sequence[ModelResult], view: View) -> Records:
    rows = [
        row | {"model": model.formula, "group": model.group}
        for model in models
        for row in _method_rows(model, view)
    ]
    names = dict.fromkeys(["term", *(name for row in rows for name in row)])
    header = [name for name in names if name not in ("model", "group")]
    if len(models) > 1:
        header.insert(0, "model")
    if any(model.group for model in models):
        header.append("group")
    return Records.of(header, rows)


def _method_rows(model: ModelResult, view: View) -> Iterator[dict[str, object]]:
    for position in view.shown(model.terms):
        row: dict[str, object] = {"term": view.name(model.terms[position])}
        for dimension, columns in by_estimate(model).items():
            estimate = f"estimate by {dimension}" if dimension else "estimate"
            for column in columns.values():
                row[estimate] = column.estimate[position]
                row |= _shown(column.method, column, position, view)
        yield row
    suffix = " low" if view.display.show == "ci" else ""
    for text, tests in model.tests.items():
        found = {it.method + suffix: tests[asked] for asked, it in model.distinct_columns.items()}
        yield {"term": f"Wald: {text}", **{name: it.statistic for name, it in found.items()}}
        yield {"term": f"p-value: {text}", **{name: it.p_value for name, it in found.items()}}


def models_side_by_side(models: Sequence[ModelResult], view: View) -> Records:
    """The journal table for CSV: a column for each model, and a row for each term and statistic."""
    entries = entries_of(models)
    cells: dict[tuple[str, str], dict[str, object]] = defaultdict(dict)

    def put(term: str, values: Mapping[str, object], title: str) -> None:
        for name, value in values.items():
            cells[term, name][title] = value

    for term in shown_terms(models, view):
        name = view.name(term)
        for entry in entries:
            if (position := entry.model.position_of(term)) is None:
                continue
            put(name, {"estimate": entry.first.estimate[position]}, entry.title)
            for asked, column in entry.columns.items():
                put(name, _shown(asked, column, position, view), entry.title)
    for entry in entries:
        model, groups = entry.model, entry.first.groups
        for text, tests in model.tests.items():
            put(f"Wald: {text}", {k: tests[k].statistic for k in entry.columns}, entry.title)
            put(f"p-value: {text}", {k: tests[k].p_value for k in entry.columns}, entry.title)
        fit = {"mean_r2": groups.mean_r2} if groups else model.statistics
        put("", {"model": model.formula, "n_obs": entry.first.n_obs, **fit}, entry.title)
    for entry in (entry for entry in entries if entry.model.group):
        put("", {"group": entry.model.group}, entry.title)
    titles = [entry.title for entry in entries]
    rows = [[*key, *map(found.get, titles)] for key, found in cells.items()]
    return Records(["term", "statistic", *titles], rows)


def _shown(name: str, column: MethodResult, position: int, view: View) -> dict[str, float]:
    values = view.values(column, position)
    names = [name] if len(values) == 1 else [f"{name} low", f"{name} high"]
    return dict(zip(names, values, strict=True))
