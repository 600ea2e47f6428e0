"""The layouts of `fit` as rows of numbers at full precision, for CSV."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from panelse.formula.terms import TermName
from panelse.methods.result import MethodResult
from panelse.regression.results import ModelResult
from panelse.report.tables.by_model import Entry, entries_of, shown_terms
from panelse.report.tables.view import View, by_estimate
from panelse.report.writers.csv_json import Records


def _methods_side_by_side(models: Sequence[ModelResult], view: View) -> Records:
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


def _models_side_by_side(models: Sequence[ModelResult], view: View) -> Records:
    """The journal table for CSV: a column for each model, and a row for each term and statistic."""
    entries = entries_of(models)
    cells: dict[tuple[str, str], dict[str, object]] = defaultdict(dict)

    def put(term: str, values: Mapping[str, object], title: str) -> None:
        for name, value in values.items():
            cells[term, name][title] = value

    for term in shown_terms(models, view):
        for entry in entries:
            if (position := entry.model.position_of(term)) is None:
                continue
            put(term, {"estimate": entry.first.estimate[position]}, entry.title)
            for asked, column in entry.columns.items():
                put(term, _shown(asked, column, position, view), entry.title)
    for entry in entries:
        for text, tests in entry.model.tests.items():
            put(f"Wald: {text}", {k: tests[k].statistic for k in entry.columns}, entry.title)
            put(f"p-value: {text}", {k: tests[k].p_value for k in entry.columns}, entry.title)
        put("", {"model": entry.model.formula, **_fit(entry, view)}, entry.title)
    for entry in (entry for entry in entries if entry.model.group):
        put("", {"group": entry.model.group}, entry.title)
    titles = [entry.title for entry in entries]
    rows = [
        [view.name(term) if isinstance(term, TermName) else term, name, *map(found.get, titles)]
        for (term, name), found in cells.items()
    ]
    return Records(["term", "statistic", *titles], rows)


def _models_in_rows(models: Sequence[ModelResult], view: View) -> Records:
    """A row for each model, with each term's estimate and its statistic under each method."""
    entries, terms = entries_of(models), shown_terms(models, view)
    # A term must not take the column of another with its label, or that of a fit statistic.
    taken = ["model", "group", *(name for entry in entries for name in _fit(entry, view))]
    labels = list(map(view.name, terms))
    estimates: list[dict[str, object]] = [{} for _ in entries]
    header = ["model", *(["group"] if any(model.group for model in models) else [])]
    for term, label in zip(terms, labels, strict=True):
        name = label if [*labels, *taken].count(label) == 1 else f"{label} ({term})"
        for row, entry in zip(estimates, entries, strict=True):
            if (position := entry.model.position_of(term)) is not None:
                found = {name: entry.first.estimate[position]}
                for asked, column in entry.columns.items():
                    found |= _shown(f"{name} {asked}", column, position, view)
                row |= found
        header += dict.fromkeys(key for row in estimates for key in row if key not in header)
    for row, entry in zip(estimates, entries, strict=True):
        row |= {"model": entry.model.formula, "group": entry.model.group, **_fit(entry, view)}
        for text, tests in entry.model.tests.items():
            for asked in entry.columns:
                row[f"Wald: {text} {asked}"] = tests[asked].statistic
                row[f"p-value: {text} {asked}"] = tests[asked].p_value
    more = (key for row in estimates for key in row if key != "group")
    return Records.of(list(dict.fromkeys([*header, *more])), estimates)


def _fit(entry: Entry, view: View) -> dict[str, object]:
    if groups := entry.first.groups:
        return {"n_obs": entry.first.n_obs, "mean_r2": groups.mean_r2}
    vif = {"vif": entry.model.vif} if "vif" in view.display.stats else {}
    return {"n_obs": entry.first.n_obs, **entry.model.statistics, **vif}


def _shown(name: str, column: MethodResult, position: int, view: View) -> dict[str, float]:
    values = view.values(column, position)
    names = [name] if len(values) == 1 else [f"{name} low", f"{name} high"]
    return dict(zip(names, values, strict=True))


CSV_LAYOUTS = {
    "methods": _methods_side_by_side,
    "models": _models_side_by_side,
    "rows": _models_in_rows,
}
