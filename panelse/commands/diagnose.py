"""The report of `diagnose`: the dependence in a user's own model, and what to do about it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np

from panelse.commands.check_terms import KnownTerms, check_patterns
from panelse.commands.methods import robustness_grid
from panelse.commands.session import needs_of, open_sampler
from panelse.commands.unused_options import unused_by_methods, unused_in_sample
from panelse.common.messages import listed
from panelse.common.records import record
from panelse.diagnostics.advice import advise
from panelse.diagnostics.dependence import Clustering, Dependence, Persistence
from panelse.engine.batch import dimension_name
from panelse.errors import DataError, UsageError
from panelse.formula.parser import parse_formula
from panelse.formula.terms import TermName
from panelse.formula.tree import Formula
from panelse.methods.catalogue import METHODS, choose_methods, parse_methods
from panelse.methods.cluster import Cluster
from panelse.methods.context import Context
from panelse.options import Options
from panelse.panel.roles import Panel
from panelse.postestimation.maps import with_maps
from panelse.regression.gathering import enforce_strict, estimate
from panelse.regression.results import ModelResult
from panelse.report.contents import Contents
from panelse.report.tables.by_method import method_grid
from panelse.report.tables.cells import Cell, figure, probability
from panelse.report.tables.grid import Grid
from panelse.report.tables.view import View
from panelse.report.writers.csv_json import Records
from panelse.sample.parsed_options import ParsedOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

TIDY = ["dimension", "term", "statistic", "lag", "value"]
_BY_TERM = ("correlation", "moulton", "inflation", "p_value", "effective_clusters")
_COMPARED = ("white", "nw", "cluster", "thompson", "block-jackknife", "fm", "fm-nw", "z2", "fm-i")


@record
class _Diagnosis:
    model: ModelResult
    panel: Panel
    terms: Sequence[TermName]  # those that the figures are of
    clusterings: Sequence[Clustering]
    persistence: Persistence | None  # if there is a time column


def diagnose_model(data: object, formula: str, options: Options) -> Contents:
    setup = ParsedOptions.of(options)
    parsed = parse_formula(formula, setup.names)
    view = View.of(options.display, [setup])
    check_patterns([KnownTerms.of_model(parsed, options.modelling)], view)
    found = _measure(data, parsed, setup)
    view.check(found.model.variables)
    if options.execution.strict:
        enforce_strict(found.model.notes, view.as_kept(found.model.terms))
    return _report(found, view, options)


def _measure(data: object, formula: Formula, setup: ParsedOptions) -> _Diagnosis:
    """Fits the model, and looks at its scores by the clusters or else by entity and time."""
    options = setup.options
    requests = parse_methods(options)
    with open_sampler(data, setup) as sampler:
        panel = sampler.panel
        roles = tuple(filter(None, [panel.entity, panel.time]))
        if not (dimensions := panel.clusters or roles):
            raise UsageError(
                "diagnose needs to know the dimensions of the panel. Pass --cluster firm year."
            )
        methods, _ = choose_methods(requests, panel, options.inference)
        needs = needs_of(methods, (*dimensions, *roles), periods=panel.time is not None)
        sample = sampler.sample(formula, needs)
        context = with_maps(formula, Context.fitting(sample, options.modelling, options.inference))
        model = estimate(context, formula.text, setup, methods)
        unused = [*unused_in_sample(sampler, [formula]), *unused_by_methods(options, methods)]
        model = replace(model, notes=(*model.notes, *unused))
        Cluster(dimensions).prepared(context)  # refuses a dimension with one group
        dependence = Dependence(context, dimensions)
        clusterings = [dependence.clustering(dimension) for dimension in dimensions]
        periods = sample.panel.periods
        persistence = dependence.persistence(periods, panel.entity) if periods else None
    return _Diagnosis(model, panel, dependence.terms, clusterings, persistence)


def _report(found: _Diagnosis, view: View, options: Options) -> Contents:
    """The model's table, then each dimension's diagnostics, the persistence, and the advice."""
    terms, persistence = found.terms, found.persistence
    shown = {str(terms[position]): position for position in view.shown(terms)}
    model = found.model.noting_weaknesses(view.as_kept(found.model.terms))
    grids = [method_grid(model, view)]
    records: list[list[object]] = []
    for clustering in found.clusterings:
        grids += [_cluster_grid(clustering, shown), _effective_grid(clustering, shown)]
        records += _cluster_records(clustering, shown)
    if persistence:
        time = dimension_name(found.panel.time or ())
        grids.append(_persistence_grid(time, persistence, shown))
        records += _persistence_records(time, persistence, shown)
    advice = advise(terms, found.clusterings, persistence, found.panel, options.inference)
    grids.append(robustness_grid(METHODS[name] for name in _COMPARED))
    grids.append(Grid(f"Advice: report {advice.method}", (), (), advice.reasons))

    def plot(canvas: "Canvas") -> None:
        from panelse.report.plots.diagnostics import draw_autocorrelations

        if persistence is None:
            raise DataError("The plot shows autocorrelations, so it needs --time COLUMN.")
        series = {term: persistence.scores[position] for term, position in shown.items()}
        draw_autocorrelations(canvas, model.formula, series, _band(persistence))

    facts = {"model": model.formula, "advice": asdict(advice), "options": options.as_keywords()}
    notes = [note.text for note in model.notes]
    return Contents.of(grids, Records(TIDY, records), facts, notes, plot)


def _sizes(found: Clustering) -> dict[str, float]:
    smallest, median, largest = np.quantile(found.sizes, [0, 0.5, 1])
    return {
        "clusters": len(found.sizes),
        "min_size": smallest,
        "median_size": median,
        "max_size": largest,
    }


def _cluster_grid(found: Clustering, shown: dict[str, int]) -> Grid:
    rows: list[Sequence[Cell]] = [
        [
            term,
            figure(found.correlation[i], 3),
            figure(found.moulton[i], 2),
            figure(found.inflation[i], 2),
            probability(found.p_value[i]),
        ]
        for term, i in shown.items()
    ]
    rows.append(["Residual", figure(found.residual_correlation, 3), "", "", ""])
    headings = [("", "Regressor"), ("", "Correlation"), ("Variance inflation", "Moulton")]
    headings += [("Variance inflation", "measured"), ("White's test", "p-value")]
    clusters, smallest, median, largest = _sizes(found).values()
    footer = (
        f"{clusters:,} clusters of {smallest:,.0f} to {largest:,.0f} rows, median {median:,.0f}"
    )
    footer += f" · most rows in {listed(found.longest)}"
    return Grid(f"Within {dimension_name(found.dimension)}", headings, [rows], [footer])


def _effective_grid(found: Clustering, shown: dict[str, int]) -> Grid:
    rows = [
        [
            term,
            figure(found.effective_clusters[i], 1),
            *(f"{label} ({share:.1%})" for label, share in found.largest[i].items()),
        ]
        for term, i in shown.items()
    ]
    ranks = [("Largest clusters, by share of variation", it) for it in ("first", "second", "third")]
    headings = [("", "Regressor"), ("", "Effective"), *ranks[: len(found.sizes)]]
    return Grid(f"Effective clusters of {dimension_name(found.dimension)}", headings, [rows])


def _cluster_records(found: Clustering, shown: dict[str, int]) -> Iterator[list[object]]:
    name = dimension_name(found.dimension)
    overall = _sizes(found) | {"residual_correlation": found.residual_correlation}
    for statistic, value in overall.items():
        yield [name, None, statistic, None, float(value)]
    for term, position in shown.items():
        for statistic in _BY_TERM:
            yield [name, term, statistic, None, getattr(found, statistic)[position]]
        for label, share in found.largest[position].items():
            yield [name, term, f"share[{label}]", None, share]


def _persistence_grid(time: str, found: Persistence, shown: dict[str, int]) -> Grid:
    lags = [("Lag", str(lag)) for lag in range(1, found.scores.shape[1] + 1)]
    rows = [
        [term, figure(found.effective_periods[i], 1), *(figure(it, 2) for it in found.scores[i])]
        for term, i in shown.items()
    ]
    footer = f"Without persistence, 95% of these lie within ±{_band(found):.2f}"
    footer += f" · {found.periods:,} periods in all"
    title = f"Autocorrelation of the scores summed by {time}"
    return Grid(title, [("", "Regressor"), ("Effective", "periods"), *lags], [rows], [footer])


def _persistence_records(
    time: str, found: Persistence, shown: dict[str, int]
) -> Iterator[list[object]]:
    for term, position in shown.items():
        for lag, value in enumerate(found.scores[position], start=1):
            yield [time, term, "score_autocorrelation", lag, value]
        yield [time, term, "effective_periods", None, found.effective_periods[position]]


def _band(found: Persistence) -> float:
    """White noise has 95% of its autocorrelations within ±1.96/√T."""
    return 1.96 / math.sqrt(found.periods)
