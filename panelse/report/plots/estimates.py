"""Plots of a fit: intervals for each term, an event study, or a binned scatter."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from panelse.formula.terms import Part, TermName
from panelse.methods.result import MethodResult
from panelse.regression.results import ModelResult
from panelse.report.plots.canvas import MARKS, add_title, name_rows, panels_for, wrapped
from panelse.report.tables.annotations import headings
from panelse.report.tables.by_model import entries_of, shown_terms
from panelse.report.tables.cells import plain
from panelse.report.tables.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Series(NamedTuple):
    name: str
    model: ModelResult
    column: MethodResult


def draw_fit(figure: "Figure", models: Sequence[ModelResult], view: View) -> None:
    if any(model.binscatter for model in models):
        _draw_binscatter(figure, models, view)
    elif _is_event_study(models, view):
        _draw_event_study(figure, models, view)
    else:
        _draw_intervals(figure, models, view)


def _names(models: Sequence[ModelResult], view: View) -> list[str]:
    """Each model's --heading, or else its number and group. One model needs no name."""
    given = view.display.heading
    if given and len(given) == len(entries := entries_of(models)) > len(models):  # a journal's
        pairs = list(zip(entries, given, strict=True))
        return [next(text for it, text in pairs if it.model is model) for model in models]
    names = headings(models, view)
    if given or len(models) == 1:
        return names
    return [f"({number}) {name}".strip() for number, name in enumerate(names, start=1)]


def _lines(models: Sequence[ModelResult], view: View) -> list[_Series]:
    """One for each model and method. Beside headings, a method that all share is not repeated."""
    each = [(model, it) for model in models for it in model.distinct_columns.values()]
    names = dict(zip(map(id, models), _names(models, view), strict=True))
    if _shared_method(models, view):
        return [_Series(names[id(model)], model, column) for model, column in each]
    joint = ": " if view.display.heading else " "
    return [
        _Series(joint.join(filter(None, [names[id(model)], it.legend(view.label)])), model, it)
        for model, it in each
    ]


def _shared_method(models: Sequence[ModelResult], view: View) -> str:
    methods = {it.legend(view.label) for model in models for it in model.columns.values()}
    return f" ({methods.pop()})" if view.display.heading and len(methods) == 1 else ""


def _title(models: Sequence[ModelResult], view: View) -> str:
    return view.display.title or "; ".join(dict.fromkeys(model.formula for model in models))


