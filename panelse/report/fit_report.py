"""The contents of `fit`: models side by side, for print and for other programs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

from panelse.common.messages import Note
from panelse.methods.result import MethodResult
from panelse.options import Display
from panelse.regression.results import DIFFERENCE, ModelResult
from panelse.report.contents import Contents
from panelse.report.tables.annotations import headings, own_rows
from panelse.report.tables.by_method import method_grids
from panelse.report.tables.by_model import entries_of, model_grid
from panelse.report.tables.by_row import row_grid
from panelse.report.tables.csv_layouts import CSV_LAYOUTS
from panelse.report.tables.grid import Exhibit, joined
from panelse.report.tables.view import View
from panelse.report.writers import csv_json
from panelse.report.writers.csv_json import Records

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

_VALUES = ("estimate", "std_error", "statistic", "df", "p_value", "conf_low", "conf_high")
_OF_TESTS = ("statistic", "restrictions", "df", "p_value")
TIDY = ("model", "term", "method", *_VALUES, "n_obs")


def fit_contents(models: Sequence[ModelResult], view: View, notes: Sequence[Note] = ()) -> Contents:
    """The contents of a table of models. `notes` are those that concern no single model."""
    view.check(name for model in models for name in model.variables)
    # A --row or --heading of the wrong length is an error in every format.
    own_rows(in_columns(models, view.display), view)
    headings(in_columns(models, view.display), view)
    shown, stats = as_reported(models, view), view.display.stats
    return Contents(
        exhibits=partial(_exhibits, shown, view),
        records=partial(_records, shown, view),
        document=partial(_document, shown, "vif" in stats),
        notes=[*_merged_notes(shown), *dict.fromkeys(note.text for note in notes)],
        plot=partial(_draw, models, view),
        laid_out_csv=partial(_table_csv, shown, view),
        takes=["stats"] if {"f", "vif"}.intersection(stats) else [],
        models=models,
        view=view,
        general_notes=notes,
    )


def as_reported(models: Sequence[ModelResult], view: View) -> Sequence[ModelResult]:
    return [it.testing_all_slopes() for it in models] if "f" in view.display.stats else models


def _exhibits(models: Sequence[ModelResult], view: View) -> Sequence[Exhibit]:
    display = view.display
    if display.layout == "methods":
        grids = method_grids(models, view)
    else:
        grids = [(model_grid if display.layout == "models" else row_grid)(models, view)]
    if display.title:
        return [joined(grids, display.title, display.note)]
    return [joined([grid], None, display.note) for grid in grids]


def _records(models: Sequence[ModelResult], view: View) -> Records:
    has_groups = any(model.group for model in models)
    rows = [
        [*row, model.group] if has_groups else row
        for model in models
        for row in tidy_rows(model, view)
    ]
    return Records([*TIDY, "group"] if has_groups else TIDY, rows)


def _table_csv(models: Sequence[ModelResult], view: View) -> str:
    return csv_json.to_csv(CSV_LAYOUTS[view.display.layout](models, view))


def _document(models: Sequence[ModelResult], with_vif: bool) -> Mapping[str, object]:
    """The JSON document. A model lists its own options if they differ from the first model's."""
    options, documents = _options_document(models[0]), []
    for model in models:
        documents.append(_model_document(model))
        if model.group:
            documents[-1]["group"] = model.group
        if with_vif:
            documents[-1]["vif"] = model.vif
        if model.binscatter:
            documents[-1]["binscatter"] = model.binscatter._asdict()
        if (own := _options_document(model)) != options:
            documents[-1]["options"] = own
    return {"options": options, "models": documents}


def _draw(models: Sequence[ModelResult], view: View, canvas: "Canvas") -> None:
    from panelse.report.plots.estimates import draw_fit

    draw_fit(canvas, models, view)


def in_columns(models: Sequence[ModelResult], display: Display) -> Sequence[ModelResult]:
    """The model of each column that takes a heading. In a journal's table, one may have two."""
    return [entry.model for entry in entries_of(models)] if display.layout != "methods" else models


def tidy_rows(model: ModelResult, view: View) -> Iterator[list[object]]:
    columns = model.distinct_columns
    for position in view.shown(model.terms):
        for column in columns.values():
            values = _values(column, position).values()
            yield [model.formula, model.terms[position], column.method, *values, column.n_obs]
    for text, tests in model.tests.items():
        for asked, column in columns.items():
            test = tests[asked]
            found = {"statistic": test.statistic, "df": test.df, "p_value": test.p_value}
            yield [model.formula, text, column.method, *map(found.get, _VALUES), column.n_obs]


def _merged_notes(models: Sequence[ModelResult]) -> Iterator[str]:
    """Each note once. One that does not hold for every model names those that it is about."""
    formulas = {model.number: model.formula for model in models}
    is_told_by_formula = len(set(formulas.values())) == len(formulas)

    def name(model: ModelResult) -> str:
        if model.group and len({it.formula for it in models}) == len(formulas) == 1:
            return model.group
        lead = model.formula if is_told_by_formula else f"column {model.number}"
        return f"{lead}, {model.group}" if model.group else lead

    for note in dict.fromkeys(note for model in models for note in model.notes):
        about = [model for model in models if note in model.notes]
        # A difference is of the groups' rows, so what holds for all of those holds for it.
        others = [it for it in models if note not in it.notes and it.group != DIFFERENCE]
        yield f"{note.text} [{'; '.join(map(name, about))}]" if others else note.text


def _options_document(model: ModelResult) -> dict[str, object]:
    return model.options.as_keywords() | {"lags": model.options.inference.default_lags}


def _values(column: MethodResult, position: int) -> dict[str, object]:
    values = [column.estimate[position], column.std_error[position], column.statistic[position]]
    values += [column.df_of(position), column.p_value[position], *column.interval[:, position]]
    return dict(zip(_VALUES, values, strict=True))


def _model_document(model: ModelResult) -> dict[str, object]:
    def method(asked: str, column: MethodResult) -> dict[str, object]:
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
                {"hypothesis": text, **{name: getattr(test, name) for name in _OF_TESTS}}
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
