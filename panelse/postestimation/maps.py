"""The table of what can be reported in place of the coefficients, such as marginal effects."""

from collections.abc import Callable
from dataclasses import replace
from pkgutil import resolve_name

from panelse.formula.tree import Formula
from panelse.methods.context import Context
from panelse.models.derived import Derived
from panelse.models.fit import Fit
from panelse.sample.estimation_sample import Sample

Map = Callable[[Formula, Sample, Fit], tuple[Fit, Derived]]
"""Gives g(b) with its Jacobian, and the fit whose coefficients b are."""

# The option of `Modelling` that asks for each map, and its `Map`, which is imported when it runs.
MAPS = {"margins": "panelse.postestimation.margins:average_margins"}


def with_map(formula: Formula, context: Context) -> Context:
    """The fitted model, set to report the map of its coefficients that the options ask for."""
    for option, name in MAPS.items():
        if getattr(context.modelling, option):
            derive: Map = resolve_name(name)
            fit, derived = derive(formula, context.sample, context.fit)
            return replace(context, fit=fit, reported=derived)
    return context
