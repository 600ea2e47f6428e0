"""The same model on some of its rows, for the terms that those rows can still estimate."""

from collections import Counter
from dataclasses import replace

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.formula.terms import INTERCEPT, TermName
from panelse.models.fit import Fit, fit_model
from panelse.options import Modelling
from panelse.panel.roles import Panel
from panelse.sample.design import Design
from panelse.sample.dropping import drop_rows
from panelse.sample.estimation_sample import Sample, binary_regressors
from panelse.sample.separation import find_predictors


@record
class Refit:
    fit: Fit
    size: int  # rows
    positions: list[
        int | None
    ]  # among its own terms, of each of the whole model's that it estimates

    def aligned(self, values: Floats) -> Floats:
        """A value for each of the whole model's terms; NaN for those that are not estimated."""
        return np.array(
            [np.nan if position is None else values[position] for position in self.positions]
        )


@record
class Refitter:
    """Refits a model on any subset of its rows. It holds no rows, so it can be sent to workers."""

    design: Design
    panel: Panel
    modelling: Modelling
    terms: tuple[TermName, ...]
    binary: list[int]

    @staticmethod
    def of(sample: Sample, fit: Fit, modelling: Modelling) -> "Refitter":
        design = without_dropped(sample.design, fit)
        binary = binary_regressors(sample.rows, design, sample.moments)
        return Refitter(design, sample.panel, modelling, fit.terms, binary)

    def __call__(self, rows: Rows) -> Refit | None:
        """The fit on these rows, or None if nothing can be estimated."""
        design, modelling = self.design, self.modelling

        def find_more(rows: Rows) -> tuple[str, Rows] | None:
            found = find_predictors(rows, design, self.binary, modelling)
            return ("separation", rows.keep(found.keeps)) if found else None

        rows = drop_rows(rows, design.effects, False, modelling.kind.bounds, find_more, Counter())
        if not rows.size:
            return None
        try:
            fit = fit_model(Sample.of(rows, design, self.panel), modelling)
        except DataError:
            return None
        positions = {
            term: i for i, term in enumerate(fit.terms) if term not in fit.problem.confounded
        }
        if modelling.kind.has_cuts:
            # The cuts stand for the constant, and are numbered anew if a category is absent.
            cuts = [term for term in self.terms if term not in design.names]
            if INTERCEPT in fit.problem.confounded or len(cuts) != len(fit.terms) - fit.slopes:
                positions = {
                    term: position for term, position in positions.items() if term not in cuts
                }
        return Refit(fit, rows.size, [positions.get(term) for term in self.terms])


def without_dropped(design: Design, fit: Fit) -> Design:
    regressors = {design.names[i] for i in [*design.exogenous, *design.endogenous]}
    return replace(design, omitted=frozenset(regressors - set(fit.terms)))
