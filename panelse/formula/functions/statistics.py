"""The calculation of each statistic, for all groups at once."""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from panelse.common.messages import listed
from panelse.common.records import record
from panelse.engine.batch import Batch, Floats, Ints
from panelse.engine.moments import GroupMoments, Moments
from panelse.engine.quantiles import quantile
from panelse.errors import DataError
from panelse.options.data import Quantiles

ByRow = Callable[[Floats, Ints], Floats]
"""Gives the result for some rows, from their values and the codes of their groups."""

_FEW_GROUPS = 1 << 14


@record
class Groups:
    """The values that a statistic is taken over. None is missing, and no group is empty."""

    values: Floats
    codes: Ints
    rule: Quantiles
    weights: Floats | None = None
    times: Floats | None = None

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes)

    @cached_property
    def starts(self) -> Ints:
        """Where each group begins in `ordered`."""
        starts: Ints = np.cumsum(self.counts) - self.counts
        return starts

    @cached_property
    def ordered(self) -> Floats:
        """The values, sorted by group and then by size."""
        if len(self.counts) > _FEW_GROUPS:
            rows = pl.DataFrame({"code": self.codes, "value": self.values})
            return rows.sort("code", "value")["value"].to_numpy()
        # A radix sort by group, and then a sort of each, is several times faster.
        ordered = self.values[np.argsort(self.codes.astype(np.uint16), kind="stable")]
        for group in np.split(ordered, self.starts[1:]):
            group.sort()
        return ordered

    @property
    def ordered_codes(self) -> Ints:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def moments(self) -> GroupMoments:
        """Of the sorted values, so that `x > mean(x)` never depends on the order of the rows."""
        return GroupMoments.of(self.ordered_codes, self.ordered[None], None)

    def quantile(self, share: float, of: float = 1.0) -> Floats:
        return quantile(self.ordered, self.counts, self.rule, share, of)


def count(groups: Groups, _: float) -> Floats:
    return groups.counts.astype(np.float64)


def n_distinct(groups: Groups, _: float) -> Floats:
    is_new = np.append(True, groups.ordered[1:] != groups.ordered[:-1])
    is_new[groups.starts] = True
    return np.add.reduceat(is_new, groups.starts, dtype=np.float64)


def total(groups: Groups, _: float) -> Floats:
    values = groups.values if groups.weights is None else groups.values * groups.weights
    return np.asarray(np.bincount(groups.codes, values), dtype=np.float64)


def mean(groups: Groups, _: float) -> Floats:
    if groups.weights is None:
        return np.asarray(groups.moments.mean[0])
    # Rounding must not take it beyond the values, or the mean of equal ones would differ from them.
    means = total(groups, _) / np.bincount(groups.codes, groups.weights)
    return np.clip(means, smallest(groups, _), largest(groups, _))


def deviation(groups: Groups, _: float) -> Floats:
    degrees = np.where(groups.counts > 1, groups.counts - 1, np.nan)
    return np.asarray(np.sqrt(groups.moments.comoment[0, 0] / degrees))


def smallest(groups: Groups, _: float) -> Floats:
    return _least(groups.values, groups)


def largest(groups: Groups, _: float) -> Floats:
    return -_least(-groups.values, groups)


def _least(values: Floats, groups: Groups) -> Floats:
    least = np.full(len(groups.counts), np.inf)
    np.minimum.at(least, groups.codes, values)
    return least


def first(groups: Groups, _: float) -> Floats:
    assert groups.times is not None
    return _at_earliest(groups, groups.times, "first")


def last(groups: Groups, _: float) -> Floats:
    assert groups.times is not None
    return _at_earliest(groups, -groups.times, "last")


def _at_earliest(groups: Groups, times: Floats, name: str) -> Floats:
    is_earliest = times == _least(times, groups)[groups.codes]
    codes, values = groups.codes[is_earliest], groups.values[is_earliest]
    found = np.empty(len(groups.counts))
    found[codes] = values
    if (found[codes] != values).any():
        raise DataError(
            f"{name}() has several rows to choose from: they share a group and a time, and "
            f"differ. Name the entity, as in {name}(x, by=firm), or remove the repeated rows."
        )
    return found


