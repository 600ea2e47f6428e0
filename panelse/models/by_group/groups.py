"""Least squares in each group, or in each rolling window, solved for all of them at once."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints, run_starts, runs
from panelse.engine.moments import GroupMoments, Moments, group_moments
from panelse.models.by_group.from_moments import (
    Rounding,
    constant_within,
    fit_from_moments,
    r_squared,
)
from panelse.models.by_group.rolling import rolling_moments
from panelse.sample.estimation_sample import Sample

_NUMBERS_AT_ONCE = 1 << 21


@record
class ManyFits:
    """The fits of all groups or windows, along the last axis and in the order of their keys."""

    keys: Ints  # a group's code; with windows, that × the number of periods + the period's code
    sizes: Ints
    r2: Floats
    rmse: Floats
    coefficients: Floats  # terms × fits; NaN where there is no estimate
    std_errors: Floats
    solution: Floats  # as `coefficients`, with numbers that give the fitted values in place of NaN

    @staticmethod
    def joined(pieces: Sequence["ManyFits"]) -> "ManyFits":
        order = np.argsort(np.concatenate([piece.keys for piece in pieces]), kind="stable")
        parts = zip(*(vars(piece).values() for piece in pieces), strict=True)
        return ManyFits(*(np.concatenate(part, axis=-1).take(order, axis=-1) for part in parts))


@record
class _Variables:
    """What a fit needs to know of the whole sample. It holds no rows, so workers can be sent it."""

    intercept: bool
    moments: Moments
    errors: Callable[[], Floats] | None  # as `Sample.rounding`

    @staticmethod
    def of(sample: Sample) -> "_Variables":
        errors = sample.rounding
        if errors and sample.rows.distributed:  # measured now, while the file is at hand
            errors = errors().copy
        return _Variables(sample.design.intercept, sample.moments, errors)


def fit_by_group(sample: Sample, group: Dimension, least: int) -> ManyFits:
    rows = sample.rows
    pile = rows.fold(lambda batch: group_moments(batch.keys[group], batch, in_loop=False))
    moments, sizes = pile.merged(), rows.levels[group].counts
    kept = np.flatnonzero(sizes >= least)
    chosen = GroupMoments(*(array[..., kept] for array in vars(moments).values()))
    return _solved(chosen, kept, sizes[kept], _Variables.of(sample))


def fit_by_window(
    sample: Sample, group: Dimension, time: Dimension, length: int, least: int
) -> ManyFits:
    """A window holds `length` calendar periods of one group, and needs `least` rows."""
    rows, variables = sample.rows, _Variables.of(sample)
    periods = rows.periods(time) - rows.periods(time)[0]
    length = min(length, int(periods[-1]) + 1)

    def fit_some(batch: Batch) -> ManyFits:
        groups, times = batch.keys[group], batch.keys[time]
        found = rolling_moments(batch, groups - groups[0], periods[times], length, least)
        last = found.moments.groups
        keys = groups[last] * len(periods) + times[last]
        return _solved(found.moments, keys, found.sizes, variables)

    def fit_all(batch: Batch) -> list[ManyFits]:
        """Fits the windows of a few whole groups at a time, as each row needs its own matrix."""
        batch, _ = runs(batch, [group, time])
        starts = run_starts(batch.keys[group])
        cuts = starts[run_starts(starts * (len(batch.values) + 1) ** 2 // _NUMBERS_AT_ONCE)]
        return [fit_some(batch.take(slice(*ends))) for ends in pairwise([*cuts, len(batch)])]

    return ManyFits.joined(rows.fold_whole(group, fit_all))


def _solved(moments: GroupMoments, keys: Ints, sizes: Ints, variables: _Variables) -> ManyFits:
    intercept, rounding = (
        variables.intercept,
        Rounding.of(variables.errors, variables.moments, moments),
    )
    flat = constant_within(np.einsum("iig->ig", moments.comoment), moments) & intercept
    fit = fit_from_moments(moments, np.arange(len(moments.mean) - 1), intercept, flat, rounding)
    df = sizes - fit.rank
    # Weights are analytic, so they count as if they averaged 1.
    squares = fit.residual_squares * sizes / moments.weight
    return ManyFits(
        keys=keys,
        sizes=sizes,
        r2=r_squared(fit, moments, intercept),
        rmse=np.sqrt(squares / np.where(df > 0, df, np.nan)),
        coefficients=fit.coefficients,
        std_errors=fit.std_errors(df),
        solution=fit.solution,
    )
