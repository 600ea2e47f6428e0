"""Two groups' samples as one, in which every term and fixed effect is crossed with the group.

With D = 1 in the second group, a term x that both have becomes x and x·D. The coefficient of x·D is
then the second group's less the first's. A term that only one group has stays a term of its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from panelse.common import limits
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, dimension_name
from panelse.engine.rows import Rows
from panelse.engine.thinning import with_thinning
from panelse.fixed_effects.slopes import Slopes, with_slopes
from panelse.formula.terms import INTERCEPT, TermName
from panelse.sample.design import Design
from panelse.sample.estimation_sample import Sample


@record
class _Variable:
    name: TermName
    sources: tuple[
        TermName | None, TermName | None
    ]  # its term in each group; None where it is zero


def stack(
    whole: Rows, designs: Sequence[Design], samples: Sequence[Sample], by: Dimension
) -> tuple[Sample, dict[TermName, TermName]]:
    """The stacked sample, and for each term that both groups have, the name of its x·D.

    The samples were chosen from `whole`. `designs` are theirs, less what each model dropped.
    """
    first, second = designs
    group = samples[1].group or ""
    constant = (
        [_Variable(crossed_name(INTERCEPT, group), (None, INTERCEPT))] if first.intercept else []
    )
    exogenous = constant + _crossed(designs, first.exogenous, second.exogenous, group)
    endogenous = _crossed(designs, first.endogenous, second.endogenous, group)
    instruments = _crossed(designs, first.instruments, second.instruments, group)
    outcome = _Variable(first.outcome, (first.outcome, second.outcome))
    variables = [*exogenous, *endogenous, *instruments, outcome]
    limits.check_regressors(len(variables) - 1)

    parts = [
        sample.rows.map(partial(_spread, design.names, [it.sources[side] for it in variables]))
        for side, (sample, design) in enumerate(zip(samples, designs, strict=True))
    ]
    rows = whole.joining(parts)
    effects = {effect: tuple(dict.fromkeys(effect + by)) for effect in first.effects}
    for effect in effects.values():
        rows = rows.crossed(effect)
    slopes = tuple(
        Slopes.of(rows, effects[it.effect], _renamed(it, by), it.has_floats) for it in first.slopes
    )

    ends = np.cumsum([len(exogenous), len(endogenous), len(instruments)]).tolist()
    known = {**first.parts, **second.parts}
    design = Design(
        names=tuple(variable.name for variable in variables),
        exogenous=range(ends[0]),
        endogenous=range(ends[0], ends[1]),
        instruments=range(ends[1], ends[2]),
        intercept=first.intercept,
        effects=tuple(dict.fromkeys(effects.values())),
        slopes=slopes,
        parts={it.name: known.get(it.sources[0] or it.sources[1] or "", ()) for it in variables},
        has_offset=first.has_offset,
        conventions=first.conventions,
    )
    absorbed = [*design.effects, *(it.effect for it in slopes for _ in it.variables)]
    rows = with_slopes(with_thinning(rows, len(variables), absorbed), slopes)
    sample = Sample.of(rows, design, samples[0].panel)
    in_both = {INTERCEPT, *(it.sources[0] for it in variables if all(it.sources))}
    differences = {
        term: variable.name
        for variable in [*exogenous, *endogenous]
        if variable.sources[0] is None and (term := variable.sources[1]) and term in in_both
    }
    return replace(sample, unit=samples[0].unit), differences


def crossed_name(term: TermName, group: str) -> TermName:
    """The name of x·D."""
    return TermName(group) if term == INTERCEPT else TermName(f"{term}:{group}", term.parts)


def _crossed(designs: Sequence[Design], first: range, second: range, group: str) -> list[_Variable]:
    in_first, in_second = (
        [design.names[i] for i in positions if design.names[i] not in design.omitted]
        for design, positions in zip(designs, (first, second), strict=True)
    )
    return [
        *(_Variable(term, (term, term if term in in_second else None)) for term in in_first),
        *(_Variable(crossed_name(term, group), (None, term)) for term in in_second),
    ]


def _spread(names: Sequence[str], sources: Sequence[str | None], batch: Batch) -> Batch:
    """One group's values as the stacked variables. Slopes' own are made anew, for each f^group."""
    values = np.zeros((len(sources), len(batch)))
    for row, source in zip(values, sources, strict=True):
        if source is not None:
            row[:] = 1.0 if source == INTERCEPT else batch.values[names.index(source)]
    plain = [name for name in batch.carried if isinstance(name, str)]
    return replace(batch, values=values, carried={name: batch.carried[name] for name in plain})


def _renamed(slopes: Slopes, by: Dimension) -> dict[Dimension, str]:
    return {(f"{name}^{dimension_name(by)}",): it for (name,), it in slopes.variables.items()}