def _draw_intervals(figure: "Figure", models: Sequence[ModelResult], view: View) -> None:
    """A panel for each term, and in it a line for each model and method."""
    terms = shown_terms(models, view)
    lines = _lines(models, view)
    height = 0.7 + len(lines) * max(0.26, 0.16 * max(len(it.name) // 36 + 1 for it in lines))
    panels = panels_for(figure, list(map(view.name, terms)), height)
    for panel, term in zip(panels, terms, strict=True):
        panel.axvline(0, color="0.5", linestyle=":", linewidth=1)
        for y, (_, model, column) in enumerate(lines):
            if (position := model.position_of(term)) is not None:
                low, high = column.interval[:, position]
                fill = "black" if low > 0 or high < 0 else "white"
                panel.plot([low, high], [y, y], color="black", marker="|")
                mark = "o" if np.isfinite([low, high]).all() else "x"
                panel.plot(column.estimate[position], y, mark, color="black", markerfacecolor=fill)
        name_rows(panel, [name for name, _, _ in lines])
    add_title(figure, _title(models, view))
    key = "filled: excludes zero · open: includes zero · cross: no interval"
    what = f"Estimates and {view.level * 100:g}% intervals{_shared_method(models, view)}"
    figure.supxlabel(f"{wrapped(what, 80)}\n{key}", fontsize=9)


class _Level(NamedTuple):
    """The level of a C() that a term stands for."""

    stem: TermName  # the term without it
    variable: str
    label: str
    base: str
    is_staggered: bool  # of a sunab()


def _level(model: ModelResult, term: TermName) -> _Level | None:
    """The level of a term's C(), or None unless the term has exactly one."""
    match [part for part in term.parts if part.level is not None]:
        case [Part(written, _, str(variable), str(level))]:
            is_staggered = written not in model.bases  # it has no base level: time −1 is left out
            return _Level(term.stem, variable, level, model.bases.get(written, "-1"), is_staggered)
    return None


def _shown_levels(model: ModelResult, view: View) -> dict[int, _Level]:
    """By their positions among the model's terms. With a sunab(), only its own count."""
    levels = {i: it for i in view.shown(model.terms) if (it := _level(model, model.terms[i]))}
    return {i: it for i, it in levels.items() if it.is_staggered} or levels


def _is_event_study(models: Sequence[ModelResult], view: View) -> bool:
    """Whether a sunab() is shown, or else nothing but the levels of one numeric C()."""
    levels = [level for model in models for level in _shown_levels(model, view).values()]
    labels = [label for level in levels for label in (level.label, level.base)]
    if not all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", label) for label in labels):
        return False
    if any(level.is_staggered for level in levels):
        each = (_shown_levels(model, view).values() for model in models)
        return all(len({level.stem for level in own}) <= 1 for own in each)
    are_all_shown = len(levels) == sum(len(view.shown(model.terms)) for model in models)
    return are_all_shown and len({level.stem.canonical for level in levels}) == 1


def _draw_event_study(figure: "Figure", models: Sequence[ModelResult], view: View) -> None:
    """The dummies of one C() along the axis of its levels, with each method set a little apart."""
    lines = [line for line in _lines(models, view) if _shown_levels(line.model, view)]
    figure.set_size_inches(7.5, 4.0 + 0.2 * -(-len(lines) // 2))
    panel = figure.subplots()
    levels = [level for model in models for level in _shown_levels(model, view).values()]
    times = np.unique([float(label) for level in levels for label in (level.label, level.base)])
    room = min(0.14, 0.7 / len(lines)) * (np.diff(times).min() if len(times) > 1 else 1.0)
    panel.axhline(0, color="0.5", linestyle=":", linewidth=1)
    for number, (name, model, column) in enumerate(lines):
        shown = _shown_levels(model, view)
        at = np.array([float(level.label) for level in shown.values()])
        at += room * (number - (len(lines) - 1) / 2)
        shade, mark = str(0.55 * number / len(lines)), MARKS[number % len(MARKS)]
        panel.vlines(at, *column.interval[:, list(shown)], color=shade, linewidth=1)
        estimates = column.estimate[list(shown)]
        panel.plot(at, estimates, mark, color=shade, markersize=4, label=wrapped(name, 45))
    # Where C() kept all its levels, none is the reference.
    estimated = {
        level.label
        for model in models
        for term in model.terms
        if (level := _level(model, term)) and level.stem.canonical == levels[0].stem.canonical
    }
    if (base := levels[0].base) not in estimated:
        panel.plot(float(base), 0, "o", color="black", markerfacecolor="white", label="reference")
    if len(times) <= 25:
        panel.set_xticks(times, [f"{time:g}".replace("-", "−") for time in times])
    outcomes = ", ".join(dict.fromkeys(view.name(model.outcome) for model in models))
    what = f"estimates and {view.level * 100:g}% intervals{_shared_method(models, view)}"
    panel.set_xlabel(wrapped(view.label(levels[0].stem) or view.name(levels[0].variable), 80))
    panel.set_ylabel(wrapped(f"{outcomes}: {what}", 50))
    add_title(figure, _title(models, view))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)


def _draw_binscatter(figure: "Figure", models: Sequence[ModelResult], view: View) -> None:
    """A panel for each model: the means of its bins, the fitted line, and the slope."""
    pairs = zip(_names(models, view), models, strict=True)
    named = [(name, model, model.binscatter) for name, model in pairs if model.binscatter]
    has_one_outcome = len({model.outcome for _, model, _ in named}) == 1
    panels = panels_for(figure, [name for name, _, _ in named], 3.2, sharey=has_one_outcome)
    for panel, (_, model, points) in zip(panels, named, strict=True):
        ends = np.array([points.x[0], points.x[-1]])
        slope = f"slope {plain(view.amount(points.slope))}".replace("-", "−")
        panel.plot(ends, points.intercept + points.slope * ends, color="0.45", label=slope)
        panel.plot(points.x, points.y, "o", color="black", markersize=4)
        panel.set_xlabel(wrapped(view.name(points.term), 70 if len(named) == 1 else 36))
        if not has_one_outcome or panel.get_position().x0 == panels[0].get_position().x0:
            panel.set_ylabel(wrapped(view.name(model.outcome), 40))
        panel.legend(frameon=False)
    add_title(figure, _title(models, view))
