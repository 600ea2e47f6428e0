"""From a fitted model to its results under each method."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.engine.batch import Dimension, dimension_name
from panelse.errors import DataError, NotApplicableError
from panelse.formula.restrictions import Hypothesis
from panelse.formula.tree import Formula, columns_in
from panelse.methods.cluster import Cluster
from panelse.methods.column import Column
from panelse.methods.context import Context
from panelse.methods.delta import for_margins
from panelse.methods.fama_macbeth import FamaMacBeth
from panelse.methods.independent import White
from panelse.methods.method import Method
from panelse.methods.running import advice, run_methods
from panelse.methods.wald import Wald, wald
from panelse.models.first_stage import first_stages
from panelse.models.margins import Margins, average_margins
from panelse.options import Modelling
from panelse.panel.design import Design
from panelse.results import Level, ModelResult
from panelse.wording import Note, listed

_WEAK = 10  # the rule of thumb for a first-stage F


def estimate_all(
    formula: Formula, context: Context, methods: Sequence[Method], hypotheses: Sequence[Hypothesis]
) -> list[ModelResult]:
    """The model and, if they were asked for, its first stages."""
    model = estimate(context, formula.text, methods, hypotheses)
    if context.modelling.margins:
        model = replace(model, notes=(*model.notes, *_margin_notes(formula)))
    results = [model]
    if context.modelling.first_stage:
        for text, sample in first_stages(formula, context.sample, context.fit):
            stage = Context.fitting(sample, Modelling(), context.inference)
            results.append(estimate(stage, text, methods, hypotheses))
    return results


def estimate(
    context: Context, formula: str, methods: Sequence[Method], hypotheses: Sequence[Hypothesis] = ()
) -> ModelResult:
    sample, fit, design = context.sample, context.fit, context.sample.design
    columns, left_out = run_methods(context, methods)
    terms, variables = fit.terms, (*design.names[:-1], *fit.terms[fit.slopes :])
    if context.modelling.margins:
        margins = average_margins(sample, fit)
        columns, unfit = _as_margins(columns, methods, margins)
        terms, variables, left_out = margins.terms, margins.terms, left_out + unfit
    ran = [method for method in methods if method.label in columns]
    tests = {
        hypothesis.text: _test(hypothesis, terms, columns)
        for hypothesis in hypotheses
        if not hypothesis.unknown(terms)
    }
    first_stage_f, by_method = _first_stage_f(context, ran)
    columns = {asked: replace(c, first_stage_f=by_method[asked]) for asked, c in columns.items()}
    notes = [*sample.notes, *fit.notes, *left_out]
    notes += [note for column in columns.values() for note in column.notes]
    notes += _untested(tests) + advice(context, ran)
    if weak := [name for name, f in first_stage_f.items() if f < _WEAK]:
        notes.append(Note(f"Weak instruments for {listed(weak)}: its first-stage F is below 10."))

    def counts(dimensions: Iterable[Dimension]) -> dict[str, int]:
        return {dimension_name(dimension): context.count(dimension) for dimension in dimensions}

    return ModelResult(
        formula=formula,
        outcome=design.outcome,
        variables=variables,
        terms=terms,
        levels=_levels(design, terms),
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
    )


def refuse_losses(notes: Iterable[Note], shown: Collection[str] = ()) -> None:
    """--strict. Of the terms, only those that are `shown` can lose an error."""
    counting = (note for note in notes if not note.terms or set(note.terms) & set(shown))
    if losses := [note.text for note in counting if note.loss]:
        raise DataError("Stopped by --strict. " + " ".join(losses))


def _test(
    hypothesis: Hypothesis, terms: Sequence[str], columns: Mapping[str, Column]
) -> dict[str, Wald]:
    matrix, values = hypothesis.matrix(terms)
    return {asked: wald(column, matrix, values) for asked, column in columns.items()}


def _untested(tests: Mapping[str, Mapping[str, Wald]]) -> list[Note]:
    notes = []
    for text, by_method in tests.items():
        if methods := [method for method, test in by_method.items() if np.isnan(test.statistic)]:
            reason = "no covariance matrix of those terms, or not a positive definite one"
            notes.append(Note(f"No test of {text} under {listed(methods)}: {reason}."))
    return notes


def _as_margins(
    columns: Mapping[str, Column], methods: Sequence[Method], margins: Margins
) -> tuple[dict[str, Column], list[Note]]:
    required = {method.label for method in methods if not method.optional}
    found, notes = {}, []
    for asked, column in columns.items():
        try:
            found[asked] = for_margins(column, margins)
        except NotApplicableError as refusal:
            if asked in required:
                raise
            notes.append(Note(str(refusal)))
    return found, notes


def _margin_notes(formula: Formula) -> Iterator[Note]:
    users: dict[str, dict[str, None]] = defaultdict(dict)
    for factor in (factor for term in formula.exogenous for factor in term):
        for name in columns_in(factor.node):
            users[name][factor.written] = None
    for name, factors in users.items():
        if len(factors) > 1:
            text = "so the margin of each holds the others fixed, which a change in it would not."
            yield Note(f"{listed(factors)} are all made of {name}, {text}")
    if formula.effects:
        yield Note("The margins' errors hold the absorbed effects fixed.")


def _levels(design: Design, terms: Sequence[str]) -> dict[str, Level]:
    """For the terms that hold one level of a C()."""
    found = {}
    for term in terms:
        parts = design.parts.get(term, ())
        levels = [(factor, code) for factor, code in parts if code is not None]
        if len(levels) == 1:
            (factor, code), stem = levels[0], ":".join(factor for factor, _ in parts)
            labels = design.labels[factor]
            found[term] = Level(stem, factor, labels[code], labels[design.bases[factor]])
    return found


def _first_stage_f(
    context: Context, methods: Sequence[Method]
) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """The excluded instruments' F for each endogenous regressor, and that under each method.

    The first is under --cluster, or else under the widest clustering in --se.
    """
    clusterings = [method.clusters for method in methods]
    clusters = context.sample.panel.clusters or max(clusterings, key=len, default=())
    usual = Cluster(clusters) if clusters else White()
    pooled = [replace(m, optional=True) for m in methods if not isinstance(m, FamaMacBeth)]
    by_method: dict[str, dict[str, float]] = {m.label: {} for m in [usual, *methods]}
    for name, (fit, excluded) in context.fit.first_stages.items():
        inference = replace(context.inference, dist="t")
        stage = Context(context.sample, fit, context.modelling, inference)
        columns = run_methods(stage, [usual, *pooled])[0]
        restrictions = np.eye(len(fit.terms))[excluded], np.zeros(len(excluded))
        for asked, found in by_method.items():
            found[name] = (
                wald(columns[asked], *restrictions).statistic if asked in columns else np.nan
            )
    return by_method[usual.label], by_method
