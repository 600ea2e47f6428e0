"""Plots in black and grey, told apart by position and shape and never by colour."""

import io
import logging
import os
import re
import tempfile
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from panelse.common.messages import printable
from panelse.engine.batch import Floats
from panelse.errors import UsageError, import_extra
from panelse.formula.terms import Part, TermName
from panelse.methods.result import MethodResult
from panelse.regression.results import ModelResult
from panelse.report.tables.by_model import shown_terms
from panelse.report.tables.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = 24
_MARKS = "os^Dv<>p"
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "text.parse_math": False,  # a $ in a name is a dollar
    "text.usetex": False,
    "svg.hashsalt": "panelse",  # so that a rerun gives the same bytes
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def _cache_folder() -> Iterator[None]:
    """Gives matplotlib a cache folder.

    Without a home folder it would warn, and leave one behind.
    """
    if "MPLCONFIGDIR" in os.environ or os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        yield
        return
    with tempfile.TemporaryDirectory(prefix="panelse-") as folder:
        os.environ["MPLCONFIGDIR"] = os.fspath(Path(folder))
        try:
            yield
        finally:
            del os.environ["MPLCONFIGDIR"]


def to_image(draw: Callable[["Figure"], None], format: str) -> bytes:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    image = io.BytesIO()
    with _cache_folder(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        matplotlib = import_extra("matplotlib", "plot", "Drawing a plot")
        with matplotlib.rc_context(_STYLE):
            figure = import_extra("matplotlib.figure", "plot", "").Figure(layout="constrained")
            draw(figure)
            figure.savefig(image, format=format, dpi=150, metadata=_UNDATED.get(format))
    return image.getvalue()


def _text(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width)


def _panels(
    figure: "Figure", titles: Sequence[str], height: float, sharex: bool = False
) -> list["Axes"]:
    if not 0 < len(titles) <= _PANELS:
        raise UsageError(f"A plot shows from 1 to {_PANELS} terms. Choose them with --keep.")
    across = 2 if len(titles) == 4 else min(len(titles), 3)
    down = -(-len(titles) // across)
    figure.set_size_inches(max(5.5, 2.0 + 2.6 * across), 0.8 + down * height)
    axes = list(figure.subplots(down, across, squeeze=False, sharey=True, sharex=sharex).flat)
    for spare in axes[len(titles) :]:
        spare.remove()
    for panel, title in zip(axes, titles, strict=False):
        panel.set_title(_text(title, 30), fontweight="bold")
        panel.locator_params(axis="x", nbins=4)
    return axes[: len(titles)]


def _name_rows(panel: "Axes", names: Sequence[str]) -> None:
    panel.set_yticks(range(len(names)), [_text(name, 40) for name in names])
    panel.set_ylim(len(names) - 0.5, -0.5)


class _Series(NamedTuple):
    name: str
    model: ModelResult
    column: MethodResult


def _lines(models: Sequence[ModelResult]) -> list[_Series]:
    lines = []
    for number, model in enumerate(models, start=1):
        lead = f"({number}) {model.heading}".strip() + " " if len(models) > 1 else ""
        lines += [_Series(lead + it.legend(), model, it) for it in model.distinct_columns.values()]
    return lines


def _title(models: Sequence[ModelResult], view: View) -> str:
    return view.display.title or "; ".join(dict.fromkeys(model.formula for model in models))


def draw_intervals(figure: "Figure", models: Sequence[ModelResult], view: View) -> None:
    """A panel for each term, and in it a line for each model and method."""
    terms = shown_terms(models, view)
    lines = _lines(models)
    panels = _panels(figure, list(map(view.name, terms)), 0.7 + 0.26 * len(lines))
    for panel, term in zip(panels, terms, strict=True):
        panel.axvline(0, color="0.5", linestyle=":", linewidth=1)
        for y, (_, model, column) in enumerate(lines):
            if (position := model.position_of(term)) is not None:
                low, high = column.interval[:, position]
                fill = "black" if low > 0 or high < 0 else "white"
                panel.plot([low, high], [y, y], color="black", marker="|")
                mark = "o" if np.isfinite([low, high]).all() else "x"
                panel.plot(column.estimate[position], y, mark, color="black", markerfacecolor=fill)
        _name_rows(panel, [name for name, _, _ in lines])
    figure.suptitle(_text(_title(models, view), 80))
    key = "filled: excludes zero · open: includes zero · cross: no interval"
    figure.supxlabel(f"Estimates and {view.level * 100:g}% intervals\n{key}", fontsize=9)


class _Level(NamedTuple):
    """The level of a C() that a term stands for."""

    stem: str  # the term without it, in canonical form
    variable: str
    label: str
    base: str


def _level(model: ModelResult, term: TermName) -> _Level | None:
    """The level of a term's C(), or None unless the term has exactly one."""
    match [part for part in term.parts if part.level is not None]:
        case [Part(written, _, str(variable), str(level))]:
            return _Level(term.stem.canonical, variable, level, model.bases[written])
    return None


def _shown_levels(model: ModelResult, view: View) -> list[_Level]:
    return [level for i in view.shown(model.terms) if (level := _level(model, model.terms[i]))]


def is_event_study(models: Sequence[ModelResult], view: View) -> bool:
    """Whether the terms shown are the levels of one numeric C()."""
    levels = [level for model in models for level in _shown_levels(model, view)]
    labels = [label for level in levels for label in (level.label, level.base)]
    is_numeric = all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", label) for label in labels)
    are_all_shown = len(levels) == sum(len(view.shown(model.terms)) for model in models)
    return are_all_shown and len({level.stem for level in levels}) == 1 and is_numeric


def draw_event_study(figure: "Figure", models: Sequence[ModelResult], view: View) -> None:
    """The dummies of one C() along the axis of its levels, with each method set a little apart."""
    lines = _lines(models)
    figure.set_size_inches(7.5, 4.0 + 0.2 * -(-len(lines) // 2))
    panel = figure.subplots()
    levels = [level for model in models for level in _shown_levels(model, view)]
    times = np.unique([float(label) for level in levels for label in (level.label, level.base)])
    room = min(0.14, 0.7 / len(lines)) * (np.diff(times).min() if len(times) > 1 else 1.0)
    panel.axhline(0, color="0.5", linestyle=":", linewidth=1)
    for number, (name, model, column) in enumerate(lines):
        positions = view.shown(model.terms)
        at = np.array([float(level.label) for level in _shown_levels(model, view)])
        at += room * (number - (len(lines) - 1) / 2)
        shade, mark = str(0.55 * number / len(lines)), _MARKS[number % len(_MARKS)]
        panel.vlines(at, *column.interval[:, positions], color=shade, linewidth=1)
        panel.plot(
            at, column.estimate[positions], mark, color=shade, markersize=4, label=_text(name, 45)
        )
    # Where C() kept all its levels, none is the reference.
    estimated = {
        level.label
        for model in models
        for term in model.terms
        if (level := _level(model, term)) and level.stem == levels[0].stem
    }
    if (base := levels[0].base) not in estimated:
        panel.plot(float(base), 0, "o", color="black", markerfacecolor="white", label="reference")
    if len(times) <= 25:
        panel.set_xticks(times, [f"{time:g}".replace("-", "−") for time in times])
    outcomes = ", ".join(dict.fromkeys(view.name(model.outcome) for model in models))
    panel.set_xlabel(_text(view.name(levels[0].variable), 80))
    panel.set_ylabel(_text(f"{outcomes}: estimates and {view.level * 100:g}% intervals", 50))
    figure.suptitle(_text(_title(models, view), 90))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)


def draw_rejections(
    figure: "Figure",
    title: str,
    rates: Mapping[str, Mapping[str, tuple[float, float]]],
    size: float,
) -> None:
    """`rates` holds, by term and method, the rejection rate and its Monte Carlo error."""
    methods = list(next(iter(rates.values())))
    panels = _panels(figure, list(rates), 0.8 + 0.3 * len(methods), sharex=True)
    reach = 100 * np.nanmax([size, *(r + 2 * e for by in rates.values() for r, e in by.values())])
    for panel, by_method in zip(panels, rates.values(), strict=True):
        rate, error = 100 * np.array([by_method[method] for method in methods]).T
        bars = panel.barh(range(len(methods)), rate, 0.6, xerr=1.96 * error, color="0.75")
        panel.bar_label(bars, fmt="%.1f", padding=3)
        panel.axvline(100 * size, color="black", linestyle="--", linewidth=1)
        panel.set_xlim(0, 1.15 * reach)
        _name_rows(panel, methods)
    figure.suptitle(_text(title, 60))
    figure.supxlabel(
        f"True nulls rejected (%), with 95% simulation bands\ndashed: the nominal {size * 100:g}%",
        fontsize=9,
    )


def draw_autocorrelations(
    figure: "Figure", title: str, series: Mapping[str, Floats], band: float
) -> None:
    for panel, values in zip(_panels(figure, list(series), 2.0), series.values(), strict=True):
        lags = np.arange(1, len(values) + 1)
        panel.axhspan(-band, band, color="0.88")
        panel.axhline(0, color="black", linewidth=0.8)
        panel.vlines(lags, 0, values, color="black")
        panel.plot(lags, values, "o", color="black")
        panel.set(ylim=(-1, 1), xlim=(0.5, len(values) + 0.5), xticks=lags)
    figure.suptitle(_text(title, 60))
    figure.supylabel("Autocorrelation of period scores", fontsize=9)
    figure.supxlabel("Lag\ngrey: where 95% would lie without persistence", fontsize=9)
