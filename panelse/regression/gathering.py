"""Gathers all that a report needs of a fitted model: results, tests, counts and notes."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from panelse.common.messages import Note
from panelse.engine.batch import Dimension
from panelse.errors import DataError
from panelse.formula.restrictions import Hypothesis
from panelse.formula.terms import TermName
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.degenerate.notes import find_degenerate
from panelse.methods.persistence import CommonShocks
from panelse.methods.running import MethodResults, cautions, run_methods
from panelse.postestimation.effective_clusters import find_concentrated
from panelse.postestimation.first_stage import first_stage_statistics
from panelse.postestimation.wald import run_tests
from panelse.regression.results import ModelResult
from panelse.sample.design import Design
from panelse.sample.parsed_options import ParsedOptions


def estimate(
    context: Context,
    formula: str,
    setup: ParsedOptions,
    methods: Sequence[Method],
    hypotheses: Sequence[Hypothesis] = (),
) -> ModelResult:
    return gather(context, infer(context, methods), formula, setup, hypotheses)


def infer(context: Context, methods: Sequence[Method]) -> MethodResults:
    """Runs the methods, and sums in the same pass what the note on persistent shocks needs."""
    shocks = CommonShocks.behind(context, methods)
    return run_methods(context, methods, shocks.blocks if shocks else ())


def gather(
    context: Context,
    by_method: MethodResults,
    formula: str,
    setup: ParsedOptions,
    hypotheses: Sequence[Hypothesis],
) -> ModelResult:
    """Runs the tests, and keeps plain values only, so that the rows can be freed."""
    sample, fit, design = context.sample, context.fit, context.sample.design
    columns, ran, left_out = by_method
    terms, shocks = context.derived.terms, CommonShocks.behind(context, ran)
    tests, untested = run_tests(context, by_method, hypotheses)
    first_stage_f, f_by_method, on_instruments = first_stage_statistics(context, ran)
    columns = {asked: replace(c, first_stage_f=f_by_method[asked]) for asked, c in columns.items()}
    notes = [*sample.notes, *fit.notes, *context.derived.notes, *left_out]
    notes += [note for column in columns.values() for note in column.notes]
    notes += untested + (cautions(context, ran) if terms else [])
    notes += on_instruments

    pooled = [it for method in ran if not columns[method.label].groups for it in method.clusters]

    def counts(dimensions: Iterable[Dimension]) -> dict[TermName, int]:
        return {_named(design, it): context.count(it) for it in dimensions}

    return ModelResult(
        formula=formula,
        outcome=design.outcome,
        variables=context.derived.variables,
        terms=terms,
        bases=_bases(design),
        columns=columns,
        tests=tests,
        n_obs=context.n,
        dropped=sample.dropped,
        clusters=counts([*sample.panel.clusters, *(d for m in ran for d in m.clusters)]),
        effects=counts(design.absorbed),
        period=sample.unit,
        statistics=fit.statistics,
        first_stage_f=first_stage_f,
        notes=tuple(dict.fromkeys(notes)),
        setup=setup,
        estimator=_estimator(context),
        outcome_mean=_outcome_mean(context),
        rmse=fit.rmse,
        group=sample.group,
        concentrated=find_concentrated(context, dict.fromkeys([*sample.panel.clusters, *pooled])),
        degenerate=find_degenerate(context, ran, columns) if terms else [],
        few_periods=shocks.few(context) if shocks and terms else {},
        slopes=context.derived.slopes,
        vif=fit.problem.largest_vif(),
    )


def enforce_strict(notes: Iterable[Note], shown: Collection[str] = ()) -> None:
    """Raises an error for any note of a loss, as --strict asks. Hidden terms do not count."""
    counting = (note for note in notes if not note.terms or set(note.terms) & set(shown))
    if losses := [note.text for note in counting if note.loss]:
        raise DataError("Stopped by --strict. " + " ".join(losses))


def _named(design: Design, dimension: Dimension) -> TermName:
    for slopes in design.slopes:
        if dimension in slopes.variables:
            return TermName.of_dimension(slopes.effect, slopes.variables[dimension])
    return TermName.of_dimension(dimension)


def _estimator(context: Context) -> str:
    title = context.modelling.kind.title
    return "2SLS" if title == "OLS" and context.fit.first_stages else title


def _outcome_mean(context: Context) -> float:
    """The mean of the outcome, with the offset that a linear model subtracted added back."""
    moments = context.sample.moments
    if context.fit.likelihood or not context.sample.design.has_offset:
        return float(moments.mean[-1])
    offsets = context.rows.fold(lambda batch: float(np.sum(batch.row_weights() * batch.offset)))
    return float(moments.mean[-1] + offsets / moments.weight)


def _bases(design: Design) -> dict[str, str]:
    return {factor: design.labels[factor][code] for factor, code in design.bases.items()}
