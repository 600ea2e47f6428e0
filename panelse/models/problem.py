"""What every model starts from: effects absorbed, and collinear regressors dropped."""

from dataclasses import dataclass

import numpy as np

from panelse.engine.moments import Moments
from panelse.engine.rows import Rows
from panelse.errors import DataError
from panelse.models.basis import Basis, Summary
from panelse.models.effects import Effects, solve_effects
from panelse.panel.design import INTERCEPT
from panelse.panel.sample import Sample
from panelse.wording import Note, counted, listed


@dataclass(frozen=True)
class Problem:
    sample: Sample
    effects: Effects
    rows: Rows  # demeaned
    summary: Summary
    regressors: Basis
    instruments: Basis | None  # the exogenous regressors, then the excluded instruments
    notes: tuple[Note, ...]

    def terms(self, basis: Basis) -> tuple[str, ...]:
        names = self.sample.design.names
        return (*(names[i] for i in basis.variables), *[INTERCEPT] * basis.constant)


def absorbed_parameters(sample: Sample) -> int:
    """1 + Σ (levels − 1), as fixest counts them; 0 without effects."""
    effects = sample.design.effects
    return bool(effects) + sum(len(sample.rows.levels[effect]) - 1 for effect in effects)


def set_up(sample: Sample, constant: bool | None = None) -> Problem:
    design = sample.design
    effects, rows, moments = Effects({}), sample.rows, sample.moments
    if design.effects:
        effects = solve_effects(rows, design.effects)
        rows = rows.map(effects.remove)
        moments = rows.fold(Moments.of)
    constant = design.intercept if constant is None else constant
    summary = Summary.of(rows, moments, constant, sample.moments)
    regressors = summary.independent([*design.exogenous, *design.endogenous])
    instruments = None
    if design.endogenous:
        instruments = summary.independent([*design.exogenous, *design.instruments])

    kept = {*regressors, *(instruments or ())}
    lost = [i for i in range(len(design.names) - 1) if i not in kept]
    vanished = np.linalg.norm(summary.root, axis=0) <= summary.negligible
    absorbed = [design.names[i] for i in lost if design.effects and vanished[i]]
    collinear = [design.names[i] for i in lost if design.names[i] not in absorbed]
    notes = tuple(
        Note(f"Dropped as {why}: {listed(names, limit=20)}.", loss=True)
        for why, names in (("absorbed by the effects", absorbed), ("collinear", collinear))
        if names
    )
    if not regressors and not constant:
        raise DataError(" ".join(["No regressor is left.", *(note.text for note in notes)]))
    parameters = len(instruments or regressors) + constant + absorbed_parameters(sample)
    if rows.size <= parameters:
        raise DataError(
            f"No residual degrees of freedom: {counted(rows.size, 'row')} for "
            f"{counted(parameters + len(collinear), 'parameter')}. Use fewer terms or effects."
        )
    instrument_basis = None if instruments is None else summary.basis(instruments)
    return Problem(
        sample, effects, rows, summary, summary.basis(regressors), instrument_basis, notes
    )
