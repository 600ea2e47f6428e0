"""The first stages of a model with instruments, as models of their own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from panelse.engine.batch import dimension_name
from panelse.engine.moments import Moments
from panelse.formula.tree import Formula, term_name
from panelse.models.fit import Fit
from panelse.sample.estimation_sample import Sample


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
    """The exogenous regressors and the instruments, with the variable at this place as y."""
    design, moments, rounding = sample.design, sample.moments, sample.rounding
    chosen = [*design.exogenous, *design.instruments, outcome]
    pairs = np.ix_(chosen, chosen)
    return replace(
        sample,
        rows=sample.rows.map(lambda batch: batch.holding(batch.values[chosen])),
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
