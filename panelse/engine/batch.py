"""A batch of rows as NumPy arrays, and the names for the ways to group them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]  # always 64 bits wide
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

Dimension = tuple[str, ...]
"""Columns whose joint values make a group: ("firm",), or ("ind", "year") for ind^year."""

Grouping = frozenset[Dimension]
"""The intersection of dimensions. The empty one makes each row a group."""

OFFSET = "offset"


def part_column(written: str) -> str:
    """The name under which a batch carries one factor of a formula by itself."""
    return f"part {written}"


def dimension_name(dimension: Dimension) -> str:
    return "^".join(dimension)


@dataclass(frozen=True, slots=True)
class Batch:
    values: Floats  # variables × rows, so that each variable is contiguous
    keys: Mapping[Dimension, Ints]  # dense codes 0…G−1, the same in every batch
    weights: Floats | None = None
    # Numbers that stay with their rows while the values change: an offset, or under a dimension,
    # the variable on which its groups have slopes.
    carried: Mapping[str | Dimension, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.values.shape[1])

    def with_values(self, values: Floats) -> "Batch":
        return Batch(values, self.keys, self.weights, self.carried)

    @property
    def offset(self) -> Floats | float:
        return self.carried.get(OFFSET, 0.0)

    def spread(self, dimension: Dimension, table: Floats) -> Floats:
        """Each row's value from a table of fixed effects or slopes by level."""
        # The codes are known to be in range, and checking them would double the time.
        effects = table.take(self.keys[dimension], mode="clip")
        return effects * self.carried[dimension] if dimension in self.carried else effects

    def weighted(self, values: Floats) -> Floats:
        return values if self.weights is None else values * self.weights

    def row_weights(self) -> Floats:
        return np.ones(len(self)) if self.weights is None else self.weights

    def take(self, rows: Ints | slice) -> "Batch":
        def pick(array: NDArray[Any]) -> NDArray[Any]:
            return array[..., rows] if isinstance(rows, slice) else array.take(rows, axis=-1)

        return Batch(
            pick(self.values),
            {dimension: pick(codes) for dimension, codes in self.keys.items()},
            None if self.weights is None else pick(self.weights),
            {name: pick(numbers) for name, numbers in self.carried.items()},
        )

    def where(self, mask: Mask) -> "Batch":
        rows = np.flatnonzero(mask)
        if len(rows) and rows[-1] - rows[0] + 1 == len(rows):  # one run needs no copy
            return self.take(slice(rows[0], rows[-1] + 1))
        return self.take(rows)


def concatenate(batches: Sequence[Batch]) -> Batch:
    first = batches[0]
    if len(batches) == 1:
        return first
    return Batch(
        np.concatenate([batch.values for batch in batches], axis=1),
        {key: np.concatenate([batch.keys[key] for batch in batches]) for key in first.keys},
        None if first.weights is None else np.concatenate([b.row_weights() for b in batches]),
        {name: np.concatenate([b.carried[name] for b in batches]) for name in first.carried},
    )


def joint_codes(codes: Sequence[Ints]) -> Ints:
    """One code for each combination, ordered by the first array, then the second, and so on.

    The codes hold within one batch only.
    """
    joint = codes[0]
    for more in codes[1:]:
        size = int(more.max(initial=0)) + 1
        if int(joint.max(initial=0)) * size >= 2**62:
            joint = np.unique(joint, return_inverse=True)[1]
        joint = joint * size + more
    return joint


def present(codes: Ints) -> tuple[Ints, Ints]:
    """The distinct codes in order, and each row's position among them."""
    low, high = int(codes.min()), int(codes.max())
    if high - low > 16 * len(codes):
        distinct, positions = np.unique(codes, return_inverse=True)
        return distinct, positions
    offsets = codes - low if low else codes
    seen = np.zeros(high - low + 1, dtype=bool)
    seen[offsets] = True
    distinct = np.flatnonzero(seen)
    return distinct + low, offsets if seen.all() else (np.cumsum(seen) - 1)[offsets]


def run_starts(codes: NDArray[np.integer[Any]]) -> Ints:
    """Where each run of equal codes begins."""
    changes = np.ones(len(codes), dtype=bool)
    np.not_equal(codes[1:], codes[:-1], out=changes[1:])
    return np.flatnonzero(changes)


def rows_of_groups(codes: Ints) -> list[Ints]:
    """The positions of each group's rows, in their order. A row with a negative code has none."""
    order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
    return np.split(order, run_starts(codes[order]))[1:]


def runs(batch: Batch, dimensions: Sequence[Dimension]) -> tuple[Batch, Ints]:
    """The batch sorted by the dimensions, and the row at which each of their groups starts."""
    codes = joint_codes([batch.keys[dimension] for dimension in dimensions])
    if (codes[1:] > codes[:-1]).all():
        return batch, np.arange(len(codes))
    if (codes[1:] < codes[:-1]).any():
        order = np.argsort(codes)
        batch, codes = batch.take(order), codes[order]
    return batch, run_starts(codes)
