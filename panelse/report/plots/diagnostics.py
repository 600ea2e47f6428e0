"""Plots of rejection rates in simulation, and of the persistence of scores."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from panelse.engine.batch import Floats
from panelse.report.plots.canvas import name_rows, panels_for, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_rejections(
    figure: "Figure",
    title: str,
    rates: Mapping[str, Mapping[str, tuple[float, float]]],
    size: float,
) -> None:
    """`rates` holds, by term and method, the rejection rate and its Monte Carlo error."""
    methods = list(next(iter(rates.values())))
    panels = panels_for(figure, list(rates), 0.8 + 0.3 * len(methods), sharex=True)
    reach = 100 * np.nanmax([size, *(r + 2 * e for by in rates.values() for r, e in by.values())])
    for panel, by_method in zip(panels, rates.values(), strict=True):
        rate, error = 100 * np.array([by_method[method] for method in methods]).T
        bars = panel.barh(range(len(methods)), rate, 0.6, xerr=1.96 * error, color="0.75")
        panel.bar_label(bars, fmt="%.1f", padding=3)
        panel.axvline(100 * size, color="black", linestyle="--", linewidth=1)
        panel.set_xlim(0, 1.15 * reach)
        name_rows(panel, methods)
    figure.suptitle(wrapped(title, 60))
    figure.supxlabel(
        f"True nulls rejected (%), with 95% simulation bands\ndashed: the nominal {size * 100:g}%",
        fontsize=9,
    )


def draw_autocorrelations(
    figure: "Figure", title: str, series: Mapping[str, Floats], band: float
) -> None:
    for panel, values in zip(panels_for(figure, list(series), 2.0), series.values(), strict=True):
        lags = np.arange(1, len(values) + 1)
        panel.axhspan(-band, band, color="0.88")
        panel.axhline(0, color="black", linewidth=0.8)
        panel.vlines(lags, 0, values, color="black")
        panel.plot(lags, values, "o", color="black")
        panel.set(ylim=(-1, 1), xlim=(0.5, len(values) + 0.5), xticks=lags)
    figure.suptitle(wrapped(title, 60))
    figure.supylabel("Autocorrelation of period scores", fontsize=9)
    figure.supxlabel("Lag\ngrey: where 95% would lie without persistence", fontsize=9)
