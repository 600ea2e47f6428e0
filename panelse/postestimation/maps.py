"""The table of what can be reported in place of the coefficients, or beside them."""

from collections.abc import Callable, Mapping
from pkgutil import resolve_name

from panelse.formula.tree import Formula
from panelse.methods.context import Context

Map = Callable[[Formula, Context], Context]
"""Gives the fitted model, set to report g(b) with its Jacobian."""

# Each `Map`, which is imported only when it runs, and what asks for it. They apply in this order.
MAPS: Mapping[str, Callable[[Formula, Context], object]] = {
    "sun_abraham:average_cohorts": lambda formula, _: formula.staggered,
    "margins:average_margins": lambda _, context: context.modelling.margins,
    "estimates:add_estimates": lambda _, context: context.inference.estimate,
}


def with_maps(formula: Formula, context: Context) -> Context:
    for name, is_asked in MAPS.items():
        if is_asked(formula, context):
            derive: Map = resolve_name(f"panelse.postestimation.{name}")
            context = derive(formula, context)
    return context
