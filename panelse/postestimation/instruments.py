"""The strength of the instruments: the F-statistic of those excluded, in each first stage."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelse.common.messages import Note, listed
from panelse.formula.terms import TermName
from panelse.methods.base import Method
from panelse.methods.catalogue import usual_method
from panelse.methods.context import Context
from panelse.methods.fama_macbeth import FamaMacBeth
from panelse.methods.running import run_methods
from panelse.models.linear import is_exact_fit
from panelse.postestimation.wald import wald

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
            columns = run_methods(stage, [usual, *pooled])[0]
        restrictions = np.eye(len(fit.terms))[excluded], np.zeros(len(excluded))
        for asked, found in by_method.items():
            found[name] = (
                wald(columns[asked], *restrictions).statistic if asked in columns else np.nan
            )
        shown = {it.label: f for it in methods if np.isfinite(f := by_method[it.label][name])}
        notes += _weak(name, shown or {usual.label: by_method[usual.label][name]}, context)
    return by_method[usual.label], by_method, notes


def _weak(name: str, by_method: Mapping[str, float], context: Context) -> Iterator[Note]:
    if weak := [f"{f:.2f} under {method}" for method, f in by_method.items() if f < _WEAK]:
        cure = "Look for stronger ones." if context.modelling.first_stage else "See --first-stage."
        text = f"its first-stage F is below {_WEAK}, at {listed(weak, limit=5)}."
        yield Note(f"Weak instruments for {name}: {text} {cure}")
