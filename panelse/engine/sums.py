"""Partial results that add across batches, in any grouping of the additions."""

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from panelse.engine.batch import Floats, Ints, Mask, run_starts

Piece = TypeVar("Piece", bound=Sized)

_PIECE = 2_048
_SMALL_TABLE = 1 << 16  # up to this many groups, every batch returns the whole table


def add(left: Any, right: Any) -> Any:
    """Add partial results: tuples and dicts item by item, None as zero, the rest with +."""
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, tuple):
        return tuple(map(add, left, right))
    if isinstance(left, dict):
        return left | {key: add(left.get(key), value) for key, value in right.items()}
    return left + right


@dataclass(frozen=True)
class Pile(Generic[Piece]):
    """Tables of groups that are merged only now and then, so that merging stays linear."""

    merge: Callable[[Sequence[Piece]], Piece]
    pieces: tuple[Piece, ...]

    def __add__(self, other: "Pile[Piece]") -> "Pile[Piece]":
        pieces = self.pieces + other.pieces
        if sum(map(len, pieces[1:])) > max(2 * len(pieces[0]), _SMALL_TABLE):
            pieces = (self.merge(pieces),)
        return Pile(self.merge, pieces)

    def merged(self) -> Piece:
        return self.merge(self.pieces) if len(self.pieces) > 1 else self.pieces[0]


@dataclass
class Seen:
    """Which of `size` codes occur. Adding marks the left side in place, which is safe to repeat."""

    size: int
    codes: Ints
    marks: Mask | None = None

    def marked(self) -> Mask:
        if self.marks is None:
            self.marks = np.zeros(self.size, dtype=bool)
            self.marks[self.codes] = True
        return self.marks

    def __add__(self, other: "Seen") -> "Seen":
        self.marked()[other.codes if other.marks is None else other.marks] = True
        return self


def sum_by(codes: Ints, values: Floats, size: int) -> Floats:
    """Sum each variable by group: variables × groups."""
    if len(codes) > 512 and np.count_nonzero(codes[1:128] != codes[:127]) < 16:
        starts = run_starts(codes)  # sorted input: whole runs add several times faster
        codes, values = codes[starts], np.add.reduceat(values, starts, axis=1)
    table = np.empty((len(values), size))
    for row, variable in zip(table, values, strict=True):
        row[:] = np.bincount(codes, variable, size)
    return table


def present(codes: Ints) -> tuple[Ints, Ints]:
    """The distinct codes in order, and each row's place among them."""
    low, high = int(codes.min()), int(codes.max())
    if high - low > 8 * len(codes):
        distinct, places = np.unique(codes, return_inverse=True)
        return distinct, places
    offsets = codes - low
    seen = np.zeros(high - low + 1, dtype=bool)
    seen[offsets] = True
    distinct = np.flatnonzero(seen)
    return distinct + low, offsets if seen.all() else (np.cumsum(seen) - 1)[offsets]


@dataclass(frozen=True)
class _SomeGroups:
    groups: Ints
    sums: Floats

    def __len__(self) -> int:
        return len(self.groups)

    @staticmethod
    def of(codes: Ints, values: Floats) -> "_SomeGroups":
        groups, places = present(codes)
        return _SomeGroups(groups, sum_by(places, values, len(groups)))

    @staticmethod
    def merge(pieces: Sequence["_SomeGroups"]) -> "_SomeGroups":
        codes = np.concatenate([piece.groups for piece in pieces])
        return _SomeGroups.of(codes, np.hstack([piece.sums for piece in pieces]))


GroupSums = Floats | Pile[_SomeGroups]


def group_sums(codes: Ints, values: Floats, size: int) -> GroupSums:
    """One batch's share of a table of sums by group. `full_table` finishes their total."""
    if size <= _SMALL_TABLE:
        return sum_by(codes, values, size)
    return Pile(_SomeGroups.merge, (_SomeGroups.of(codes, values),))


def full_table(total: GroupSums, size: int) -> Floats:
    if isinstance(total, Pile):
        found = total.merged()
        return sum_by(found.groups, found.sums, size)
    return total


def gram(values: Floats, weights: Floats | None = None) -> Floats:
    """Σ w·v·v' over the rows."""
    if weights is not None:
        return cross(values * weights, values)
    if not _is_skinny(values):
        return values @ values.T
    products = np.empty((len(values), len(values)))
    products[:-1] = cross(values[:-1], values)  # unequal shapes avoid BLAS's slow symmetric routine
    products[-1] = np.append(products[:-1, -1], values[-1] @ values[-1])
    return products


def cross(left: Floats, right: Floats) -> Floats:
    """left · right'. With few variables, BLAS is much faster on pieces that fit its cache."""
    if not _is_skinny(right):
        return left @ right.T
    count, rest = divmod(right.shape[1], _PIECE)
    a, b = (v[:, rest:].reshape(len(v), count, _PIECE) for v in (left, right))
    products: Floats = (a.transpose(1, 0, 2) @ b.transpose(1, 2, 0)).sum(axis=0)
    return products + left[:, :rest] @ right[:, :rest].T


def _is_skinny(values: Floats) -> bool:
    return 1 < len(values) <= 16 and values.shape[1] >= 4 * _PIECE


def lagged_products(sums: Floats, periods: Ints, kernel: Sequence[float]) -> Floats:
    """Σ_l kernel[l−1] · Σ_t (s_t s'_{t+l} + transpose), for strictly rising periods.

    Sums are paired by the distance between their periods, so a gap is never skipped over.
    """
    weight_at = np.array([0.0, *kernel, 0.0])
    products = np.zeros((len(sums), len(sums)))
    for shift in range(1, min(len(kernel) + 1, len(periods))):
        weights = weight_at.take(periods[shift:] - periods[:-shift], mode="clip")
        products += cross(sums[:, :-shift] * weights, sums[:, shift:])
    return products + products.T
