"""What `fit --save` adds to each row: the fitted value, the residual and the fixed effects."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from panelse.common.messages import Note
from panelse.engine.batch import Batch, Dimension, Floats, Mask, dimension_name
from panelse.errors import DataError
from panelse.fixed_effects.absorbing import needed_effects, solve_effects
from panelse.fixed_effects.counting import independent_count, usual_count
from panelse.fixed_effects.estimates import summed
from panelse.methods.context import Context
from panelse.models.fit import Predictor
from panelse.regression.results import ModelResult
from panelse.sample.sampler import Sampler
from panelse.saved.destination import Destination
from panelse.saved.writing import Prediction, save_rows

_UNLINKED = 1e-6  # of a sum of standard normal fixed effects


def save_fits(
    to: Destination, sampler: Sampler, fits: Sequence[tuple[Context, ModelResult]]
) -> list[Note]:
    """Writes --save. `fits` holds the one model, or one for each group of --by."""
    predictions = [prediction_of(context, _shown_predictor(context, it)) for context, it in fits]
    notes = save_rows(to, sampler, predictions, sampler.setup.by)
    return notes + notes_on_effects([context for context, _ in fits])


def notes_on_effects(contexts: Sequence[Context]) -> list[Note]:
    text = (
        "The saved fixed effects are not unique: some levels are not linked through the rows, "
        "or repeat others. Use their sum, or absorb fewer fixed effects."
    )
    return [Note(text)] if any(map(_has_free_levels, contexts)) else []


def _has_free_levels(context: Context) -> bool:
    rows, design = context.rows, context.sample.design
    return len(design.effects) > 1 and (
        bool(design.slopes)
        or independent_count(rows, design.effects) < usual_count(rows, design.effects)
    )


def prediction_of(context: Context, predictor: Predictor) -> Prediction:
    fit, design = context.fit, context.sample.design
    tables = _by_effect(context)
    shifts, tests = _shifts(context, tables), list(_what_a_row_needs(context))

    def added(batch: Batch, in_sample: Mask) -> dict[str, Floats | Mask]:
        index = predictor.index(batch)
        is_known = in_sample | np.all(
            [np.isfinite(index), *(test(batch) for test in tests)], axis=0
        )
        fitted = fit.mean(np.where(is_known, index, np.nan))
        # A linear model's outcome has had its offset taken off.
        outcome = batch.values[-1] + (0.0 if fit.likelihood else batch.offset)
        columns: dict[str, Floats | Mask] = {"fitted": fitted, "residual": outcome - fitted}
        columns["in_sample"] = in_sample
        for effect, own in tables.items():
            has_slopes = (it.can_predict(batch) for it in design.slopes if it.effect == effect)
            has_effect = in_sample | np.all([batch.keys[effect] >= 0, *has_slopes], axis=0)
            values = np.where(has_effect, summed(batch, own) + shifts[effect], np.nan)
            columns[f"effect_{dimension_name(effect)}"] = values
        return columns

    return Prediction(context.sample, added)


def _shown_predictor(context: Context, model: ModelResult) -> Predictor:
    """The pooled fit or, where the table shows only Fama–MacBeth's coefficients, those."""
    predictor, columns = context.fit.predictor(context.sample.design), model.columns.values()
    if not all(column.groups for column in columns):
        return predictor
    first, *others = (column.estimate[: len(context.fit.terms)] for column in columns)
    is_whole = (
        model.terms[: len(first)] == context.fit.terms
        and np.isfinite(first).all()
        and all(np.array_equal(first, it) for it in others)
    )
    if context.fit.likelihood or predictor.effects or not is_whole:
        raise DataError(
            "--save has no fitted values under Fama–MacBeth here: that takes a linear model "
            "without fixed effects, and one estimate of every term. Add white to --se to save the "
            "pooled fit, or save each period's own with: panelse groups"
        )
    return replace(predictor, coefficients=first)


def _what_a_row_needs(context: Context) -> Iterator[Callable[[Batch], Mask]]:
    """The tests that a row outside the sample must pass for the fit to determine its value."""
    design, problem = context.sample.design, context.fit.problem
    regressors = (design.names[i] for i in [*design.exogenous, *design.endogenous])
    factors = {(part.written,) for term in regressors for part in term.parts if part.variable}
    yield from (partial(_has_level, dimension) for dimension in [*factors, *design.effects])
    yield from (slopes.can_predict for slopes in design.slopes)
    if problem.relations.dropped:
        yield lambda batch: problem.relations.hold(problem.effects.remove(batch).values)
    if len(needed_effects(context.rows, design.effects)) > 1:
        free = _free_effects(context)
        yield lambda batch: np.abs(summed(batch, free)) < _UNLINKED


def _has_level(dimension: Dimension, batch: Batch) -> Mask:
    return batch.keys[dimension] >= 0


def _free_effects(context: Context) -> dict[Dimension, Floats]:
    """Random fixed effects less their own estimates, which sum to zero in every row of the sample.

    They sum to zero in another row only if the sample links that row's levels.
    """
    dimensions = needed_effects(context.rows, context.sample.design.absorbed)
    random = np.random.default_rng(0)
    drawn = {dimension: random.normal(size=context.count(dimension)) for dimension in dimensions}
    rows = context.rows.reweigh(lambda b: replace(b, values=summed(b, drawn)[None], weights=None))
    estimated = solve_effects(rows, dimensions).tables
    return {dimension: drawn[dimension] - estimated[dimension][0] for dimension in dimensions}


def _by_effect(context: Context) -> dict[Dimension, dict[Dimension, Floats]]:
    """Each fixed effect's own tables: its levels', and those of its slopes."""
    design, tables = context.sample.design, context.fit.effects
    own: dict[Dimension, list[Dimension]] = {effect: [effect] for effect in design.effects}
    for slopes in design.slopes:
        own[slopes.effect] += slopes.variables
    # A fixed effect that another spans, as ind^year does year, was never solved for.
    return {effect: {d: tables[d] for d in parts if d in tables} for effect, parts in own.items()}


def _shifts(
    context: Context, tables: Mapping[Dimension, Mapping[Dimension, Floats]]
) -> dict[Dimension, float]:
    """Shifts that put the intercept in the first fixed effect, and centre the others."""
    if not tables:
        return {}
    first, *others = tables
    totals = context.rows.keys_only().fold(
        lambda b: {e: summed(b, tables[e]).sum() for e in others}
    )
    means = {effect: float(total) / context.n for effect, total in totals.items()}
    return {first: sum(means.values())} | {effect: -mean for effect, mean in means.items()}
