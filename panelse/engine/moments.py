"""Means and centred cross-products, of all rows and of each group.

Each batch is centred on its own mean and merged as Chan, Golub and LeVeque do, so a large mean
(a year, a price level) costs no digits.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from panelse.common.records import record
from panelse.engine.algebra import gram
from panelse.engine.batch import Batch, Floats, Ints, present
from panelse.engine.sums import GroupSums, PendingSums

_CACHED = 1 << 18  # numbers; so many stay in the cache between centring and multiplying


@record
class Moments:
    weight: float
    mean: Floats
    comoment: Floats  # Σ w (v − mean)(v − mean)'

    @staticmethod
    def of(batch: Batch) -> "Moments":
        weight = float(len(batch) if batch.weights is None else batch.weights.sum())
        with np.errstate(over="ignore", invalid="ignore"):  # the caller names what overflowed
            values, weights = batch.values, batch.weights
            mean = (values.sum(axis=1) if weights is None else values @ weights) / weight
            comoment = np.zeros((len(mean), len(mean)))
            step = max(_CACHED // max(len(mean), 1), 1 << 13)
            for rows in (slice(at, at + step) for at in range(0, len(batch), step)):
                centred = values[:, rows] - mean[:, None]
                if weights is not None:
                    centred *= np.sqrt(weights[rows])
                comoment += gram(centred)
            return Moments(weight, mean, comoment)

    def __add__(self, other: "Moments") -> "Moments":
        weight = self.weight + other.weight
        with np.errstate(over="ignore", invalid="ignore"):
            apart = other.mean - self.mean
            between = np.outer(apart, apart) * (self.weight / weight * other.weight)
            mean = self.mean + apart * (other.weight / weight)
            return Moments(weight, mean, self.comoment + other.comoment + between)


def triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@record
class Triangle:
    """R of a QR decomposition of the rows. Stacking two gives that of both (tall-skinny QR)."""

    r: Floats

    @staticmethod
    def of(batch: Batch) -> "Triangle":
        values = batch.values if batch.weights is None else batch.values * np.sqrt(batch.weights)
        return Triangle(triangle(values.T))

    def __add__(self, other: "Triangle") -> "Triangle":
        return Triangle(triangle(np.vstack([self.r, other.r])))


def gram_by(
    codes: Ints, values: Floats, weights: Floats | None, size: int, in_loop: bool = True
) -> Floats:
    """Σ w·v·v' within each group: variables × variables × groups. See `GroupSums.of`."""
    width, rows = values.shape
    grams = np.zeros((width, width, size))
    if in_loop and rows * width * width > 2_000 * size:  # large groups: one matrix product for each
        order = np.argsort(codes.astype(np.min_scalar_type(size)), kind="stable")
        by_row = (values if weights is None else values * np.sqrt(weights)).take(order, axis=1)
        ends = np.cumsum(np.bincount(codes, minlength=size))
        for group, (start, end) in enumerate(pairwise([0, *ends.tolist()])):
            grams[:, :, group] = gram(by_row[:, start:end])
        return grams
    weighted = values if weights is None else values * weights
    for i in range(width):
        sums = GroupSums.of(codes, values[i:] * weighted[i], in_loop)
        grams[i, i:] = grams[i:, i] = sums.table(size)
    return grams


@record
class GroupMoments:
    groups: Ints
    weight: Floats
    mean: Floats  # variables × groups
    comoment: Floats  # variables × variables × groups

    def __len__(self) -> int:
        return len(self.groups)

    @staticmethod
    def of(
        codes: Ints, values: Floats, weights: Floats | None, in_loop: bool = True
    ) -> "GroupMoments":
        groups, positions = present(codes)
        size = len(groups)
        # Measured from one of its own rows, what is constant in a group is exactly zero.
        member = np.empty(size, dtype=np.intp)
        member[positions] = np.arange(len(positions))
        origin = values[:, member]
        ones_and_values = np.ones((len(values) + 1, len(positions)))
        np.subtract(values, origin.take(positions, axis=1), out=ones_and_values[1:])
        return GroupMoments.about(
            origin, gram_by(positions, ones_and_values, weights, size, in_loop), groups
        )

    @staticmethod
    def about(origin: Floats, grams: Floats, groups: Ints) -> "GroupMoments":
        """The moments from each group's Σ w·u·u', with u = (1, the variables − `origin`)."""
        weight, sums = grams[0, 0], grams[0, 1:]
        mean = sums / weight
        return GroupMoments(groups, weight, origin + mean, grams[1:, 1:] - sums[:, None] * mean)

    @classmethod
    def merge(cls, pieces: Sequence["GroupMoments"]) -> "GroupMoments":
        codes, weight, mean, within = (
            np.concatenate(parts, axis=-1)
            for parts in zip(*(vars(piece).values() for piece in pieces), strict=True)
        )
        between = GroupMoments.of(codes, mean, weight, in_loop=False)
        within = GroupSums.of(codes, within.reshape(-1, len(codes))).sums
        comoment = between.comoment + within.reshape(between.comoment.shape)
        return GroupMoments(between.groups, between.weight, between.mean, comoment)


def group_moments(codes: Ints, batch: Batch, in_loop: bool = True) -> PendingSums[GroupMoments]:
    return PendingSums(GroupMoments.of(codes, batch.values, batch.weights, in_loop))
