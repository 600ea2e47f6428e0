"""The result of `fit`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from panelse.engine.batch import Floats
from panelse.errors import UsageError
from panelse.methods.column import Column
from panelse.options import Options
from panelse.report.by_method import method_grid
from panelse.report.by_model import entries_of, model_grid, shown_terms
from panelse.report.grid import Grid
from panelse.report.machine import Records
from panelse.report.report import Report
from panelse.report.view import View, by_estimate
from panelse.results import ModelResult
from panelse.wording import Note, quoted, suggestion

TIDY = ["model", "term", "method", "estimate", "std_error", "statistic", "df", "p_value"]
TIDY += ["conf_low", "conf_high", "n_obs"]


class FitReport(Report):
    def __init__(
        self, models: Sequence[ModelResult], options: Options, view: View, notes: Sequence[Note]
    ):
        self._models, self._options, self._view = models, options, view
        self._view.check(models)
        self.notes = [*_merged_notes(models), *(note.text for note in notes)]

    def terms(self, model: int = 0) -> tuple[str, ...]:
        """The terms of one model, in the order of `vcov`."""
        return self._models[model].terms

    def vcov(self, method: str, model: int = 0) -> Floats:
        """The covariance matrix under one method, spelled as in `tidy()`."""
        asked = self._models[model].columns
        columns = {**{column.method: column for column in asked.values()}, **asked}
        if method not in columns:
            raise UsageError(f"{quoted(method)} was not run. {suggestion(method, columns)}")
        if (covariance := columns[method].covariance) is None:
            raise UsageError(f"{method} works term by term, and has no covariance matrix.")
        return covariance.copy()

    def _grids(self) -> Sequence[Grid]:
        if self._options.display.layout == "models":
            return [model_grid(self._models, self._view, self._options)]
        return [method_grid(model, self._view, self._options) for model in self._models]

    def _tidy(self) -> Records:
        rows: list[list[Any]] = []
        for model in self._models:
            columns = model.distinct_columns
            for place in self._view.shown(model.terms):
                for column in columns.values():
                    values = _values(column, place).values()
                    rows.append(
                        [model.formula, model.terms[place], column.method, *values, column.n_obs]
                    )
            for text, tests in model.tests.items():
                for asked, column in columns.items():
                    test = tests[asked]
                    figures = [None, None, test.statistic, test.df, test.p_value, None, None]
                    rows.append([model.formula, text, column.method, *figures, column.n_obs])
        return TIDY, rows

    def _side_by_side(self) -> Records:
        if self._options.display.layout == "models":
            return self._models_side_by_side()
        rows = [row for model in self._models for row in self._method_rows(model)]
        header = list(dict.fromkeys(["term", *(name for row in rows for name in row)]))
        header.sort(key=lambda name: name != "model")
        return header, [[row.get(name) for name in header] for row in rows]

    def _shown(self, name: str, column: Column, place: int) -> dict[str, float]:
        values = self._view.values(column, place)
        names = [name] if len(values) == 1 else [f"{name} low", f"{name} high"]
        return dict(zip(names, values, strict=True))

    def _method_rows(self, model: ModelResult) -> Iterator[dict[str, Any]]:
        lead = {"model": model.formula} if len(self._models) > 1 else {}
        for place in self._view.shown(model.terms):
            row: dict[str, Any] = {**lead, "term": self._view.name(model.terms[place])}
            for dimension, columns in by_estimate(model).items():
                for column in columns.values():
                    row[f"estimate by {dimension}" if dimension else "estimate"] = column.estimate[
                        place
                    ]
                    row |= self._shown(column.method, column, place)
            yield row
        suffix = " low" if self._options.display.show == "ci" else ""
        for text, tests in model.tests.items():
            by_method = {c.method + suffix: tests[k] for k, c in model.distinct_columns.items()}
            yield {**lead, "term": f"Wald: {text}"} | {m: t.statistic for m, t in by_method.items()}
            yield {**lead, "term": f"p-value: {text}"} | {
                m: t.p_value for m, t in by_method.items()
            }

    def _models_side_by_side(self) -> Records:
        entries = entries_of(self._models)
        cells: dict[tuple[str, str], dict[str, Any]] = {}

        def put(term: str, values: Mapping[str, Any], title: str) -> None:
            for name, value in values.items():
                cells.setdefault((term, name), {})[title] = value

        for term in shown_terms(self._models, self._view):
            for entry in (entry for entry in entries if term in entry.model.terms):
                place, name = entry.model.terms.index(term), self._view.name(term)
                put(name, {"estimate": entry.first.estimate[place]}, entry.title)
                for asked, column in entry.columns.items():
                    put(name, self._shown(asked, column, place), entry.title)
        for entry in entries:
            model, groups = entry.model, entry.first.groups
            for text, tests in model.tests.items():
                put(f"Wald: {text}", {k: tests[k].statistic for k in entry.columns}, entry.title)
                put(f"p-value: {text}", {k: tests[k].p_value for k in entry.columns}, entry.title)
            fit = {"mean_r2": groups.mean_r2} if groups else model.statistics
            put("", {"model": model.formula, "n_obs": entry.first.n_obs, **fit}, entry.title)
        titles = [entry.title for entry in entries]
        rows = [[*key, *map(found.get, titles)] for key, found in cells.items()]
        return ["term", "statistic", *titles], rows

    def _document(self) -> Mapping[str, Any]:
        options = self._options.as_keywords() | {"lags": self._options.inference.default_lags}
        return {"options": options, "models": list(map(_model_document, self._models))}

    def _draw(self, figure: Any) -> None:
        from panelse.report.plots import draw_event_study, draw_intervals, is_event_study

        draw = draw_event_study if is_event_study(self._models, self._view) else draw_intervals
        draw(figure, self._models, self._view)


def _merged_notes(models: Sequence[ModelResult]) -> Iterator[str]:
    """A note that does not hold for every model names those that it is about."""
    for note in dict.fromkeys(note for model in models for note in model.notes):
        about = [model.formula for model in models if note in model.notes]
        yield note.text if len(about) == len(models) else f"{note.text} [{'; '.join(about)}]"


def _values(column: Column, place: int) -> dict[str, Any]:
    values = [column.estimate[place], column.std_error[place], column.statistic[place]]
    values += [column.df_of(place), column.p_value[place], *column.interval[:, place]]
    return dict(zip(TIDY[3:-1], values, strict=True))


def _model_document(model: ModelResult) -> dict[str, Any]:
    def method(asked: str, column: Column) -> dict[str, Any]:
        tests = {text: by_method[asked] for text, by_method in model.tests.items()}
        return {
            "method": column.method,
            "n_obs": column.n_obs,
            "results": [{"term": term, **_values(column, i)} for i, term in enumerate(model.terms)],
            "vcov": column.covariance,
            "repaired": column.repaired,
            "first_stage_f": column.first_stage_f,
            "groups": column.groups and asdict(column.groups),
            "resampling": column.details or None,
            "tests": [
                {"hypothesis": text, **asdict(test), "p_value": test.p_value}
                for text, test in tests.items()
            ],
        }

    return {
        "model": model.formula,
        "terms": model.terms,
        "n_obs": model.n_obs,
        "dropped_rows": model.dropped,
        "clusters": model.clusters,
        "effects": model.effects,
        "lag_unit": model.period,
        "statistics": model.statistics,
        "first_stage_f": model.first_stage_f,
        "methods": [method(*item) for item in model.distinct_columns.items()],
        "notes": [note.text for note in model.notes],
    }
