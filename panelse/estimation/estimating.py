"""Runs the methods on a fitted model, and gathers all that a report needs of it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.common.wording import Note, listed
from panelse.engine.batch import Dimension, dimension_name
from panelse.errors import DataError
from panelse.estimation.concentration import find_concentrated
from panelse.estimation.hypotheses import run_tests
from panelse.estimation.instruments import first_stage_statistics
from panelse.estimation.results import DummyLevel, ModelResult
from panelse.formula.restrictions import Hypothesis
from panelse.formula.tree import Formula, columns_in
from panelse.methods.shared.applying import excusing, run_methods
from panelse.methods.shared.cautions import cautions
from panelse.methods.shared.column import Column
from panelse.methods.shared.context import Context
from panelse.methods.shared.delta import for_margins
from panelse.methods.shared.method import Method
from panelse.models.shared.first_stage import first_stages
from panelse.models.shared.margins import Margins, average_margins
from panelse.options import Modelling
from panelse.panel.design import Design
from panelse.panel.setup import Setup

_WEAK = 10  # the rule of thumb for a first-stage F


def estimate_all(
    formula: Formula,
    context: Context,
    setup: Setup,
    methods: Sequence[Method],
    hypotheses: Sequence[Hypothesis],
) -> list[ModelResult]:
    """The model and, if they were asked for, its first stages."""
    model = estimate(context, formula.text, setup, methods, hypotheses)
    if context.modelling.margins:
        model = replace(model, notes=(*model.notes, *_margin_notes(formula)))
    results = [model]
    if context.modelling.first_stage:
        for text, sample in first_stages(formula, context.sample, context.fit):
            stage = Context.fitting(sample, Modelling(), context.inference)
            results.append(estimate(stage, text, setup, methods, hypotheses))
    return results


def estimate(
    context: Context,
    formula: str,
    setup: Setup,
    methods: Sequence[Method],
    hypotheses: Sequence[Hypothesis] = (),
) -> ModelResult:
    """One model under each method, with its tests, notes and counts."""
    sample, fit, design = context.sample, context.fit, context.sample.design
    columns, left_out = run_methods(context, methods)
    terms, variables = fit.terms, (*design.names[:-1], *fit.terms[fit.slopes :])
    if context.modelling.margins:
        margins = average_margins(sample, fit)
        columns = _as_margins(columns, methods, margins, left_out)
        terms = variables = margins.terms
    ran = [method for method in methods if method.label in columns]
    tests, untested = run_tests(hypotheses, terms, columns)
    first_stage_f, by_method = first_stage_statistics(context, ran)
    columns = {asked: replace(c, first_stage_f=by_method[asked]) for asked, c in columns.items()}
    notes = [*sample.notes, *fit.notes, *left_out]
    notes += [note for column in columns.values() for note in column.notes]
    notes += untested + cautions(context, ran)
    notes += _weak_instruments(first_stage_f, context.modelling)

    pooled = [it for method in ran if not columns[method.label].groups for it in method.clusters]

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
        setup=setup,
        estimator=_estimator(context),
        outcome_mean=_outcome_mean(context),
        rmse=fit.rmse,
        group=sample.group,
        concentrated=find_concentrated(context, dict.fromkeys([*sample.panel.clusters, *pooled])),
    )


def refuse_losses(notes: Iterable[Note], shown: Collection[str] = ()) -> None:
    """--strict. Of the terms, only those that are `shown` can lose an error."""
    counting = (note for note in notes if not note.terms or set(note.terms) & set(shown))
    if losses := [note.text for note in counting if note.loss]:
        raise DataError("Stopped by --strict. " + " ".join(losses))


def _weak_instruments(first_stage_f: Mapping[str, float], modelling: Modelling) -> Iterator[Note]:
    if weak := [name for name, f in first_stage_f.items() if f < _WEAK]:
        cure = "Look for stronger ones." if modelling.first_stage else "See --first-stage."
        yield Note(f"Weak instruments for {listed(weak)}: its first-stage F is below 10. {cure}")


def _as_margins(
    columns: Mapping[str, Column], methods: Sequence[Method], margins: Margins, notes: list[Note]
) -> dict[str, Column]:
    found = {}
    for method in (method for method in methods if method.label in columns):
        with excusing(method, notes):
            found[method.label] = for_margins(columns[method.label], margins)
    return found


def _estimator(context: Context) -> str:
    name = context.modelling.model
    if name == "ols":
        return "2SLS" if context.fit.first_stages else "OLS"
    return {"gmm": "Two-step GMM", "ologit": "Ordered logit"}.get(name, name.capitalize())


def _outcome_mean(context: Context) -> float:
    """A linear model's outcome has had any offset taken off."""
    moments = context.sample.moments
    if context.fit.likelihood or not context.sample.design.has_offset:
        return float(moments.mean[-1])
    offsets = context.rows.fold(lambda batch: float(np.sum(batch.row_weights() * batch.offset)))
    return float(moments.mean[-1] + offsets / moments.weight)


def _margin_notes(formula: Formula) -> Iterator[Note]:
    users: dict[str, dict[str, None]] = defaultdict(dict)
    for factor in (factor for term in formula.exogenous for factor in term):
        for name in columns_in(factor.node):
            users[name][factor.written] = None
    for name, factors in users.items():
        if len(factors) > 1:
            yield Note(
                f"{listed(factors)} are made of {name}, so the margin of each holds the others "
                "fixed, which a change in it would not. Report the coefficients, without --margins."
            )
    if formula.effects:
        yield Note(
            "The margins' errors hold the absorbed effects fixed. To count the effects' own "
            "errors, write them as C()."
        )


def _levels(design: Design, terms: Sequence[str]) -> dict[str, DummyLevel]:
    """For the terms that hold one level of a C()."""
    found = {}
    for term in terms:
        parts = design.parts.get(term, ())
        levels = [(factor, code) for factor, code in parts if code is not None]
        if len(levels) == 1 and design.labels:
            (factor, code), stem = levels[0], ":".join(factor for factor, _ in parts)
            labels = design.labels[factor]
            found[term] = DummyLevel(stem, factor, labels[code], labels[design.bases[factor]])
    return found
