"""What `fit --save` adds to each row: the fitted value, the residual and the effects."""

from collections.abc import Mapping

import numpy as np

from panelse.common.wording import Note
from panelse.effects.counting import independent_count, usual_count
from panelse.effects.tables import summed
from panelse.engine.batch import Batch, Dimension, Floats, Mask, dimension_name
from panelse.methods.shared.context import Context
from panelse.panel.building import Sampler
from panelse.saved.destination import Destination
from panelse.saved.writing import save_rows


def save_fit(to: Destination, sampler: Sampler, context: Context) -> list[Note]:
    """A row with a level that the sample lacks gets no fitted value."""
    sample, fit, design = context.sample, context.fit, context.sample.design
    predictor, tables = fit.predictor(design), _by_effect(context)
    factors = {
        factor
        for i in predictor.variables
        for factor, code in design.parts[design.names[i]]
        if code is not None
    }
    levels = [*((factor,) for factor in factors), *design.effects]
    shifts = _shifts(context, tables)

    def added(batch: Batch, in_sample: Mask) -> dict[str, Floats | Mask]:
        def where_known(values: Floats, dimensions: list[Dimension]) -> Floats:
            for dimension in dimensions:
                values = np.where(batch.keys[dimension] < 0, np.nan, values)
            return values

        index = where_known(predictor.index(batch), levels)
        fitted = fit.mean(np.where(np.isfinite(index), index, np.nan))
        # A linear model's outcome has had its offset taken off.
        outcome = batch.values[-1] + (0.0 if fit.likelihood else batch.offset)
        columns: dict[str, Floats | Mask] = {"fitted": fitted, "residual": outcome - fitted}
        columns["in_sample"] = in_sample
        for effect, own in tables.items():
            values = where_known(summed(batch, own) + shifts[effect], [effect])
            columns[f"effect_{dimension_name(effect)}"] = values
        return columns

    notes = save_rows(to, sampler, sample, [], added)
    effects = design.effects
    if len(effects) > 1 and (
        design.slopes or independent_count(sample.rows, effects) < usual_count(sample.rows, effects)
    ):
        text = (
            "The saved effects are not unique: some levels are not linked through the rows, or "
            "repeat others. Nor are predictions for combinations that the sample does not link. "
            "Use their sum, or absorb fewer effects."
        )
        notes.append(Note(text))
    return notes


def _by_effect(context: Context) -> dict[Dimension, dict[Dimension, Floats]]:
    """Each effect's own tables: its levels', and those of its slopes."""
    design, tables = context.sample.design, context.fit.effects
    own: dict[Dimension, list[Dimension]] = {effect: [effect] for effect in design.effects}
    for slopes in design.slopes:
        own[slopes.effect] += slopes.variables
    # An effect that another spans, as ind^year does year, was never solved for.
    return {effect: {d: tables[d] for d in parts if d in tables} for effect, parts in own.items()}


def _shifts(
    context: Context, tables: Mapping[Dimension, Mapping[Dimension, Floats]]
) -> dict[Dimension, float]:
    """The first effect carries the constant, and the others average zero over the sample's rows."""
    if not tables:
        return {}
    first, *others = tables
    totals = context.rows.keys_only().fold(
        lambda b: {e: summed(b, tables[e]).sum() for e in others}
    )
    means = {effect: float(total) / context.n for effect, total in totals.items()}
    return {first: sum(means.values())} | {effect: -mean for effect, mean in means.items()}
