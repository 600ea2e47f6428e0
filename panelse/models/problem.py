"""What every model starts from: fixed effects absorbed, and collinear regressors dropped."""

from functools import cached_property

import numpy as np

from panelse.common.messages import Note, counted, listed
from panelse.common.records import record
from panelse.engine.batch import Dimension, Floats
from panelse.engine.moments import triangle
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.fixed_effects.absorbing import solve_effects
from panelse.fixed_effects.counting import Absorbed
from panelse.fixed_effects.estimates import Effects
from panelse.formula.terms import INTERCEPT, TermName
from panelse.models.collinearity import Basis, CompressedRows, Relations
from panelse.sample.design import Design
from panelse.sample.estimation_sample import Sample


@record
class Problem:
    sample: Sample
    effects: Effects
    rows: Rows  # demeaned
    compressed: CompressedRows
    regressors: Basis
    instruments: Basis | None  # the exogenous regressors, then the excluded instruments
    absorbed: Absorbed
    relations: Relations  # for which regressors were dropped
    notes: tuple[Note, ...]

    @cached_property
    def confounded(self) -> frozenset[TermName]:
        """The dropped terms, and the kept ones whose coefficients pick up their effect."""
        involved = np.flatnonzero(self.relations.weights.any(axis=0))
        names = frozenset(self.sample.design.names[i] for i in involved)
        return names | {INTERCEPT} if self.relations.levels.any() else names

    @property
    def is_overidentified(self) -> bool:
        return self.instruments is not None and len(self.instruments) > len(self.regressors)

    def largest_vif(self) -> float | None:
        """The largest 1/(1 − R²) of a regressor on the others, once the fixed effects are out."""
        if not (variables := self.regressors.variables):
            return None
        root = triangle(self.compressed.root[:, variables])
        return float(np.max(np.sum(np.linalg.inv(root) ** 2, axis=1) * np.sum(root**2, axis=0)))

    def effects_of(self, coefficients: Floats, with_outcome: bool) -> dict[Dimension, Floats]:
        """The fixed effects of −x'b, or of y − x'b."""
        weights = np.zeros(len(self.sample.design.names))
        weights[self.regressors.variables] = -coefficients[: len(self.regressors.variables)]
        weights[-1] = with_outcome
        return self.effects.of_combination(weights)

    def terms(self, basis: Basis) -> tuple[TermName, ...]:
        names = self.sample.design.names
        slopes = tuple(names[i] for i in basis.variables)
        return (*slopes, INTERCEPT) if basis.constant else slopes


def set_up_problem(sample: Sample, constant: bool | None = None) -> Problem:
    """Absorbs the fixed effects, and drops collinear regressors.

    `constant` overrides the formula on whether the model has an intercept.
    """
    design = sample.design
    effects, rows, moments = Effects({}), sample.rows, sample.moments
    if design.effects:
        effects = solve_effects(rows, design.absorbed)
        rows, moments = rows.map(effects.remove), effects.demeaned_moments(rows, moments)
    constant = design.intercept if constant is None else constant
    compressed = CompressedRows.of(rows, moments, constant, sample)
    wanted = [i for i, name in enumerate(design.names[:-1]) if name not in design.omitted]
    regressors = compressed.independent([i for i in wanted if i not in design.instruments])
    instruments = None
    if design.endogenous:
        instruments = compressed.independent([i for i in wanted if i not in design.endogenous])

    lost = sorted(set(wanted) - {*regressors, *(instruments or ())})
    notes = _dropped(lost, compressed, design)
    _refuse_exogenous_twins(lost, regressors, compressed, design)
    if wanted and not regressors and not constant:
        reasons = [note.text for note in notes]
        raise DataError(" ".join(["No regressor is left. Add one that varies.", *reasons]))
    slopes = len(instruments or regressors) + constant
    own_slopes, spare = sum(each.count for each in design.slopes), rows.size - slopes
    is_pairwise = design.conventions.counts_levels_pairwise
    absorbed = Absorbed.of(sample.rows, design.effects, own_slopes, spare, is_pairwise)
    if rows.size <= slopes + absorbed.count:
        parameters = counted(slopes + absorbed.count + len(lost), "parameter")
        raise DataError(
            f"No residual degrees of freedom: {counted(rows.size, 'row')} for {parameters}. Use "
            "fewer terms or fixed effects."
        )
    if absorbed.redundant:
        text = (
            f"{absorbed.redundant:,} levels of the fixed effects are redundant, and are not "
            "counted as parameters."
        )
        notes.append(Note(text))
    return Problem(
        sample=sample,
        effects=effects,
        rows=rows,
        compressed=compressed,
        regressors=compressed.basis(regressors),
        instruments=None if instruments is None else compressed.basis(instruments),
        absorbed=absorbed,
        relations=compressed.relations(
            regressors, sorted(set(wanted) - {*regressors, *design.instruments})
        ),
        notes=tuple(notes),
    )


def _dropped(lost: list[int], compressed: CompressedRows, design: Design) -> list[Note]:
    absorbed = [i for i in lost if design.effects and not compressed.independent([i])]
    collinear = [i for i in lost if i not in absorbed]
    notes = []
    if names := listed((design.names[i] for i in absorbed), limit=20):
        advice = "To estimate such a term, absorb fewer fixed effects."
        notes.append(
            Note(f"Dropped as absorbed by the fixed effects: {names}. {advice}", loss=True)
        )
    if names := listed((design.names[i] for i in collinear), limit=20):
        advice = "Such a term is constant or follows from earlier ones: reorder or remove it."
        notes.append(Note(f"Dropped as collinear: {names}. {advice}", loss=True))
    return notes


def _refuse_exogenous_twins(
    lost: list[int], regressors: list[int], compressed: CompressedRows, design: Design
) -> None:
    """Refuses an endogenous regressor that is collinear with exogenous ones.

    Dropping it would silently turn 2SLS into OLS.
    """
    exogenous = [i for i in regressors if i in design.exogenous]
    for i in (i for i in lost if i in design.endogenous and compressed.independent([i])):
        if i not in compressed.independent([*exogenous, i]):
            (weights,) = compressed.relations(exogenous, [i]).weights
            twins = listed(design.names[j] for j in exogenous if weights[j])
            raise DataError(
                f"The endogenous regressor {design.names[i]} is collinear with {twins}, which the "
                "formula treats as exogenous. Remove that from the exogenous regressors."
            )
