"""Sums by group, through polars, and how the results of slices add up."""

import operator
from collections.abc import Sequence
from typing import Any, Generic, Protocol, Self, TypeVar, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from panelse.common.records import record
from panelse.engine.batch import Floats, Ints, present, run_starts

T = TypeVar("T")

_FEW_GROUPS = 1 << 18


@record
class GroupSums:
    groups: NDArray[Any]  # in order
    sums: Floats  # variables × groups

    def __len__(self) -> int:
        return len(self.groups)

    @staticmethod
    def of(codes: NDArray[Any], values: Floats, in_loop: bool = False) -> "GroupSums":
        """Each variable summed by group. A group-by takes a millisecond however few the rows, so
        a loop over thousands of draws sums with NumPy instead."""
        if in_loop:
            groups, positions = present(codes)
            return GroupSums(groups, sum_by(positions, values, len(groups)))
        is_sorted = bool((codes[1:] >= codes[:-1]).all())
        if not is_sorted and codes.dtype == np.intp and 0 <= codes.min() <= codes.max() < 1 << 16:
            # A radix sort and a sorted group-by take less time together than hashing does.
            order = np.argsort(codes.astype(np.uint16), kind="stable")
            codes, values = codes.take(order), values.take(order, axis=1, mode="clip")
            is_sorted = True
        key = pl.Series("group", codes)
        columns = [pl.Series(str(position), variable) for position, variable in enumerate(values)]
        frame = pl.DataFrame([key.set_sorted() if is_sorted else key, *columns])
        # The in-memory engine adds each group's rows in order, on any number of threads, while
        # the streaming one's last bits differ from run to run. polars hands a group-by with few
        # groups over to that one unless some aggregate, such as `head`, cannot be streamed.
        in_order = pl.col("group").head(1).alias("head")
        query = frame.lazy().group_by("group").agg(pl.all().sum(), in_order)
        sums = query.collect(engine="in-memory").drop("head").sort("group")
        return GroupSums(sums["group"].to_numpy(), sums.drop("group").to_numpy().T)

    @classmethod
    def merge(cls, pieces: Sequence["GroupSums"]) -> "GroupSums":
        groups = np.concatenate([piece.groups for piece in pieces])
        if (groups[1:] < groups[:-1]).any():
            return cls.of(groups, np.hstack([piece.sums for piece in pieces]))
        # In sorted input, only a group at the seam of two slices has several sums.
        groups = groups[run_starts(groups)]
        merged = np.zeros((len(pieces[0].sums), len(groups)))
        for piece in filter(len, pieces):
            start = int(np.searchsorted(groups, piece.groups[0]))
            merged[:, start : start + len(piece)] += piece.sums
        return cls(groups, merged)

    def table(self, size: int) -> Floats:
        """Variables × all `size` codes, with zeros for those that have no rows."""
        table = np.zeros((len(self.sums), size))
        table[:, self.groups] = self.sums
        return table


def sum_by(codes: Ints, values: Floats, size: int) -> Floats:
    """Variables × groups, by NumPy: for draws, refits and a solver's steps."""
    if len(codes) > 512 and np.count_nonzero(codes[1:128] != codes[:127]) < 32:
        starts = run_starts(codes)  # sorted input: whole runs add several times faster
        codes, values = codes[starts], np.add.reduceat(values, starts, axis=1)
        if len(codes) == size and (codes[1:] > codes[:-1]).all():
            return values
    table = np.empty((len(values), size))
    for row, variable in zip(table, values, strict=True):
        row[:] = np.bincount(codes, variable, size)
    return table


class Mergeable(Protocol):
    def __len__(self) -> int: ...

    @classmethod
    def merge(cls, pieces: Sequence[Self]) -> Self: ...


Piece = TypeVar("Piece", bound=Mergeable)


class PendingSums(Generic[Piece]):
    """The group sums of several slices.

    They are merged only now and then, to keep the cost linear.
    """

    def __init__(self, *pieces: Piece) -> None:
        self.pieces = pieces

    def __add__(self, other: "PendingSums[Piece]") -> "PendingSums[Piece]":
        pile = PendingSums(*self.pieces, *other.pieces)
        first, *later = map(len, pile.pieces)
        return PendingSums(pile.merged()) if sum(later) > max(2 * first, _FEW_GROUPS) else pile

    def merged(self) -> Piece:
        first, *later = self.pieces
        return first.merge(self.pieces) if later else first


def add(left: T, right: T) -> T:
    """Add partial results: tuples and dicts item by item, None as zero, the rest with +."""
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, tuple) and isinstance(right, tuple):
        return cast(T, tuple(map(add, left, right)))
    if isinstance(left, dict) and isinstance(right, dict):
        return cast(T, left | {key: add(left.get(key), value) for key, value in right.items()})
    return cast(T, operator.add(left, right))
