"""The model fitted within each period or entity, for Fama–MacBeth.

A group that lacks a dummy still estimates the other terms. One without a variable's base level
estimates neither that variable's dummies nor the intercept, whose meaning would change.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints, runs
from panelse.engine.moments import GroupMoments, group_moments
from panelse.engine.rows import Rows
from panelse.fixed_effects.absorbing import absorb
from panelse.formula.terms import TermName
from panelse.methods.context import Context
from panelse.models.by_group.from_moments import (
    Rounding,
    constant_within,
    fit_from_moments,
    r_squared,
)
from panelse.models.derived import Derived, times


@record
class GroupFits:
    """Terms × groups used, with NaN where a group cannot estimate a term."""

    groups: Ints
    coefficients: Floats
    t_statistics: Floats
    r2: Floats
    sizes: Ints


class _GroupFit(NamedTuple):
    group: int
    coefficients: Floats
    t_statistics: Floats
    r2: float
    size: int


def fit_groups(context: Context, dimension: Dimension) -> GroupFits:
    """Each group's estimates of the reported terms.

    A difference uses only the groups in which both subsamples can be fitted.
    """

    def reported() -> GroupFits:
        fits = context.shared(("fits", dimension), lambda: _fit_groups(context, dimension))
        derived = context.derived
        origins = context.rows.levels[dimension].origin[fits.groups]
        kept = np.ones(len(origins), dtype=bool)
        for side in context.sides:
            own = side.rows.levels[dimension].origin[fit_groups(side, dimension).groups]
            kept &= np.isin(origins, own)
        t_statistics = derived.carry(fits.t_statistics[:, kept])
        if derived.jacobian is not None:  # only a single coefficient keeps its t-statistic
            is_single = np.isin(derived.jacobian, (0, 1)).all(axis=1)
            if derived.elsewhere:
                is_single &= derived.estimates == derived.carry(context.fit.coefficients)
            t_statistics[~is_single | (derived.jacobian.sum(axis=1) != 1)] = np.nan
        coefficients = _mapped(derived, fits.coefficients[:, kept])
        return GroupFits(
            fits.groups[kept], coefficients, t_statistics, fits.r2[kept], fits.sizes[kept]
        )

    return context.shared(("fits", dimension, context.derived.terms), reported)


def _mapped(derived: Derived, coefficients: Floats) -> Floats:
    """Each group's g(b), linearised at the groups' mean, so that their mean is g of that."""
    if derived.elsewhere is None:
        return derived.carry(coefficients)
    counts = np.isfinite(coefficients).sum(axis=1)
    mean = np.nansum(coefficients, axis=1) / np.where(counts, counts, np.nan)
    values, jacobian = derived.at(mean)
    return values[:, None] + times(jacobian, coefficients - mean[:, None])


def _fit_groups(context: Context, dimension: Dimension) -> GroupFits:
    """Least squares comes from the groups' moments, all at once. Other models are refitted."""
    rows, design, fit = context.rows, context.sample.design, context.fit
    crossed = [tuple(dict.fromkeys(effect + dimension)) for effect in design.effects]
    for effect in crossed:
        rows = rows.crossed(effect)
    raw = _moments(rows, dimension)
    moments = _moments(absorb(rows, crossed), dimension) if crossed else raw
    variables = np.array([design.names.index(term) for term in fit.terms[: fit.slopes]], dtype=int)
    binary = set(context.refitter.binary)
    is_dummy = np.array([i in binary or design.names[i].has_level for i in variables], bool)
    # Within a group, what is left of a regressor that the intercept or the fixed effects take up.
    centred = design.has_constant or context.modelling.kind.has_cuts
    flat = constant_within(np.einsum("iig->ig", moments.comoment), raw) & centred
    rounding = Rounding.of(context.sample.rounding, context.sample.moments, raw)
    absorbed = bool(crossed) + sum(_levels_within(rows, e, dimension) - 1 for e in crossed)
    counts = rows.levels[dimension].counts
    # Dummies come first, so that whatever is collinear with them is seen to be.
    dummies = np.flatnonzero(is_dummy)
    required = np.flatnonzero(~is_dummy & ~flat[variables].all(axis=1))  # not the market's return
    while True:
        order = np.append(dummies, required)
        found = fit_from_moments(moments, variables[order], design.intercept, flat, rounding)
        df = counts - found.rank - absorbed
        is_estimated = np.isfinite(found.coefficients[len(dummies) : len(order)])
        never = required[~is_estimated[:, df > 0].any(axis=1)]
        if not (len(never) and (df > 0).any()):
            break
        # No group tells x:market from x, so x takes it up, as the intercept takes up the market.
        last = max(never, key=lambda position: (len(fit.terms[position].parts), position))
        required = required[required != last]
    if not fit.is_ols:
        left_out = set(fit.terms[: fit.slopes]) - {fit.terms[position] for position in order}
        return _one_by_one(context, dimension, left_out, required)

    usable = (df > 0) & is_estimated.all(axis=0) & np.isfinite(found.coefficients).any(axis=0)
    positions = np.append(order, np.arange(fit.slopes, len(fit.terms)))
    coefficients, statistics = np.full((2, len(fit.terms), int(usable.sum())), np.nan)
    coefficients[positions] = found.coefficients[:, usable]
    with np.errstate(all="ignore"):
        statistics[positions] = (found.coefficients / found.std_errors(df))[:, usable]
    r2 = r_squared(found, raw, centred)
    return GroupFits(np.flatnonzero(usable), coefficients, statistics, r2[usable], counts[usable])


