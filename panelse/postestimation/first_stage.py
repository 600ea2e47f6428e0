"""The first stages of a model with instruments: their F-statistics, and each as a model itself."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.common.messages import Note, listed
from panelse.engine.batch import dimension_name
from panelse.engine.moments import Moments
from panelse.formula.terms import TermName
from panelse.formula.tree import Formula, term_name
from panelse.methods.base import Method
from panelse.methods.catalogue import usual_method
from panelse.methods.context import Context
from panelse.methods.fama_macbeth import FamaMacBeth
from panelse.methods.running import run_methods
from panelse.models.fit import Fit
from panelse.models.linear import is_exact_fit
from panelse.postestimation.wald import note_on_untested, wald
from panelse.sample.estimation_sample import Sample

_WEAK = 10  # the rule of thumb for a first-stage F

ByRegressor = dict[TermName, float]


def first_stage_statistics(
    context: Context, methods: Sequence[Method]
) -> tuple[ByRegressor, dict[str, ByRegressor], list[Note]]:
    """Each endogenous regressor's F under the `usual_method` and under each method, and notes."""
    usual = usual_method(context.sample.panel, methods)
    pooled = [replace(m, optional=True) for m in methods if not isinstance(m, FamaMacBeth)]
    by_method: dict[str, ByRegressor] = {m.label: {} for m in [usual, *methods]}
    notes = []
    for name, (fit, excluded) in context.fit.first_stages.items():
        stage = Context(
            context.sample, fit, context.modelling, replace(context.inference, dist="t")
        )
        columns = {}
        if is_exact_fit(fit, context.sample.design.names.index(name)):
            text = (
                f"The instruments fit {name} exactly, so it has no first-stage F and is in effect"
            )
            notes.append(Note(f"{text} exogenous. Check that it is not among the instruments."))
        else:
            columns = run_methods(stage, [usual, *pooled]).results
        restrictions = np.eye(len(fit.terms))[excluded], np.zeros(len(excluded))
        tests = {asked: wald(column, *restrictions) for asked, column in columns.items()}
        for asked, found in by_method.items():
            found[name] = tests[asked].statistic if asked in tests else np.nan
        withheld = {asked: test for asked, test in tests.items() if test.is_withheld}
        notes += note_on_untested(f"the instruments of {name} (the first-stage F)", withheld)
        shown = {it.label: f for it in methods if np.isfinite(f := by_method[it.label][name])}
        notes += _weak(name, shown or {usual.label: by_method[usual.label][name]}, context)
    return by_method[usual.label], by_method, notes


def _weak(name: str, by_method: Mapping[str, float], context: Context) -> Iterator[Note]:
    if weak := [f"{f:.2f} under {method}" for method, f in by_method.items() if f < _WEAK]:
        advice = (
            "Look for stronger ones." if context.modelling.first_stage else "See --first-stage."
        )
        text = f"its first-stage F is below {_WEAK}, at {listed(weak, limit=5)}."
        yield Note(f"Weak instruments for {name}: {text} {advice}")


def first_stages(formula: Formula, sample: Sample, fit: Fit) -> Iterator[tuple[str, Sample]]:
    """Each one's formula, and the same rows with its variables."""
    design = sample.design
    right = " + ".join(map(term_name, [*formula.exogenous, *formula.instruments]))
    if design.effects:
        right += " | " + " + ".join(map(dimension_name, design.absorbed))
    elif not design.intercept:
        right += " - 1"
    for name in fit.first_stages:
        yield f"{name} ~ {right}", _with_outcome(sample, design.names.index(name))


def _with_outcome(sample: Sample, outcome: int) -> Sample:
    """The exogenous regressors and the instruments, with the variable at this position as y."""
    design, moments, rounding = sample.design, sample.moments, sample.rounding
    chosen = [*design.exogenous, *design.instruments, outcome]
    pairs = np.ix_(chosen, chosen)
    return replace(
        sample,
        rows=sample.rows.map(lambda batch: batch.with_values(batch.values[chosen])),
        design=replace(
            design,
            names=tuple(design.names[i] for i in chosen),
            exogenous=range(len(chosen) - 1),
            endogenous=range(0),
            instruments=range(0),
            has_offset=False,
        ),
        moments=Moments(moments.weight, moments.mean[chosen], moments.comoment[pairs]),
        rounding=(lambda: rounding()[pairs]) if rounding else None,
    )
