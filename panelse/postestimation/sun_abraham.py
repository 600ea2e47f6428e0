"""Sun and Abraham's (2021) estimator for staggered adoption, as a map of the coefficients.

The regression has a dummy for each cohort and event time but −1. The effect at an event time is the
mean of its cohorts' coefficients, weighted by their shares of the rows, which count as fixed. The
ATT is the same mean over all cells from time 0.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from panelse.common.messages import Note, listed
from panelse.engine.batch import Batch, Floats
from panelse.errors import DataError
from panelse.formula.terms import ATT, Part, TermName
from panelse.formula.tree import Formula
from panelse.methods.context import Context
from panelse.models.derived import Derived
from panelse.sample.design import key_of


def average_cohorts(formula: Formula, context: Context) -> Context:
    factor, fit, design = formula.staggered, context.fit, context.sample.design
    assert factor is not None
    ((weights,),) = context.rows.keys_only().map(_weights).sums(key_of(factor))
    cells: dict[int, dict[TermName, float]] = defaultdict(dict)  # by event time, with their weights
    for name in design.names:
        for written, code in design.parts[name]:
            if written == factor.written and code is not None:
                cells[design.event_times[design.labels[written][code]]][name] = weights[code]
    separated = {it: time for it, time in design.event_times.items() if it in design.separated}

    def name_of(time: int) -> TermName:
        return TermName.of_parts([Part.of(factor, str(time))])

    averages = {name_of(time): cells[time] for time in sorted({*cells, *separated.values()})}
    averages[ATT] = {name: it for time in cells if time >= 0 for name, it in cells[time].items()}

    def row(shares: dict[TermName, float]) -> Floats:
        total = sum(shares.values())
        return np.array([shares.get(term, 0.0) / total for term in fit.terms])

    is_cell = {name for own in cells.values() for name in own}
    unidentified = sorted(is_cell & fit.problem.confounded)
    infinite = {name_of(time) for time in separated.values()}
    infinite |= {ATT} if any(time >= 0 for time in separated.values()) else set()
    finite = {name: own for name, own in averages.items() if name not in infinite}
    rows = {name: row(own) for name, own in finite.items() if own and not own.keys() & unidentified}
    notes = _separated([name for name in averages if name in infinite], sorted(separated))
    notes += _unidentified([name for name in finite if name not in rows], unidentified)
    if not rows:
        raise DataError(notes[0].text)
    # The ATT follows the other slopes, since it is a sum of earlier rows.
    others = {term: row({term: 1.0}) for term in fit.terms if term not in is_cell}
    slopes = {
        it: own
        for it, own in {**rows, **others}.items()
        if it != ATT and it not in fit.terms[fit.slopes :]
    }
    derived = Derived.linear(fit, {**slopes, **rows, **others})
    variables = (*averages, *(it for it in context.derived.variables if it not in is_cell))
    return context.reporting(
        replace(derived, variables=variables, slopes=len(slopes), notes=tuple(notes))
    )


def _weights(batch: Batch) -> Batch:
    return batch.with_values(batch.row_weights()[None])


def _with_att_first(names: list[TermName]) -> str:
    return listed(sorted(names, key=lambda name: name != ATT), limit=4)


def _separated(names: list[TermName], cells: list[str]) -> list[Note]:
    text = (
        f"No estimate of {_with_att_first(names)}: the cohorts and event times "
        f"{listed((f'({cell})' for cell in cells), limit=4)} predict the outcome perfectly, so "
        "their effects are infinite. Merge small cohorts, or use --model ols."
    )
    return [Note(text, loss=True, terms=tuple(names))] if names else []


def _unidentified(names: list[TermName], cells: list[TermName]) -> list[Note]:
    text = (
        f"No estimate of {_with_att_first(names)}: the cohorts and event times "
        f"{listed((f'({cell.parts[0].level})' for cell in cells), limit=4)} are not identified. "
        "Each cohort needs rows at time −1, and each period untreated rows. Leave the others out "
        "with --where."
    )
    return [Note(text, loss=True, terms=tuple(names))] if names else []