def winsor(groups: Groups, share: float) -> ByRow:
    low, high = groups.quantile(share), groups.quantile(1 - share)
    return lambda value, code: np.clip(value, low[code], high[code])


def trim(groups: Groups, share: float) -> ByRow:
    clipped = winsor(groups, share)
    return lambda value, code: np.where(clipped(value, code) == value, value, np.nan)


def scale(groups: Groups, _: float) -> ByRow:
    centre, spread = mean(groups, _), deviation(groups, _)
    return lambda value, code: (value - centre[code]) / spread[code]


def quantile_group(groups: Groups, bins: float) -> ByRow:
    cuts = [groups.quantile(j, bins) for j in range(1, int(bins))]

    def by_row(value: Floats, code: Ints) -> Floats:
        exceeded = (value > cut[code] for cut in cuts)
        return reduce(np.add, exceeded, np.ones(len(value), np.int16)).astype(np.float64)

    return by_row


def remark_on_ties(groups: Groups, bins: float) -> str | None:
    """Which bins are empty although their group has enough values to fill them."""
    has_enough, count = groups.counts >= bins, int(bins)

    def starts_in_a_tie(j: int) -> bool:
        middle = groups.ordered[groups.starts + (groups.counts * (2 * j + 1)) // (2 * count)]
        return bool((has_enough & (middle <= groups.quantile(j, bins))).any())

    if not any(map(starts_in_a_tie, range(1, count))):  # which saves a pass over all the values
        return None
    is_empty = np.repeat(has_enough[:, None], count, axis=1)
    own = quantile_group(groups, bins)(groups.values, groups.codes)
    is_empty[groups.codes, own.astype(np.int64) - 1] = False
    if not len(empty := np.flatnonzero(is_empty.any(axis=0)) + 1):
        return None
    where = f" in {is_empty.any(axis=1).sum():,} of {len(groups.counts):,} groups"
    return (
        f"leaves {'bins' if len(empty) > 1 else 'bin'} {listed(map(str, empty))} empty"
        f"{where if len(groups.counts) > 1 else ''}, because equal values all go to one bin."
    )


def rank(groups: Groups, _: float) -> ByRow:
    """(the values below + the values up to its own + 1) ÷ 2, so that ties share their mean."""
    levels = np.sort(groups.values)

    def key(value: Floats, code: Ints) -> Ints:
        """One whole number that sorts as the group and then the value do."""
        among_all = np.searchsorted(levels, value) + np.searchsorted(levels, value, "right")
        return code * (2 * len(levels) + 1) + among_all

    keys = key(groups.ordered, groups.ordered_codes)

    def by_row(value: Floats, code: Ints) -> Floats:
        own = key(value, code)
        ends = np.searchsorted(keys, own) + np.searchsorted(keys, own, "right")
        return np.asarray((ends + 1) / 2 - groups.starts[code])

    return by_row


class Component(NamedTuple):
    """Σ loading × (x − mean)/sd. All is NaN where it is not defined."""

    mean: Floats
    sd: Floats
    loadings: Floats
    share: float  # of the standardised variables' variance


def first_component(values: Floats) -> Component:
    """The correlation matrix's first eigenvector, with length 1 and a positive first loading."""
    moments, nothing = Moments.of(Batch(values, {})), np.full(len(values), np.nan)
    if not (np.ptp(values, axis=1) > 0).all():
        return Component(nothing, nothing, nothing, np.nan)
    spread = np.sqrt(moments.comoment.diagonal())
    variances, vectors = np.linalg.eigh(moments.comoment / np.outer(spread, spread))
    loadings = vectors[:, -1] * np.sign(next(it for it in vectors[:, -1] if abs(it) > 1e-12))
    if variances[-1] - variances[-2] < 1e-12:  # two directions explain as much
        loadings = nothing
    sd = spread / np.sqrt(values.shape[1] - 1)
    return Component(moments.mean, sd, loadings, float(variances[-1] / len(values)))