def _moments(rows: Rows, dimension: Dimension) -> GroupMoments:
    return rows.fold(lambda batch: group_moments(batch.keys[dimension], batch)).merged()


def _levels_within(rows: Rows, effect: Dimension, dimension: Dimension) -> Ints:
    """How many levels of the fixed effect, which is nested in the dimension, each group has."""
    share = 1 / rows.levels[effect].counts
    (sums,) = (
        rows.keys_only().map(lambda b: b.with_values(share[b.keys[effect]][None])).sums(dimension)
    )
    return np.array(np.rint(sums[0]), dtype=np.intp)


def _one_by_one(
    context: Context, dimension: Dimension, left_out: set[TermName], required: Ints
) -> GroupFits:
    """Fits each group in turn, for models that cannot be solved from cross-products."""
    sample, refitter = context.sample, context.refitter
    design = replace(refitter.design, omitted=refitter.design.omitted | left_out)
    refitter = replace(refitter, design=design)
    used = {*design.effects, *design.cells, *sample.panel.clusters} & sample.rows.levels.keys()
    levels = {key: sample.rows.levels[key] for key in used}

    def fit_one(group: Batch) -> _GroupFit | None:
        keys = {key: group.keys[key] for key in used}
        if not (refit := refitter(Rows.among(replace(group, keys=keys), levels))):
            return None
        fit, coefficients = refit.fit, refit.aligned(refit.fit.coefficients)
        df = refit.size - len(fit.terms) - fit.problem.absorbed.count
        if df <= 0 or np.isnan(coefficients[required]).any():
            return None
        t = coefficients / refit.aligned(np.sqrt(fit.classical(df).diagonal()))
        r2 = fit.statistics["pseudo_r2" if fit.likelihood else "r2"]
        return _GroupFit(int(group.keys[dimension][0]), coefficients, t, r2, refit.size)

    def fit_each(batch: Batch) -> list[_GroupFit]:
        batch, starts = runs(batch, [dimension])
        found = (fit_one(batch.take(slice(*ends))) for ends in pairwise([*starts, len(batch)]))
        return [fit for fit in found if fit is not None]

    fits = sorted(context.rows.fold_whole(dimension, fit_each), key=lambda fit: fit.group)
    shape = len(fits), len(context.fit.terms)
    return GroupFits(
        groups=np.array([fit.group for fit in fits], dtype=np.intp),
        coefficients=np.reshape([fit.coefficients for fit in fits], shape).T,
        t_statistics=np.reshape([fit.t_statistics for fit in fits], shape).T,
        r2=np.array([fit.r2 for fit in fits]),
        sizes=np.array([fit.size for fit in fits], dtype=np.intp),
    )
