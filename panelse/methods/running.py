"""Runs methods on a fitted model, so that they share their passes over the rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from panelse.common.messages import Note
from panelse.errors import NotApplicableError
from panelse.methods.base import Method
from panelse.methods.context import Context
from panelse.methods.result import Column


@contextmanager
def excusing(method: Method, notes: list[Note]) -> Iterator[None]:
    """A method that nobody asked for by name is left out with a note where it cannot run."""
    try:
        yield
    except NotApplicableError as refusal:
        if not method.optional:
            raise
        notes.append(Note(refusal.reason))  # its cure is for one who asked for it


def run_methods(
    context: Context, methods: Sequence[Method]
) -> tuple[dict[str, Column], list[Note]]:
    """Each method's column, under its label as asked (dk:auto), and what had to be left out."""
    notes: list[Note] = []

    settled: dict[str, Method] = {}
    for method in methods:
        with excusing(method, notes):
            settled.setdefault(method.label, method.on_calendar(context).settled(context))
    if not context.derived.terms:  # fixed effects alone
        return {
            asked: it.term_by_term(context, np.empty(0)) for asked, it in settled.items()
        }, notes
    if wanted := [block for method in settled.values() for block in method.blocks(context)]:
        context.blocks.compute(wanted)
    columns: dict[str, Column] = {}
    for asked, method in settled.items():
        with excusing(method, notes):
            columns[asked] = context.shared(method.label, partial(method.infer, context))
    return columns, notes
