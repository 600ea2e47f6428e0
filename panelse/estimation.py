"""From a fitted model to its results under each method."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.engine.batch import Dimension, dimension_name
from panelse.errors import DataError
from panelse.formula.restrictions import Hypothesis
from panelse.methods.cluster import Cluster
from panelse.methods.column import Column
from panelse.methods.context import Context
from panelse.methods.independent import White
from panelse.methods.method import Method
from panelse.methods.running import advice, run_methods
from panelse.methods.wald import Wald, wald
from panelse.results import ModelResult
from panelse.wording import Note, listed

_WEAK = 10  # the rule of thumb for a first-stage F


def estimate(
    context: Context, formula: str, methods: Sequence[Method], hypotheses: Sequence[Hypothesis] = ()
) -> ModelResult:
    sample, fit = context.sample, context.fit
    columns, left_out = run_methods(context, methods)
    ran = [method for method in methods if method.label in columns]
    tests = {
        hypothesis.text: _test(hypothesis, fit.terms, columns)
        for hypothesis in hypotheses
        if not hypothesis.unknown(fit.terms)
    }
    first_stage_f = _first_stage_f(context, ran)
    notes = [*sample.notes, *fit.notes, *left_out]
    notes += [note for column in columns.values() for note in column.notes]
    notes += _untested(tests) + advice(context, ran)
    if weak := [name for name, f in first_stage_f.items() if f < _WEAK]:
        notes.append(Note(f"Weak instruments for {listed(weak)}: its first-stage F is below 10."))

    def counts(dimensions: Iterable[Dimension]) -> dict[str, int]:
        return {dimension_name(dimension): context.count(dimension) for dimension in dimensions}

    return ModelResult(
        formula=formula,
        outcome=sample.design.outcome,
        variables=(*sample.design.names[:-1], *fit.terms[fit.slopes :]),
        terms=fit.terms,
        columns=columns,
        tests=tests,
        n_obs=context.n,
        dropped=sample.dropped,
        clusters=counts([*sample.panel.clusters, *(d for m in ran for d in m.clusters)]),
        effects=counts(sample.design.effects),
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


def _first_stage_f(context: Context, methods: Sequence[Method]) -> dict[str, float]:
    """The excluded instruments' F under --cluster, or else the widest clustering in --se."""
    clusterings = [method.clusters for method in methods]
    clusters = context.sample.panel.clusters or max(clusterings, key=len, default=())
    method = Cluster(clusters) if clusters else White()
    found = {}
    for name, (fit, excluded) in context.fit.first_stages.items():
        inference = replace(context.inference, dist="t")
        stage = Context(context.sample, fit, context.modelling, inference)
        column = run_methods(stage, [method])[0][method.label]
        restrictions = np.eye(len(fit.terms))[excluded]
        found[name] = wald(column, restrictions, np.zeros(len(excluded))).statistic
    return found
