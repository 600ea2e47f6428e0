"""The model fitted within each period or entity, for Fama–MacBeth."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from panelse.engine.batch import Batch, Dimension, Floats, Ints, Mask, runs
from panelse.engine.moments import GroupMoments, group_moments
from panelse.engine.rows import Rows
from panelse.methods.context import Context
from panelse.models.catalogue import refit
from panelse.models.effects import absorb
from panelse.models.problem import absorbed_parameters
from panelse.models.stacked import back_substitute, cholesky
from panelse.panel.sample import Sample

_OneFit = tuple[int, int, float, Floats, Floats]  # group, rows, R², coefficients, t-statistics


@dataclass(frozen=True)
class GroupFits:
    """Terms × groups used. A term that no group can estimate is NaN throughout."""

    groups: Ints
    coefficients: Floats
    t_statistics: Floats
    r2: Floats
    n_obs: int


def fit_groups(context: Context, dimension: Dimension) -> GroupFits:
    rows, design, fit = context.rows, context.sample.design, context.fit
    crossed = [tuple(dict.fromkeys(effect + dimension)) for effect in design.effects]
    for effect in crossed:
        rows = rows.crossed(effect)
    raw = _moments(rows, dimension)
    moments = _moments(absorb(rows, crossed), dimension) if crossed else raw
    variables = np.array([design.names.index(term) for term in fit.terms[: fit.slopes]], dtype=int)

    # Within a group, what is left of a regressor that the intercept or the effects take up.
    left, spread = (np.einsum("iig->ig", m.comoment) for m in (moments, raw))
    flat = left <= 1e-14 * spread + 1e-26 * raw.weight * raw.mean**2
    centred = fit.slopes < len(fit.terms) or bool(crossed)
    estimable = np.ones(len(fit.terms), dtype=bool)
    estimable[: fit.slopes] = ~(flat[variables].all(axis=1) & centred)

    if not fit.is_ols:
        return _one_by_one(context, dimension, estimable)
    variables = variables[estimable[: fit.slopes]]
    counts = rows.levels[dimension].counts
    absorbed = bool(crossed) + sum(_levels_within(rows, e, dimension) - 1 for e in crossed)
    df = counts - int(estimable.sum()) - absorbed
    total = spread[-1] if centred else spread[-1] + raw.weight * raw.mean[-1] ** 2
    found, t, residual, usable = _least_squares(moments, variables, design.intercept, df)
    usable &= (df > 0) & ~(flat[variables].any(axis=0) & centred)
    coefficients, statistics = np.full((2, len(estimable), int(usable.sum())), np.nan)
    coefficients[estimable], statistics[estimable] = found[:, usable], t[:, usable]
    r2 = 1 - residual[usable] / np.where(total > 0, total, np.nan)[usable]
    return GroupFits(
        np.flatnonzero(usable), coefficients, statistics, r2, int(counts[usable].sum())
    )


def _moments(rows: Rows, dimension: Dimension) -> GroupMoments:
    return rows.fold(lambda batch: group_moments(batch.keys[dimension], batch)).merged()


def _levels_within(rows: Rows, effect: Dimension, dimension: Dimension) -> Ints:
    """How many levels of the effect, which is nested in the dimension, each group has."""
    share = 1 / rows.levels[effect].counts
    (sums,) = rows.keys_only().map(lambda b: b.holding(share[b.keys[effect]][None])).sums(dimension)
    return np.array(np.rint(sums[0]), dtype=np.intp)


def _least_squares(
    moments: GroupMoments, variables: Ints, intercept: bool, df: Ints
) -> tuple[Floats, Floats, Floats, Mask]:
    """Coefficients, t-statistics, residual sums of squares, and which groups have full rank."""
    chosen = np.append(variables, -1)
    mean, products = moments.mean[chosen], moments.comoment[np.ix_(chosen, chosen)]
    if not intercept:
        products = products + moments.weight * mean[:, None] * mean
    root, counts = cholesky(products, np.einsum("iig->ig", products))
    identity = np.repeat(np.eye(len(variables))[:, :, None], len(moments), axis=2)
    inverse_root = back_substitute(root[:-1, :-1], identity)
    slopes = np.einsum("ikg,kg->ig", inverse_root, root[-1, :-1])
    variances = np.sum(inverse_root**2, axis=1)
    if intercept:
        reach = np.einsum("ig,ikg->kg", mean[:-1], inverse_root)
        variances = np.vstack([variances, 1 / moments.weight + np.sum(reach**2, axis=0)])
        slopes = np.vstack([slopes, mean[-1] - np.sum(mean[:-1] * slopes, axis=0)])
    residual = root[-1, -1] ** 2
    with np.errstate(all="ignore"):  # groups without degrees of freedom are skipped
        t = slopes / np.sqrt(variances * residual / df)
    return slopes, t, residual, np.asarray(counts[:-1].all(axis=0))


def _one_by_one(context: Context, dimension: Dimension, estimable: Mask) -> GroupFits:
    """Models that are not a function of cross-products, each group's rows in memory in turn."""
    sample, modelling = context.sample, context.modelling
    terms = tuple(term for term, kept in zip(context.fit.terms, estimable, strict=True) if kept)
    used = {*sample.design.effects, *sample.panel.clusters}
    nothing = Batch(np.empty((0, 0)), {})
    frame = Rows(nothing, {key: sample.rows.levels[key] for key in used}, 0)
    like = Sample(frame, sample.design, sample.panel, sample.moments)  # light enough for workers

    def fit_each(batch: Batch) -> list[_OneFit]:
        batch, starts = runs(batch, [dimension])
        found: list[_OneFit] = []
        for start, end in pairwise([*starts.tolist(), len(batch)]):
            group = batch.take(slice(start, end))
            rows = frame.subset(
                Batch(group.values, {k: group.keys[k] for k in used}, group.weights)
            )
            fitted = refit(rows, like, modelling)
            if fitted and fitted[1].terms == terms:
                within, fit = fitted
                df = within.rows.size - len(terms) - absorbed_parameters(within)
                if df > 0:
                    t = fit.coefficients / np.sqrt(fit.classical(df).diagonal())
                    r2 = fit.statistics["pseudo_r2" if fit.likelihood else "r2"]
                    code = int(group.keys[dimension][0])
                    found.append((code, within.rows.size, r2, fit.coefficients, t))
        return found

    found = sorted(context.rows.fold_whole(dimension, fit_each), key=lambda group: group[0])
    coefficients, statistics = np.full((2, len(estimable), len(found)), np.nan)
    for place, (*_, estimates, t) in enumerate(found):
        coefficients[estimable, place], statistics[estimable, place] = estimates, t
    groups, r2 = np.array([g[0] for g in found], dtype=np.intp), np.array([g[2] for g in found])
    return GroupFits(groups, coefficients, statistics, r2, sum(group[1] for group in found))
