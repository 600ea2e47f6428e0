"""Runs methods on a fitted model, and notes where the sample is too small to trust them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from panelse.common.messages import Note, listed, suggest_methods
from panelse.engine.batch import dimension_name
from panelse.engine.blocks import Block
from panelse.errors import NotApplicableError
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.result import MethodResult

# Thompson (2011), section 5: what double-clustering and its lags need to hold their size.
FEW_CLUSTERS = 25
FEW_PERIODS = 50


@contextmanager
def skipped_if_not_applicable(method: Method, notes: list[Note]) -> Iterator[None]:
    """A method that nobody asked for by name is left out with a note where it cannot run."""
    try:
        yield
    except NotApplicableError as refusal:
        if not method.optional:
            raise
        notes.append(Note(refusal.reason))  # the advice is only for a user who named the method


class MethodResults(NamedTuple):
    results: dict[str, MethodResult]  # under each method's label as it was asked for (dk:auto)
    ran: list[Method]
    left_out: list[Note]  # why the others did not


def run_methods(
    context: Context, methods: Sequence[Method], also: Iterable[Block] = ()
) -> MethodResults:
    """Checks every method first, so that the engine can sum their blocks, and others, together."""
    notes: list[Note] = []

    prepared: dict[str, Method] = {}
    for method in methods:
        with skipped_if_not_applicable(method, notes):
            prepared.setdefault(method.label, method.on_calendar(context).prepared(context))
    results: dict[str, MethodResult] = {}
    if not context.derived.terms:  # fixed effects alone
        results = {asked: it.term_by_term(context, np.empty(0)) for asked, it in prepared.items()}
    else:
        if wanted := [block for method in prepared.values() for block in method.blocks(context)]:
            context.blocks.compute([*wanted, *also])
        for asked, method in prepared.items():
            with skipped_if_not_applicable(method, notes):
                key = method.label, context.derived.terms
                results[asked] = context.shared(key, partial(method.infer, context))
    return MethodResults(results, [it for it in methods if it.label in results], notes)


def cautions(context: Context, methods: Sequence[Method]) -> list[Note]:
    """Notes on the methods that ran with too few clusters or periods."""
    notes = []
    ran = {method.name for method in methods}
    analytic = [method for method in methods if not (method.resamples or method.name == "cr2")]
    clusters = dict.fromkeys(cluster for method in analytic for cluster in method.clusters)
    few = [cluster for cluster in clusters if context.count(cluster) < FEW_CLUSTERS]
    if few:
        counts = listed(f"{context.count(cluster)} {dimension_name(cluster)}" for cluster in few)
        advice = suggest_methods(["jackknife", "wild" if context.fit.is_ols else "bootstrap"], ran)
        notes.append(Note(f"Only {counts} clusters: tests reject too often. {advice}"))
    lagged = [
        method.on_calendar(context)
        for method in analytic
        if method.uses_periods and method.lags != 0
    ]
    if lagged and (count := context.count(lagged[0].dimensions[-1])) <= FEW_PERIODS:
        advice = suggest_methods(["block-jackknife"], ran)
        notes.append(Note(f"Lags with only {count} periods reject too often. {advice}"))
    return notes
